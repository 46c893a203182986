"""Forward SIMM: each node's sensitivities, through the aggregation that serves a CRIF."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats
from xvalib.kernels.backend import Backend
from xvalib.kernels.forward_simm import Loads, margins_from_basis
from xvalib.kernels.simm import Program
from xvalib.layers.collateral.rules import MarginCall, MarginRule, RuleSets, TradeTotals
from xvalib.layers.collateral.simm_plans import Batch, Contracts, Reading, SimmPlanner
from xvalib.pricing.analytic import AnalyticMtm
from xvalib.pricing.pricer import PricingContext
from xvalib.pricing.sampled import SampledMtm
from xvalib.regulatory.simm.factors import Factor
from xvalib.regulatory.simm.plan import SimmPlan
from xvalib.results import EXTRA_SCHEMAS
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.plans import LargePlans
from xvalib.snapshot.inputs import Inputs


class _Margins(NamedTuple):
    """How to find the margins of a batch of netting sets."""

    sets: slice
    reading: Reading  # of the weighted sensitivities
    loads: Loads
    program: Program
    scratch: int  # rows


class _Shares(NamedTuple):
    """How to find a batch's sensitivities themselves, and the derivatives of its margins to them."""

    batch: Batch
    reading: Reading
    aggregation: SimmPlan


