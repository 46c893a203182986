"""The book's regulatory positions as columns. They name their trades by id, so they serve any part of the book."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.errors import Diagnostics, Origin, RowCheck
from xvalib.market.forwards import Commodity
from xvalib.products.assembly import ResolvedTrade, assemble_book
from xvalib.products.book import Book
from xvalib.products.parts import EuropeanOption, Part
from xvalib.products.path_payoffs import PathPayoff
from xvalib.products.positions import Forward, Position
from xvalib.products.smile_option import SmileOption
from xvalib.products.trade import ReferenceData, Trade

_EXERCISE = {"": 0, "before": 1, "after": 2, "untouched": 3}


class Sizes(NamedTuple):
    """The amounts behind the notionals, in the order of their positions."""

    position: Ints
    unit: Ints  # index into `Positions.names`: a currency, an equity or a commodity
    amount: Floats
    today: Floats  # a unit's value in the base currency, which stands for one that is no longer simulated


class SizeSteps(NamedTuple):
    """The periods of the amounts that step. They cover each one's whole life."""

    size: Ints
    first: Ints
    last: Ints
    amount: Floats


class OptionColumns(NamedTuple):
    position: Ints
    sign: Floats
    strike: Floats
    expiry: Ints
    forward: Ints  # its numerator is trade `2 * forward` of `Positions.forwards`, and its denominator the next
    after: Ints  # [options, 2]
    until: Ints


@dataclass(frozen=True)
class Positions:
    """The fields of each `Position`, by trade. Dates are days from `as_of`, and texts are indices into `names`."""

    ids: tuple[str, ...]  # of the book's trades that have any
    names: tuple[str, ...]
    trade: Ints  # index into `ids`
    type: Ints  # of its own row in the trades table
    asset_class: Ints
    hedging_set: Ints
    entity: Ints
    sign: Floats
    start: Ints  # with `end`, today for a position with no period
    end: Ints
    maturity: Ints
    first: Ints
    until: Ints
    exercise: (
        Ints  # 1 if it stands only before an exercise, 2 if only after, 3 if only until it ends on its path; else 0
    )
    exercisable: Ints  # which of its trade's early-exercise options, or payoffs on the path, that concerns
    is_principal: Bools
    is_basis: Bools
    sizes: Sizes
    steps: SizeSteps
    options: OptionColumns
    forwards: Book

    def of_class(self, name: str) -> Bools:
        return self.asset_class == (self.names.index(name) if name in self.names else -1)

    def entities_of(self, asset_class: str) -> list[str]:
        return sorted(self.names[n] for n in np.unique(self.entity[self.of_class(asset_class)]))


