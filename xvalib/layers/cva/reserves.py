"""CVA and MVA at later nodes: the expected sums of two streams of flows, by regression or on inner paths."""

from dataclasses import replace
from functools import partial

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.block import Block
from xvalib.layers.branching import Branching
from xvalib.layers.closeout import POSTED
from xvalib.layers.groups import Group
from xvalib.layers.machine import Progress
from xvalib.layers.outer import OuterPaths
from xvalib.layers.set_regression import FittedStreams, SetFits, SetStream, fit_streams, while_alive
from xvalib.layers.tree import Tree
from xvalib.sampling.streams import Stream

LABEL = "reserves"


def reserve_streams(tree: Tree, group: Group, im_spread: float) -> list[SetStream]:
    """The default losses, and the cost of funding the initial margin that the bank posts."""

    def on_default(index: int) -> tuple[Floats, Floats]:
        survival = tree.defaults.survival(group, index, tree.timeline.next_on_grid(index))
        return tree.defaults.loss_given_default(group) * (1 - survival), survival

    def posted(block: Block, index: int) -> Floats:
        margins = tree.im.margins(block, group, index)
        assert margins is not None
        return margins[POSTED]

    default_losses = SetStream(
        group.label("cva"), group, lambda block, index: tree.mtm.value(block, group, index),
        lambda block, index: tree.closeout.exposure(block, group, index), on_default,
    )  # fmt: skip
    if not (group.has_im and im_spread):
        return [default_losses]
    return [default_losses, SetStream(group.label("mva"), group, posted, posted, while_alive(tree, group, im_spread))]


class _Reserves:
    def __init__(self, tree: Tree, im_spread: float) -> None:
        self._tree = tree
        self.streams = {group: reserve_streams(tree, group, im_spread) for group in tree.groups}

    def parts(self, block: Block, group: Group, index: int, refit: int | None = None) -> Floats:
        compute = partial(self._compute, block, group, index, refit)
        rows = block.recall(group.label(LABEL), index, compute) if refit is None else compute()
        return rows.reshape(-1, len(group.sets), block.size)

    def _compute(self, block: Block, group: Group, index: int, refit: int | None) -> Floats:
        raise NotImplementedError


class RegressedReserves(_Reserves):
    def __init__(self, tree: Tree, im_spread: float, fits: SetFits) -> None:
        super().__init__(tree, im_spread)
        self._fitted = FittedStreams(tree, fits)

    def _compute(self, block: Block, group: Group, index: int, refit: int | None) -> Floats:
        parts = [self._fitted.at(stream, block, index, refit) for stream in self.streams[group]]
        return np.concatenate(parts) if len(parts) > 1 else parts[0]


class NestedReserves(_Reserves):
    """The inner paths carry default probabilities, as the outer ones do."""

    def __init__(self, branching: Branching, im_spread: float) -> None:
        super().__init__(branching.tree, im_spread)
        self._branching = branching

    def _compute(self, block: Block, group: Group, index: int, refit: int | None) -> Floats:
        tree, timeline, streams = self._tree, self._tree.timeline, self.streams[group]
        if refit is not None:
            return self.parts(block, group, index)
        if index == timeline.last:
            return tree.backend.zeros(len(streams) * len(group.sets), block.size)

        def flows(paths: Block) -> Floats:
            totals, start = tree.backend.zeros(len(streams), len(group.sets), paths.size), index
            reached = np.ones((len(streams), len(group.sets), 1))
            for end in timeline.grid[timeline.grid > index].tolist():
                for total, stream, chance in zip(totals, streams, reached, strict=True):
                    assert stream.weights is not None
                    now, later = stream.weights(start)
                    discounted = tree.scenarios.discount(paths, end) * stream.flow(paths, end)
                    total += tree.backend.put(chance * now[:, None]) * discounted
                    chance *= later[:, None]
                paths.forget(timeline.lagged(end, group.lag))
                start = end
            return totals.reshape(-1, paths.size)

        return self._branching.mean(block, (index, timeline.last), Stream.CVA, flows)


def fit_reserves(outer: OuterPaths, im_spread: float, nested: NestedReserves | None, progress: Progress) -> SetFits:
    """To the flows along the outer paths, or else to the nested values that are stored on them."""
    streams = []
    for group in outer.tree.groups:
        for part, stream in enumerate(reserve_streams(outer.tree, group, im_spread)):
            if nested is not None:
                stream = replace(stream, flow=partial(_part, nested, group, part), weights=None)
            streams.append(stream)
    return fit_streams(outer, streams, progress)


def _part(layer: NestedReserves, group: Group, part: int, block: Block, index: int) -> Floats:
    return layer.parts(block, group, index)[part]
