"""Today's CVA, DVA and MVA, and the exposure profiles, from the outer paths."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import Estimates, mean_of
from xvalib.estimators.tails import upper_quantile
from xvalib.kernels.reductions import Reductions
from xvalib.layers.collateral.closeout import POSTED, RECEIVED
from xvalib.layers.cva.weights import (
    ACCRUING,
    FLOWS,
    left_end_weights,
    path_weights,
    step_flows,
    step_weights,
)
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.steps import GridSteps
from xvalib.layers.tree.tree import Tree
from xvalib.products.agreements import NettingSet
from xvalib.settings import Bank
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import ComputeResources, Progress
from xvalib.simulation.survival import Party

PFE_LEVEL = 0.95
_SLAB = 2**16  # numbers summarised at a time
_SIDES: tuple[tuple[Party, int, float], ...] = (("client", RECEIVED, 1.0), ("bank", POSTED, -1.0))

Summary = Callable[[Floats, Reductions], Estimates]


class Scopes:
    """The bank, each counterparty and each netting set, as sums of netting sets."""

    def __init__(self, netting_sets: tuple[NettingSet, ...]) -> None:
        parties: dict[str, list[int]] = {}
        for n, netting_set in enumerate(netting_sets):
            parties.setdefault(netting_set.counterparty, []).append(n)
        members = {("bank", "total"): tuple(range(len(netting_sets)))}
        members |= {("counterparty", name): tuple(parties[name]) for name in sorted(parties)}
        members |= {("netting_set", netting_set.name): (n,) for n, netting_set in enumerate(netting_sets)}
        self.keys = list(members)
        distinct = {each: n for n, each in enumerate(dict.fromkeys(members.values()))}
        self._sums, self._sum_of = list(distinct), [distinct[each] for each in members.values()]

    def summarise(self, by_set: Floats, resources: ComputeResources, summary: Summary) -> Estimates:
        """Return a summary of each scope's total, in the order of `keys`, from `by_set[sets, paths]`."""
        paths = by_set.shape[1]
        rows = max(_SLAB // paths, 1)

        def slab(start: int) -> Estimates:
            sums = self._sums[start : start + rows]
            totals = resources.backend.zeros(len(sums), paths)
            for total, members in zip(totals, sums, strict=True):
                for member in members:
                    total += by_set[member]
            return summary(totals, resources.backend)

        parts = list(resources.map(slab, range(0, len(self._sums), rows)))
        return Estimates(*(np.concatenate(column)[self._sum_of] for column in zip(*parts, strict=True)))


@dataclass(frozen=True)
class Valuation:
    by_path: dict[str, Floats]  # cva, dva, mva and the others: [sets, paths]
    profiles: dict[str, list[Estimates]]  # for each date of the profiles, by scope
    grid_gaps: dict[str, Estimates]  # the bank's figures, less the same sums on the left ends. Only on a grid


def value_today(
    outer: OuterPaths, scopes: Scopes, bank: Bank, profiles: bool, progress: Progress, others: Sequence[str] = ()
) -> Valuation:
    """Return CVA, DVA, MVA and the `others` among `FLOWS` by path, with their time-step bias and any profiles."""
    tree, resources, timeline, scheme = outer.tree, outer.resources, outer.tree.timeline, outer.scheme
    on_grid, shown = not timeline.integration, GridSteps(tree)
    gapped = ["cva", "dva", "mva", *(metric for metric in others if metric in ACCRUING)] * on_grid
    sets, gaps = len(tree.inputs.netting_sets), tree.backend.zeros(len(gapped), outer.paths)
    has_im, im_spread = any(group.has_im for group in tree.groups), bank.im_funding_spread
    by_path = {metric: resources.columns(sets, outer.paths) for metric in ("cva", "dva", "mva", *others)}
    positive, negative, *margins = columns = [resources.columns(sets, outer.paths) for _ in range(2 + 2 * has_im)]
    discount, profile = tree.backend.empty(outer.paths), timeline.profile.tolist() * (profiles or on_grid)

    def fill(index: int, span: slice) -> None:
        ends_step = timeline.on_grid(index)
        block = outer.block(span, tree.steps.first_read(index) if ends_step else index, index)
        discount[span] = tree.scenarios.discount(block, index)
        for group in tree.groups:
            rows = slice(None) if len(tree.groups) == 1 else tree.backend.put(group.members)
            flows = step_flows(tree.steps, block, group, index, by_path) if ends_step else {}
            if index in profile:
                on_date = flows if on_grid else step_flows(shown, block, group, index, ())
                for kind in on_date.keys() & range(len(columns)):
                    columns[kind][rows, span] = on_date[kind]
            for metric, total in by_path.items():
                if FLOWS[metric] in flows:
                    weights = path_weights(metric, tree, block, group, index, bank)
                    total[rows, span] += weights * discount[span] * flows[FLOWS[metric]]
                    if metric in ACCRUING and on_grid:
                        shift = weights - left_end_weights(metric, tree, block, group, index, bank)
                        gaps[gapped.index(metric), span] += discount[span] * (shift * flows[FLOWS[metric]]).sum(axis=0)
            if on_grid and (excess := excess_losses(tree, block, group, index)) is not None:
                gaps[:2, span] += 2 * discount[span] * excess  # half of a gap is its effect

    posted, received = margins if has_im else tree.backend.zeros(2, sets, 2)
    series: dict[str, tuple[Floats, Summary]] = {
        "epe": (positive, lambda totals, backend: scheme.mean(totals * discount, backend)),
        "ene": (negative, lambda totals, backend: scheme.mean(totals * discount, backend)),
        "pfe": (positive, lambda totals, backend: scheme.or_blank(upper_quantile(totals, PFE_LEVEL, backend))),
        "posted_im": (posted, scheme.mean if has_im else mean_of),
        "received_im": (received, scheme.mean if has_im else mean_of),
    }
    found: dict[str, list[Estimates]] = {name: [] for name in series if profiles}
    spans, dates = outer.spans(tree.working_rows), sorted({*timeline.grid.tolist(), *profile})
    for step, index in enumerate(dates):
        resources.each(partial(fill, index), spans)
        if on_grid:
            shifts = tree.backend.put(step_weights(tree, step, im_spread) - step_weights(tree, step + 1, im_spread))
            for gap, shift, by_set in zip(gaps, shifts, (positive, negative, *margins[:1]), strict=False):
                gap += discount * (shift @ by_set)
        for name, estimates in found.items() if index in profile else ():
            by_set, summary = series[name]
            estimates.append(scopes.summarise(by_set, resources, summary))
        progress(step + 1, len(dates))
    by_metric = zip(gapped, *scheme.mean(gaps, tree.backend), strict=True) if on_grid else ()
    return Valuation(by_path, found, {metric: Estimates(*gap) for metric, *gap in by_metric})


def excess_losses(tree: Tree, block: Block, group: MporGroup, end: int) -> Floats | None:
    """Return what `late_protection` adds to CVA and DVA. Shape `[2, paths]`, not discounted."""
    by_side = zip(("cva", "dva"), late_protection(tree, block, group, end), strict=False)
    losses = [(path_weights(metric, tree, block, group, end) * excess).sum(axis=0) for metric, excess in by_side]
    return np.stack(losses) if losses else None


def late_protection(tree: Tree, block: Block, group: MporGroup, end: int) -> list[Floats]:
    """Return what closing out CDS at the step's end adds to both exposures, each `[sets, paths]`; or nothing.

    Such a close-out finds all the protection payments of the step unpaid. In continuous time, only those of a margin
    period of risk would be, and what the party's own shock triggers. The excess is in proportion to the step, and a sum
    on left ends has it too.
    """
    start, lagged = tree.timeline.previous_on_grid(end), tree.timeline.lagged(end, group.mpor_days)
    if tree.cds is None or lagged <= start or not group.has_unpaid:
        return []
    early = tree.backend.zeros(len(group.sets), block.size)
    tree.cds.add_triggered(block, group, (start, lagged), end, early)
    net_value, excess = tree.closeout.net_value(block, group, end), []
    for party, side, sign in _SIDES:
        late = tree.closeout.uncovered(sign * net_value, block, group, end, side)
        prompt = tree.closeout.uncovered(sign * (net_value - early), block, group, end, side)
        # No shock has hit both the party and a reference name.
        apart = tree.survivals.of(group, party).survival_probability(block, start, end) > 0
        excess.append(apart * (late - prompt))
    return excess
