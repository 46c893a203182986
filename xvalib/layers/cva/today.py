"""Today's CVA, DVA and MVA, and the exposure profiles, from the outer paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from xvalib.arrays import Floats
from xvalib.estimators.means import Estimates, mean_of
from xvalib.estimators.tails import upper_quantile
from xvalib.layers.cva.lateness import excess_losses
from xvalib.layers.cva.scopes import Scopes, Summary
from xvalib.layers.cva.weights import FLOWS, first_read, path_weights, step_flows, step_weights
from xvalib.layers.machine import Progress
from xvalib.layers.outer import OuterPaths

PFE_LEVEL = 0.95


@dataclass(frozen=True)
class Valuation:
    by_path: dict[str, Floats]  # cva, dva, mva and the others: [sets, paths]
    profiles: dict[str, list[Estimates]]  # for each grid date, by scope
    grid_gaps: Estimates  # the bank's cva, dva and mva, less the same sums on the left ends of the steps


def value_today(
    outer: OuterPaths, scopes: Scopes, im_spread: float, profiles: bool, progress: Progress, others: Sequence[str] = ()
) -> Valuation:
    """`others` are further metrics among FLOWS."""
    tree, machine, timeline, design = outer.tree, outer.machine, outer.tree.timeline, outer.design
    sets, gaps = len(tree.inputs.netting_sets), tree.backend.zeros(3, outer.paths)
    has_im = any(group.has_im for group in tree.groups)
    by_path = {metric: machine.columns(sets, outer.paths) for metric in ("cva", "dva", "mva", *others)}
    positive, negative, *margins = columns = [machine.columns(sets, outer.paths) for _ in range(2 + 2 * has_im)]
    discount = tree.backend.empty(outer.paths)

    def fill(index: int, span: slice) -> None:
        block = outer.block(span, first_read(tree, index), index)
        discount[span] = tree.scenarios.discount(block, index)
        for group in tree.groups:
            rows = slice(None) if len(tree.groups) == 1 else tree.backend.put(group.members)
            flows = step_flows(tree, block, group, index)
            for column, flow in zip(columns, flows, strict=False):
                column[rows, span] = flow
            for metric, total in by_path.items():
                if FLOWS[metric] < len(flows):
                    weights = path_weights(metric, tree, block, group, index, im_spread)
                    total[rows, span] += weights * discount[span] * flows[FLOWS[metric]]
            if (excess := excess_losses(tree, block, group, index)) is not None:
                gaps[:2, span] += 2 * discount[span] * excess  # half of a gap is its effect

    posted, received = margins if has_im else tree.backend.zeros(2, sets, 2)
    series: dict[str, tuple[Floats, Summary]] = {
        "epe": (positive, lambda totals, backend: design.mean(totals * discount, backend)),
        "ene": (negative, lambda totals, backend: design.mean(totals * discount, backend)),
        "pfe": (positive, lambda totals, backend: design.or_blank(upper_quantile(totals, PFE_LEVEL, backend))),
        "posted_im": (posted, design.mean if has_im else mean_of),
        "received_im": (received, design.mean if has_im else mean_of),
    }
    found: dict[str, list[Estimates]] = {name: [] for name in series if profiles}
    spans = outer.spans(tree.working_rows)
    for step in range(len(timeline.grid)):
        machine.each(partial(fill, int(timeline.grid[step])), spans)
        shifts = tree.backend.put(step_weights(tree, step, im_spread) - step_weights(tree, step + 1, im_spread))
        for gap, shift, by_set in zip(gaps, shifts, (positive, negative, *margins[:1]), strict=False):
            gap += discount * (shift @ by_set)
        for name, estimates in found.items():
            by_set, summary = series[name]
            estimates.append(scopes.summarise(by_set, machine, summary))
        progress(step + 1, len(timeline.grid))
    return Valuation(by_path, found, design.mean(gaps, tree.backend))
