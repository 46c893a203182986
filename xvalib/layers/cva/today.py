"""Today's CVA, DVA and MVA, and the exposure profiles, from the outer paths.

Credit is deterministic, so each default indicator is replaced by its probability.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import Estimates, mean_of
from xvalib.estimators.tails import upper_quantile
from xvalib.layers.closeout import POSTED
from xvalib.layers.cva.scopes import Scopes, Summary
from xvalib.layers.machine import Progress
from xvalib.layers.outer import OuterPaths
from xvalib.layers.tree import Tree

PFE_LEVEL = 0.95


@dataclass(frozen=True)
class Valuation:
    by_path: dict[str, Floats]  # cva, dva and mva: [sets, paths]
    profiles: dict[str, list[Estimates]]  # for each grid date, by scope
    grid_gaps: Estimates  # the bank's cva, dva and mva, less the same sums on the left ends of the steps


def step_weights(tree: Tree, step: int, im_spread: float) -> Floats:
    """`[3, sets]`: what a discounted exposure, negative exposure and posted margin add to CVA, DVA and MVA.

    They are zero for today, and for the step after the last.
    """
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


def value_today(outer: OuterPaths, scopes: Scopes, im_spread: float, profiles: bool, progress: Progress) -> Valuation:
    tree, machine, timeline = outer.tree, outer.machine, outer.tree.timeline
    sets, gaps = len(tree.inputs.netting_sets), tree.backend.zeros(3, outer.paths)
    has_im = any(group.has_im for group in tree.groups)
    cva, dva, mva, positive, negative, *margins = (machine.columns(sets, outer.paths) for _ in range(5 + 2 * has_im))
    discount = tree.backend.empty(outer.paths)

    def fill(step: int, weights: Floats, span: slice) -> None:
        index, put = int(timeline.grid[step]), tree.backend.put
        block = outer.block(span, index, index)
        discount[span] = tree.scenarios.discount(block, index)
        for group in tree.groups:
            rows = slice(None) if len(tree.groups) == 1 else put(group.members)
            positive[rows, span] = exposure = tree.closeout.exposure(block, group, index)
            cva[rows, span] += put(weights[0, group.members, None]) * discount[span] * exposure
            negative[rows, span] = exposure = tree.closeout.negative_exposure(block, group, index)
            dva[rows, span] += float(weights[1, 0]) * discount[span] * exposure
            if (both := tree.im.margins(block, group, index)) is not None:
                margins[0][rows, span], margins[1][rows, span] = both
                mva[rows, span] += put(weights[2, group.members, None]) * discount[span] * both[POSTED]

    posted, received = margins if has_im else tree.backend.zeros(2, sets, 2)
    series: dict[str, tuple[Floats, Summary]] = {
        "epe": (positive, lambda totals, backend: mean_of(totals * discount, backend)),
        "ene": (negative, lambda totals, backend: mean_of(totals * discount, backend)),
        "pfe": (positive, lambda totals, backend: upper_quantile(totals, PFE_LEVEL, backend)),
        "posted_im": (posted, mean_of),
        "received_im": (received, mean_of),
    }
    found: dict[str, list[Estimates]] = {name: [] for name in series if profiles}
    spans = outer.spans(tree.working_rows)
    for step in range(len(timeline.grid)):
        weights = step_weights(tree, step, im_spread)
        machine.each(partial(fill, step, weights), spans)
        shifts = tree.backend.put(weights - step_weights(tree, step + 1, im_spread))
        for gap, shift, by_set in zip(gaps, shifts, (positive, negative, *margins[:1]), strict=False):
            gap += discount * (shift @ by_set)
        for name, estimates in found.items():
            by_set, summary = series[name]
            estimates.append(scopes.summarise(by_set, machine, summary))
        progress(step + 1, len(timeline.grid))
    return Valuation({"cva": cva, "dva": dva, "mva": mva}, found, mean_of(gaps, tree.backend))
