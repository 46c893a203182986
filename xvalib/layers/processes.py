"""The reserves over time, on the outer paths, with their defaults."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import Estimates, fan, mean_of
from xvalib.layers.block import Block
from xvalib.layers.loss import TradingLoss
from xvalib.layers.outer import OuterPaths

_PATHS = 5000  # enough for a picture


def along_the_grid(outer: OuterPaths, rows: int, values: Callable[[int, Block], Sequence[Floats]]) -> Iterator[Floats]:
    """For each grid date, `[rows, paths]` on the host."""
    columns = outer.machine.columns(rows, outer.paths)
    for index in outer.tree.timeline.grid.tolist():
        outer.gather(index, partial(values, index), list(columns), defaults=True)
        yield np.array(outer.tree.backend.get(columns))


def reserve_profiles(outer: OuterPaths, loss: TradingLoss) -> dict[str, Estimates]:
    tree, names = loss.tree, ("cva", "mva", "fva")

    def reserves(index: int, block: Block) -> list[Floats]:
        totals = tree.backend.zeros(2, block.size)
        for group in tree.groups:
            for total, part in zip(totals, loss.clients.cva.parts(block, group, index), strict=False):
                tree.defaults.add_living(total, block, group, part, index)
        return [*totals, loss.position(block, index).fva]

    samples = np.array(list(along_the_grid(outer.first(min(outer.paths, _PATHS)), len(names), reserves)))
    profiles: dict[str, Estimates] = {}
    for name, by_date in zip(names, samples.transpose(1, 0, 2), strict=True):
        profiles |= fan(name, mean_of(by_date).values, None, by_date)
    return profiles
