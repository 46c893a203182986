"""How CVA and DVA respond, path by path, to the values, margins, discount factors and survivals that they read.

Curves and spots move only today's values of each cash flow's two legs: its whole value and an option's strike leg.
All this is worked out on the host.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.margin_adjoints import MarginCalls, target_adjoints
from xvalib.layers.collateral.closeout import POSTED, RECEIVED
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.tree import Tree
from xvalib.pricing.linear.expansion import Expansion, OptionLeg
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.survival import Party
from xvalib.studies.risk.readings import Schedule

PATHWISE_METRICS = ("cva", "dva")
ROWS = 22  # about how many numbers a path needs for each netting set and grid date
SIDES = [RECEIVED, POSTED]  # the initial margin that each metric counts
_SIGNS = np.array([1.0, -1.0])[:, None, None]
_PARTIES: tuple[Party, ...] = ("client", "bank")


class Adjoints(NamedTuple):
    """One group's values and adjoints, for each of its readings."""

    values: Floats  # [readings, sets, paths]
    to_values: Floats  # [readings, metrics, sets, paths]
    to_margins: Floats  # as to_values, for the calls; for none if the group has no initial margin
    to_discounts: Floats  # to their logs, at the same values
    sums: Floats  # [chunks, 2, dates, metrics, sets]: to log discounts at the same discounted values; to log survivals
    held: Floats  # [chunks, 3, metrics, sets]: the loss; what minimums add to it; days that they keep today's balance