def map_positions(trades: Iterable[Trade], live: set[str], data: ReferenceData) -> Positions:
    """Return the positions of the trades whose ids in the book are `live`. The trades must have resolved."""
    rows, exercisables, quiet = list[tuple[Trade, Position, int]](), dict[str, int](), Diagnostics()
    on_paths = Counter[str]()
    for trade in sorted((each for each in trades if each.book_id in live), key=lambda each: (each.book_id, each.id)):
        row, count = RowCheck(Origin(trade.id), quiet), exercisables.get(trade.book_id, 0)
        parts = trade.resolve(data, row) if trade.package or trade.premium else None
        own, earlier = list(trade.positions(data, row)) if parts is None or parts else [], on_paths[trade.book_id]
        if trade.package or trade.premium:  # whose other rows, or whose premium, may outlive it
            own = [each._replace(lives=(each.lives[0], min(each.lives[1], each.maturity))) for each in own]
        rows += [(trade, each, earlier if each.exercise == "untouched" else count) for each in own]
        exercisables[trade.book_id] = count + any(each.exercise in ("before", "after") for each in own)
        on_paths[trade.book_id] += sum(_is_on_path(part, data) for part in parts or ())
    positions, names, today = [each for _, each, _ in rows], dict[str, int](), data.as_of.toordinal()
    ids = {name: n for n, name in enumerate(exercisables)}

    def coded(texts: Iterable[str]) -> Ints:
        return np.array([names.setdefault(text, len(names)) for text in texts], dtype=np.int64)

    def days(dates: Iterable[date]) -> Ints:
        return np.array([day.toordinal() - today for day in dates], dtype=np.int64)

    periods = [each.period or (data.as_of, data.as_of) for each in positions]
    sizes = [(n, size) for n, each in enumerate(positions) for size in each.sizes]
    prices = {unit: _price(unit, data) for unit in {size.unit for _, size in sizes}}
    steps = [
        (n, *step)
        for n, (own, size) in enumerate(sizes)
        if size.steps
        for step in _steps(positions[own], size.amount, size.steps, data)
    ]
    options = [(n, each.option) for n, each in enumerate(positions) if each.option]
    forwards = {id(each.forward): each.forward for _, each in options}
    places = {key: n for n, key in enumerate(forwards)}
    columns = (
        np.array([ids[trade.book_id] for trade, _, _ in rows], dtype=np.int64),
        coded(trade.type for trade, _, _ in rows),
        coded(each.asset_class for each in positions),
        coded(each.hedging_set for each in positions),
        coded(each.entity for each in positions),
    )
    of_sizes = Sizes(
        _integers(n for n, _ in sizes), coded(size.unit for _, size in sizes),
        np.array([size.amount for _, size in sizes], dtype=float),
        np.array([prices[size.unit] for _, size in sizes], dtype=float),
    )  # fmt: skip
    of_steps = SizeSteps(
        _integers(each[0] for each in steps), days(each[1] for each in steps), days(each[2] for each in steps),
        np.array([each[3] for each in steps], dtype=float),
    )  # fmt: skip
    of_options = OptionColumns(
        _integers(n for n, _ in options), np.array([each.sign for _, each in options], dtype=float),
        np.array([each.strike for _, each in options], dtype=float), days(each.expiry for _, each in options),
        _integers(places[id(each.forward)] for _, each in options),
        days(day for _, each in options for day in each.after).reshape(-1, 2), days(each.until for _, each in options),
    )  # fmt: skip
    return Positions(
        tuple(ids), tuple(names), *columns, np.array([each.sign for each in positions], dtype=float),
        days(each[0] for each in periods), days(each[1] for each in periods), days(each.maturity for each in positions),
        days(each.lives[0] for each in positions), days(each.lives[1] for each in positions),
        _integers(_EXERCISE[each.exercise] for each in positions), _integers(count for _, _, count in rows),
        np.array([each.is_principal for each in positions], dtype=bool),
        np.array([each.is_basis for each in positions], dtype=bool),
        of_sizes, of_steps, of_options, _book_of(list(forwards.values()), data),
    )  # fmt: skip


def _is_on_path(part: Part, data: ReferenceData) -> bool:
    """Return whether the book holds it as a `PathPayoff`, as it does a cross's plain option under a smile."""
    return isinstance(SmileOption.of(0, part, data) if isinstance(part, EuropeanOption) else part, PathPayoff)


def _integers(values: Iterable[int]) -> Ints:
    return np.fromiter(values, np.int64)


def _price(unit: str, data: ReferenceData) -> float:
    base = data.sources.base_currency
    if (equity := data.equities.values.get(unit)) is not None:
        return equity.spot * data.fx.values[equity.currency + base]
    if isinstance(commodity := data.forwards.values.get(unit), Commodity):
        return commodity.spot * data.fx.values[commodity.currency + base]
    return data.fx.values[unit + base]


def _steps(
    position: Position, amount: float, steps: Sequence[tuple[date, float]], data: ReferenceData
) -> list[tuple[date, date, float]]:
    """Return the first and last day of each of an amount's sizes, within the position's period."""
    start, end = position.period or (data.as_of, position.maturity)
    edges = [start, *(min(max(day, start), end) for day, _ in steps), end]
    return list(zip(edges, edges[1:], [amount, *(size for _, size in steps)], strict=False))


def _book_of(forwards: Sequence[Forward], data: ReferenceData) -> Book:
    """Return a book whose trades are the two sides of each forward in turn."""
    diagnostics = Diagnostics()
    sides = enumerate(side for each in forwards for side in each)
    rows = [ResolvedTrade(f"{n:09}", 0, side, RowCheck(Origin("a forward rate"), diagnostics)) for n, side in sides]
    book = assemble_book(rows, data)
    diagnostics.raise_problems()
    return book
