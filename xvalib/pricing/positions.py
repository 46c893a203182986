"""The book's regulatory positions at nodes: weighted sums of their notionals, with or without their deltas.

A notional that is linear in the spots enters through one entry on each spot, so the cost of a path does not grow with
such trades. An option, and a position that ends on exercise or default, has rows of its own.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints, ranges
from xvalib.kernels import positions as kernels
from xvalib.kernels.linear import Sparse, exponentiate
from xvalib.kernels.positions import (
    AFTER_EXERCISE,
    ALWAYS,
    BEFORE_DEFAULT,
    BEFORE_EXERCISE,
    Entries,
    Notionals,
    Options,
)
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.factors import FactorKind
from xvalib.pricing.analytic import AnalyticMtm
from xvalib.pricing.exercise.pricer import ExercisePricer
from xvalib.pricing.forwards import ForwardPlan, OptionForwards
from xvalib.pricing.paths.pricer import PathPricer
from xvalib.pricing.pricer import PricingContext
from xvalib.products.path_payoffs import PathPayoff
from xvalib.simulation.block import Block, PlanCache
from xvalib.snapshot.positions import Positions

SLAB = 256  # positions whose rows are held at a time
_GATES = np.array([ALWAYS, BEFORE_EXERCISE, AFTER_EXERCISE, BEFORE_EXERCISE])  # by `Positions.exercise`
_PRICED = FactorKind.EQUITY, FactorKind.COMMODITY  # whose notionals are quantities
_LEAST_DEVIATION = 1e-12  # of an option that has fixed, whose delta is then a step


class Node(NamedTuple):
    """The market's date, and the days on which the paths stand: from `first`, up to but not including `last`."""

    date: int  # its index
    first: int
    last: int
    step: int = 0  # in continuous time, the grid date that ends the step whose sampled days these are
    lag: int = 0  # the days by which these precede those

    @property
    def offset(self) -> int:
        return -self.lag if self.step else self.first


class Terms(NamedTuple):
    """Weights of positions in the rows of a sum. Each counts from the day `first`, up to but not including `last`."""

    position: Ints
    row: Ints
    weight: Floats
    with_delta: Bools
    first: Ints
    last: Ints

    def take(self, chosen: Bools | Ints) -> "Terms":
        return Terms._make(column[chosen] for column in self)

    def on(self, node: Node) -> "Terms":
        """Return those that count on some day of a node, with their days cut to its own."""
        first, last = np.maximum(self.first, node.first), np.minimum(self.last, node.last)
        return self._replace(first=first, last=last).take(first < last)


class DeltaTerms(NamedTuple):
    """What the supervisory delta needs beside an option's own terms, by position."""

    volatilities: Floats
    shifts: Floats  # the least
    floors: Floats  # as in `kernels.positions.Options`


class _Slab(NamedTuple):
    notionals: Notionals
    options: Options
    forwards: ForwardPlan | None
    entries: Entries


class SumsPlan(NamedTuple):
    node: Node
    rows: int
    linear: Entries
    slabs: list[_Slab]
    earliest: int  # the first date whose state it reads


