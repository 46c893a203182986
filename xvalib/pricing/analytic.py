"""Clean values in closed form: each netting set's is a sparse row of coefficients on shared basis functions."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels import valuation
from xvalib.kernels.credit import NEVER
from xvalib.kernels.crossed import crossed_basis
from xvalib.kernels.daily import Daily
from xvalib.kernels.linear import Sparse, Survivors, combine_survivors
from xvalib.kernels.tiled import SeriesOnPaths, series_values
from xvalib.models.sparse import SparseMatrix
from xvalib.pricing.linear import cash_flows
from xvalib.pricing.linear.cash_flows import joined, lognormal_flows, paid_late
from xvalib.pricing.linear.expansion import SMOOTH_DAYS, Basis, Expansion, expand, with_contracts
from xvalib.pricing.linear.factored import Factored, flattened, unflattened
from xvalib.pricing.linear.loadings import LognormalFlows, state_loadings
from xvalib.pricing.pricer import Fill, LiveFlows, PaymentPeriod, Pricer, PricingContext, Valued
from xvalib.products.book import FlowKind
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.plans import LargePlans, PlanMemory
from xvalib.simulation.resources import Progress
from xvalib.store.arrays import Arrays, StoredArrays, write_arrays

_EXPANSIONS = 100 * 10**6  # bytes. They are far larger than the plans made from them
_FACTORED = ".factored.arrow"
_SHORTEST_RUN = 64  # paths of a node, below which it is quicker to value its defaulted sets too
_ALL = Survivors(*(np.zeros(shape, dtype=np.int64) for shape in (0, 0, (0, 0), 0)))  # no list: every set is valued
_FLOWS = 2**15  # whose loadings are looked at together


class ValuePlan(NamedTuple):
    """How to value some netting sets on one date."""

    basis: Basis
    coefficients: dict[int, Sparse | Daily]  # by the group's margin period of risk
    fills: list[tuple[slice, Fill]]  # of the rows that hold the contracts' values


class AnalyticMtm:
    def __init__(self, context: PricingContext, groups: tuple[MporGroup, ...], pricers: Sequence[Pricer]) -> None:
        self._book, self._market = context.inputs.book, context.inputs.market
        self._groups, self.pricers, self.days = groups, pricers, context.days
        self._scenarios, self._backend = context.scenarios, context.backend
        self._model, self._timeline = context.scenarios.model, context.scenarios.timeline
        underlying = [each.underlying_flows for each in pricers if each.underlying_flows is not None]
        flows = joined(lognormal_flows(self._book, self._market, self._model), *underlying)
        self.order = np.argsort(flows.payment, kind="stable")
        self.flows = flows.take(self.order)
        self._options = self.flows.take(self.flows.sign != 0)
        self._variances = cash_flows.price_variances(self._options, self._model)
        self._stored, self._files = dict[str, StoredArrays](), set[Path]()
        self.plans, self.expansions = context.plans, PlanMemory(_EXPANSIONS)
        self._values, self._unpaid = (
            LargePlans(self._plan_values, self.plans),
            LargePlans(self._plan_unpaid, self.plans),
        )
        self._paid, self.live_flows = (
            LargePlans(self._plan_paid, self.plans),
            LargePlans(self._live_flows, self.expansions),
        )
        self._rows = PlanCache(lambda group: group.row_of[self._book.netting_set])
        self._tiled = self._backend.tiled and len(groups) == 1 and not (groups[0].has_im or groups[0].has_gross)

    def write_factored(self, folder: Path, dates: list[int], progress: Progress) -> None:
        """Store the values and the unpaid flows of a book with no contracts, as their bases and coefficients."""

        def factored(flows: LiveFlows, groups: tuple[MporGroup, ...]) -> Factored:
            matrix = flows.expansion.coefficients
            return flows.expansion.basis, {g.mpor_days: matrix(self.rows(flows.flows, g), len(g.sets)) for g in groups}

        def values() -> Iterator[Arrays]:
            for done, index in enumerate(dates, 1):
                yield flattened(*(found := factored(self.live_flows(index), self._groups)))
                self._values.offer(self._plan_of(found), index)
                progress(done, len(dates))

        write_arrays(folder / f"value{_FACTORED}", dates, values())
        for group in (each for each in self._groups if each.has_unpaid):
            ends = self._timeline.profile.tolist()
            unpaid = (flattened(*factored(self.overdue_flows(group, index), (group,))) for index in ends)
            write_arrays(folder / f"{group.label('unpaid')}{_FACTORED}", ends, unpaid)
        self.read_factored([folder])

    def read_factored(self, folders: Iterable[Path]) -> None:
        """Take plans from what `write_factored` stored of this same book, rather than make them again."""
        for file in (file for folder in folders for file in folder.glob(f"*{_FACTORED}")):
            if file not in self._files:
                self._files.add(file)
                self._stored[file.name.removesuffix(_FACTORED)] = StoredArrays(file)

    def _stored_plan(self, label: str, index: int) -> ValuePlan | None:
        if label not in self._stored or (arrays := self._stored[label].read(index)) is None:
            return None
        return self._plan_of(unflattened(arrays))

    def _plan_of(self, factored: Factored) -> ValuePlan:
        (basis, rows), put = factored, self._backend.put
        return ValuePlan(put(basis), {days: put(matrix) for days, matrix in rows.items()}, [])

    def _plan_values(self, index: int) -> ValuePlan:
        return self._stored_plan("value", index) or self.plan(*self._held(index), self._groups)

    def _plan_unpaid(self, group: MporGroup, index: int) -> ValuePlan:
        return self._stored_plan(group.label("unpaid"), index) or self.plan(*self._overdue(group, index), (group,))

    def value(self, block: Block, group: MporGroup, index: int) -> Floats:
        """Return the clean value, `[sets, paths]`, without the flows paid on or before the date."""

        def compute() -> Floats:
            coefficients = self._values(index).coefficients[group.mpor_days]
            survivors = block.survivors.get(group.mpor_days, _ALL)
            survivors = survivors if block.size >= _SHORTEST_RUN * len(survivors.ends) else _ALL
            series = self.series(block, index)
            if series is None and survivors is _ALL:
                return self.days.combine(coefficients, self.basis_values(block, index), block)
            values = self._backend.empty(len(group.sets), block.size)
            if series is None:
                basis_values = self.basis_values(block, index)
                self._backend.launch(combine_survivors, block.size, coefficients, survivors, basis_values, values)
            else:
                assert isinstance(coefficients, Sparse)
                series_values(series, coefficients, survivors, values)
            return values

        return block.recall(group.label("value"), index, compute)

    def unpaid(self, block: Block, group: MporGroup, index: int) -> Floats:
        """Return the flows due in the margin period of risk before a close-out, at face value. `[sets, paths]`."""

        def compute() -> Floats:
            coefficients = self._unpaid(group, index).coefficients[group.mpor_days]
            return self.days.combine(coefficients, self.unpaid_basis_values(block, group, index), block)

        return block.recall(group.label("unpaid"), index, compute)

    def cash_flows(self, block: Block, group: MporGroup, start: int, end: int) -> Floats | None:
        """Return the flows paid in `(start, end]`, discounted to today, `[sets, paths]`; or None if there are none."""
        if (plan := self._paid(group, start, end)) is None:
            return None
        flows = self.days.combine(plan.coefficients[group.mpor_days], self.evaluate(plan, block, end), block)
        flows *= self._scenarios.discount(block, end)
        return flows

    def series(self, block: Block, index: int) -> SeriesOnPaths | None:
        """Return what makes a date's basis a tile at a time; or None if `basis_values` is needed, or has many uses."""
        if not self._tiled or not (basis := self._values(index).basis).is_series:
            return None
        block.require(basis.earliest, index)
        return SeriesOnPaths(basis.series, basis.logs, block.states, block.offset)

    def basis_values(self, block: Block, index: int) -> Floats:
        block.forget(index, "basis")  # they are large, and blocks move forward in time
        return block.recall("basis", index, lambda: self.evaluate(self._values(index), block, index))

    def unpaid_basis_values(self, block: Block, group: MporGroup, index: int) -> Floats:
        return self.evaluate(self._unpaid(group, index), block, index)

    def evaluate(self, plan: ValuePlan, block: Block, index: int) -> Floats:
        """Return a plan's basis functions on a date. Shape `[basis, paths]`."""
        basis = plan.basis
        block.require(basis.earliest, index)
        has_options, out = basis.first_contract > basis.first_option, self._backend.empty(basis.size, block.size)
        logs = self._backend.empty(len(basis.logs.constants) * has_options, block.size)
        arguments = basis.series, basis.logs, block.states, block.offset, logs, out
        self._backend.launch(valuation.hermite_basis, block.size, *arguments)
        if basis.crossed is not None:
            self._backend.launch(crossed_basis, block.size, basis.crossed, block.states, block.offset, out)
        if has_options:
            self._backend.launch(valuation.option_basis, block.size, basis.options, logs, out[basis.first_option :])
        for rows, fill in plan.fills:
            out[rows] = 0.0
            fill(block, out, out[rows])
        return out

    def _live_flows(self, index: int) -> LiveFlows:
        """Return the flows paid after a date, in that date's basis functions."""
        day = self._timeline.days[index]
        flows = self.flows.take(slice(self.flows.payment.searchsorted(day, side="right"), None))
        variances = self._variances[self._options.payment > day]
        return LiveFlows(index, flows, expand(flows, variances, self._scenarios, index))

    def live(self, index: int) -> tuple[LognormalFlows, Expansion]:
        """Return the flows behind `value`, with one more for each contract, and their expansion."""
        return self.whole(*self._held(index))

    def overdue(self, group: MporGroup, index: int) -> tuple[LognormalFlows, Expansion]:
        """Return the flows behind `unpaid`, and their expansion in basis functions of their own."""
        return self.whole(*self._overdue(group, index))

    def _held(self, index: int) -> tuple[LiveFlows, list[Valued]]:
        live = self.live_flows(index)
        return live, [each.held(live) for each in self.pricers]

    def _overdue(self, group: MporGroup, index: int) -> tuple[LiveFlows, list[Valued]]:
        """Return what is unpaid. On the grid that includes all protection triggered in the step."""
        timeline = self._timeline
        day, start = timeline.days[[index, timeline.previous_on_grid(index)]].tolist()
        after = day - group.mpor_days
        return self._due(
            group, index, PaymentPeriod(after, day, False, None if timeline.integration else min(after, start))
        )

    def overdue_flows(self, group: MporGroup, index: int) -> LiveFlows:
        return self._overdue(group, index)[0]

    def due_numbers(self, group: MporGroup, after: int, until: int) -> Ints:
        """Return the indices, in `flows`, of the group's payments on the days `(after, until]`."""
        numbers = np.arange(*self.flows.payment.searchsorted([after, until], side="right"))
        return numbers[self.rows_of_trades(group)[self.flows.trade[numbers]] >= 0]

    def _due(self, group: MporGroup, index: int, period: PaymentPeriod) -> tuple[LiveFlows, list[Valued]]:
        chosen = self.rows_of_trades(group) >= 0
        flows = self.flows.take(numbers := self.due_numbers(group, period.after, period.until))
        if not period.with_interest:
            flows = paid_late(flows, period.until, self._market, self._model)
        live = LiveFlows(index, flows, expand(flows, None, self._scenarios, index, period.with_interest), None, numbers)
        return live, [each.due(live, chosen, period) for each in self.pricers]

    def whole(self, live: LiveFlows, valued: list[Valued]) -> tuple[LognormalFlows, Expansion]:
        """Return the flows with one more for each contract, and their expansion."""
        trades = np.concatenate([live.flows.trade[:0], *(each.trades for each in valued)])
        return with_contracts(live.flows, live.expansion, trades, int(self._timeline.days[live.date]))

    def basis(self, index: int) -> Basis:
        return self._values(index).basis

    def rows_of_trades(self, group: MporGroup) -> Ints:
        """Return each trade's netting set's row in the group, or -1."""
        return self._rows(group).copy()

    def rows(self, flows: LognormalFlows, group: MporGroup) -> Ints:
        """Return each flow's row in the group, or -1. An underlying flow counts only through its contract."""
        rows = self._rows(group).take(flows.trade)
        rows[flows.entry > 0] = -1
        return rows

    def plan(self, live: LiveFlows, valued: list[Valued], groups: tuple[MporGroup, ...]) -> ValuePlan:
        """Return the plan that values these flows and contracts, for the netting sets of some groups."""
        (flows, expansion), put = self.whole(live, valued), self._backend.put
        rows = {g.mpor_days: put(expansion.matrix(self.rows(flows, g), len(g.sets))) for g in groups}
        fills, first = [], expansion.basis.first_contract
        for each in valued:
            if len(each.trades):
                fills.append((slice(first, first := first + len(each.trades)), each.plan()))
        return ValuePlan(put(expansion.basis), rows, fills)

    def _plan_paid(self, group: MporGroup, start: int, end: int) -> ValuePlan | None:
        days = self._timeline.days
        live, valued = self._due(group, end, PaymentPeriod(int(days[start]), int(days[end]), True))
        paying = len(live.flows.kind) or any(len(each.trades) for each in valued)
        return self.plan(live, valued, (group,)) if paying else None

    def earliest(self, index: int) -> int:
        """Return the first date whose state is read by any flow that is paid after a date."""
        day = self._timeline.days[index]
        fixing = int(self._first_fixings[self.flows.payment.searchsorted(day, side="right")])
        fixing = min([fixing, *(each.first_fixing(day) for each in self.pricers)])
        if self._timeline.integration and fixing < NEVER:  # the next may be as early as this date, with its span
            fixing = min(fixing, day)
        if fixing > day:
            return max(index - 1, 0)  # a later fixing may be interpolated from this date, which ends a step
        # An interpolation node may be the start of the fixing's step, which is read as the end of the step before.
        node = fixing // SMOOTH_DAYS * SMOOTH_DAYS if self._timeline.integration else fixing
        return max(int(self._timeline.days.searchsorted(node)) - 2, 0)

    @cached_property
    def _first_fixings(self) -> Ints:
        """The earliest fixing of each flow and all later ones, and then NEVER."""
        flows = self.flows
        fixings = np.where((flows.kind == FlowKind.PRICE) & (flows.reset > 0), flows.reset, flows.fixing)
        fixings = np.append(np.where(flows.kind == FlowKind.FIXED, NEVER, fixings), NEVER)
        return np.minimum.accumulate(fixings[::-1])[::-1]

    def working_rows(self) -> int:
        """Return about how many numbers a path needs while it is valued."""
        samples = self._timeline.grid[:: max(len(self._timeline.grid) // 8, 1)]
        bases = [self._values(int(index)).basis for index in samples]
        own = 2 * max(basis.size + len(basis.logs.constants) for basis in bases)
        return own + sum(each.working_rows() for each in self.pricers)

    def npv(self) -> Floats:
        """Return each trade's value today, in the base currency."""
        flows, expansion = self.live(0)
        basis_values = self._backend.get(self.basis_values(self._scenarios.today(), 0))
        values = np.zeros((len(self._book.ids), 1))
        rows = expansion.rows_of_value(-flows.entry)
        valuation.add_projections(expansion.pieces, rows, basis_values[None], flows.trade[expansion.flow], values)
        return values[:, 0]

    def factors_used(self, group: MporGroup, index: int) -> SparseMatrix:
        """Return ones for the factors that move the value of what each set pays after a date. `[sets, factors]`."""
        lives = self._lives.take(group.members)
        return SparseMatrix.of(lives.rows, lives.columns, lives.values > self._timeline.days[index], lives.shape)

    @cached_property
    def last_payments(self) -> Ints:
        """The day of the last payment that each market factor moves, or 0. Shape `[all sets, market factors]`."""
        return self._lives.take_columns(np.arange(self._model.market_factors)).dense().astype(np.int64)

    @cached_property
    def _lives(self) -> SparseMatrix:
        """The same for all the factors."""
        last = np.zeros((sum(len(group.sets) for group in self._groups), self._model.market_factors), dtype=np.int64)
        for start in range(0, len(self.flows.kind), _FLOWS):
            flows = self.flows.take(slice(start, start + _FLOWS))
            states, _, scales = state_loadings(flows, self._model)
            slot, flow = np.nonzero(scales)
            places = (
                self._book.netting_set[flows.trade[flow]] * last.shape[1] + self._model.factor_of[states[slot, flow]]
            )
            np.maximum.at(last.reshape(-1), places, flows.payment[flow])
        last[:, self._model.rate_factors(0)] = last.max(axis=1, keepdims=True)  # which discount everything
        lives = {(n, factor): last[n, factor] for n, factor in np.argwhere(last).tolist()}
        for trade, factors, day in (life for each in self.pricers for life in each.lifetimes()):
            seconds = (self._model.second_of[n] for n in (0, *factors) if n < self._model.rates)
            for place in ((int(self._book.netting_set[trade]), int(n)) for n in (0, *factors, *seconds) if n >= 0):
                lives[place] = max(lives.get(place, 0), day)
        rows, columns = np.reshape(list(lives), (-1, 2)).T
        return SparseMatrix.of(rows, columns, list(lives.values()), (len(last), len(self._model.factors)))
