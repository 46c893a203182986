"""The whole bank's FVA: `FVA = E[sum of discounted spread * max(shortfall - FVA, 0)]`, solved backward by regression.

Defaults are simulated, since the borrowing is not linear in them. A default indicator for each name would be too many
regressors, with too few defaults each. Who lives enters through three sums over the survivors: the shortfall, their
reserves, and their outlook, which is each set's expected unsecured value over the rest of its life.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.regression import REFITS, Fit, fit_row, kept_by_refit
from xvalib.kernels.credit import NEVER, Owners
from xvalib.layers.block import Block
from xvalib.layers.funding import before_fva, unsecured_value
from xvalib.layers.groups import Group
from xvalib.layers.interfaces import CvaLayer
from xvalib.layers.machine import Progress
from xvalib.layers.outer import OuterPaths
from xvalib.layers.plans import Plans
from xvalib.layers.remainder import Remainder
from xvalib.layers.set_regression import FittedStreams, SetFits, SetStream, fit_streams, while_alive
from xvalib.layers.tree import Tree

_SUMS = 3  # the regressors before the market's: the share of sets that live, their reserves, and their outlook


@dataclass(frozen=True)
class FvaFits:
    outlooks: SetFits
    by_stop: dict[int, Fit]  # none where FVA is zero
    refits: list[Fit]  # at the end of today's window


def _outlook(tree: Tree, group: Group) -> SetStream:
    return SetStream(
        group.label("outlook"), group, lambda block, index: tree.mtm.value(block, group, index),
        lambda block, index: unsecured_value(tree, block, group, index), while_alive(tree, group, 1.0), signed=True,
    )  # fmt: skip


class RegressedFva:
    def __init__(self, tree: Tree, fits: FvaFits) -> None:
        self._tree, self._by_stop = tree, fits.by_stop
        self._outlooks, self._open = [_outlook(tree, group) for group in tree.groups], Plans(self._open_sets)
        self._fitted = FittedStreams(tree, fits.outlooks)
        self._fits = Plans(lambda index: tree.backend.put(fits.by_stop[index]))
        self._refits = Plans(lambda refit: tree.backend.put(fits.refits[refit]))

    def reserve(
        self, block: Block, index: int, shortfall: Floats, client_reserves: Floats, refit: int | None = None
    ) -> Floats:
        if index not in self._by_stop:
            return self._tree.backend.zeros(block.size)
        return self.predict(self.regressors(block, index, client_reserves), index, shortfall, refit)

    def predict(self, regressors: Floats, index: int, shortfall: Floats, refit: int | None = None) -> Floats:
        fit = self._fits(index) if refit is None else self._refits(refit)
        return fit.predict(regressors, shortfall[None], self._tree.backend)[0] * (regressors[0] > 0)

    def regressors(self, block: Block, index: int, client_reserves: Floats) -> Floats:
        tree = self._tree
        drivers = tree.scenarios.drivers(block, index)
        rows = tree.backend.zeros(_SUMS + len(drivers), block.size)
        rows[1] = client_reserves
        for stream in self._outlooks:
            ones = tree.backend.empty(len(stream.group.sets), block.size)
            ones.fill(1.0)
            tree.defaults.add_dying(rows[0], block, self._open(stream.group, index), ones, index, NEVER)
            tree.defaults.add_living(rows[2], block, stream.group, self._fitted.at(stream, block, index), index)
        np.multiply(drivers, rows[0], out=rows[_SUMS:])
        return rows

    def _open_sets(self, group: Group, index: int) -> Owners:
        """Those that can still tie up cash. A balance below the minimum transfer amount may outlive the trades."""
        tree = self._tree
        trading = tree.mtm.last_payments[group.members, 0] > tree.timeline.days[index]
        stuck = tree.vm.minimums_apply(group, index)
        return tree.defaults.owners(group, (trading | stuck) / len(tree.inputs.netting_sets))


def solve_fva(outer: OuterPaths, cva: CvaLayer, spread: float, progress: Progress) -> tuple[FvaFits, Floats]:
    """The fits, and each outer path's discounted funding cost, whose mean is today's FVA."""
    tree, machine, timeline = outer.tree, outer.machine, outer.tree.timeline
    if not (spread and tree.groups and timeline.last):
        return FvaFits(SetFits({}, {}), {}, []), np.zeros(outer.paths)
    stops = timeline.stops
    outlooks = [_outlook(tree, group) for group in tree.groups]
    fits = FvaFits(fit_streams(outer, outlooks, lambda done, total: progress(done, 2 * total)), {}, [])
    layer = RegressedFva(tree, fits)
    discount, shortfall = tree.backend.empty(2, outer.paths)
    regressors = machine.columns(_SUMS + len(tree.model.factors), outer.paths)

    def weights(index: int) -> tuple[Floats, Floats]:
        return np.array([spread * timeline.years(index, timeline.next_on_grid(index))]), np.ones(1)

    costs, by_path = Remainder(machine, timeline, (1, outer.paths), weights), tree.backend.zeros(outer.paths)

    def read(index: int, block: Block) -> list[Floats]:
        short, reserves = before_fva(tree, cva, block, index)
        return [tree.scenarios.discount(block, index), short, layer.regressors(block, index, reserves)]

    def fit(index: int, paths: Ints) -> Fit:
        kept = tree.backend.put(paths)
        kept = kept[np.flatnonzero(regressors[0][kept] > 0)]
        target = costs.seen_from(index)(0) / discount
        shared, own, target = (each.take(kept, axis=-1) for each in (regressors, shortfall, target))
        return Fit.of([fit_row(shared, np.arange(len(shared)), own, target, tree.backend)], 0.0)

    for done, index in enumerate(reversed(stops), 1):
        outer.gather(index, partial(read, index), [discount, shortfall, regressors], defaults=True)
        reserve = tree.backend.zeros(outer.paths)
        if index < timeline.last:
            fits.by_stop[index] = fit(index, np.arange(outer.paths))
            if index == timeline.window_ends[0]:
                fits.refits.extend(fit(index, kept_by_refit(outer.paths, refit)) for refit in range(REFITS))
            reserve = layer.predict(regressors, index, shortfall)
        if index and timeline.on_grid(index):
            need = np.maximum(shortfall - reserve, 0.0)
            by_path += spread * timeline.years(timeline.previous_on_grid(index), index) * discount * need
            costs.step_to(index, need[None], discount, partial(reserve.reshape, 1, -1))
        progress(len(stops) + done, 2 * len(stops))
    return fits, tree.backend.get(by_path)
