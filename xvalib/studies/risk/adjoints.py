"""How CVA and DVA respond, path by path, to the values, margins, discount factors and survivals that they read.

Curves and spots move only today's values of each cash flow's two legs: its whole value and an option's strike leg.
All this is worked out on the host.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.margin_adjoints import MarginCalls, target_adjoints
from xvalib.layers.collateral.closeout import POSTED, RECEIVED
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.tree import Tree
from xvalib.pricing.linear.cash_flows import LognormalFlows
from xvalib.pricing.linear.expansion import Expansion, OptionLeg
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup

PATHWISE_METRICS = ("cva", "dva")
ROWS = 22  # about how many numbers a path needs for each netting set and grid date
SIDES = [RECEIVED, POSTED]  # the initial margin that each metric counts
_SIGNS = np.array([1.0, -1.0])[:, None, None]


class Adjoints(NamedTuple):
    """One group's values and adjoints, on its margin-call `dates` and on the steps that end on grid dates."""

    dates: Ints
    values: Floats  # [dates, sets, paths]
    unpaid: Floats  # [steps, sets, paths]; no step if the group has no unpaid flows
    to_values: Floats  # [dates, metrics, sets, paths]
    to_unpaid: Floats  # [steps, metrics, sets, paths]
    to_margins: Floats  # as to_values; no date if the group has no initial margin
    to_discounts: Floats  # to their logs, at the same values
    sums: Floats  # [chunks, 2, dates, metrics, sets]: to log discounts at the same discounted values; to log survivals


def adjoints_of(outer: OuterPaths, block: Block, group: MporGroup) -> Adjoints:
    """Return the derivatives of each path's CVA and DVA for one group. The block must hold all the dates."""
    tree, get, timeline = outer.tree, outer.tree.backend.get, outer.tree.timeline
    dates, ends = timeline.calls(group.mpor_days), timeline.grid[1:].tolist()
    of_steps = dates.searchsorted([timeline.lagged(index, group.mpor_days) for index in ends])
    shape = len(PATHWISE_METRICS), len(group.sets), block.size
    values, targets, balances = np.zeros((3, len(dates), *shape[1:]))
    for n, date in enumerate(dates.tolist()):
        values[n] = get(value := tree.mtm.value(block, group, date))
        if (balance := tree.vm.balance(block, group, date)) is not None:
            targets[n], balances[n] = get(tree.vm.target(group, date, value)), get(balance)
    discounts = np.array([get(tree.scenarios.discount(block, date)) for date in dates.tolist()])
    unpaid = np.zeros((len(ends) * group.has_unpaid, *shape[1:]))
    to_values, to_discounts = np.zeros((2, len(dates), *shape))
    to_owed, excesses, weights = np.zeros((3, len(ends), *shape))
    chunk_sums = outer.scheme.chunk_sums
    sums = np.zeros((-(-block.size // outer.chunk), 2, len(dates), *shape[:2]))
    independent = np.maximum(_SIGNS * group.terms("independent_amount")[:, None], 0.0)
    to_margins = np.zeros((len(dates) * group.has_im, *shape))

    closing, start = _lgd_times_survival(tree, block, group, 0), 0
    for step, (index, call) in enumerate(zip(ends, of_steps, strict=True)):
        end, excess = dates.searchsorted(index), excesses[step]
        owed = values[end]
        if group.has_unpaid:
            unpaid[step] = get(tree.analytic.unpaid(block, group, index))
            owed = owed + unpaid[step]
        claims = _SIGNS * (owed - balances[call])
        if group.has_gross or group.has_foreign_cash:  # such sets are revalued, but for their responses to survival
            net_value = tree.closeout.net_value(block, group, index)
            claims = np.array([get(tree.closeout.claim(sign * net_value, block, group, index)) for sign in (1, -1)])
        np.subtract(claims, independent, out=excess)
        both = tree.im.margins(block, group, int(dates[call]))
        excess -= (margins := 0.0 if both is None else get(both)[SIDES])
        opening, closing = closing, _lgd_times_survival(tree, block, group, index)
        np.multiply(opening - closing, discounts[end], out=weights[step])
        np.multiply(weights[step], excess > 0, out=to_owed[step])
        to_discounts[end] += to_owed[step] * excess
        exposure = np.maximum(excess, 0.0) * discounts[end]
        sums[:, 1, start] += chunk_sums(opening * exposure)
        sums[:, 1, start := end] -= chunk_sums(closing * exposure)

        if group.has_im:  # no margin stays none, which leaves few nodes to follow through its formula
            to_margins[call] -= to_owed[step] * (margins > 0)
        to_owed[step] *= _SIGNS
        to_values[end] += to_owed[step]
        if group.has_unpaid:
            sums[:, 0, end] -= chunk_sums(to_owed[step] * unpaid[step])

    if group.has_vm:
        minimums = np.column_stack([group.terms("mta_receive"), group.terms("mta_post")])
        minimums = np.array([minimums * tree.vm.minimums_apply(group, date)[:, None] * (date > 0) for date in dates])
        moving = [factor.is_stochastic for factor in tree.model.factors]
        random = np.count_nonzero(tree.analytic.last_payments[group.members][:, moving], axis=1) > 0
        calls = MarginCalls(targets, balances, minimums, of_steps, excesses, weights, random)
        target_adjoints(calls, out := np.empty_like(to_values))
        targets[0, [each.initial_collateral is not None for each in group.sets]] = 0.0
        np.add(to_values, out, out=to_values, where=targets[:, None] != 0)
    for n in range(len(dates)):
        sums[:, 0, n] += chunk_sums(to_discounts[n] - to_values[n] * values[n])
    return Adjoints(dates, values, unpaid, to_values, to_owed[: len(unpaid)], to_margins, to_discounts, sums)


def _lgd_times_survival(tree: Tree, block: Block, group: MporGroup, index: int) -> Floats:
    """Return the loss given default times the survival probability to a date. `[metrics, sets, paths or 1]`."""
    bank = tree.inputs.credit.bank
    survivals = (tree.survivals.of(group, who).survival_probability(block, 0, index) for who in ("client", "bank"))
    client, own = map(tree.backend.get, survivals)
    lgd = tree.defaults.loss_given_default(group)[:, None], 1 - bank.recovery if bank else 0.0
    return np.array(np.broadcast_arrays(lgd[0] * client, lgd[1] * own))


def leg_logs(flows: LognormalFlows) -> Floats:
    """Return the log of each leg's value today; 0 for the second leg of a plain flow. Shape `[2 * flows]`."""
    logs = np.log(np.abs(flows.value) + 1e-300)
    return np.column_stack([logs, (logs - flows.moneyness) * (flows.sign != 0)]).ravel()


def legs_of_pieces(expansion: Expansion, numbers: Ints) -> Ints:
    """Return the leg that each piece of an expansion belongs to. `numbers` are those of its cash flows."""
    return 2 * numbers[expansion.flow] + (expansion.leg == OptionLeg.STRIKE)


def add_by_set(out: Floats, sets: Ints, changes: Floats, responses: Floats) -> None:
    """Add each leg's change, times its response, to its netting set's row."""
    moved = np.flatnonzero(changes)
    moved = moved[np.argsort(sets[moved], kind="stable")]
    for rows in np.split(moved, np.flatnonzero(np.diff(sets[moved])) + 1) if len(moved) else ():
        out[sets[rows[0]]] += np.tensordot(changes[rows], responses[rows], 1)
