"""The day on which each path stands within each step of continuous time."""

from typing import cast

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.daily import Daily, combine_daily
from xvalib.kernels.linear import Sparse
from xvalib.models.timeline import Timeline
from xvalib.sampling.scheme import SamplingScheme
from xvalib.simulation.block import Block, PlanCache

_BITS = 12
_FEWEST_RUNS = 32  # in a replication, so that the choice of days is a small part of its error
_REVERSED = 0.5 ** np.arange(1, _BITS + 1) @ (np.arange(2**_BITS) >> np.arange(_BITS)[:, None] & 1)


class SampledDays:
    """Runs of paths are spread over a step by van der Corput's sequence, with a random shift.

    The sequence runs on through the replications. So each has a share of all the days, and together they fill the gaps.
    """

    def __init__(self, timeline: Timeline, seed: int, scheme: SamplingScheme, backend: Backend) -> None:
        self._timeline, self._backend = timeline, backend
        self._shifts = PlanCache(lambda step: np.random.default_rng([seed, step]).random())
        together = scheme.points if scheme.randomised else scheme.paths // 2
        self._longest_run = 1 << max((together // _FEWEST_RUNS).bit_length() - 1, 0) if together else 2**_BITS

    def on_host(self, block: Block, end: int) -> Ints:
        """Return each path's day in the step that ends on a grid date: from its first day, and before its last."""
        timeline, step = self._timeline, int(self._timeline.grid.searchsorted(end))
        run = block.days.run if block.days.inner else min(block.days.run, self._longest_run)
        places = (block.ids // np.uint64(run) % np.uint64(2**_BITS)).astype(np.int64)
        first, last = timeline.days[timeline.grid[step - 1 : step + 1]]
        return first + ((_REVERSED[places] + self._shifts(step)) % 1.0 * (last - first)).astype(np.int64)

    def of(self, block: Block, end: int) -> Ints:
        """Return those days where kernels can read them."""
        days = block.recall("sampled days", end, lambda: cast(Floats, self._backend.put(self.on_host(block, end))))
        return cast(Ints, days)

    def combine(self, matrix: Sparse | Daily, source: Floats, block: Block) -> Floats:
        """Return `matrix @ source`, as `[rows, paths]`. A daily matrix has the values of each path's own day."""
        if isinstance(matrix, Sparse):
            return self._backend.combine(matrix, source)
        timeline, out = self._timeline, self._backend.empty(len(matrix.places), block.size)
        end = timeline.next_on_grid(int(timeline.days.searchsorted(matrix.first_day, side="right")) - 1)
        self._backend.launch(combine_daily, block.size, matrix, self.of(block, end), source, out)
        return out
