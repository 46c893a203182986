"""Every path has a 64-bit id, and its draws depend on nothing but that id and the seed."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from xvalib.arrays import Floats, Ints
from xvalib.kernels import draws
from xvalib.kernels.backend import Backend

Ids = NDArray[np.uint64]


class Stream(IntEnum):
    """Who asks for paths. Different streams are independent."""

    OUTER = 0
    MARTINGALE_TEST = 1
    CAPITAL = 2


class _Purpose(IntEnum):
    MARKET = 0
    DEFAULTS = 1


def root_ids(stream: Stream, start: int, stop: int) -> Ids:
    """Paths that start today."""
    return np.arange(start, stop, dtype=np.uint64) + np.uint64(stream << 56)


def branch_ids(parents: Ids, stream: Stream, day: int, numbers: Ints) -> Ids:
    """Inner paths, numbered within their node. Each node's run of ids starts at a hash of where it branches."""
    return _scramble(_scramble(parents) + np.uint64((stream << 32) + day)) + numbers.astype(np.uint64)


def _scramble(ids: Ids) -> Ids:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014), which is one to one."""
    ids = ids + np.uint64(0x9E3779B97F4A7C15)
    ids = (ids ^ (ids >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    ids = (ids ^ (ids >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ids ^ (ids >> np.uint64(31))


class Sampler:
    """Plain Monte Carlo. Both methods return `[draws, paths]`."""

    def __init__(self, seed: int, backend: Backend) -> None:
        self._seed, self._backend = np.uint64(seed), backend

    def market_normals(self, ids: Ids, count: int) -> Floats:
        out = self._uniforms(ids, count, _Purpose.MARKET)
        self._backend.launch(draws.box_muller, len(ids), out[: count + count % 2])
        return out[:count]

    def default_uniforms(self, ids: Ids, count: int) -> Floats:
        return self._uniforms(ids, count, _Purpose.DEFAULTS)[:count]

    def _uniforms(self, ids: Ids, count: int, purpose: _Purpose) -> Floats:
        out = self._backend.empty(-(-count // 4) * 4, len(ids))
        self._backend.launch(draws.uniforms, len(ids), self._seed, int(purpose), self._backend.put(ids), out)
        return out
