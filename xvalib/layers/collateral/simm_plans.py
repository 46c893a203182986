"""How the sensitivities of a margin call are made, for batches of netting sets, and how they enter the aggregation."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.daily import Daily
from xvalib.kernels.linear import Sparse
from xvalib.kernels.simm import CONCENTRATION
from xvalib.layers.collateral.rules import RuleSets
from xvalib.models.sparse import SparseMatrix
from xvalib.pricing.analytic import AnalyticMtm
from xvalib.pricing.linear.cash_flows import Growths, growths_of
from xvalib.pricing.linear.risks.factors import Terms, all_terms
from xvalib.pricing.linear.risks.flows import FlowRisks, RiskPieces, on_basis
from xvalib.pricing.pricer import Fill, LiveFlows, PricingContext
from xvalib.regulatory.simm.calibration import PRODUCT_CLASSES
from xvalib.regulatory.simm.factors import Factor, Factors
from xvalib.regulatory.simm.plan import SimmPlan, plan_simm

_CLASSES = len(PRODUCT_CLASSES)
# The most that a batch holds. In continuous time all its sensitivities are rows of paths, so it has fewer sets.
_SETS, _DAILY_SETS, _PIECES, _SETS_BY_OPTION_LEGS = 128, 32, 100_000, 50_000


class Contracts(NamedTuple):
    """The rows that the contracts' sensitivities are made of."""

    trades: Ints  # of each row
    fills: list[tuple[slice, Fill]]


class Aggregation(NamedTuple):
    plan: SimmPlan  # on the back end
    loads: SparseMatrix  # from the sensitivities to the steps that read them
    starts: Ints  # of each set's rows of that


class Reading(NamedTuple):
    """Some combinations of a batch's sensitivities, as a matrix on a source: the flows' rows, then the contracts'."""

    daily: Daily | None  # in continuous time it makes the flows' rows. Otherwise they are the basis functions
    matrix: Sparse
    has_contracts: bool


class Batch(NamedTuple):
    """The sensitivities of some consecutive netting sets. All is on the host."""

    sets: slice
    keys: Ints  # of the sensitivities: see `RiskFactors`
    pieces: RiskPieces
    on_flows: SparseMatrix  # from the rows of the pieces
    on_contracts: SparseMatrix  # from the rows of the contracts

    def reading(self, live: LiveFlows, width: int, combinations: SparseMatrix | None = None) -> Reading:
        """Return how to make the sensitivities, or some combinations of them, from `width` basis functions."""
        flows, contracts, daily = self.on_flows, self.on_contracts, None
        if combinations is not None:
            flows, contracts = combinations @ flows, combinations @ contracts if contracts.any() else contracts
        if flows.any():
            columns, coefficients = self.pieces.coefficients(live.expansion)
            if isinstance(coefficients, Daily):
                daily, width = coefficients, flows.width
            elif not contracts.any():
                return Reading(None, on_basis(Backend().combine(flows.for_kernels(), coefficients), columns), False)
            else:
                flows = SparseMatrix.from_dense(Backend().combine(flows.for_kernels(), coefficients))
                flows = SparseMatrix(flows.starts, columns[flows.columns], flows.values, width)
        if contracts.any():
            places = np.append(flows.rows, contracts.rows), np.append(flows.columns, width + contracts.columns)
            values = np.append(flows.values, contracts.values)
            flows = SparseMatrix.of(*places, values, (len(flows), width + contracts.width))
        return Reading(daily, flows.for_kernels(), contracts.any())


