"""Nested economic capital. With more than one level, the first nodes have the most inner paths (Giles, 2008)."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.tails import tail_weights
from xvalib.layers.capital.nodes_of_date import Date, NodeLosses, Task, tasks_of
from xvalib.layers.engine.engine import Engine
from xvalib.layers.engine.shards import sharded_map
from xvalib.layers.engine.work import LEVELS, level_sizes
from xvalib.settings import LayerSettings
from xvalib.simulation.resources import Progress


def nested_dates(
    engine: Engine, settings: LayerSettings, shares: bool, firsts: dict[int, int], progress: Progress
) -> Iterator[Date]:
    """`firsts` holds each date's first node."""
    top, sizes, least = _levels(settings)
    by_date = [
        [
            task
            for level in range(top, -1, -1)
            for task in tasks_of(index, first + sizes[level + 1], first + sizes[level], least << level)
        ]
        for index, first in firsts.items()
    ]
    everything = [task for each in by_date for task in each]
    results, done = sharded_map(engine, partial(_Nested, settings=settings, shares=shares), everything), 0
    for tasks in by_date:
        found = []
        for _ in tasks:
            found.append(next(results))
            progress(done := done + 1, len(everything))
        rows = np.concatenate([rows for rows, _ in found], axis=1)
        yield Date(rows[0], rows[1:-3], rows[-3], rows[-2], rows[-1], np.sum([parts for _, parts in found], axis=0))


def _levels(settings: LayerSettings) -> tuple[int, list[int], int]:
    """The top level, the nodes of each and of one more, and the inner paths of the first."""
    top = LEVELS if settings.method == "multilevel" else 0
    return top, [*level_sizes(settings.outer_paths or 0)[: top + 1], 0], (settings.inner_paths or 0) >> top


class _Nested(NodeLosses):
    def __init__(self, engine: Engine, settings: LayerSettings, shares: bool) -> None:
        super().__init__(engine, settings, shares)
        self._top, self._sizes, self._least = _levels(settings)

    def __call__(self, task: Task) -> list[Floats]:
        """The nodes' rows, which end with their scores, their capital and their bias; and the counterparties' parts."""
        windows, rows, losses = self._simulate(task)
        scores, finest = self._corrected(self._shortfalls, losses)
        halving = np.zeros(len(scores))
        if task[2] == self._least << self._top:
            halving = (self._shortfalls(losses, 2) - finest) * (self._sizes[0] / self._sizes[self._top])
        on_host = self._backend.get(losses)
        weights = self._corrected(self._own_tails, on_host)[0] if self._shares else 0 * on_host
        return [np.vstack([rows, scores, finest, halving]), self._tail_sums(windows, task[1], on_host, weights)]

    def _corrected(self, estimate: Callable[[Floats, int], Floats], losses: Floats) -> tuple[Floats, Floats]:
        """The first level's estimate with its corrections; and the finest estimate."""
        level, sizes = (losses.shape[1] // self._least).bit_length() - 1, self._sizes
        means = [estimate(losses, 2 ** (level - n)) for n in range(level + 1)]
        corrections = (sizes[0] / sizes[n] * (means[n] - means[n - 1]) for n in range(1, level + 1))
        return means[0] + sum(corrections), means[-1]

    def _own_tails(self, losses: Floats, parts: int) -> Floats:
        """Each loss's weight in `_shortfalls`."""
        split = losses.reshape(len(losses) * parts, -1)
        weights = tail_weights(split, self._confidence) / parts
        return (weights * ((weights * split).sum(axis=1, keepdims=True) > 0)).reshape(losses.shape)
