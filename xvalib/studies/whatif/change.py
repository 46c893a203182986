"""A change to a book, and the combined book on whose scenarios both cases are priced."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Ints
from xvalib.errors import Diagnostics, InputError, Problem, did_you_mean, name_some
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Book
from xvalib.products.trade import Trade
from xvalib.simulation.cuts import jump_days
from xvalib.simulation.dates import timeline_of
from xvalib.snapshot.agreements import Agreement
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.snapshot import Snapshot
from xvalib.store.keys import fingerprint


class Change(NamedTuple):
    trades: tuple[Trade, ...] = ()  # to add
    agreements: tuple[Agreement, ...] = ()  # that the book lacks
    remove: tuple[str, ...] = ()  # ids of trades
    against: tuple[str, ...] = ()  # netting sets or counterparties, in each of which the added trades are priced

    def placed_trades(self, snapshot: Snapshot) -> tuple[Trade, ...]:
        """Return the added trades. With `against`, they wait in the first netting set until they are placed."""
        first = min(snapshot.agreements.names, default="")
        return tuple(replace(each, netting_set=first) for each in self.trades) if self.against else self.trades


@dataclass(frozen=True)
class CombinedBook:
    """The book with all the added trades, whose scenario specification serves both cases."""

    inputs: Inputs
    added: Bools  # by trade
    removed: Bools
    places: tuple[int, ...]  # the netting sets in each of which the added trades are priced; none: in their own

    def before(self) -> Book:
        return self.inputs.book.select(~self.added)

    def placed(self, place: int | None) -> Book:
        book = self.inputs.book
        return book if place is None else replace(book, netting_set=np.where(self.added, place, book.netting_set))

    def after(self, place: int | None) -> Book:
        return self.placed(place).select(~self.removed)

    def touched(self, place: int | None) -> Ints:
        return np.unique(self.placed(place).netting_set[self.added | self.removed])


def combine(snapshot: Snapshot, change: Change, diagnostics: Diagnostics) -> CombinedBook:
    """Return the book with the change. Raises InputError with all that is wrong in it, or in `diagnostics`."""
    own, row_ids = {trade.book_id for trade in snapshot.trades}, {trade.id for trade in snapshot.trades}
    for trade in change.trades:  # resolving reports a row's own repeated id
        if trade.origin and trade.book_id in own and (trade.package or trade.id not in row_ids):
            cause = f'"{trade.book_id}" is already a trade of the book. Give the new one another name'
            diagnostics.fail(trade.origin, "package" if trade.package else "id", cause)
    problems = _request_problems(own, change, bool(change.trades or diagnostics.problems))
    snapshot = snapshot.add((), change.agreements, diagnostics)
    try:
        inputs = snapshot.add(change.placed_trades(snapshot)).resolve(diagnostics)
        places = places_of(change.against, inputs.netting_sets)
    except InputError as error:
        raise InputError([*problems, *error.problems], error.notices) from None
    if problems:
        raise InputError(problems)
    added = np.array([name not in own for name in inputs.book.ids], dtype=bool)
    combined = CombinedBook(inputs, added, np.isin(inputs.book.ids, change.remove), places)
    if not places:
        return combined
    # The longest margin period sees every fixing that a shorter one sees.
    longest = max(places, key=lambda place: inputs.netting_sets[place].mpor_days)
    # Continuous time cuts a set's steps where its contracts jump, and the added ones come to each of the places.
    by_place = {inputs.netting_sets[n].name: replace(inputs, book=combined.placed(n)) for n in places}
    jumps = {name: days for name, each in by_place.items() if (days := jump_days(each).get(name)) is not None}
    return replace(combined, inputs=replace(inputs, book=combined.placed(longest), other_jump_days=jumps))


def _hint(name: str, ids: set[str]) -> str:
    return ". Put spaces between ids, not commas" if set(name.split(",")) <= ids else did_you_mean(name, ids)


def _request_problems(ids: set[str], change: Change, adds: bool) -> list[Problem]:
    problems = [
        Problem("--remove", cause=f'the book has no trade "{name}"{_hint(name, ids)}')
        for name in dict.fromkeys(change.remove)
        if name not in ids
    ]
    if not (adds or change.remove):
        problems.append(Problem("--add", cause="there is nothing to price. Give trades to add, or ids to --remove"))
    elif change.against and not adds:
        problems.append(Problem("--against", cause="needs trades to --add"))
    return problems


def places_of(names: Sequence[str], netting_sets: Sequence[NettingSet]) -> tuple[int, ...]:
    """Return the numbers of the netting sets that are named. A counterparty's name stands for each of its sets."""
    places, problems = list[int](), []
    for name in names:
        found = [n for n, each in enumerate(netting_sets) if each.name == name]
        places += (found := found or [n for n, each in enumerate(netting_sets) if each.counterparty == name])
        if not found:
            hint = did_you_mean(name, {text for each in netting_sets for text in (each.name, each.counterparty)})
            problems.append(Problem("--against", cause=f'there is no netting set or counterparty "{name}"{hint}'))
    if problems:
        raise InputError(problems)
    return tuple(dict.fromkeys(places))


def beyond_specification(base: Inputs, combined: Inputs) -> list[str]:
    """Return what the added trades need and the book's own paths or cubes lack, in words."""

    def news(noun: str, old: Sequence[str], new: Sequence[str]) -> list[str]:
        names = [name for name in new if name not in old]
        return [f"the {noun}{'s' * (len(names) > 1)} {name_some(names)}"] if names else []

    found = news("factor", *([factor.name for factor in each.dynamics.factors] for each in (base, combined)))
    found += news("netting set", *([terms.name for terms in each.netting_sets] for each in (base, combined)))
    found += news("counterparty name", *(list(each.credit.counterparties) for each in (base, combined)))
    found += news("reference name", *(list(each.credit.references) for each in (base, combined)))
    own, needed = timeline_of(base), timeline_of(combined)
    if needed.days[-1] > own.days[-1]:
        found.append(f"dates up to {needed.date(needed.last)}")
    elif needed.integration and (not own.integration or needed.integration.horizon > own.integration.horizon):
        found.append(f"integrals up to {needed.as_of + timedelta(needed.integration.horizon)}")
    elif not found and fingerprint(own) != fingerprint(needed):
        found.append(f"a simulated date for a fixing{', a settlement' * base.continuous} or an exercise")
    if not found and fingerprint(base.dynamics, base.credit) != fingerprint(combined.dynamics, combined.credit):
        found.append("another calibration")
    return found


def widened(combined: CombinedBook) -> Inputs:
    """Return what to store in place of the book: itself on the combined scenarios, or else the combined book.

    Only a trade that is in the book can put its fixing among the simulated dates.
    """
    own, needed = replace(combined.inputs, book=combined.before(), notices=()), timeline_of(combined.inputs)
    if needed.integration:
        own = replace(own, other_jump_days=jump_days(combined.inputs), other_horizon=needed.integration.horizon)
    return own if fingerprint(timeline_of(own)) == fingerprint(needed) else combined.inputs
