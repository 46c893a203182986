"""Clean values by formula."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels import valuation
from xvalib.kernels.backend import Backend
from xvalib.kernels.linear import Sparse, combine_survivors
from xvalib.market.curves import Market
from xvalib.pricing.linear.cash_flows import (
    LognormalFlows,
    joined,
    lognormal_flows,
    paid_late,
    price_variances,
    state_loadings,
)
from xvalib.pricing.linear.expansion import Basis, Expansion, expand, with_direct_pricers
from xvalib.pricing.pricer import Fill, LiveFlows, Period, Pricer, Valued
from xvalib.products.book import Book, FlowKind
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.plans import PlanCache
from xvalib.simulation.scenarios import Scenarios


class _Plan(NamedTuple):
    basis: Basis
    coefficients: dict[int, Sparse]  # by the lag of the group
    fills: list[tuple[slice, Fill]]  # of the positions' features


class AnalyticMtm:
    def __init__(
        self, book: Book, market: Market, groups: tuple[MporGroup, ...], scenarios: Scenarios, backend: Backend,
        pricers: Sequence[Pricer] = (), underlying_flows: Sequence[LognormalFlows] = (),
    ) -> None:  # fmt: skip
        """`underlying_flows` terms share the features, but count only through the position that enters them."""
        self._book, self._market, self._groups, self.pricers = book, market, groups, pricers
        self._scenarios, self._backend = scenarios, backend
        self._model, self._timeline = scenarios.path_covariance.model, scenarios.path_covariance.timeline
        terms = joined(lognormal_flows(book, market, self._model), *underlying_flows)
        self.order = np.argsort(terms.payment, kind="stable")
        self.terms = terms.take(self.order)
        self._options = self.terms.take(self.terms.sign != 0)
        self._variances = price_variances(self._options, self._model)
        self._values, self._unpaid = PlanCache(self._plan_values), PlanCache(self._plan_unpaid)
        self._paid = PlanCache(self._plan_paid)
        self.live_flows = lru_cache(maxsize=4)(
            self._live_flows
        )  # too large to keep, but the plans of a date come together

    def value(self, block: Block, group: MporGroup, index: int) -> Floats:
        """Without the flows paid on or before the date."""

        def compute() -> Floats:
            coefficients, basis_values = (
                self._values(index).coefficients[group.mpor_days],
                self.basis_values(block, index),
            )
            if group.mpor_days not in block.survivors:
                return self._backend.combine(coefficients, basis_values)
            values = self._backend.empty(len(group.sets), block.size)
            self._backend.launch(
                combine_survivors, block.size, coefficients, block.survivors[group.mpor_days], basis_values, values
            )
            return values

        return block.recall(group.label("value"), index, compute)

    def unpaid(self, block: Block, group: MporGroup, index: int) -> Floats:
        """The flows that fell due in the margin period of risk up to a stop, at face value."""

        def compute() -> Floats:
            coefficients = self._unpaid(group, index).coefficients[group.mpor_days]
            return self._backend.combine(coefficients, self.unpaid_basis_values(block, group, index))

        return block.recall(group.label("unpaid"), index, compute)

    def cash_flows(self, block: Block, group: MporGroup, start: int, end: int) -> Floats | None:
        """Those paid after one date and up to another, discounted to today. None if there are none."""
        if (plan := self._paid(group, start, end)) is None:
            return None
        flows = self._backend.combine(plan.coefficients[group.mpor_days], self._evaluate(plan, block, end))
        flows *= self._scenarios.discount(block, end)
        return flows

    def basis_values(self, block: Block, index: int) -> Floats:
        block.forget(index, "features")  # they are large, and blocks move forward in time
        return block.recall("features", index, lambda: self._evaluate(self._values(index), block, index))

    def unpaid_basis_values(self, block: Block, group: MporGroup, index: int) -> Floats:
        return self._evaluate(self._unpaid(group, index), block, index)

    def _evaluate(self, plan: _Plan, block: Block, index: int) -> Floats:
        basis = plan.basis
        block.require(basis.earliest, index)
        logs = self._backend.combine(basis.logs, block.states, block.offset)
        out = self._backend.empty(basis.size, block.size)
        self._backend.launch(valuation.hermite_basis, block.size, basis.series, logs, block.states, block.offset, out)
        if basis.first_position > basis.first_option:
            self._backend.launch(valuation.option_basis, block.size, basis.options, logs, out[basis.first_option :])
        for rows, fill in plan.fills:
            out[rows] = 0.0
            fill(block, out, out[rows])
        return out

    def _live_flows(self, index: int) -> LiveFlows:
        """The terms paid after a date, in that date's features."""
        day = self._timeline.days[index]
        terms = self.terms.take(slice(self.terms.payment.searchsorted(day, side="right"), None))
        return LiveFlows(
            index, terms, expand(terms, self._variances[self._options.payment > day], self._scenarios, index)
        )

    def live(self, index: int) -> tuple[LognormalFlows, Expansion]:
        """The terms of `value`, with one for each position."""
        return self._whole(*self._held(index))

    def overdue(self, group: MporGroup, index: int) -> tuple[LognormalFlows, Expansion]:
        """The terms of `unpaid`, in their own features."""
        return self._whole(*self._overdue(group, index))

    def _held(self, index: int) -> tuple[LiveFlows, list[Valued]]:
        live_flows = self.live_flows(index)
        return live_flows, [each.held(live_flows) for each in self.pricers]

    def _overdue(self, group: MporGroup, index: int) -> tuple[LiveFlows, list[Valued]]:
        day = int(self._timeline.days[index])
        return self._due(group, index, Period(day - group.mpor_days, day, False))

    def overdue_flows(self, group: MporGroup, index: int) -> LiveFlows:
        return self._overdue(group, index)[0]

    def due_numbers(self, group: MporGroup, after: int, until: int) -> Ints:
        """The places among `terms` of the group's payments between two days."""
        numbers = np.arange(*self.terms.payment.searchsorted([after, until], side="right"))
        return numbers[self.rows_of_trades(group)[self.terms.trade[numbers]] >= 0]

    def _due(self, group: MporGroup, index: int, period: Period) -> tuple[LiveFlows, list[Valued]]:
        chosen = self.rows_of_trades(group) >= 0
        terms = self.terms.take(self.due_numbers(group, period.after, period.until))
        if not period.with_interest:
            terms = paid_late(terms, period.until, self._market, self._model)
        live_flows = LiveFlows(index, terms, expand(terms, None, self._scenarios, index, period.with_interest))
        return live_flows, [each.due(live_flows, chosen, period) for each in self.pricers]

    def _whole(self, live_flows: LiveFlows, valued: list[Valued]) -> tuple[LognormalFlows, Expansion]:
        trades = np.concatenate([live_flows.terms.trade[:0], *(each.trades for each in valued)])
        return with_direct_pricers(
            live_flows.terms, live_flows.expansion, trades, int(self._timeline.days[live_flows.date])
        )

    def basis(self, index: int) -> Basis:
        return self._values(index).basis

    def basis_size(self, index: int) -> int:
        return self._values(index).basis.size

    def rows_of_trades(self, group: MporGroup) -> Ints:
        """Each one's row in the group, or -1."""
        return group.row_of[self._book.netting_set]

    def rows(self, terms: LognormalFlows, group: MporGroup) -> Ints:
        """Each term's row in the group, or -1."""
        return np.where(terms.entry > 0, -1, self.rows_of_trades(group)[terms.trade])

    def _plan(self, live_flows: LiveFlows, valued: list[Valued], groups: tuple[MporGroup, ...]) -> _Plan:
        (terms, expansion), put = self._whole(live_flows, valued), self._backend.put
        rows = {
            group.mpor_days: put(expansion.coefficients(self.rows(terms, group), len(group.sets))) for group in groups
        }
        fills, first = [], expansion.basis.first_position
        for each in valued:
            if len(each.trades):
                fills.append((slice(first, first := first + len(each.trades)), each.plan()))
        return _Plan(put(expansion.basis), rows, fills)

    def _plan_values(self, index: int) -> _Plan:
        return self._plan(*self._held(index), self._groups)

    def _plan_unpaid(self, group: MporGroup, index: int) -> _Plan:
        return self._plan(*self._overdue(group, index), (group,))

    def _plan_paid(self, group: MporGroup, start: int, end: int) -> _Plan | None:
        days = self._timeline.days
        live_flows, valued = self._due(group, end, Period(int(days[start]), int(days[end]), True))
        paying = len(live_flows.terms.kind) or any(len(each.trades) for each in valued)
        return self._plan(live_flows, valued, (group,)) if paying else None

    def earliest(self, index: int) -> int:
        """The first date whose state is read by any term that is paid after a date."""
        day = self._timeline.days[index]
        first = self.terms.payment.searchsorted(day, side="right")
        fixings = self.terms.fixing[first:][self.terms.kind[first:] != FlowKind.FIXED]
        if fixings.min(initial=day + 1) > day:
            return max(index - 1, 0)  # a later fixing may be anchored on this date, which ends the step before
        # An anchor may be the start of the fixing's step, which is itself read as the end of the step before.
        return max(int(self._timeline.days.searchsorted(fixings.min())) - 2, 0)

    def working_rows(self) -> int:
        """About how many numbers a path needs while it is valued."""
        samples = self._timeline.grid[:: max(len(self._timeline.grid) // 8, 1)]
        bases = [self._values(int(index)).basis for index in samples]
        own = 2 * max(basis.size + len(basis.logs.constants) for basis in bases)
        return own + sum(each.working_rows() for each in self.pricers)

    def npv(self) -> Floats:
        """Of each trade, today."""
        terms, expansion = self.live(0)
        width = self._model.width
        today = Block(np.zeros(1, dtype=np.uint64), 0, width, self._backend.zeros(width, 1))
        basis_values = self._backend.get(self.basis_values(today, 0))
        values = np.zeros((len(self._book.ids), 1))
        rows = expansion.rows_of_value(-terms.entry)
        valuation.add_projections(expansion.pieces, rows, basis_values[None], terms.trade[expansion.term], values)
        return values[:, 0]

    def factors_used(self, group: MporGroup, index: int) -> list[Ints]:
        """For each set, the factors that move the value of its terms paid after a date."""
        return [np.flatnonzero(last > self._timeline.days[index]) for last in self.last_payments[group.members]]

    @cached_property
    def last_payments(self) -> Ints:
        """`[sets, factors]`: the day of the last payment that each factor moves, or 0."""
        states, _, scales = state_loadings(self.terms, self._model)
        slot, term = np.nonzero(scales)
        last = np.zeros((sum(len(group.sets) for group in self._groups), len(self._model.factors)), dtype=np.int64)
        sets = self._book.netting_set[self.terms.trade[term]]
        np.maximum.at(last, (sets, self._model.factor_of[states[slot, term]]), self.terms.payment[term])
        for trade, factors, day in (life for each in self.pricers for life in each.lives()):
            np.maximum.at(last[self._book.netting_set[trade]], factors, day)
        last[:, 0] = last.max(axis=1)  # the base currency's rate discounts everything
        return last