class SimmMargin(MarginRule):
    metric, has_shares = "simm", True

    def __init__(self, context: PricingContext, analytic: AnalyticMtm, sampled: SampledMtm) -> None:
        super().__init__(context, analytic, sampled)
        self._planner = PlanCache(lambda: SimmPlanner(context, analytic))
        self._margins = LargePlans(self._plan_margins, context.plans, _spills)
        self._shares = LargePlans(self._plan_shares, analytic.expansions)

    @staticmethod
    def reads(inputs: Inputs) -> tuple[object, ...]:
        return (inputs.regulatory.simm,)

    def amounts(self, block: Block, call: MarginCall) -> Floats:
        backend, basis_values = self._backend, self.basis_values(block, call)
        contracts, batches = self._margins(call, len(basis_values))
        filled, out = self._filled(block, contracts, basis_values), backend.zeros(2, len(call.sets.rows), block.size)
        for sets, reading, loads, program, scratch in batches:
            source, work = self._source(block, reading, basis_values, filled), backend.empty(scratch, block.size)
            margins = backend.zeros(2 * (sets.stop - sets.start), block.size)
            backend.launch(margins_from_basis, block.size, program, loads, source, work, margins)
            out[1, sets], out[0, sets] = margins.reshape(2, -1, block.size)
        return out

    def sensitivities(self, block: Block, call: MarginCall) -> tuple[list[tuple[int, Factor]], Floats]:
        """Return the factors, each with its set's row, and their amounts in the base currency: `[factors, paths]`."""
        planner, basis_values, live = self._planner(), self.basis_values(block, call), self.flows(call)
        contracts, batches = planner.plan(live, call.sets)
        filled, factors, amounts = self._filled(block, contracts, basis_values), [], [np.zeros((0, block.size))]
        for batch in batches:
            reading = self._put(batch.reading(live, len(basis_values)))
            factors += [*zip(planner.sets_of(batch.keys).tolist(), planner.factors(batch.keys), strict=True)]
            source = self._source(block, reading, basis_values, filled)
            amounts.append(self._backend.get(self._backend.combine(reading.matrix, source)))
        return factors, np.concatenate(amounts)

    def tables(self, today: Block, calls: list[MarginCall]) -> dict[str, pa.Table]:
        """Return the sets' sensitivities today, as a CRIF."""
        inputs, planner, schema, rows = self._context.inputs, self._planner(), EXTRA_SCHEMAS["crif"], []
        base, groups = inputs.market.base_currency, planner.simm.calibration.rates.groups
        for call in calls:
            factors, amounts = self.sensitivities(today, call)
            for (row, factor), amount in zip(factors, amounts[:, 0].tolist(), strict=True):
                if factor.risk_type == "Risk_IRCurve":
                    factor = factor._replace(bucket=groups.of(factor.qualifier))
                name = inputs.netting_sets[call.sets.members[row]].name
                rows += [(inputs.as_of, name, "SIMM", *factor, amount, base, amount / planner.usd)] * (amount != 0)
        rows.sort(key=lambda row: row[1])
        return {"crif": pa.Table.from_pylist([dict(zip(schema.names, row, strict=True)) for row in rows], schema)}

    def add_shares(self, block: Block, call: MarginCall, weights: Floats, totals: TradeTotals) -> None:
        """Add each trade's Euler share. Concentration makes margin grow faster than size, so they are scaled to it."""
        get, basis_values, live = self._backend.get, self.basis_values(block, call), self.flows(call)
        contracts, batches = self._shares(call, len(basis_values))
        filled, host = self._filled(block, contracts, basis_values), Backend()
        days = None if call.part is None else self._context.days.on_host(block, call.part.end)
        for each in batches:
            batch, source = each.batch, self._source(block, each.reading, basis_values, filled)
            slopes = self._slopes(each, self._backend.combine(each.reading.matrix, source), weights[:, :, batch.sets])
            if batch.on_flows.any():
                (_, rows, pieces, flows), back = batch.pieces, batch.on_flows.transposed().for_kernels()
                by_row, trades = np.stack([host.combine(back, own) for own in slopes]), live.flows.trade[flows]
                totals.add_pieces(live.expansion, pieces, flows, rows, trades, by_row, get(basis_values), days)
            if filled is not None and len(used := np.unique(batch.on_contracts.columns)):
                back, values = batch.on_contracts.transposed().take(used).for_kernels(), get(filled)[used]
                for figure, own in enumerate(slopes):
                    totals.add_rows(figure, contracts.trades[used], host.combine(back, own) * values)

    def _slopes(self, plan: _Shares, amounts: Floats, weights: Floats) -> Floats:
        """Return the scaled derivatives of the weighted margins to the amounts. Shape `[figures, factors, paths]`."""
        backend, get, sets = self._backend, self._backend.get, weights.shape[2]
        owners = self._planner().sets_of(plan.batch.keys) - plan.batch.sets.start
        margins = get(plan.aggregation.margins(backend, amounts)).reshape(2, sets, -1)[::-1]
        held, firsts = np.unique(owners, return_index=True)
        slopes = np.zeros((len(weights), *amounts.shape))
        for side in np.flatnonzero(weights.any(axis=(0, 2, 3))):
            chosen, euler = np.zeros_like(margins), np.zeros_like(margins[side])
            chosen[1 - side] = 1.0
            gradient = get(plan.aggregation.gradient(backend, amounts, backend.put(chosen.reshape(2 * sets, -1))))
            euler[held] = np.add.reduceat(gradient * get(amounts), firsts)
            scales = weights[:, side] * np.divide(margins[side], euler, out=np.zeros_like(euler), where=euler != 0)
            for figure in np.flatnonzero(scales.any(axis=(1, 2))):
                slopes[figure] += scales[figure, owners] * gradient
        return slopes

    def working_rows(self, sets: RuleSets) -> int:
        contracts, batches = self._margins(MarginCall(sets, 0), self._analytic.basis(0).size)
        held = 2 if self._context.scenarios.timeline.integration else 0  # times the sensitivities of a batch
        widest = max((each.scratch + held * len(each.loads.matrix.constants) for each in batches), default=0)
        return 4 * len(sets.rows) + widest + 3 * len(contracts.trades)

    def _filled(self, block: Block, contracts: Contracts, basis_values: Floats) -> Floats | None:
        if not contracts.fills:
            return None
        filled = self._backend.zeros(len(contracts.trades), block.size)
        for rows, fill in contracts.fills:
            fill(block, basis_values, filled[rows])
        return filled

    def _source(self, block: Block, reading: Reading, basis_values: Floats, filled: Floats | None) -> Floats:
        flows = (
            basis_values if reading.daily is None else self._context.days.combine(reading.daily, basis_values, block)
        )
        return np.concatenate([flows, filled]) if reading.has_contracts and filled is not None else flows

    def _put(self, reading: Reading) -> Reading:
        put = self._backend.put
        return Reading(reading.daily and put(reading.daily), put(reading.matrix), reading.has_contracts)

    def _plan_margins(self, call: MarginCall, width: int) -> tuple[Contracts, list[_Margins]]:
        planner, live, found = self._planner(), self.flows(call), []
        contracts, batches = planner.plan(live, call.sets)
        for batch in batches:
            plan, steps, starts = planner.aggregation(batch)
            reading = self._put(batch.reading(live, width, steps))
            loads = Loads(reading.matrix, self._backend.put(starts))
            found.append(_Margins(batch.sets, reading, loads, plan.program, plan.scratch))
        return contracts, found

    def _plan_shares(self, call: MarginCall, width: int) -> tuple[Contracts, list[_Shares]]:
        planner, live = self._planner(), self.flows(call)
        contracts, batches = planner.plan(live, call.sets)
        return contracts, [
            _Shares(each, self._put(each.reading(live, width)), planner.aggregation(each).plan) for each in batches
        ]


def _spills(plan: tuple[Contracts, list[_Margins]]) -> bool:
    return not plan[0].fills and all(isinstance(each.loads.starts, np.ndarray) for each in plan[1])
