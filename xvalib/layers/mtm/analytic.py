"""Clean values by formula."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels import valuation
from xvalib.kernels.backend import Backend
from xvalib.kernels.linear import Sparse, combine_survivors
from xvalib.layers.block import Block
from xvalib.layers.groups import Group
from xvalib.layers.mtm.expansion import Basis, Expansion, expand
from xvalib.layers.mtm.terms import Kind, Terms, paid_late, price_variances, readings, terms_of
from xvalib.layers.plans import Plans
from xvalib.layers.scenarios import Scenarios
from xvalib.market.curves import Market
from xvalib.products.book import Book


class _Plan(NamedTuple):
    basis: Basis
    coefficients: dict[int, Sparse]  # by the lag of the group


class AnalyticMtm:
    def __init__(
        self, book: Book, market: Market, groups: tuple[Group, ...], scenarios: Scenarios, backend: Backend
    ) -> None:
        self._book, self._market, self._groups = book, market, groups
        self._scenarios, self._backend = scenarios, backend
        self._model, self._timeline = scenarios.law.model, scenarios.law.timeline
        terms = terms_of(book, market, self._model)
        self._terms = terms.take(np.argsort(terms.payment, kind="stable"))
        self._options = self._terms.take(self._terms.kind == Kind.OPTION)
        self._variances = price_variances(self._options, self._model)
        self._values, self._unpaid = Plans(self._plan_values), Plans(self._plan_unpaid)
        self._paid = Plans(self._plan_paid)

    def value(self, block: Block, group: Group, index: int) -> Floats:
        """Without the flows paid on or before the date."""

        def compute() -> Floats:
            coefficients, features = self._values(index).coefficients[group.lag], self.features(block, index)
            if group.lag not in block.survivors:
                return self._backend.combine(coefficients, features)
            values = self._backend.empty(len(group.sets), block.size)
            self._backend.launch(
                combine_survivors, block.size, coefficients, block.survivors[group.lag], features, values
            )
            return values

        return block.recall(group.label("value"), index, compute)

    def unpaid(self, block: Block, group: Group, index: int) -> Floats:
        """The flows that fell due in the margin period of risk up to a stop, at face value."""

        def compute() -> Floats:
            coefficients = self._unpaid(group, index).coefficients[group.lag]
            return self._backend.combine(coefficients, self.unpaid_features(block, group, index))

        return block.recall(group.label("unpaid"), index, compute)

    def cash_flows(self, block: Block, group: Group, start: int, end: int) -> Floats | None:
        """Those paid after one date and up to another, discounted to today. None if there are none."""
        if (plan := self._paid(group, start, end)) is None:
            return None
        flows = self._backend.combine(plan.coefficients[group.lag], self._evaluate(plan.basis, block, end))
        flows *= self._scenarios.discount(block, end)
        return flows

    def features(self, block: Block, index: int) -> Floats:
        block.forget(index, "features")  # they are large, and blocks move forward in time
        return block.recall("features", index, lambda: self._evaluate(self._values(index).basis, block, index))

    def unpaid_features(self, block: Block, group: Group, index: int) -> Floats:
        return self._evaluate(self._unpaid(group, index).basis, block, index)

    def _evaluate(self, basis: Basis, block: Block, index: int) -> Floats:
        block.require(basis.earliest, index)
        logs = self._backend.combine(basis.logs, block.states, block.offset)
        out = self._backend.empty(basis.size, block.size)
        self._backend.launch(
            valuation.hermite_features, block.size, basis.series, logs, block.states, block.offset, out
        )
        if basis.size > basis.first_option:
            self._backend.launch(valuation.option_features, block.size, basis.options, logs, out[basis.first_option :])
        return out

    def live(self, index: int) -> tuple[Terms, Expansion]:
        """The terms paid after a date, in that date's features."""
        day = self._timeline.days[index]
        first = self._terms.payment.searchsorted(day, side="right")
        terms = self._terms.take(slice(first, None))
        return terms, expand(terms, self._variances[self._options.payment > day], self._scenarios, index)

    def overdue(self, group: Group, index: int) -> tuple[Terms, Expansion]:
        """The terms of `unpaid`, in their own features."""
        day = int(self._timeline.days[index])
        due = self._terms.take(slice(*self._terms.payment.searchsorted([day - group.lag, day], side="right")))
        terms = paid_late(due.take(self.rows(due, group) >= 0), day, self._market, self._model)
        return terms, expand(terms, None, self._scenarios, index)

    def rows(self, terms: Terms, group: Group) -> Ints:
        """Each term's row in the group, or -1."""
        return group.row_of[self._book.netting_set[terms.trade]]

    def _plan(self, terms: Terms, expansion: Expansion, groups: tuple[Group, ...]) -> _Plan:
        coefficients = {group.lag: expansion.coefficients(self.rows(terms, group), len(group.sets)) for group in groups}
        return _Plan(self._backend.put(expansion.basis), {k: self._backend.put(v) for k, v in coefficients.items()})

    def _plan_values(self, index: int) -> _Plan:
        return self._plan(*self.live(index), self._groups)

    def _plan_unpaid(self, group: Group, index: int) -> _Plan:
        return self._plan(*self.overdue(group, index), (group,))

    def _plan_paid(self, group: Group, start: int, end: int) -> _Plan | None:
        due = self._terms.take(
            slice(*self._terms.payment.searchsorted(self._timeline.days[[start, end]], side="right"))
        )
        terms = due.take(self.rows(due, group) >= 0)
        return self._plan(terms, expand(terms, None, self._scenarios, end, True), (group,)) if len(terms.kind) else None

    def earliest(self, index: int) -> int:
        """The first date whose state is read by any term that is paid after a date."""
        day = self._timeline.days[index]
        first = self._terms.payment.searchsorted(day, side="right")
        fixings = self._terms.fixing[first:][self._terms.kind[first:] != Kind.FIXED]
        if fixings.min(initial=day + 1) > day:
            return max(index - 1, 0)  # a later fixing may be anchored on this date, which ends the step before
        # An anchor may be the start of the fixing's step, which is itself read as the end of the step before.
        return max(int(self._timeline.days.searchsorted(fixings.min())) - 2, 0)

    def working_rows(self) -> int:
        """About how many numbers a path needs while it is valued."""
        samples = self._timeline.grid[:: max(len(self._timeline.grid) // 8, 1)]
        bases = [self._values(int(index)).basis for index in samples]
        return 2 * max(basis.size + len(basis.logs.constants) for basis in bases)

    def npv(self) -> Floats:
        """Of each trade, today."""
        terms, expansion = self.live(0)
        width = self._model.width
        today = Block(np.zeros(1, dtype=np.uint64), 0, width, self._backend.zeros(width, 1))
        features = self._backend.get(self.features(today, 0))
        values = np.zeros((len(self._book.ids), 1))
        rows = expansion.rows_of_value(np.zeros_like(terms.trade))
        valuation.add_projections(expansion.pieces, rows, features[None], terms.trade[expansion.term], values)
        return values[:, 0]

    def factors_used(self, group: Group, index: int) -> list[Ints]:
        """For each set, the factors that move the value of its terms paid after a date."""
        return [np.flatnonzero(last > self._timeline.days[index]) for last in self.last_payments[group.members]]

    @cached_property
    def last_payments(self) -> Ints:
        """`[sets, factors]`: the day of the last payment that each factor moves, or 0."""
        states, _, scales = readings(self._terms, self._model)
        slot, term = np.nonzero(scales)
        last = np.zeros((sum(len(group.sets) for group in self._groups), len(self._model.factors)), dtype=np.int64)
        sets = self._book.netting_set[self._terms.trade[term]]
        np.maximum.at(last, (sets, self._model.factor_of[states[slot, term]]), self._terms.payment[term])
        last[:, 0] = last.max(axis=1)  # the base currency's rate discounts everything
        return last
