"""The expected discounted sum of a netting set's later flows, given that its counterparty lives, by regression."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.regression import REFITS, Fit, fit_row, kept_by_refit
from xvalib.layers.block import Block
from xvalib.layers.groups import Group
from xvalib.layers.machine import Progress
from xvalib.layers.outer import OuterPaths
from xvalib.layers.plans import Plans
from xvalib.layers.remainder import Remainder, Weights
from xvalib.layers.tree import Tree


@dataclass(frozen=True)
class SetFits:
    """Regressions for each netting set, by the quantity's label and the stop. The last date has none."""

    by_label: dict[str, dict[int, Fit]]
    refits: dict[str, list[Fit]]  # at the end of today's window


@dataclass(frozen=True)
class SetStream:
    """A flow on each grid date, whose expected discounted sum is to be fitted on the market and an input of its own."""

    label: str
    group: Group
    own: Callable[[Block, int], Floats]
    flow: Callable[[Block, int], Floats]
    weights: Weights | None  # None: the flow is that expected sum already
    signed: bool = False  # whether the sum can be negative; such a fit is only a regressor, and is kept linear


def while_alive(tree: Tree, group: Group, rate: float) -> Weights:
    """The weights of a flow that accrues at a yearly rate for as long as the counterparty lives."""

    def weights(index: int) -> tuple[Floats, Floats]:
        after = tree.timeline.next_on_grid(index)
        survival = tree.defaults.survival(group, index, after)
        return rate * tree.timeline.years(index, after) * survival, survival

    return weights


def fit_streams(outer: OuterPaths, streams: list[SetStream], progress: Progress) -> SetFits:
    tree, machine, timeline = outer.tree, outer.machine, outer.tree.timeline
    fits: dict[str, dict[int, Fit]] = {stream.label: {} for stream in streams}
    refits: dict[str, list[Fit]] = {}
    discount, drivers = tree.backend.empty(outer.paths), machine.columns(len(tree.model.factors), outer.paths)
    columns = [machine.columns(len(stream.group.sets), outer.paths) for stream in streams for _ in range(2)]
    remainders = [
        each.weights and Remainder(machine, timeline, (len(each.group.sets), outer.paths), each.weights)
        for each in streams
    ]

    def read(index: int, block: Block) -> list[Floats]:
        by_stream = [part(block, index) for stream in streams for part in (stream.own, stream.flow)]
        return [tree.scenarios.discount(block, index), tree.scenarios.drivers(block, index), *by_stream]

    def fit(
        stream: SetStream, index: int, own: Floats, target: Callable[[int], Floats], refit: int | None = None
    ) -> Fit:
        used = tree.formula.factors_used(stream.group, tree.lagged(index))
        kept = slice(None) if refit is None else tree.backend.put(kept_by_refit(outer.paths, refit))
        shared, curved = drivers[:, kept], not stream.signed
        rows = machine.map(
            lambda row: fit_row(shared, used[row], own[row][kept], target(row)[kept], tree.backend, curved),
            range(len(own)),
        )
        return Fit.of(list(rows), -np.inf if stream.signed else 0.0)

    def fitted(stream: SetStream, index: int, own: Floats) -> Floats:
        return tree.backend.put(fits[stream.label][index]).predict(drivers, own, tree.backend)

    stops = timeline.stops
    for done, index in enumerate(reversed(stops), 1):
        outer.gather(index, partial(read, index), [discount, drivers, *columns])
        for stream, own, flows, remainder in zip(streams, columns[::2], columns[1::2], remainders, strict=True):
            if index < timeline.last:
                target = (
                    partial(_undiscounted, remainder.seen_from(index), discount) if remainder else flows.__getitem__
                )
                fits[stream.label][index] = fit(stream, index, own, target)
                if index == timeline.window_ends[0] and not stream.signed:
                    refits[stream.label] = [fit(stream, index, own, target, refit) for refit in range(REFITS)]
            if remainder and timeline.on_grid(index):
                remainder.step_to(index, flows, discount, partial(fitted, stream, index, own))
        progress(done, len(stops))
    return SetFits(fits, refits)


def _undiscounted(sums: Callable[[int], Floats], discount: Floats, row: int) -> Floats:
    return sums(row) / discount


class FittedStreams:
    def __init__(self, tree: Tree, fits: SetFits) -> None:
        self._tree = tree
        self._fits = Plans(lambda label, index: tree.backend.put(fits.by_label[label][index]))
        self._refits = Plans(lambda label, refit: tree.backend.put(fits.refits[label][refit]))

    def at(self, stream: SetStream, block: Block, index: int, refit: int | None = None) -> Floats:
        tree = self._tree
        if index == tree.timeline.last:
            return tree.backend.zeros(len(stream.group.sets), block.size)
        fit = self._fits(stream.label, index) if refit is None else self._refits(stream.label, refit)
        return fit.predict(tree.scenarios.drivers(block, index), stream.own(block, index), tree.backend)
