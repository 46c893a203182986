"""Initial margin by delta and gamma.

Over the margin period, a set's gain is `delta . Z + (Z' gamma Z - its mean) / 2` in the factors' shocks `Z`. Its
quantiles are those of the quadratic in one normal variable that has the same variance and third moment.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.errors import InputError, Problem
from xvalib.estimators.tails import quadratic_quantiles
from xvalib.kernels.daily import Daily
from xvalib.kernels.linear import Sparse, sparse, sparse_from_entries
from xvalib.kernels.margin import MAX_SKEW, Cubics, MarginTerms, gain_moments, margin_quantiles
from xvalib.layers.collateral.interfaces import TwoSidedMargin
from xvalib.layers.collateral.ruled import MarginRules
from xvalib.models.gaussian import lower_root
from xvalib.pricing.analytic import AnalyticMtm
from xvalib.pricing.linear.greeks import Greeks, deltas_and_gammas, greek_matrix, merged, on_own_rows
from xvalib.pricing.pricer import Fill, LiveFlows, Sensitivities
from xvalib.pricing.sampled import Moment, Part, SampledMtm
from xvalib.products.agreements import NettingSet
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.plans import LargePlans
from xvalib.simulation.scenarios import Scenarios

_SKEWS = np.linspace(-MAX_SKEW, MAX_SKEW, 513)


class MarginPlan(NamedTuple):
    fills: list[tuple[int, Fill]]  # of the rows that the contracts' Greeks need
    greeks: Sparse | Daily  # from the basis values and those rows
    whitening: Sparse  # from the Greeks, to a row of ones and then the Greeks in independent shocks of unit variance
    moments: Cubics  # from those, to each set's variance and third moment
    spans: Ints  # [sets, 2]: each set's first row of the whitened Greeks, and the end
    widest: int  # of those spans
    kinds: tuple[Ints, Ints]  # the set, the factor and `Greeks.others` of each delta, and of each gamma. `[rows, 3]`
    local: Callable[[Block], Floats] | None  # with a smile: what each Greek is multiplied by, for its node's volatility


def _spills(plan: MarginPlan) -> bool:
    return not (plan.fills or plan.local) and isinstance(plan.moments.starts, np.ndarray)


class DeltaGammaMargin(TwoSidedMargin):
    def __init__(self, mtm: AnalyticMtm, scenarios: Scenarios, rules: MarginRules | None = None) -> None:
        """`rules` are the tree's, whose margins are scaled to today's actual amounts in the same way."""
        self._rules = rules
        self._mtm, self._scenarios, self._backend = mtm, scenarios, scenarios.backend
        self._plans, self._terms = LargePlans(self._plan, mtm.plans, _spills), PlanCache(self._margin_terms)
        self._daily_plans = LargePlans(self._plan_days, mtm.plans, _spills)
        self._scales = PlanCache(self._scales_today)
        self.fitted_to: tuple[DeltaGammaMargin, tuple[MporGroup, ...]] | None = None  # a book whose scales it keeps

    def scales(self, group: MporGroup) -> Floats:
        """Return the multiples of the quantiles or rules that make today's margin the actual one. `[2, sets]`."""
        if np.isnan(group.im_today).all():
            return np.ones_like(group.im_today)
        if self.fitted_to:
            margin, groups = self.fitted_to  # this book may have only some of that one's sets
            whole = next(each for each in groups if each.mpor_days == group.mpor_days)
            rows = {each.name: row for row, each in enumerate(whole.sets)}
            return margin.scales(whole)[:, [rows[each.name] for each in group.sets]]
        return self._scales(group)

    def _scales_today(self, group: MporGroup) -> Floats:
        unscaled = DeltaGammaMargin(self._mtm, self._scenarios)  # one of our own plans may be waiting for this
        plain, quantiles = bare_among(group, set(group.members.tolist())), np.zeros_like(group.im_today)
        if plain.has_im:
            quantiles += self._backend.get(unscaled._compute(self._scenarios.today(), plain, 0)).reshape(2, -1)
        for rows, amounts in self._rules.exchanged_today(group) if self._rules else ():
            quantiles[:, rows] = amounts
        given, scales = ~np.isnan(group.im_today), np.ones_like(quantiles)
        if len(riskless := np.flatnonzero((given & (quantiles <= 0)).any(axis=0))):
            cause = "cannot scale the initial margin of {}, as the model gives it none today. Leave it blank"
            column = "im_posted_today or im_received_today"
            raise InputError(Problem("netting_sets", None, column, cause.format(group.sets[n].name)) for n in riskless)
        return np.divide(group.im_today + group.im_thresholds, quantiles, out=scales, where=given)

    def is_delta_gamma(self, group: MporGroup, index: int) -> bool:
        return True

    def _compute(self, block: Block, group: MporGroup, index: int) -> Floats:
        return self._margins(block, group, self._plans(group, index), self._mtm.basis_values(block, index))

    def on_days(self, block: Block, part: Part, group: MporGroup, sampled: SampledMtm) -> Floats:
        """Return the margins of the call before a close-out on each path's own day. Shape `[2 * sets, paths]`."""
        basis_values = sampled.basis_values(block, part, group, Moment.CALL)
        return self._margins(block, group, self._daily_plans(part, group, sampled, len(basis_values)), basis_values)

    def greeks(self, block: Block, plan: MarginPlan, basis_values: Floats) -> Floats:
        """Return a plan's deltas, and then its gammas, to shocks of the lognormal volatilities. `[rows, paths]`."""
        parts = [basis_values]
        for rows, fill in plan.fills:
            parts.append(self._backend.zeros(rows, block.size))
            fill(block, parts[0], parts[-1])
        greeks = self._mtm.days.combine(plan.greeks, np.concatenate(parts) if plan.fills else parts[0], block)
        return greeks * plan.local(block) if plan.local else greeks

    def _margins(self, block: Block, group: MporGroup, plan: MarginPlan, basis_values: Floats) -> Floats:
        backend, greeks = self._backend, self.greeks(block, plan, basis_values)
        whitened, moments = backend.empty(1 + plan.widest, block.size), backend.empty(2 * len(group.sets), block.size)
        backend.launch(gain_moments, block.size, plan.whitening, plan.moments, plan.spans, greeks, whitened, moments)
        return self.of_moments(group, moments)

    def of_moments(self, group: MporGroup, moments: Floats) -> Floats:
        """Return all posted margins and then all received, from each set's variance and third moment of the gain."""
        backend, margins = self._backend, self._backend.empty(*moments.shape)
        backend.launch(margin_quantiles, moments.shape[1], self._terms(group), moments, margins)
        if (scales := self.scales(group)).min() < 1 or scales.max() > 1:
            margins *= backend.put(scales.reshape(-1, 1))
        return margins

    def plan(self, group: MporGroup, index: int) -> tuple[MarginPlan, MarginTerms]:
        """Return the matrices and terms of a date's margin, for running it backward."""
        return self._plans(group, index), self._terms(group)

    def plan_on_days(
        self, part: Part, group: MporGroup, sampled: SampledMtm, size: int
    ) -> tuple[MarginPlan, MarginTerms]:
        """Return the same for `on_days`, on `size` basis functions."""
        return self._daily_plans(part, group, sampled, size), self._terms(group)

    def working_rows(self, group: MporGroup) -> int:
        """Return about how many numbers a path needs while its margin is worked out."""
        if not group.has_var:
            return 0
        plan = self._plans(group, 0)
        return 2 * (len(plan.greeks.starts) - 1 + plan.widest + 2 * sum(n for n, _ in plan.fills))

    def _margin_terms(self, group: MporGroup) -> MarginTerms:
        tables = {level: quadratic_quantiles(_SKEWS, level) for level in set(group.terms("im_confidence"))}
        thresholds = group.im_thresholds / self.scales(group)
        terms = MarginTerms(np.array([tables[each.im_confidence] for each in group.sets]), *thresholds)
        return self._backend.put(terms)

    def _plan(self, group: MporGroup, index: int) -> MarginPlan:
        return self._plan_of(group, self._mtm.live_flows(index), self._mtm.basis(index).size)

    def _plan_days(self, part: Part, group: MporGroup, sampled: SampledMtm, size: int) -> MarginPlan:
        return self._plan_of(group, sampled.at_risk(part, group), size)

    def rows_of_trades(self, group: MporGroup, live: LiveFlows) -> Ints:
        """Return each trade's row in the group; or -1 if it adds to no margin there, or is not wanted."""
        rows = self._mtm.rows_of_trades(group)
        rows[~group.by_var[rows]] = -1
        rows[~live.wants(np.arange(len(rows)))] = -1
        return rows

    def _plan_of(self, group: MporGroup, live: LiveFlows, width: int) -> MarginPlan:
        """Return the plan of these flows and the contracts, on `width` basis functions."""
        model, day, put = self._scenarios.model, int(self._scenarios.timeline.days[live.date]), self._backend.put
        by_trade = self.rows_of_trades(group, live)
        rows = np.where(live.flows.entry > 0, -1, by_trade[live.flows.trade])
        deltas, gammas = deltas_and_gammas(live.flows, live.expansion, rows, model, day, group.mpor_days)
        matrix = greek_matrix(deltas, gammas, live.expansion, rows)
        others = [part for each in self._mtm.pricers for part in each.sensitivities(live, by_trade, group.mpor_days)]
        if others:
            if isinstance(matrix, Daily) and len(deltas.sets):  # whose rows are then filled in, as the contracts' are
                others.append(Sensitivities(*on_own_rows(deltas, gammas), partial(self._fill, put(matrix))))
                deltas, gammas = (each._replace(coefficients=0 * each.coefficients) for each in (deltas, gammas))
            deltas = merged([deltas, *(each.deltas for each in others)], width)
            gammas = merged([gammas, *(each.gammas for each in others)], width)
            matrix = sparse(np.concatenate([deltas.coefficients, gammas.coefficients]))
        whitening, moments, spans = self.moment_maps(group, day, deltas, gammas)
        fills = [(each.deltas.coefficients.shape[1], each.fill) for each in others]
        widest, kinds = int(np.diff(spans).max()), (np.column_stack(deltas[:3]), np.column_stack(gammas[:3]))
        smiles, factors = self._scenarios.local, (deltas.factors, (gammas.factors, gammas.others))
        local = smiles.scales(live.date, group.mpor_days, *factors) if smiles else None
        return MarginPlan(fills, put(matrix), put(whitening), put(moments), put(spans), widest, kinds, local)

    def moment_maps(self, group: MporGroup, day: int, deltas: Greeks, gammas: Greeks) -> tuple[Sparse, Cubics, Ints]:
        """Return the `whitening`, `moments` and `spans` of Greeks of these kinds, whatever their coefficients."""
        model = self._scenarios.model
        market = model.shock_covariances(day, group.mpor_days)

        def shocks(factors: Ints) -> Floats:
            if factors[-1] < model.market_factors:
                return market[:, factors[:, None], factors]
            return model.shock_covariances(day, group.mpor_days, factors)

        return _moment_maps(deltas, gammas, len(group.sets), shocks)

    def _fill(self, matrix: Daily, block: Block, basis_values: Floats, out: Floats) -> None:
        out += self._mtm.days.combine(matrix, basis_values, block)


