"""The weights that turn each step's discounted exposures and margins into today's figures.

Each default indicator is replaced by its probability given the path, wherever that is exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.tree.tree import Tree
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.survival import Party

POSITIVE, NEGATIVE, POSTED_MARGIN, RECEIVED_MARGIN = range(4)  # the flows: two exposures, and two initial margins


class GridStep(NamedTuple):
    """The step `(start, end]` for a group's netting sets. Its arrays are `[sets, paths]`, or broadcast to that."""

    tree: Tree
    block: Block
    group: MporGroup
    start: int
    end: int
    im_spread: float

    @property
    def client_lgd(self) -> Floats:
        return self.tree.backend.put(self.tree.defaults.loss_given_default(self.group)[:, None])

    @property
    def bank_lgd(self) -> float:
        return 1 - bank.recovery if (bank := self.tree.inputs.credit.bank) else 0.0

    def survival(self, party: Party, until: int) -> Floats:
        """Return the probability that the party survives from today to that date, given each path."""
        return self.tree.survivals.of(self.group, party).survival_probability(self.block, 0, until)

    def default(self, party: Party) -> Floats:
        """Return the probability that the party defaults in the step, given each path."""
        return self.tree.survivals.of(self.group, party).default_probability(self.block, self.start, self.end)

    def first_default(self, party: Party, other: Party) -> Floats:
        """Return the probability that it also defaults first. Two shocks in one step come in either order alike."""
        return self.default(party) * (self.survival(other, self.start) + self.survival(other, self.end)) / 2


def _margin_funding(step: GridStep) -> Floats:
    return step.im_spread * step.tree.timeline.years(step.start, step.end) * step.survival("client", step.end)


def _loss_by_curves(step: GridStep) -> Floats:
    defaults, group = step.tree.defaults, step.group
    probability = defaults.survival(group, 0, step.start) - defaults.survival(group, 0, step.end)
    return step.tree.backend.put((defaults.loss_given_default(group) * probability)[:, None])


# The flow and the weights of each metric that is `per_netting_set`, in the order of `METRICS`.
WEIGHTS: dict[str, tuple[int, Callable[[GridStep], Floats]]] = {
    "cva": (POSITIVE, lambda step: step.client_lgd * step.default("client")),
    "dva": (NEGATIVE, lambda step: step.bank_lgd * step.default("bank")),
    "mva": (POSTED_MARGIN, _margin_funding),
    "cva_independent": (POSITIVE, _loss_by_curves),
    "ftd_cva": (POSITIVE, lambda step: step.client_lgd * step.first_default("client alone", "bank")),
    "ftd_dva": (NEGATIVE, lambda step: step.bank_lgd * step.first_default("bank alone", "client")),
    # A clearing member funds its margin at its own credit spread, so this has the weights of CVA.
    "member_mva": (RECEIVED_MARGIN, lambda step: step.client_lgd * step.default("client")),
}
FLOWS = {metric: flow for metric, (flow, _) in WEIGHTS.items()}


def path_weights(metric: str, tree: Tree, block: Block, group: MporGroup, end: int, im_spread: float = 0.0) -> Floats:
    """Return the metric's weights on the step that ends on a grid date. Shape `[sets, paths]`, or a single column."""
    _, weigh = WEIGHTS[metric]
    return weigh(GridStep(tree, block, group, tree.timeline.previous_on_grid(end), end, im_spread))


def step_flows(tree: Tree, block: Block, group: MporGroup, index: int) -> list[Floats]:
    """Return the flows on a date, each `[sets, paths]`. A group without initial margin has only the two exposures."""
    margins = tree.im.margins(block, group, index)
    exposures = [tree.closeout.exposure(block, group, index), tree.closeout.negative_exposure(block, group, index)]
    return exposures if margins is None else [*exposures, *margins]


def step_weights(tree: Tree, step: int, im_spread: float) -> Floats:
    """Return the weights of CVA, DVA and MVA by the curves alone, as `[3, sets]`: zero for today and past the end."""
    weights, bank = np.zeros((3, len(tree.inputs.netting_sets))), tree.inputs.credit.bank
    if not 0 < step < len(tree.timeline.grid):
        return weights
    start, end = tree.timeline.grid[step - 1 : step + 1].tolist()
    for group in tree.groups:
        probability = tree.defaults.survival(group, 0, start) * (1 - tree.defaults.survival(group, start, end))
        weights[0, group.members] = tree.defaults.loss_given_default(group) * probability
        weights[2, group.members] = im_spread * tree.timeline.years(start, end) * tree.defaults.survival(group, 0, end)
    if bank is not None:
        weights[1] = (1 - bank.recovery) * -np.diff(bank.survival.at(tree.timeline.days[[start, end]]))
    return weights


def first_read(tree: Tree, end: int) -> int:
    """Return the first date whose states `path_weights` reads."""
    return tree.timeline.previous_on_grid(end) if len(tree.model.credit_states) else end