def adjoints_of(outer: OuterPaths, block: Block, group: MporGroup, schedule: Schedule, served: Bools) -> Adjoints:
    """Return the derivatives of each path's CVA and DVA for one group. The block must hold all the dates.

    The sets that are not `served` have none but those to survival.
    """
    tree, get, timeline = outer.tree, outer.tree.backend.get, outer.tree.timeline
    (readings, calls, steps, closeouts), chunk_sums = schedule, outer.scheme.chunk_sums
    shape, chunks = (len(PATHWISE_METRICS), len(group.sets), block.size), -(-block.size // outer.chunk)
    values = np.array([get(each.stored_value(tree, block, group)) for each in readings])
    targets, balances = np.zeros((2, calls, *shape[1:]))
    for n, reading in enumerate(readings[:calls]):
        if (balance := reading.balance(tree, block, group)) is not None:
            value = reading.stored_value(tree, block, group)
            targets[n], balances[n] = get(tree.vm.target(group, 0, value)), get(balance)
    to_values, to_discounts = np.zeros((2, len(readings), *shape))
    to_margins, (excesses, weights) = np.zeros((calls * group.has_im, *shape)), np.zeros((2, len(steps), *shape))
    sums, held = np.zeros((chunks, 2, len(timeline.days), *shape[:2])), np.zeros((3, *shape))
    follows = targets != 0  # where a balance moves with the value
    follows[0] &= ~group.given_balances
    independent = np.maximum(_SIGNS * group.terms("independent_amount")[:, None], 0.0)

    for (end, owed, call), excess, weight in zip(steps, excesses, weights, strict=True):
        stays, replaced = _initial_balances(tree, block, group, end)
        replaced &= not call  # by today's target, in a step whose call is today's on most days
        claims = _SIGNS * (sum(values[n] for n in owed) - np.where(replaced, targets[0], balances[call]))
        if group.has_gross or group.has_foreign_cash:
            net_value = closeouts.net_value(block, group, end)
            claims = np.array([get(closeouts.claim(sign * net_value, block, group, end)) for sign in (1, -1)])
        np.subtract(claims, independent, out=excess)
        both = closeouts.margins_held(block, group, end)
        excess -= (margins := 0.0 if both is None else get(both)[SIDES])
        discount, exposure = get(tree.scenarios.discount(block, readings[owed[0]].date)), np.maximum(excess, 0.0)
        for metric, party in enumerate(_PARTIES):
            loss, slopes = _default_weights(tree, block, group, party, end)
            np.multiply(loss * served[:, None], discount, out=weight[metric])
            discounted = exposure[metric] * discount
            for date, slope in slopes:
                sums[:, 1, date, metric] += chunk_sums(slope * discounted)
        to_excess = weight * (excess > 0)
        to_discounts[owed[0]] += to_excess * excess
        if group.has_im:  # no margin stays none, which leaves few nodes to follow through its formula
            to_margins[call] -= to_excess * (margins > 0)
        for n in owed:
            to_values[n] += _SIGNS * to_excess
        to_values[0] -= _SIGNS * to_excess * (replaced & (targets[0] != 0))
        follows[call] &= ~stays
        held[0] += weight * exposure
        if timeline.integration and group.has_minimums and call:
            short, days = targets[call] - balances[call], np.diff(timeline.days[[timeline.previous_on_grid(end), end]])
            held[1] += weight * (exposure - np.maximum(excess - _SIGNS * short, 0.0))
            held[2] += days * ((short != 0) & (balances[call] == balances[0]))

    if group.has_vm:
        moving = np.array([float(factor.is_stochastic) for factor in tree.model.factors])
        random = tree.analytic.factors_used(group, 0) @ moving > 0
        minimums, of_steps = _minimums(tree, group, schedule), np.array([step.call for step in steps], dtype=np.int64)
        out = np.empty_like(to_values[:calls])
        target_adjoints(MarginCalls(targets, balances, minimums, of_steps, excesses, weights, random), out)
        np.add(to_values[:calls], out, out=to_values[:calls], where=follows[:, None])
    for n, reading in enumerate(readings):
        sums[:, 0, reading.date] += chunk_sums(to_discounts[n] - to_values[n] * values[n])
    return Adjoints(values, to_values, to_margins, to_discounts, sums, chunk_sums(held))


def _initial_balances(tree: Tree, block: Block, group: MporGroup, end: int) -> tuple[Bools, Bools]:
    """Return where a step of continuous time closes out against an `initial_collateral`, and where that has just ended.

    Each is `[sets, paths]`, or a single column.
    """
    given, timeline = group.given_balances, tree.timeline
    if not (timeline.integration and given.any() and timeline.days[timeline.previous_on_grid(end)] < group.mpor_days):
        return np.zeros_like(given), np.zeros_like(given)
    early = tree.days.on_host(block, end) < group.mpor_days
    return given & early, given & ~early


def _minimums(tree: Tree, group: MporGroup, schedule: Schedule) -> Floats:
    """Return the minimum transfer amounts of the calls, to receive and to post. Shape `[calls, sets, 2]`.

    Daily calls have none here: the balance moves with its target, and keeps its distance from it.
    """
    amounts = np.column_stack([group.terms("mta_receive"), group.terms("mta_post")]) * (not tree.timeline.integration)
    dates = [each.date for each in schedule.readings[: schedule.calls]]
    return np.array([amounts * tree.vm.minimums_apply(group, date)[:, None] * (date > 0) for date in dates])


def _default_weights(
    tree: Tree, block: Block, group: MporGroup, party: Party, end: int
) -> tuple[Floats, list[tuple[int, Floats]]]:
    """Return the expected loss of a unit of exposure in a step, and its derivatives to log survival on some dates.

    Each is `[sets, paths]`, or a single column.
    """
    bank, get, start = tree.inputs.credit.bank, tree.backend.get, tree.timeline.previous_on_grid(end)
    lgd = tree.defaults.loss_given_default(group)[:, None] if party == "client" else 1 - bank.recovery if bank else 0.0

    def surviving(date: int) -> Floats:
        return lgd * get(tree.survivals.of(group, party).survival_probability(block, 0, date))

    opening, closing = surviving(start), surviving(end)
    if (tilt := tree.steps.tilt(block, group, party, end)) is None:
        return opening - closing, [(start, opening), (end, -closing)]
    # The loss is survival to a period's middle, times a hazard that is floored at 0 and linear in the ends' logs.
    loss, days, slopes = (opening - closing) * get(tilt), tree.days.on_host(block, end), []
    for part in (each for each in tree.sampled.parts(end) if each.sets[group.members].any()):
        first, last, middle = part.period
        own = part.sets[group.members, None] & (days >= first) & (days < last)
        reached = surviving(middle) * (own & ((loss != 0) | (opening == closing)))
        slopes += [(middle, loss * own), (start, reached), (end, -reached)]
    return loss, slopes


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
