"""Each trade's part of initial margin: the derivative of the delta-gamma quantile to its size, over that quantile.

Those fractions add up to one. They share out the margin that is in fact exchanged, after any threshold or scale, and
by whatever method it was found. A rule of margin may have derivatives of its own, which then take their place.
"""

from collections.abc import Sequence

import numpy as np

from xvalib.arrays import Ints
from xvalib.layers.allocation.projection import Term, TradeSums
from xvalib.layers.collateral.closeout import POSTED, RECEIVED
from xvalib.layers.collateral.delta_gamma import MarginPlan, bare_among
from xvalib.layers.collateral.margin_gradient import MarginGradient
from xvalib.layers.collateral.rules import MarginCall, MarginRule
from xvalib.layers.cva.weights import POSTED_MARGIN, RECEIVED_MARGIN
from xvalib.layers.tree.steps import ContinuousSteps
from xvalib.layers.tree.tree import Tree
from xvalib.pricing.linear.greeks import Greeks, deltas_and_gammas
from xvalib.pricing.sampled import Moment, Part
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup

SIDES = {POSTED_MARGIN: POSTED, RECEIVED_MARGIN: RECEIVED}


def add_margin_parts(
    tree: Tree, block: Block, group: MporGroup, end: int, terms: Sequence[Term], sums: TradeSums
) -> None:
    """Add the trades' parts of these terms, for the step that ends on a close-out date."""
    if (margins := tree.steps.margins(block, group, end)) is None:
        return
    margins = tree.backend.get(margins)
    terms = [term._replace(weights=term.weights * margins[SIDES[term.flow]]) for term in terms]
    if not isinstance(tree.steps, ContinuousSteps):
        _add_call(tree, block, group, end, None, terms, sums)
        return
    for part, paths, places in tree.steps.within.parts(block, group, end):
        own = [term._replace(weights=term.weights[:, places] * part.sets[group.members, None]) for term in terms]
        date = tree.sampled.date(part, group, Moment.CALL)
        _add_call(tree, paths, group, date, part if date else None, own, sums.of(places))


def _add_call(
    tree: Tree, block: Block, group: MporGroup, date: int, part: Part | None, amounts: Sequence[Term], sums: TradeSums
) -> None:
    """Share out the weighted `amounts` by the call of a date, or by that of each path's own day in a `part`."""
    if not any(term.weights.any() for term in amounts):
        return
    for rule, sets in tree.rules.of_group(group):
        if rule.has_shares:
            _add_rule(tree, block, rule, MarginCall(sets, date, part), amounts, sums)
    if (by_quantile := tree.layer(_quantile_groups)(group)).has_var:
        _add_quantiles(tree, block, by_quantile, date, part, amounts, sums)


def _quantile_groups(tree: Tree) -> PlanCache[MporGroup]:
    """Return a function from a group to its twin, which has margin for just the sets that share it by the quantile."""

    def twin(group: MporGroup) -> MporGroup:
        others = {n for rule, sets in tree.rules.of_group(group) if not rule.has_shares for n in sets.members.tolist()}
        return bare_among(group, others | set(group.members[group.by_var].tolist()), of_rules=True) if others else group

    return PlanCache(twin)


def _add_rule(
    tree: Tree, block: Block, rule: MarginRule, call: MarginCall, amounts: Sequence[Term], sums: TradeSums
) -> None:
    rows = call.sets.rows
    if not any(term.weights[rows].any() for term in amounts):
        return
    margins = tree.backend.get(rule.amounts(block, call))
    rates = np.zeros((sums.out.shape[1], *margins.shape))
    for figure, flow, weights in amounts:
        own = margins[SIDES[flow]]
        rates[figure, SIDES[flow]] += np.divide(weights[rows], own, out=np.zeros_like(own), where=own > 0)
    rule.add_shares(block, call, rates, sums)


def _add_quantiles(
    tree: Tree, block: Block, group: MporGroup, date: int, part: Part | None, amounts: Sequence[Term], sums: TradeSums
) -> None:
    formula, get = tree.delta_gamma, tree.backend.get
    if part is None:
        live, basis_values, days = tree.analytic.live_flows(date), tree.analytic.basis_values(block, date), None
        plan, terms = formula.plan(group, date)
    else:
        live, days = tree.sampled.at_risk(part, group), tree.days.on_host(block, part.end)
        basis_values = tree.sampled.basis_values(block, part, group, Moment.CALL)
        plan, terms = formula.plan_on_days(part, group, tree.sampled, len(basis_values))
    greeks, terms = get(formula.greeks(block, plan, basis_values)), get(terms)
    quantiles = terms._replace(threshold_post=np.zeros(len(group.sets)), threshold_receive=np.zeros(len(group.sets)))
    gradient = MarginGradient(get(plan.whitening), get(plan.moments), len(greeks), quantiles)
    whitened, moments = gradient.forward(greeks)
    margins, slopes = gradient.margins(moments), gradient.slopes(moments)
    by_greek = np.zeros((sums.out.shape[1], *greeks.shape))
    for figure, flow, weights in amounts:
        rates = np.divide(weights, quantile := margins[SIDES[flow]], out=np.zeros_like(weights), where=quantile > 0)
        by_greek[figure] += gradient.backward(whitened, slopes[SIDES[flow]] * rates.repeat(2, axis=0))
    if plan.local:
        by_greek *= get(plan.local(block))

    sets, expansion, day = formula.rows_of_trades(group, live), live.expansion, int(tree.timeline.days[date])
    rows = np.where(live.flows.entry > 0, -1, sets[live.flows.trade])
    linear = deltas_and_gammas(live.flows, expansion, rows, tree.model, day, group.mpor_days)
    trades = np.where(sets >= 0, np.arange(len(sets)), -1)
    for kind, own in enumerate(linear):
        assert own.parts is not None
        pieces, of_pieces, sources = own.parts
        flows, places = expansion.flow[rows[expansion.flow] >= 0][sources], _rows_of(plan, kind, own)[of_pieces]
        sums.add_pieces(expansion, pieces, flows, places, live.flows.trade[flows], by_greek, get(basis_values), days)
    for each in (each for pricer in tree.pricers for each in pricer.sensitivities(live, trades, group.mpor_days)):
        each.fill(block, basis_values, points := tree.backend.zeros(each.deltas.coefficients.shape[1], block.size))
        for kind, own in enumerate((each.deltas, each.gammas)):
            values, places = own.coefficients @ get(points), _rows_of(plan, kind, own._replace(sets=sets[own.sets]))
            for figure in {term.figure for term in amounts}:
                sums.add_rows(figure, own.sets, by_greek[figure, places] * values)


def _rows_of(plan: MarginPlan, kind: int, greeks: Greeks) -> Ints:
    """Return the plan's rows of some deltas, or of some gammas if `kind` is 1."""
    known = plan.kinds[kind]
    places = np.unique(np.concatenate([known, np.column_stack(greeks[:3])]), axis=0, return_inverse=True)[1].ravel()
    return places[len(known) :] + kind * len(plan.kinds[0])
