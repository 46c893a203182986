"""A netted cube as a tree, for the engine's own layers to work on.

The tree has no trades and a market that stands still. Its blocks find every value, discount factor and regressor in
stored cubes, so no formula is ever asked.
"""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from xvalib.arrays import Floats
from xvalib.inputs.cube.records import Netted
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.tree import Tree
from xvalib.models.timeline import Timeline
from xvalib.snapshot.inputs import Inputs
from xvalib.store.cubes import CubeWriter


def write_market(folder: Path, timeline: Timeline, paths: int, discounts: Iterable[Floats]) -> None:
    """Store each grid date's discount factors, and as the regressor that all sets share, the last step's rate."""
    with CubeWriter(folder / "states", ("x", "integral"), dict(enumerate(timeline.days.tolist())), 0, paths) as states:
        for _ in timeline.days:
            states.append(np.zeros((2, paths)))
    days, before = {index: int(timeline.days[index]) for index in timeline.closeouts}, np.zeros(paths)
    with (
        CubeWriter(folder / "discount", ["discount_factor"], days, 0, paths) as discount,
        CubeWriter(folder / "drivers", ["short_rate"], days, 0, paths) as drivers,
    ):
        for index, factors in zip(days, discounts, strict=True):
            discount.append(factors)
            logs = np.log(factors)
            drivers.append((before - logs) / (timeline.years(timeline.previous_on_grid(index), index) or 1.0))
            before = logs


class CubeTree(Tree):
    def __init__(self, inputs: Inputs, netted: Netted, seed: int) -> None:
        timeline = netted.timeline
        super().__init__(replace(inputs, grid=timeline.days[timeline.grid]), seed, Backend(), timeline=timeline)
        self.analytic.last_payments = netted.last_payments[:, None]
        self._stack(self.mtm, self.im)  # which hands those days to the margin calls

    @property
    def working_rows(self) -> int:
        return 40 * len(self.inputs.netting_sets)
