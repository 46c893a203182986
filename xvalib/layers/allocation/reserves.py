"""The derivative of the bank's reserves to the size of a trade, as weights on the flows along a path.

A unit more of funding need on a step costs the spread if the bank borrows then. But FVA is itself cash in hand, so only
a part of that cost is left by the time that it reaches back to the node: the rest is saved on the steps before. CVA and
MVA save borrowing in the same way, up to the step on which they are spent.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats
from xvalib.layers.allocation.margins import SIDES, add_margin_parts
from xvalib.layers.allocation.projection import Term, TradeSums
from xvalib.layers.allocation.values import add_value_parts
from xvalib.layers.cva.weights import POSITIVE, POSTED_MARGIN, UNSECURED
from xvalib.layers.tree.tree import Tree
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup


class StepWeights(NamedTuple):
    """What a unit of each flow on one step adds to a figure, before discounting. Each is `[paths]`."""

    funding_need: Floats
    default_loss: Floats
    margin_cost: Floats


def fva_weights(tree: Tree, left: Floats, cost: float, borrows: Bools) -> StepWeights:
    """Return FVA's weights on a step, at whose start `left[paths]` of a unit of FVA still reaches the node."""
    paid = left * cost * borrows
    saved = 1 - left + paid / 2 * bool(tree.timeline.integration)
    return StepWeights(paid, -saved, -saved)


def reserve_terms(
    tree: Tree, block: Block, group: MporGroup, end: int, figure: int, weights: StepWeights, im_spread: float
) -> list[Term]:
    """Return the terms of those weights, which are on the host. A default counts by its probability, as in CVA."""
    assert block.default_dates is not None
    get, start, discount = tree.backend.get, tree.timeline.previous_on_grid(end), tree.scenarios.discount(block, end)
    dates = get(block.default_dates.take(tree.backend.put(tree.defaults.names_of(group)), axis=0))
    probability = 1 - tree.survivals.of(group).survival_probability(block, start, end)
    if (tilt := tree.steps.tilt(block, group, "client", end)) is not None:
        probability = probability * tilt
    discount, losses = get(discount), tree.defaults.loss_given_default(group)[:, None] * get(probability)
    terms = [
        Term(figure, UNSECURED, (dates > tree.steps.date(end)) * (discount * weights.funding_need)),
        Term(figure, POSITIVE, (dates > start) * losses * (discount * weights.default_loss)),
    ]
    if group.has_im and im_spread:
        cost = im_spread * tree.timeline.years(start, end) * discount * weights.margin_cost
        terms.append(Term(figure, POSTED_MARGIN, (dates > end) * cost))
    return terms


def add_terms(tree: Tree, block: Block, group: MporGroup, end: int, terms: list[Term], sums: TradeSums) -> None:
    """Add each trade's part of the terms of the step that ends on a close-out date."""
    terms = [term for term in terms if np.any(term.weights)]
    for add, of_margin in ((add_value_parts, False), (add_margin_parts, True)):
        if own := [term for term in terms if (term.flow in SIDES) == of_margin]:
            add(tree, block, group, end, own, sums)
