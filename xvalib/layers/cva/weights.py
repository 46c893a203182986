"""What a step's discounted exposures and margins add to each of today's figures.

Each default indicator is replaced by its probability given the path, wherever that is exact.
"""

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.tree.tree import Tree
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.survival import Party

POSITIVE, NEGATIVE, POSTED_MARGIN, RECEIVED_MARGIN = range(4)
FLOWS = {
    "cva": POSITIVE, "dva": NEGATIVE, "mva": POSTED_MARGIN, "cva_independent": POSITIVE, "ftd_cva": POSITIVE,
    "ftd_dva": NEGATIVE, "member_mva": RECEIVED_MARGIN,
}  # fmt: skip


def step_flows(tree: Tree, block: Block, group: MporGroup, index: int) -> list[Floats]:
    """In the order of FLOWS' values. A group without initial margin has only the first two."""
    margins = tree.im.margins(block, group, index)
    exposures = [tree.closeout.exposure(block, group, index), tree.closeout.negative_exposure(block, group, index)]
    return exposures if margins is None else [*exposures, *margins]


def step_weights(tree: Tree, step: int, im_spread: float) -> Floats:
    """`[3, sets]`: those of CVA, DVA and MVA, by the curves alone. Zero for today, and for the step after the last."""
    weights, bank = np.zeros((3, len(tree.inputs.netting_sets))), tree.inputs.credit.bank
    if not 0 < step < len(tree.timeline.grid):
        return weights
    start, end = tree.timeline.grid[step - 1 : step + 1].tolist()
    for group in tree.groups:
        chance = tree.defaults.survival(group, 0, start) * (1 - tree.defaults.survival(group, start, end))
        weights[0, group.members] = tree.defaults.loss_given_default(group) * chance
        weights[2, group.members] = im_spread * tree.timeline.years(start, end) * tree.defaults.survival(group, 0, end)
    if bank is not None:
        weights[1] = (1 - bank.recovery) * -np.diff(bank.survival.at(tree.timeline.days[[start, end]]))
    return weights


def path_weights(metric: str, tree: Tree, block: Block, group: MporGroup, end: int, im_spread: float = 0.0) -> Floats:
    """`[sets, paths]`, or a single column, for the step that ends on a grid date.

    A clearing member funds its margin at its own credit spread, so `member_mva` has the weights of CVA.
    """
    start, bank, of = tree.timeline.previous_on_grid(end), tree.inputs.credit.bank, tree.survivals.of

    def first(party: Party, other: Party) -> Floats:
        """Where both default in one step by different shocks, each is the first with half the chance."""
        surviving = of(group, other).survival_probability(block, 0, start) + of(group, other).survival_probability(
            block, 0, end
        )
        return of(group, party).default_probability(block, start, end) * surviving / 2

    if metric == "mva":
        return im_spread * tree.timeline.years(start, end) * of(group).survival_probability(block, 0, end)
    if FLOWS[metric] == NEGATIVE:
        severity = 1 - bank.recovery if bank else 0.0
        if metric == "ftd_dva":
            return severity * first("bank alone", "client")
        return severity * of(group, "bank").default_probability(block, start, end)
    lgd = tree.defaults.loss_given_default(group)[:, None]
    if metric == "cva_independent":
        chance = tree.defaults.survival(group, 0, start) - tree.defaults.survival(group, 0, end)
        return tree.backend.put(lgd * chance[:, None])
    if metric == "ftd_cva":
        return tree.backend.put(lgd) * first("client alone", "bank")
    return tree.backend.put(lgd) * of(group).default_probability(block, start, end)


def first_read(tree: Tree, end: int) -> int:
    """The first date whose states `path_weights` reads."""
    return tree.timeline.previous_on_grid(end) if len(tree.model.credit_states) else end
