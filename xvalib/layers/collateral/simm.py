"""Forward SIMM: each node's sensitivities, through the aggregation that serves a CRIF."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats, Ints
from xvalib.errors import InputError, Problem
from xvalib.kernels.backend import Backend
from xvalib.kernels.daily import Daily
from xvalib.kernels.linear import Sparse
from xvalib.layers.collateral.rules import MarginCall, MarginRule, RuleSets
from xvalib.models.sparse import SparseMatrix
from xvalib.pricing.analytic import AnalyticMtm
from xvalib.pricing.linear.cash_flows import Growths, growths_of
from xvalib.pricing.linear.risks.factors import Terms, all_terms
from xvalib.pricing.linear.risks.flows import FlowRisks, RiskRows, on_basis
from xvalib.pricing.pricer import Fill, PricingContext
from xvalib.pricing.sampled import SampledMtm
from xvalib.regulatory.simm.calibration import PRODUCT_CLASSES
from xvalib.regulatory.simm.factors import Factor, Factors
from xvalib.regulatory.simm.plan import SimmPlan, plan_simm
from xvalib.results import EXTRA_SCHEMAS
from xvalib.simulation.block import Block
from xvalib.simulation.plans import LargePlans
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.simm import NO_BONDS, SimmInputs

_CLASSES = len(PRODUCT_CLASSES)
_SETS = 32  # that are planned and worked out together


class Batch(NamedTuple):
    """How to find the sensitivities of some consecutive netting sets, and their margins."""

    sets: slice
    keys: Ints  # of the sensitivities, on the host: see `RiskFactors`
    flows: Sparse | Daily  # on the basis functions
    to_crif: Sparse | None  # on the rows of a daily matrix. Any other has it folded in
    contracts: Sparse | None  # on the rows of their fills
    aggregation: SimmPlan


class CallPlan(NamedTuple):
    batches: list[Batch]
    fills: list[tuple[slice, Fill]]


class SimmMargin(MarginRule):
    metric = "simm"

    def __init__(self, context: PricingContext, analytic: AnalyticMtm, sampled: SampledMtm) -> None:
        super().__init__(context, analytic, sampled)
        self._plans = LargePlans(self._plan, context.plans, _spills)

    @staticmethod
    def reads(inputs: Inputs) -> tuple[object, ...]:
        return (inputs.regulatory.simm,)

    @cached_property
    def _simm(self) -> SimmInputs:
        assert self._context.inputs.regulatory.simm is not None
        return self._context.inputs.regulatory.simm

    @cached_property
    def _risks(self) -> FlowRisks:
        inputs, order = self._context.inputs, self._analytic.order
        parts = [growths_of([inputs.book.flows, inputs.book.options])]
        parts += [each.underlying_growths for each in self._analytic.pricers if each.underlying_growths is not None]
        growths = Growths._make(np.concatenate(column)[order] for column in zip(*parts, strict=True))
        shares = self._simm.flow_shares(inputs.book)
        shares = np.append(shares, np.ones(len(order) - len(shares)))[order]
        return FlowRisks(inputs, self._context.scenarios.model, growths, shares)

    @cached_property
    def _classes(self) -> Ints:
        """Each trade's product class. Raises InputError for one under SIMM that has none."""
        inputs, book = self._context.inputs, self._context.inputs.book
        classes = np.array([self._simm.product_classes.get(name, -1) for name in book.ids], dtype=np.int64)
        is_simm = np.array([each.im_model == "simm" for each in inputs.netting_sets])[book.netting_set]
        if len(refused := np.flatnonzero(is_simm & (classes < 0))):
            raise InputError(Problem("trades", None, "underlying", NO_BONDS, book.ids[n]) for n in refused)
        return classes

    def amounts(self, block: Block, call: MarginCall) -> Floats:
        backend, plan, basis_values = self._backend, self._plans(call), self.basis_values(block, call)
        filled, out = self._filled(block, plan, basis_values), backend.zeros(2, len(call.sets.rows), block.size)
        for batch in plan.batches:
            margins = batch.aggregation.margins(backend, self._sensitivities(block, batch, basis_values, filled))
            out[1, batch.sets], out[0, batch.sets] = margins.reshape(2, -1, block.size)
        return out

    def sensitivities(self, block: Block, call: MarginCall) -> tuple[list[tuple[int, Factor]], Floats]:
        """Return the factors, each with its set's row, and the amounts in the base currency: `[factors, paths]`."""
        plan, basis_values = self._plans(call), self.basis_values(block, call)
        filled, factors, amounts = self._filled(block, plan, basis_values), [], [np.zeros((0, block.size))]
        for batch in plan.batches:
            factors += self._named(batch.keys, 0)
            amounts.append(self._backend.get(self._sensitivities(block, batch, basis_values, filled)))
        return factors, np.concatenate(amounts)

    def tables(self, today: Block, calls: list[MarginCall]) -> dict[str, pa.Table]:
        """Return the sets' sensitivities today, as a CRIF."""
        inputs, rows = self._context.inputs, []
        base, usd, groups = inputs.market.base_currency, usd_rate(inputs), self._simm.calibration.rates.groups
        for call in calls:
            factors, amounts = self.sensitivities(today, call)
            for (row, factor), amount in zip(factors, amounts[:, 0].tolist(), strict=True):
                if factor.risk_type == "Risk_IRCurve":
                    factor = factor._replace(bucket=groups.of(factor.qualifier))
                name = inputs.netting_sets[call.sets.members[row]].name
                rows += [(inputs.as_of, name, "SIMM", *factor, amount, base, amount / usd)] * (amount != 0)
        rows.sort(key=lambda row: row[1])
        schema = EXTRA_SCHEMAS["crif"]
        return {"crif": pa.Table.from_pylist([dict(zip(schema.names, row, strict=True)) for row in rows], schema)}

    def working_rows(self, sets: RuleSets) -> int:
        plan = self._plans(MarginCall(sets, 0))
        filled = plan.fills[-1][0].stop if plan.fills else 0
        widest = max((3 * len(each.keys) + each.aggregation.scratch for each in plan.batches), default=0)
        return 2 * len(sets.rows) + widest + 3 * filled

    def _filled(self, block: Block, plan: CallPlan, basis_values: Floats) -> Floats | None:
        if not plan.fills:
            return None
        filled = self._backend.zeros(plan.fills[-1][0].stop, block.size)
        for rows, fill in plan.fills:
            fill(block, basis_values, filled[rows])
        return filled

    def _sensitivities(self, block: Block, batch: Batch, basis_values: Floats, filled: Floats | None) -> Floats:
        amounts = self._context.days.combine(batch.flows, basis_values, block)
        if batch.to_crif is not None:
            amounts = self._backend.combine(batch.to_crif, amounts)
        if batch.contracts is not None and filled is not None:
            amounts += self._backend.combine(batch.contracts, filled)
        return amounts

    def _named(self, keys: Ints, first_set: int) -> list[tuple[int, Factor]]:
        factors = self._risks.factors
        owners, numbers = np.divmod(keys, factors.count)
        sets, classes = np.divmod(owners, _CLASSES)
        return list(zip((sets - first_set).tolist(), map(factors.crif, classes.tolist(), numbers.tolist()), strict=True))

    def _plan(self, call: MarginCall) -> CallPlan:
        live, risks, places = self.flows(call), self._risks, call.sets.of_trades
        day, expansion = int(self._context.scenarios.timeline.days[live.date]), live.expansion
        owners = np.where((places >= 0) & live.wants(np.arange(len(places))), places * _CLASSES + self._classes, -1)
        fills, contracts, size = [], [Terms(places[:0], places[:0], np.zeros(0))], 0
        for each in (part for pricer in self._analytic.pricers for part in pricer.tenor_risks(live, owners, risks)):
            sources, factors, weights = each.terms
            contracts.append(Terms(size + sources, each.owners[sources] * risks.factors.count + factors, weights))
            fills.append((slice(size, size := size + len(each.owners)), each.fill))
        held, numbers = all_terms(*contracts), live.places(len(risks.shares))
        held = Terms._make(column[np.argsort(held.factors, kind="stable")] for column in held)

        counts = (live.flows.entry == 0) & (risks.shares[numbers] != 0)
        by_piece = np.where(counts, owners[live.flows.trade], -1)[expansion.flow]
        order = np.argsort((by_piece // (_CLASSES * _SETS)).astype(np.int16), kind="stable")
        edges = np.append(np.arange(0, len(call.sets.rows), _SETS), len(call.sets.rows))
        piece_edges = (by_piece[order] // (_CLASSES * _SETS)).searchsorted(np.arange(len(edges)))
        term_edges, batches = held.factors.searchsorted(edges * _CLASSES * risks.factors.count), []
        for sets, pieces, terms in zip(*map(pairwise, (edges.tolist(), piece_edges, term_edges)), strict=True):
            chosen, own = order[slice(*pieces)], Terms._make(column[slice(*terms)] for column in held)
            rows = risks.rows(live.flows, numbers, expansion, chosen, by_piece[chosen], day)
            if len(rows.keys) or len(own.factors):
                batches.append(self._batch(slice(*sets), rows, own, size, day))
        return CallPlan(batches, fills)

    def _batch(self, sets: slice, rows: RiskRows, held: Terms, filled: int, day: int) -> Batch:
        """Return the plan of some sets' flows, and of their contracts' terms, whose factors are keys."""
        inputs, put, count = self._context.inputs, self._backend.put, len(rows.keys)
        keys, matrix = self._risks.factors.to_crif(np.append(rows.keys, held.factors), day)
        on_flows, to_crif, contracts = matrix, None, None
        if len(held.factors):
            on_flows, own = matrix.take_columns(np.arange(count)), matrix.take_columns(np.arange(count, matrix.width))
            shape = len(keys), filled
            terms = SparseMatrix.of(own.rows, held.sources[own.columns], own.values * held.weights[own.columns], shape)
            contracts = put(terms.for_kernels())
        if not count:
            flows: Sparse | Daily = on_flows.for_kernels()
        elif isinstance(rows.coefficients, Daily):
            flows, to_crif = rows.coefficients, put(on_flows.for_kernels())
        else:
            flows = on_basis(Backend().combine(on_flows.for_kernels(), rows.coefficients), rows.columns)
        aggregation = plan_simm(
            self._simm.calibration, Factors.of(self._named(keys, sets.start)), portfolios=sets.stop - sets.start,
            calculation_currency=inputs.market.base_currency, usd=usd_rate(inputs),
        )  # fmt: skip
        return Batch(sets, keys, put(flows), to_crif, contracts, aggregation.on(self._backend))


def usd_rate(inputs: Inputs) -> float:
    """Return today's price of a dollar in the base currency: the market's, which a bump may move, if it has one."""
    assert inputs.regulatory.simm is not None
    return inputs.market.fx.get("USD", inputs.regulatory.simm.usd)


def _spills(plan: CallPlan) -> bool:
    return not plan.fills and all(isinstance(each.flows.starts, np.ndarray) for each in plan.batches)
