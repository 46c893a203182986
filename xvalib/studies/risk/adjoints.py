"""How a step's CVA and DVA respond, path by path, to the values and the discount factors that they read.

Two parts of a collateral agreement are not differentiated exactly. What a minimum transfer amount leaves uncalled is
held as it is. Initial margin is taken to scale as the path's own gain over the margin period does, which is right on
average where that gain is normal.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.block import Block
from xvalib.layers.closeout import POSTED, RECEIVED
from xvalib.layers.cva.weights import path_weights
from xvalib.layers.groups import Group
from xvalib.layers.tree import Tree

METRICS = ("cva", "dva")
_LEAST_GAIN = 0.02  # of the margin: a smaller gain says nothing of its scale


class Values(NamedTuple):
    """What a close-out reads of the market, or the weights of changes in those."""

    owed: Floats  # the value and the unpaid flows
    at_call: Floats  # the value at the last margin call
    log_discount: Floats
    log_discount_at_call: Floats


def values_at(tree: Tree, block: Block, group: Group, index: int) -> Values:
    lagged = tree.timeline.lagged(index, group.lag)
    at_call, owed = (tree.mtm.value(block, group, date) for date in (lagged, index))
    if group.has_unpaid:
        owed = owed + tree.formula.unpaid(block, group, index)
    return Values(owed, at_call, *(np.log(tree.scenarios.discount(block, date)) for date in (index, lagged)))


class Adjoints(NamedTuple):
    """Each is `[metrics, sets, paths]`."""

    values: Values
    exposures: Floats  # discounted
    losses: Floats  # and weighted by default
    losses_if_all_called: Floats  # with no minimum transfer amount


def adjoints_at(tree: Tree, block: Block, group: Group, index: int) -> Adjoints:
    lagged, put = tree.timeline.lagged(index, group.lag), tree.backend.put
    values, discount = values_at(tree, block, group, index), tree.scenarios.discount(block, index)
    growth = discount / tree.scenarios.discount(block, lagged)
    gain, margins = growth * values.owed - values.at_call, tree.im.margins(block, group, lagged)
    target = tree.vm.target(group, lagged, values.at_call)
    moves = 1.0 * (target != 0) if lagged else 1.0 * (target != 0) * put(_follows_value(group)[:, None])
    balance = tree.vm.balance(block, group, lagged)
    uncalled = target - balance if lagged and balance is not None else 0.0 * target

    found = []
    for metric, sign, side in zip(METRICS, (1.0, -1.0), (RECEIVED, POSTED), strict=True):
        debt = sign * tree.closeout.debt(block, group, index)
        exposure = tree.closeout.uncovered(debt, block, group, index, side)
        ideal = tree.closeout.uncovered(debt - sign * uncalled, block, group, index, side)
        weights = path_weights(metric, tree, block, group, index) * discount
        rate, scaling = weights * (exposure > 0), 0.0 * gain
        if margins is not None:
            quantile = (margins[side] + put(np.nan_to_num(group.im_thresholds[side, :, None], posinf=0.0))) * (
                margins[side] > 0
            )
            least = _LEAST_GAIN * quantile + 1e-100
            scaling = rate * quantile * gain / np.maximum(gain * gain, least * least)
        carried = scaling * growth * values.owed
        by_value = sign * rate - scaling * growth, scaling - sign * rate * moves, weights * exposure - carried, carried
        found.append([*by_value, discount * exposure, weights * exposure, weights * ideal])
    parts = [np.stack(pair) for pair in zip(*found, strict=True)]
    return Adjoints(Values(*parts[:4]), *parts[4:])


def _follows_value(group: Group) -> Floats:
    """Today's balance does not, where it is given."""
    return np.array([each.initial_collateral is None for each in group.sets], dtype=float)