class SimmPlanner:
    def __init__(self, context: PricingContext, analytic: AnalyticMtm) -> None:
        inputs, book, order = context.inputs, context.inputs.book, analytic.order
        assert inputs.regulatory.simm is not None
        self.simm, self._context, self._pricers = inputs.regulatory.simm, context, analytic.pricers
        self.usd = inputs.market.fx.get("USD", self.simm.usd)  # a bump may have moved the market's
        parts = [growths_of([book.flows, book.options])]
        parts += [each.underlying_growths for each in analytic.pricers if each.underlying_growths is not None]
        growths = Growths._make(np.concatenate(column)[order] for column in zip(*parts, strict=True))
        shares = np.append(own := self.simm.flow_shares(book), np.ones(len(order) - len(own)))[order]
        survivals = self.simm.flow_survivals(book)
        survivals = survivals._replace(flow=np.argsort(order)[survivals.flow])
        self._risks = FlowRisks(inputs, context.scenarios.model, growths, shares, survivals)
        self._classes = np.array([self.simm.product_classes[name] for name in book.ids], dtype=np.int64)
        self._aggregations = lru_cache(maxsize=8)(self._aggregate)  # dates that are near have the same factors

    def plan(self, live: LiveFlows, sets: RuleSets) -> tuple[Contracts, Iterator[Batch]]:
        """Return the contracts' rows, and the batches that have any sensitivity."""
        every, day = np.arange(len(sets.of_trades)), int(self._context.scenarios.timeline.days[live.date])
        wanted = (sets.of_trades >= 0) & live.wants(every)
        owners = np.where(wanted, sets.of_trades * _CLASSES + self._classes, -1)
        fills, rows, terms, size = [], [every[:0]], [Terms(every[:0], every[:0], np.zeros(0))], 0
        for each in (part for pricer in self._pricers for part in pricer.tenor_risks(live, wanted, self._risks)):
            sources, factors, weights = each.terms
            terms.append(
                Terms(size + sources, owners[each.trades[sources]] * self._risks.factors.count + factors, weights)
            )
            fills.append((slice(size, size := size + len(each.trades)), each.fill))
            rows.append(each.trades)
        held = all_terms(*terms)
        held = Terms._make(column[np.argsort(held.factors, kind="stable")] for column in held)
        return Contracts(np.concatenate(rows), fills), self._batches(live, owners, len(sets.rows), held, size, day)

    def _batches(self, live: LiveFlows, owners: Ints, sets: int, held: Terms, size: int, day: int) -> Iterator[Batch]:
        """Yield the batches. The factors of the terms `held` are keys, in order, and their sources are `size` rows."""
        risks, expansion, numbers = self._risks, live.expansion, live.places(len(self._risks.shares))
        counts = (live.flows.entry == 0) & (risks.shares[numbers] != 0)
        owned = np.where(counts, owners[live.flows.trade], -1)[expansion.flow]
        kept = np.flatnonzero(owned >= 0)
        of_pieces, is_option = owned[kept] // _CLASSES, live.flows.sign[expansion.flow[kept]] != 0
        pieces, legs = (np.bincount(each, minlength=sets) for each in (of_pieces, of_pieces[is_option]))
        edges = np.array(_batch_edges(pieces, legs, _SETS if expansion.lives is None else _DAILY_SETS))
        if len(edges) > 2:
            kept = kept[np.argsort(edges.searchsorted(of_pieces, side="right").astype(np.uint16), kind="stable")]
        ends = np.append(0, pieces.cumsum())[edges], held.factors.searchsorted(edges * _CLASSES * risks.factors.count)
        for own, chosen, terms in zip(*(map(_slice, pairwise(each)) for each in (edges, *ends)), strict=True):
            found = risks.pieces(live.flows, numbers, expansion, kept[chosen], owned[kept[chosen]], day)
            (sources, factors, weights), count = (column[terms] for column in held), len(found.keys)
            keys, matrix = risks.factors.to_crif(np.append(found.keys, factors), day)
            flows, contracts = matrix, SparseMatrix.of([], [], [], (len(keys), size))
            if len(factors):
                flows, parts = (
                    matrix.take_columns(np.arange(count)),
                    matrix.take_columns(np.arange(count, matrix.width)),
                )
                values = parts.values * weights[parts.columns]
                contracts = SparseMatrix.of(parts.rows, sources[parts.columns], values, contracts.shape)
            if len(keys):
                yield Batch(own, keys, found, flows, contracts)

    def sets_of(self, keys: Ints) -> Ints:
        """Return the netting set of each key."""
        return keys // (self._risks.factors.count * _CLASSES)

    def factors(self, keys: Ints) -> list[Factor]:
        """Return each key's factor, in the words of a CRIF."""
        owners, numbers = np.divmod(keys, self._risks.factors.count)
        return list(map(self._risks.factors.crif, (owners % _CLASSES).tolist(), numbers.tolist()))

    def aggregation(self, batch: Batch) -> Aggregation:
        keys = batch.keys - batch.sets.start * self._risks.factors.count * _CLASSES
        return self._aggregations(keys.tobytes(), batch.sets.stop - batch.sets.start)

    def _aggregate(self, packed: bytes, portfolios: int) -> Aggregation:
        sets, kinds = np.divmod(np.frombuffer(packed, np.int64), self._risks.factors.count * _CLASSES)
        distinct, places = np.unique(kinds, return_inverse=True)
        factors = Factors.of([(0, each) for each in self.factors(distinct)]).take(places)._replace(portfolio=sets)
        base = self._context.inputs.market.base_currency
        plan = plan_simm(self.simm.calibration, factors, portfolios=portfolios, calculation_currency=base, usd=self.usd)
        program = plan.program
        reading = np.flatnonzero(program.codes[program.order] <= CONCENTRATION)
        steps, starts = program.order[reading], reading.searchsorted(program.portfolios)
        if (program.slots[steps] != 1 + np.arange(len(steps)) - starts[:-1].repeat(np.diff(starts))).any():
            raise AssertionError("the steps that read the amounts must take each portfolio's first scratch rows")
        terms = SparseMatrix(program.starts.astype(np.int64), program.rows.astype(np.int64), program.weights, len(sets))
        return Aggregation(plan.on(self._context.backend), terms.take(steps), starts)


def _slice(ends: tuple[int, int]) -> slice:
    return slice(int(ends[0]), int(ends[1]))


def _batch_edges(pieces: Ints, legs: Ints, most: int) -> list[int]:
    """Return where each batch starts, and the end, from each set's number of pieces and of options' legs."""
    edges, held, options = [0], 0, 0
    for n, (own, own_legs) in enumerate(zip(pieces.tolist(), legs.tolist(), strict=True)):
        held, options, sets = held + own, options + own_legs, n + 1 - edges[-1]
        if sets > 1 and (sets > most or held > _PIECES or sets * options > _SETS_BY_OPTION_LEGS):
            edges.append(n)
            held, options = own, own_legs
    return [*edges, len(pieces)]