def bare(terms: NettingSet) -> NettingSet:
    """Return the agreement whose initial margin is the quantile itself, with no rule, no threshold and no scale."""
    return replace(terms, im_model="var", im_threshold=0.0, im_posted_today=None, im_received_today=None)


def bare_among(group: MporGroup, chosen: set[int], of_rules: bool = False) -> MporGroup:
    """Return the group in which the margin of some sets is their quantile itself, and the others have none.

    A chosen set whose margin is that of a rule has none either, unless `of_rules`.
    """
    kept = (n in chosen and (of_rules or each.im_by_var) for n, each in zip(group.members, group.sets, strict=True))
    sets = (bare(each if keep else replace(each, im="none")) for keep, each in zip(kept, group.sets, strict=True))
    return replace(group, sets=tuple(sets))


def _moment_maps(
    deltas: Greeks, gammas: Greeks, sets: int, shocks: Callable[[Ints], Floats]
) -> tuple[Sparse, Cubics, Ints]:
    """Return a plan's `whitening`, `moments` and `spans`. Sets with the same kinds of Greeks are mapped together."""
    starts = [each.sets.searchsorted(np.arange(sets + 1)) for each in (deltas, gammas)]
    kinds = [np.column_stack(each[1:3]) for each in (deltas, gammas)]
    alike: dict[tuple[bytes, bytes], list[int]] = {}
    for row, (a, b, c, d) in enumerate(
        zip(*(edges.tolist() for s in starts for edges in (s[:-1], s[1:])), strict=True)
    ):
        if b > a:
            alike.setdefault((kinds[0][a:b].tobytes(), kinds[1][c:d].tobytes()), []).append(row)
    none, size, spans = np.zeros(0, dtype=np.int64), 1, np.ones((sets, 2), dtype=np.int64)
    entries, products = [(none, none, np.zeros(0))], [(none, none.reshape(0, 3), np.zeros(0))]
    for rows in map(np.array, alike.values()):
        delta, gamma = (s[rows, None] + np.arange(s[rows[0] + 1] - s[rows[0]]) for s in starts)
        whitening, factors = _whitening(_take(deltas, delta[0]), _take(gammas, gamma[0]), shocks)
        (new, old), firsts = np.nonzero(whitening), size + len(whitening) * np.arange(len(rows))[:, None]
        columns = np.hstack([delta, len(deltas.sets) + gamma])[:, old]
        entries.append(((firsts + new).ravel(), columns.ravel(), np.tile(whitening[new, old], len(rows))))
        for moment, (triples, scales) in enumerate(_moments(delta.shape[1], factors)):
            own = np.where(triples < 0, 0, firsts[..., None] + triples).reshape(-1, 3)
            products.append((np.repeat(2 * rows + moment, len(scales)), own, np.tile(scales, len(rows))))
        spans[rows] = firsts + np.array([0, len(whitening)])
        size += len(whitening) * len(rows)
    new, old, values = (np.concatenate(column) for column in zip(*entries, strict=True))
    moments, triples, scales = (np.concatenate(column) for column in zip(*products, strict=True))
    order = np.argsort(moments, kind="stable")
    cubics = Cubics(moments[order].searchsorted(np.arange(2 * sets + 1)), triples[order], scales[order])
    return sparse_from_entries(new, old, values, 1.0 * (np.arange(size) == 0)), cubics, spans


