"""Initial margin by the standardised schedule at nodes, from each live trade's notional and its own value."""

from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.daily import Daily
from xvalib.kernels.linear import Sparse
from xvalib.layers.collateral.rules import MarginCall, MarginRule, RuleSets, TradeTotals
from xvalib.layers.collateral.slabs import SLAB, Slab, assets_and_liabilities, slab_matrices, slabs_of
from xvalib.pricing.analytic import AnalyticMtm
from xvalib.pricing.positions import HeldPositions, Node, SumsPlan, Terms, joined
from xvalib.pricing.pricer import PricingContext
from xvalib.pricing.sampled import Moment, SampledMtm
from xvalib.regulatory.schedule import CLASSES, band_rates, band_starts, schedule_margin, unnetted_share
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.plans import LargePlans
from xvalib.snapshot.inputs import Inputs

# Of the gross margin. The ratio jumps from 0 to 1 where no value is positive, which a worthless option must not decide.
_ROUNDING = 1e-8
_SHARED = 2**21  # trades times paths whose gross margins are shared out at a time


class _Plan(NamedTuple):
    gross: SumsPlan
    values: dict[int, Sparse | Daily]  # by the number of each slab that has a live trade


class ScheduleMargin(MarginRule):
    metric, has_shares = "schedule_im", True

    def __init__(self, context: PricingContext, analytic: AnalyticMtm, sampled: SampledMtm) -> None:
        super().__init__(context, analytic, sampled)
        self._held, self._principals = PlanCache(self._held_positions), PlanCache(self._principal_positions)
        self._slabs = PlanCache(lambda sets: slabs_of(sets.of_trades, self._backend))
        self._plans = LargePlans(self._plan, context.plans, lambda plan: isinstance(plan.gross.linear.rows, np.ndarray))

    @staticmethod
    def reads(inputs: Inputs) -> tuple[object, ...]:
        return (inputs.regulatory.positions,)

    def working_rows(self, sets: RuleSets) -> int:
        return 4 * SLAB + self._held().working_rows + 12 * len(sets.rows)

    def amounts(self, block: Block, call: MarginCall) -> Floats:
        gross, assets, liabilities = self._totals(block, call)
        return np.stack([schedule_margin(gross, liabilities, assets), schedule_margin(gross, assets, liabilities)])

    def _totals(self, block: Block, call: MarginCall) -> tuple[Floats, Floats, Floats]:
        """Return each set's gross margin, its assets and its liabilities. Each is `[sets, paths]`."""
        gross = self._held().sums(self._plans(call).gross, block)
        totals = assets_and_liabilities(self._values(block, call), len(gross), block.size, self._backend)
        assets, liabilities = np.where(totals > _ROUNDING * gross, totals, 0.0)
        return gross, assets, liabilities

    def _values(self, block: Block, call: MarginCall) -> Iterator[tuple[Slab, Floats]]:
        slabs, matrices = self._slabs(call.sets), self._plans(call).values
        if matrices:
            basis_values = self.basis_values(block, call)
            for number, matrix in matrices.items():
                yield slabs[number], self._context.days.combine(matrix, basis_values, block)

    def add_shares(self, block: Block, call: MarginCall, weights: Floats, totals: TradeTotals) -> None:
        get, sets = self._backend.get, call.sets.of_trades
        figures = np.flatnonzero(weights.any(axis=(1, 2, 3))).tolist()
        gross, assets, liabilities = get(self._totals(block, call))
        own, other = np.stack([liabilities, assets]), np.stack([assets, liabilities])  # of each side
        by_gross = (weights * schedule_margin(np.ones(1), own, other)).sum(axis=1)
        # Where a side nets, its ratio is 1 - other / own.
        inverse = np.divide(1.0, own, out=np.zeros_like(own), where=own > other)
        by_other = -(1 - unnetted_share()) * gross * inverse * weights
        by_own = -by_other * other * inverse
        by_assets, by_liabilities = by_other[:, 0] + by_own[:, 1], by_own[:, 0] + by_other[:, 1]
        for slab, values in self._values(block, call):
            values, rows = get(values), sets[slab.trades]
            for figure in figures:
                slopes = np.where(values > 0, by_assets[figure, rows], -by_liabilities[figure, rows])
                totals.add_rows(figure, slab.trades, slopes * values)
        for trades, margins in self._gross_by_trade(block, call):
            for figure in figures:
                totals.add_rows(figure, trades, by_gross[figure, sets[trades]] * margins)

    def _gross_by_trade(self, block: Block, call: MarginCall) -> Iterator[tuple[Ints, Floats]]:
        """Yield some trades at a time, with each one's gross margin on the host. Shape `[trades, paths]`."""
        held, node, size = self._held(), self._node(call), max(_SHARED // block.size, SLAB)
        terms = self._terms(call.sets, node)
        trades, places = np.unique(held.trades[terms.position], return_inverse=True)
        for start in range(0, len(trades), size):
            own = terms._replace(row=places - start).take(places // size == start // size)
            chosen = trades[start : start + size]
            yield chosen, self._backend.get(held.sums(held.plan(node, own, len(chosen)), block))

    def _held_positions(self) -> HeldPositions:
        return HeldPositions(self._context, self._analytic)

    def _principal_positions(self, sets: RuleSets) -> tuple[Ints, Floats]:
        """Return the positions that carry the notionals of the sets' trades, and their rates: `[positions, bands]`."""
        held, ids = self._held(), self._context.inputs.book.ids
        columns, mapped = held.columns, set(held.columns.ids)
        if lost := [
            ids[n] for n in np.flatnonzero((sets.of_trades >= 0) & (held.last_days > 0)) if ids[n] not in mapped
        ]:
            raise LookupError(f"trade {lost[0]!r} is under the schedule, and has no regulatory mapping")
        chosen = np.flatnonzero(columns.is_principal & (np.append(sets.of_trades, -1)[held.trades] >= 0))
        kinds = zip(columns.type[chosen].tolist(), columns.asset_class[chosen].tolist(), strict=True)
        names = ("rates" if columns.names[kind] == "xccy_swap" else columns.names[own] for kind, own in kinds)
        return chosen, band_rates()[np.fromiter(map(CLASSES.index, names), np.int64)]

    def _node(self, call: MarginCall) -> Node:
        if call.part is None:
            day = int(self._context.scenarios.timeline.days[call.date])
            return Node(call.date, day, day + 1)
        (first, last, _), lag = call.part.period, call.sets.group.mpor_days
        return Node(call.date, first - lag, last - lag, call.part.end, lag)

    def _terms(self, sets: RuleSets, node: Node) -> Terms:
        """Return each position's rate in each band, over those of a node's days on which it is in that band."""
        held, (positions, rates), as_of = self._held(), self._principals(sets), self._context.inputs.as_of
        whole, maturities = (
            held.terms(positions, sets.of_trades[held.trades[positions]]),
            held.columns.maturity[positions],
        )
        starts = np.array([day + band_starts(as_of + timedelta(day)) for day in range(node.first, node.last)])
        # A position leaves the longest band first.
        edges = [
            node.last,
            *(node.first + each.searchsorted(maturities, side="right") for each in starts.T),
            node.first,
        ]
        bands = (
            whole._replace(weight=own, first=np.maximum(whole.first, first), last=np.minimum(whole.last, last))
            for own, last, first in zip(rates.T, edges, edges[1:], strict=False)
        )
        return joined([each.on(node) for each in bands])

    def _plan(self, call: MarginCall) -> _Plan:
        sets, node = call.sets, self._node(call)
        if call.part is None:
            flows = self._analytic.live(call.date)
        else:
            flows = self._sampled.flows(call.part, sets.group, Moment.CALL)
        matrices = enumerate(slab_matrices(self._slabs(sets), len(sets.of_trades), *flows))
        values = {number: self._backend.put(matrix) for number, matrix in matrices if len(matrix.columns)}
        return _Plan(self._held().plan(node, self._terms(sets, node), len(sets.rows)), values)
