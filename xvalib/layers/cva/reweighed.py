"""The netting sets' figures under many credit curves and funding spreads, from one pass over their exposures."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.cva.weights import FLOWS, POSTED_MARGIN, WEIGHTS, GridStep, path_weights, step_flows
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.sweep import Sweep
from xvalib.layers.tree.tree import Tree
from xvalib.settings import Bank
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import Progress
from xvalib.simulation.survival import Party

# The metrics whose weights on a grid are linear in one party's survival to the two ends of a step.
_LINEAR: dict[str, Party] = {"cva": "client", "dva": "bank", "mva": "client"}


class Weighing(NamedTuple):
    tree: Tree  # from `Tree.with_credit`
    bank: Bank


def reweighed(outer: OuterPaths, weighings: Sequence[Weighing], metrics: Sequence[str], progress: Progress) -> Floats:
    """Return each of the `metrics`, which are among `WEIGHTS`, as sums. Shape `[weighings, metrics, sets, batches]`.

    Other levels of CIR factors need a grid, and a book whose values read neither those factors nor any default.
    """
    tree, scheme = outer.tree, outer.scheme
    sums = np.zeros((len(weighings), len(metrics), len(tree.inputs.netting_sets), len(scheme.sizes)))
    same = np.array([each.tree.inputs.dynamics is tree.inputs.dynamics for each in weighings])
    for chosen, weigh in ((np.flatnonzero(same), _on_stored_paths), (np.flatnonzero(~same), _on_own_paths)):
        if len(chosen):
            totals = weigh(outer, [weighings[n] for n in chosen.tolist()], metrics, progress)
            for group, total in zip(tree.groups, totals, strict=True):
                sums[np.ix_(chosen, np.arange(len(metrics)), group.members)] = np.moveaxis(total, 0, -1)
    return sums


def _on_own_paths(
    outer: OuterPaths, weighings: Sequence[Weighing], metrics: Sequence[str], progress: Progress
) -> list[Floats]:
    """Return each group's sums, `[batches, weighings, metrics, sets]`. Each weighing steps its own CIR factors."""
    tree, scheme, dates = outer.tree, outer.scheme, outer.tree.timeline.grid[1:].tolist()
    shapes = [(len(weighings), len(metrics), len(group.sets)) for group in tree.groups]
    kinds = {FLOWS[metric] for metric in metrics}

    def on_block(span: slice) -> list[Floats]:
        block, flows = outer.block(span, 0, tree.timeline.last), {}
        for end in dates:
            for g, group in enumerate(tree.groups):
                own, discount = step_flows(tree.steps, block, group, end, metrics), tree.scenarios.discount(block, end)
                flows[end, g] = {kind: own[kind] * discount for kind in kinds & own.keys()}
            block.forget(tree.lagged(end))
        sums = [np.zeros((-(-block.size // scheme.chunk), *shape)) for shape in shapes]
        twins = tree.scenarios.at_other_levels(block, [each.tree.scenarios for each in weighings])
        for n, ((other, bank), twin) in enumerate(zip(weighings, twins, strict=True)):
            for (g, group), (m, metric) in product(enumerate(tree.groups), enumerate(metrics)):
                total = tree.backend.zeros(len(group.sets), block.size)
                for end in (end for end in dates if FLOWS[metric] in flows[end, g]):
                    total += path_weights(metric, other, twin, group, end, bank) * flows[end, g][FLOWS[metric]]
                sums[g][:, n, m] = scheme.chunk_sums(total, tree.backend)
        return sums

    held = len(dates) * (len(kinds) * len(tree.inputs.netting_sets)) + len(tree.timeline.days) * tree.model.width
    spans = outer.spans(tree.scenarios.rows_at_other_levels + tree.working_rows + held)
    totals = [np.zeros((len(scheme.sizes), *shape)) for shape in shapes]
    for done, (span, by_group) in enumerate(zip(spans, outer.resources.map(on_block, spans), strict=True), 1):
        for total, by_chunk in zip(totals, by_group, strict=True):
            scheme.add_to_batches(np.moveaxis(total, 0, -1), by_chunk, span.start)
        progress(done, len(spans))
    return totals


def _on_stored_paths(
    outer: OuterPaths, weighings: Sequence[Weighing], metrics: Sequence[str], progress: Progress
) -> list[Floats]:
    """Return each group's sums, `[batches, weighings, metrics, sets]`, for weighings with the book's CIR factors."""
    tree, scheme, dates = outer.tree, outer.scheme, outer.tree.timeline.grid[1:].tolist()
    sweep, shape = Sweep(outer, lambda end: (tree.steps.first_read(end), end)), (len(weighings), len(metrics))
    totals = [np.zeros((len(scheme.sizes), *shape, len(group.sets))) for group in tree.groups]

    def on_block(end: int, span: slice) -> tuple[int, list[Floats]]:
        block = sweep.block(end, span)
        return span.start, [_Step(outer, block, group, end, metrics).sums(weighings) for group in tree.groups]

    def add(blocks: Iterable[tuple[int, list[Floats]]]) -> None:
        for start, by_group in blocks:
            for total, by_chunk in zip(totals, by_group, strict=True):
                scheme.add_to_batches(np.moveaxis(total, 0, -1), by_chunk, start)

    def on_date(end: int, blocks: Iterable[tuple[int, list[Floats]]]) -> list[tuple[int, list[Floats]]]:
        if len(sweep.spans) == 1:  # dates run side by side, and are added in their order
            return list(blocks)
        add(blocks)
        return []

    for done, waiting in enumerate(sweep.over(dates, on_block, on_date), 1):
        add(waiting)
        progress(done, len(dates))
    return totals


class _Step:
    """A group's flows over one step on one block of paths, and their sums, which all the weighings share."""

    def __init__(self, outer: OuterPaths, block: Block, group: MporGroup, end: int, metrics: Sequence[str]) -> None:
        self._tree, self._scheme, self._metrics = (tree := outer.tree), outer.scheme, metrics
        self._block, self._group, self._dates = block, group, (tree.timeline.previous_on_grid(end), end)
        self._discount, self._flows = (
            tree.scenarios.discount(block, end),
            step_flows(tree.steps, block, group, end, metrics),
        )
        self._shared: dict[tuple[int, Party | None, int], Floats] = {}

    def sums(self, weighings: Sequence[Weighing]) -> Floats:
        """Return the sums over each chunk of paths. Shape `[chunks, weighings, metrics, sets]`."""
        chunks = -(-self._block.size // self._scheme.chunk)
        sums = np.zeros((chunks, len(weighings), len(self._metrics), len(self._group.sets)))
        for m, metric in enumerate(self._metrics):
            for n, weighing in enumerate(weighings if FLOWS[metric] in self._flows else ()):
                sums[:, n, m] = self._weighed(metric, weighing)
        return sums

    def _weighed(self, metric: str, weighing: Weighing) -> Floats:
        (tree, bank), block, group, (start, end) = weighing, self._block, self._group, self._dates
        kind, party, get = FLOWS[metric], _LINEAR.get(metric), self._tree.backend.get
        if party and not tree.timeline.integration and (usual := self._tree.survivals.of(group, party)).random:
            own, step = tree.survivals.of(group, party), _OnSurvivals(tree, block, group, start, end, bank, end)
            parts = []
            for date, weights in zip(self._dates, get(WEIGHTS[metric][1](step)).T, strict=True):
                # With the same factors, the two survival probabilities have one ratio on every path.
                new, old = (get(each.certain(0, date))[:, 0] for each in (own, usual))
                parts.append(weights * new / np.maximum(old, 1e-300) * self._summed(kind, party, date))
            return parts[0] + parts[1]
        weights = path_weights(metric, tree, block, group, end, bank)
        if kind == POSTED_MARGIN and tree.timeline.integration:  # which is scaled by the counterparty's curve
            margins = tree.steps.margins(block, group, end)
            assert margins is not None
            return self._chunk_sums(weights * margins[0])
        if weights.shape[1] > 1:
            return self._chunk_sums(weights * self._flows[kind])
        return get(weights)[:, 0] * self._summed(kind)

    def _summed(self, kind: int, party: Party | None = None, date: int = 0) -> Floats:
        """Return the chunks' sums of a flow, times any party's survival to that date on the usual curves."""
        if (kind, party, date) not in self._shared:
            flow = self._flows[kind]
            if party:
                flow = flow * self._tree.survivals.of(self._group, party).survival_probability(self._block, 0, date)
            self._shared[kind, party, date] = self._chunk_sums(flow)
        return self._shared[kind, party, date]

    def _chunk_sums(self, flow: Floats) -> Floats:
        return self._scheme.chunk_sums(flow * self._discount, self._tree.backend)


class _OnSurvivals(GridStep):
    """A step whose two columns are not paths: they hold the weights on survival to its start, and to its end."""

    def survival(self, party: Party, until: int) -> Floats:
        return self.tree.backend.put(
            np.tile([1.0 * (until == self.start), until == self.end], (len(self.group.sets), 1))
        )

    def default(self, party: Party) -> Floats:
        return self.survival(party, self.start) - self.survival(party, self.end)