def _take(greeks: Greeks, rows: Ints) -> Greeks:
    return Greeks(greeks.sets[rows], greeks.factors[rows], greeks.others[rows], greeks.coefficients[:0])


def _whitening(deltas: Greeks, gammas: Greeks, shocks_of: Callable[[Ints], Floats]) -> tuple[Floats, int]:
    """Return one set's map to its deltas for the variance and for the skew, and its gammas' upper triangle."""
    factors = np.unique(np.concatenate([deltas.factors, gammas.factors, gammas.others]))
    shocks, own = shocks_of(factors), factors.searchsorted(deltas.factors)
    root, overlaps = lower_root(shocks[-1]), shocks[np.minimum.outer(deltas.others, deltas.others), own[:, None], own]
    for_skew = root[own].T * np.sqrt(deltas.others / (len(shocks) - 1))
    one, other = root[factors.searchsorted(gammas.factors)].T, root[factors.searchsorted(gammas.others)].T
    left, right = np.triu_indices(len(factors))
    curvature = one[left] * other[right] + other[left] * one[right] * (gammas.factors != gammas.others)

    linear = len(overlaps) + len(factors)
    whitening = np.zeros((linear + len(left), len(overlaps) + len(gammas.sets)))
    whitening[:linear, : len(overlaps)] = np.concatenate([lower_root(overlaps).T, for_skew])
    whitening[linear:, len(overlaps) :] = curvature
    return whitening, len(factors)


@cache
def _moments(deltas: int, factors: int) -> list[tuple[Ints, Floats]]:
    """Return `|d|**2 + tr(G**2) / 2` and `3 d'G d + tr(G**3)`, as products of whitened rows. Row -1 is the ones."""
    pairs = list(combinations_with_replacement(range(factors), 2))
    gamma = {pair: deltas + factors + n for n, pair in enumerate(pairs)}
    variance = [((n, n, -1), 1.0) for n in range(deltas)]
    variance += [((gamma[i, j], gamma[i, j], -1), 0.5 if i == j else 1.0) for i, j in pairs]
    third = [((deltas + i, deltas + j, gamma[i, j]), 3.0 if i == j else 6.0) for i, j in pairs]
    orderings = {1: 1.0, 2: 3.0, 3: 6.0}
    triples = combinations_with_replacement(range(factors), 3)
    third += [((gamma[i, j], gamma[j, k], gamma[i, k]), orderings[len({i, j, k})]) for i, j, k in triples]
    return [(np.array([rows for rows, _ in each]), np.array([w for _, w in each])) for each in (variance, third)]
