"""CVA and MVA at later nodes: the expected sums of two streams of flows, by regression or on inner paths."""

from dataclasses import replace
from functools import partial

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.collateral.closeout import POSTED
from xvalib.layers.cva.joint_defaults import JointDefaults
from xvalib.layers.tree.branching import Branching
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.set_regression import FittedStreams, SetFits, SetStream, fit_streams, while_alive
from xvalib.layers.tree.tree import Tree, unsecured_value
from xvalib.sampling.streams import Stream
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import Progress

LABEL = "reserves"


def reserve_streams(tree: Tree, group: MporGroup, im_spread: float) -> list[SetStream]:
    """Return the streams of default losses, and of the cost of funding any initial margin that the bank posts."""
    lgd = tree.backend.put(tree.defaults.loss_given_default(group)[:, None])
    is_gross, steps = tree.backend.put(1.0 * group.is_gross[:, None]), tree.steps

    def risk(block: Block, index: int) -> Floats:
        """Return the default risk over the first half of each set's remaining life, where most of its reserve lies."""
        left = tree.analytic.last_payments[group.members, 0] - tree.timeline.days[index]
        return tree.survivals.risk(block, group, index, tuple(np.maximum(left // 2, 30).tolist()))

    def value(block: Block, index: int) -> Floats:
        """Return each set's value. One that does not net adds its gross claim, which the value does not tell."""
        values = tree.mtm.value(block, group, index)
        if not group.has_gross:
            return values
        return values + is_gross * np.maximum(tree.closeout.claim(values, block, group, index), 0.0)

    def posted(block: Block, index: int) -> Floats:
        margins = tree.im.margins(block, group, index)
        assert margins is not None
        return margins[POSTED]

    def funded(block: Block, end: int) -> Floats:
        margins = steps.margins(block, group, end)
        assert margins is not None
        return margins[POSTED]

    def on_default(survival: Floats, years: float, rows: slice) -> tuple[Floats, Floats]:
        return lgd[rows] * (1 - survival), survival

    default_losses = SetStream(
        group.label("cva"), group, value, lambda block, end: steps.expected_exposure(block, group, end), on_default,
        scale=risk if tree.survivals.loadings(group).any() else None,
        control=JointDefaults(tree, group).control if tree.survivals.of(group).simulated else None,
    )  # fmt: skip
    if not (group.has_im and im_spread):
        return [default_losses]
    return [default_losses, SetStream(group.label("mva"), group, posted, funded, while_alive(im_spread))]


class _Reserves:
    def __init__(self, tree: Tree, im_spread: float) -> None:
        self._tree = tree
        self.streams = {group: reserve_streams(tree, group, im_spread) for group in tree.groups}

    def parts(self, block: Block, group: MporGroup, index: int, refit: int | None = None) -> Floats:
        """Return CVA, and any MVA, given that each set's counterparty is alive. Shape `[parts, sets, paths]`."""
        compute = partial(self._compute, block, group, index, refit)
        rows = block.recall(group.label(LABEL), index, compute) if refit is None else compute()
        return rows.reshape(-1, len(group.sets), block.size)

    def _compute(self, block: Block, group: MporGroup, index: int, refit: int | None) -> Floats:
        raise NotImplementedError


class RegressedReserves(_Reserves):
    def __init__(self, tree: Tree, im_spread: float, fits: SetFits) -> None:
        super().__init__(tree, im_spread)
        self._fitted = FittedStreams(tree, fits)

    def _compute(self, block: Block, group: MporGroup, index: int, refit: int | None) -> Floats:
        parts = [self._fitted.at(stream, block, index, refit) for stream in self.streams[group]]
        return np.concatenate(parts) if len(parts) > 1 else parts[0]


class NestedReserves(_Reserves):
    """CVA and MVA on inner paths, which carry default probabilities as the outer ones do."""

    def __init__(self, branching: Branching, im_spread: float) -> None:
        super().__init__(branching.tree, im_spread)
        self._branching = branching

    def _compute(self, block: Block, group: MporGroup, index: int, refit: int | None) -> Floats:
        tree, timeline, streams = self._tree, self._tree.timeline, self.streams[group]
        if refit is not None:
            return self.parts(block, group, index)
        if index == timeline.last:
            return tree.backend.zeros(len(streams) * len(group.sets), block.size)
        if group.has_minimums:  # the inner paths inherit the node's balance: they lack the states of the earlier calls
            unsecured_value(tree, block, group, index)

        def flows(paths: Block) -> Floats:
            totals, start = tree.backend.zeros(len(streams), len(group.sets), paths.size), index
            reached: Floats | float = 1.0
            for end in timeline.grid[timeline.grid > index].tolist():
                survival = tree.survivals.of(group).survival_probability(paths, start, end)
                discount = tree.scenarios.discount(paths, end)
                for total, stream in zip(totals, streams, strict=True):
                    assert stream.weights is not None
                    weight = reached * stream.weights(survival, timeline.years(start, end), slice(None))[0]
                    total += weight * (discount * stream.flow(paths, end))
                    if stream.control:
                        total += reached * stream.control(paths, start)
                reached = reached * survival
                paths.forget(timeline.lagged(end, group.mpor_days))
                start = end
            return totals.reshape(-1, paths.size)

        return self._branching.mean(block, (index, timeline.last), Stream.CVA, flows)


def fit_reserves(outer: OuterPaths, im_spread: float, nested: NestedReserves | None, progress: Progress) -> SetFits:
    """Return CVA and MVA fitted to the flows along the outer paths, or else to the nested values stored on them."""
    streams = []
    for group in outer.tree.groups:
        for part, stream in enumerate(reserve_streams(outer.tree, group, im_spread)):
            if nested is not None:
                stream = replace(stream, flow=partial(_part, nested, group, part), weights=None, control=None)
            streams.append(stream)
    return fit_streams(outer, streams, progress)


def _part(layer: NestedReserves, group: MporGroup, part: int, block: Block, index: int) -> Floats:
    return layer.parts(block, group, index)[part]