class HeldPositions:
    """The positions of a tree's book. They keep their numbers in `columns`, and one of another trade is never live."""

    def __init__(self, context: PricingContext, analytic: AnalyticMtm, deltas: DeltaTerms | None = None) -> None:
        inputs, model = context.inputs, context.scenarios.model
        assert inputs.regulatory.positions is not None
        self._context, self._backend, self._deltas = context, context.backend, deltas
        self.columns = columns = inputs.regulatory.positions
        numbers = {name: n for n, name in enumerate(inputs.book.ids)}
        self.trades = np.array([numbers.get(name, -1) for name in columns.ids], dtype=np.int64)[columns.trade]
        self.last_days = inputs.book.last_days(inputs.early_exercise.extinguish)  # by trade
        self.first, self.last = columns.first, np.minimum(columns.until, np.append(self.last_days, 0)[self.trades])
        self.last[self.trades < 0] = np.iinfo(np.int32).min
        held = self.last > np.maximum(self.first, 0)
        self._events = [each.exercises.days for each in analytic.pricers if isinstance(each, ExercisePricer)]
        self._events += [
            partial(each.history.part, "ended") for each in analytic.pricers if isinstance(each, PathPricer)
        ]
        self._gates, self._gate_rows = self._gates_of(columns, held)
        sizes = columns.sizes
        self._starts = sizes.position.searchsorted(np.arange(len(held) + 1))
        self._larger = columns.of_class("fx") & (np.diff(self._starts) > 1)
        named = {columns.names[n] for n in np.unique(sizes.unit[held[sizes.position]])}
        self._priced = [n for n, each in enumerate(model.factors) if each.kind in _PRICED and each.name in named]
        spots = [model.factors[n].name for n in (*range(model.rates), *self._priced)]
        self.level_of = {name: n for n, name in enumerate(spots)}
        levels = np.array([self.level_of.get(name, -1) for name in columns.names], dtype=np.int64)[sizes.unit]
        self._levels, self._scales = np.maximum(levels, 0), np.where(levels < 0, sizes.today, 1.0)
        options = type(columns.options)._make(each[held[columns.options.position]] for each in columns.options)
        self._options, self._option_of = options, np.full(len(held), -1)
        self._forwards = None
        if deltas is not None and len(options.position):
            self._option_of[options.position] = np.arange(len(options.position))
            self._forwards = OptionForwards(context, analytic, columns.forwards, options)
        self._is_linear = (self._gates == ALWAYS) & ~self._larger & (self._option_of < 0)
        self._prices = PlanCache(self._price_forms)

    def _gates_of(self, columns: Positions, held: Bools) -> tuple[Ints, Ints]:
        """Return when each position stands, and the row of the exercise days or the default dates that says so."""
        gates, rows, inputs = (
            np.where(held, _GATES[columns.exercise], ALWAYS),
            0 * columns.exercise,
            self._context.inputs,
        )
        book, gated = inputs.book, gates != ALWAYS
        owners = [each.trade for each in book.exercisables]
        owners += [len(book.ids) + each.trade for each in book.of_class(PathPayoff)]  # whose days follow those
        wanted = (self.trades + len(book.ids) * (columns.exercise == len(_GATES) - 1))[gated]
        rows[gated] = np.searchsorted(owners, wanted) + columns.exercisable[gated]
        if len(lost := self.trades[gated][np.array([*owners, -1]).take(rows[gated], mode="clip") != wanted]):
            raise LookupError(f"trade {inputs.book.ids[lost[0]]!r} maps to an exercise that it does not have")
        names, credit = (
            {name: n for n, name in enumerate(self._context.defaults.names)},
            held & columns.of_class("credit"),
        )
        gates[credit], rows[credit] = BEFORE_DEFAULT, [names[columns.names[n]] for n in columns.entity[credit]]
        return gates, rows

    @property
    def working_rows(self) -> int:
        """About how many numbers a path needs, beside the sums."""
        return len(self.level_of) + 8 * min(SLAB, int((~self._is_linear).sum()))

    def plan(self, node: Node, terms: Terms, rows: int) -> SumsPlan:
        """Return the plan of the sums at a node. `terms` are on that node, and within their positions' lives."""
        amounts, put = self._amounts((node.first + node.last - 1) / 2), self._backend.put
        linear = terms.take(self._is_linear[terms.position])
        term, size = ranges(self._starts[linear.position], self._starts[linear.position + 1])
        own = linear.take(term)
        entries = _entries(node, own._replace(weight=own.weight * amounts[size]), self._levels[size])
        others = terms.take(~self._is_linear[terms.position])
        others = others.take(np.argsort(others.position, kind="stable"))
        positions, slabs = np.unique(others.position), []
        for start in range(0, len(positions), SLAB):
            chosen = positions[start : start + SLAB]
            own = others.take(np.arange(*others.position.searchsorted([chosen[0], chosen[-1] + 1])))
            columns = 2 * chosen.searchsorted(own.position) + own.with_delta
            slabs.append(self._slab(node, chosen, amounts, _entries(node, own, columns)))
        reads = [each.forwards.values.basis.earliest for each in slabs if each.forwards]
        return SumsPlan(node, rows, put(entries), slabs, min(reads, default=node.date))

    def _amounts(self, day: float) -> Floats:
        """Return each amount: of one that steps, the mean over what remains of its life, or else its last."""
        sizes, steps = self.columns.sizes, self.columns.steps
        amounts, count = sizes.amount.copy(), len(sizes.amount)
        amounts[steps.size] = steps.amount
        days = np.maximum(steps.last - np.maximum(steps.first, day), 0.0)
        remains = np.bincount(steps.size, days, count)
        np.divide(np.bincount(steps.size, days * steps.amount, count), remains, out=amounts, where=remains > 0)
        return amounts * self._scales

    def _slab(self, node: Node, positions: Ints, amounts: Floats, entries: Entries) -> _Slab:
        put, numbers = self._backend.put, self._option_of[positions]
        _, size = ranges(self._starts[positions], self._starts[positions + 1])
        starts = np.append(0, np.diff(self._starts)[positions].cumsum())
        gates = self._gates[positions]
        gates[(gates == BEFORE_DEFAULT) & (node.date == 0)] = ALWAYS  # today's block has no default dates
        notionals = Notionals(
            starts, self._levels[size], amounts[size], self._larger[positions].astype(np.int64), gates,
            self._gate_rows[positions], np.where(numbers < 0, -1, np.cumsum(numbers >= 0) - 1),
        )  # fmt: skip
        if self._forwards is None or self._deltas is None or not len(chosen := numbers[numbers >= 0]):
            return _Slab(put(notionals), put(Options._make(np.zeros((5, 1)))), None, put(entries))
        own = positions[numbers >= 0]
        middles = (np.maximum(self.first[own], node.first) + np.minimum(self.last[own], node.last) - 1) / 2
        years = np.maximum(self._options.expiry[chosen] - middles, 0) / DAYS_PER_YEAR
        deviations = np.maximum(self._deltas.volatilities[own] * np.sqrt(years), _LEAST_DEVIATION)
        shifts = self._deltas.shifts[own], self._deltas.floors[own]
        options = Options(self._options.sign[chosen], self._options.strike[chosen], deviations, *shifts)
        return _Slab(put(notionals), put(options), self._forwards.plan(chosen, node.date), put(entries))

    def sums(self, plan: SumsPlan, block: Block) -> Floats:
        """Return the sums of a plan, in the base currency. Shape `[rows, paths]`."""
        node, backend, paths = plan.node, self._backend, block.size
        days, levels, out = self.days(block, node), self.levels(block, node.date), backend.zeros(plan.rows, paths)
        backend.launch(kernels.add_entries, paths, plan.linear, days, levels, out)
        if not plan.slabs:
            return out
        events = [days_of(block) for days_of in self._events] or [levels]
        exercised = np.concatenate(events) if len(events) > 1 else events[0]
        defaults = backend.zeros(1, paths, dtype=np.int32) if block.default_dates is None else block.default_dates
        assert block.default_dates is not None or not node.date or BEFORE_DEFAULT not in self._gates
        for notionals, options, forwards, entries in plan.slabs:
            sides = self._forwards.sides(forwards, block, node.date) if self._forwards and forwards else levels
            rows, moment = backend.empty(2 * len(notionals.gates), paths), kernels.Moment(node.date, node.offset)
            backend.launch(
                kernels.position_rows, paths, notionals, options, moment, days, levels, sides, exercised, defaults, rows
            )
            backend.launch(kernels.add_entries, paths, entries, days, rows, out)
        return out

    def forwards(self, block: Block, node: Node, positions: Ints) -> Floats:
        """Return the forwards of some positions, on the host; NaN for one that is no option. `[positions, paths]`."""
        out, options = np.full((len(positions), block.size), np.nan), np.flatnonzero(self._option_of[positions] >= 0)
        for own in (options[start : start + SLAB] for start in range(0, len(options), SLAB)):
            assert self._forwards is not None
            plan = self._forwards.plan(self._option_of[positions[own]], node.date)
            sides = self._backend.get(self._forwards.sides(plan, block, node.date))
            out[own] = sides[::2] / sides[1::2]
        return out

    def days(self, block: Block, node: Node) -> Ints:
        """Return each path's day, less the node's `offset`."""
        if node.step:
            return self._context.days.of(block, node.step)
        return self._backend.zeros(block.size, dtype=np.int64)

    def levels(self, block: Block, index: int) -> Floats:
        """Return the spots of `level_of` in the base currency. Shape `[spots, paths]`; row 0 is ones."""
        rates = self._context.observables.exchange_rates(block, index)
        if not self._priced:
            return rates
        forms, escrows, currencies = self._prices(index)
        prices = self._context.observables.read(forms, block, index)
        self._backend.launch(exponentiate, block.size, prices)
        return np.concatenate([rates, (prices + escrows) * rates.take(currencies, axis=0)])

    def _price_forms(self, index: int) -> tuple[Sparse, Floats, Ints]:
        context, put = self._context, self._backend.put
        model, day = context.scenarios.model, context.scenarios.timeline.days[index]
        forms = context.observables.on_date([context.observables.driver(n) for n in self._priced], index)
        market, names = context.inputs.market, (model.factors[n].name for n in self._priced)
        escrows = np.array([[market.escrow(name, day) if name in market.equities else 0.0] for name in names])
        return put(forms), put(escrows), put(model.rate_of[self._priced])

    def terms(self, positions: Ints, rows: Ints, with_delta: bool = False) -> Terms:
        """Return a term of weight 1 over the whole life of each of some positions."""
        count = len(positions)
        return Terms(
            positions, rows, np.ones(count), np.full(count, with_delta), self.first[positions], self.last[positions]
        )


def joined(parts: Sequence[Terms]) -> Terms:
    return Terms._make(map(np.concatenate, zip(*parts, strict=True)))


def _entries(node: Node, terms: Terms, columns: Ints) -> Entries:
    """Return the terms as a matrix on those columns, with one entry for all that share a place and their days."""
    is_whole, length = (terms.first == node.first) & (terms.last == node.last), node.last - node.first + 1
    first, last = (np.where(is_whole, 0, days - node.first) for days in (terms.first, terms.last))
    shape = int(terms.row.max(initial=0)) + 1, int(columns.max(initial=0)) + 1, length, length
    keys, entry = np.unique(np.ravel_multi_index((terms.row, columns, first, last), shape), return_inverse=True)
    rows, columns, first, last = map(np.ascontiguousarray, np.unravel_index(keys, shape))
    shift = node.first - node.offset
    return Entries(
        rows, columns, np.bincount(entry, terms.weight, len(keys)).astype(float), first + shift, last + shift
    )
