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

PFE_LEVEL = 0.95


@dataclass(frozen=True)
class Valuation:
    by_path: dict[str, Floats]  # cva, dva and mva: [sets, paths]
    profiles: dict[str, list[Estimates]]  # for each grid date, by scope


def default_weights(outer: OuterPaths, step: int) -> Floats:
    """By netting set: the loss given default, times the chance of a default in the step up to a grid date."""
    tree = outer.tree
    before, index = tree.timeline.grid[max(step - 1, 0)], tree.timeline.grid[step]
    weights = np.zeros(len(tree.inputs.netting_sets))
    for group in tree.groups:
        chance = tree.defaults.survival(group, 0, before) * (1 - tree.defaults.survival(group, before, index))
        weights[group.members] = tree.defaults.loss_given_default(group) * chance
    return weights


def value_today(outer: OuterPaths, scopes: Scopes, im_spread: float, profiles: bool, progress: Progress) -> Valuation:
    tree, machine, timeline = outer.tree, outer.machine, outer.tree.timeline
    sets, bank = len(tree.inputs.netting_sets), tree.inputs.credit.bank
    has_im = any(group.has_im for group in tree.groups)
    cva, dva, mva, positive, negative, *margins = (machine.columns(sets, outer.paths) for _ in range(5 + 2 * has_im))
    discount = tree.backend.empty(outer.paths)
    own_default = np.zeros(len(timeline.grid))
    if bank is not None:
        own_default = (1 - bank.recovery) * -np.diff(bank.survival.at(timeline.days[timeline.grid]), prepend=1.0)

    def fill(step: int, weights: Floats, span: slice) -> None:
        index, put = int(timeline.grid[step]), tree.backend.put
        years = timeline.years(timeline.previous_on_grid(index), index)
        block = outer.block(span, index, index)
        discount[span] = tree.scenarios.discount(block, index)
        for group in tree.groups:
            rows = slice(None) if len(tree.groups) == 1 else put(group.members)
            positive[rows, span] = exposure = tree.closeout.exposure(block, group, index)
            cva[rows, span] += put(weights[group.members, None]) * discount[span] * exposure
            negative[rows, span] = exposure = tree.closeout.negative_exposure(block, group, index)
            dva[rows, span] += own_default[step] * discount[span] * exposure
            if (both := tree.im.margins(block, group, index)) is not None:
                margins[0][rows, span], margins[1][rows, span] = both
                cost = im_spread * years * tree.defaults.survival(group, 0, index)
                mva[rows, span] += put(cost[:, None]) * discount[span] * both[POSTED]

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
        machine.each(partial(fill, step, default_weights(outer, step)), spans)
        for name, estimates in found.items():
            by_set, summary = series[name]
            estimates.append(scopes.summarise(by_set, machine, summary))
        progress(step + 1, len(timeline.grid))
    return Valuation({"cva": cva, "dva": dva, "mva": mva}, found)
