"""Random and Sobol draws. Every path has a 64-bit id, and its draws depend on nothing but that id and the seed.

Sobol points use the direction numbers of Joe and Kuo (2008), as SciPy ships them.
"""

from enum import IntEnum
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from xvalib.arrays import Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.draws import Address, box_muller, normal_pairs, sobol_normals, stratify
from xvalib.kernels.intensity import FineSteps, evolve_intensities
from xvalib.kernels.linear import DateSpan, Steps
from xvalib.sampling.scheme import SamplingScheme

DIMENSIONS = 21_201
Ids = NDArray[np.uint64]
STRATA = 1024
_DRAWS_A_NUMBER = 2**17
_REVERSED = np.array([int(f"{place:032b}"[::-1], 2) for place in range(STRATA)], dtype=np.uint64)


@cache
def _initial_numbers() -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the polynomials and initial numbers from SciPy's file: importing `scipy.stats` outlasts a small run."""
    scipy = find_spec("scipy")
    assert scipy is not None and scipy.origin is not None
    with np.load(Path(scipy.origin).parent / "stats" / "_sobol_direction_numbers.npz") as file:
        return file["poly"].astype(np.int64), file["vinit"].astype(np.int64)


def direction_tables(dimensions: int, last: int) -> NDArray[np.uint32]:
    """Return `[dimensions, bytes, 256]`. A point up to `last` is the XOR of the entries for its number's bytes."""
    polynomials, initial = (each[:dimensions] for each in _initial_numbers())
    bits, rows = -(-max(last.bit_length(), 1) // 8) * 8, np.arange(dimensions)
    degrees, numbers = np.frexp(polynomials)[1] - 1, np.ones((dimensions, bits), dtype=np.int64)
    for bit in range(bits):
        recurred = numbers[rows, np.clip(bit - degrees, 0, bits - 1)]
        for back in range(1, min(bit, degrees.max()) + 1):
            present = (back <= degrees) & (polynomials >> np.maximum(degrees - back, 0) & 1 == 1)
            recurred ^= present * (numbers[:, bit - back] << back)
        numbers[1:, bit] = np.where(bit < degrees, initial[:, min(bit, initial.shape[1] - 1)], recurred)[1:]
    directions = (numbers << (31 - np.arange(bits))).astype(np.uint32).reshape(dimensions, -1, 8)
    tables = np.zeros((*directions.shape[:2], 256), dtype=np.uint32)
    for bit in range(8):
        tables[:, :, 1 << bit : 2 << bit] = tables[:, :, : 1 << bit] ^ directions[:, :, bit, None]
    return tables


class Stream(IntEnum):
    """The purpose of a set of paths. Different streams are independent."""

    OUTER = 0
    MARTINGALE_TEST = 1
    CAPITAL = 2
    TRAINING = 3
    CHECK = 4
    MTM = 5
    MARGIN = 6
    CVA = 7
    FVA = 8


class _Purpose(IntEnum):
    MARKET = 0
    DEFAULTS = 1
    BETWEEN_DATES = 2
    FINE_STEPS = 3
    SCRAMBLING = 4
    PADDING = 5


def root_ids(stream: Stream, start: int, stop: int) -> Ids:
    """Return the ids of paths that start today."""
    return np.arange(start, stop, dtype=np.uint64) + np.uint64(stream << 56)


def branch_ids(parents: Ids, stream: Stream, day: int, nodes: Ints, numbers: Ints) -> Ids:
    """Return the ids of inner paths, numbered within their node. A node's ids start at a hash of where it branches."""
    return _scramble(_scramble(parents) + np.uint64((stream << 32) + day))[nodes] + numbers.astype(np.uint64)


def _scramble(ids: Ids) -> Ids:
    """Return the output function of SplitMix64 (Steele, Lea and Flood, 2014), which is one to one."""
    ids = ids + np.uint64(0x9E3779B97F4A7C15)
    ids = (ids ^ (ids >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    ids = (ids ^ (ids >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ids ^ (ids >> np.uint64(31))


class Sampler:
    """The source of every draw. The scheme applies to the market's outer paths; all other draws are pseudo-random."""

    def __init__(self, seed: int, backend: Backend, scheme: SamplingScheme | None = None) -> None:
        self.seed, self._backend, self.scheme = seed, backend, scheme or SamplingScheme()
        last = self.scheme.first_point + self.scheme.points - 1
        self._tables = cache(lambda dimensions: backend.put(direction_tables(dimensions, last)))

    def follows_scheme(self, ids: Ids) -> bool:
        """Return whether these paths, which start today, follow a scheme other than plain Monte Carlo."""
        return self.scheme.sampler != "mc" and bool((ids >> np.uint64(56) == Stream.OUTER).all())

    def plain_normals(self, ids: Ids, count: int) -> Floats:
        """Return the normals that `evolve` draws from today. Shape `[count, paths]`."""
        return self._normals(ids, _Purpose.MARKET, 0, count)

    def mirrored_normals(self, ids: Ids, count: int) -> Floats:
        """Return antithetic normals, `[count, paths]`: an odd path has minus those of the path before it."""
        odd = ids & np.uint64(1)
        return self.plain_normals(ids - odd, count) * self._backend.put(1.0 - 2.0 * odd)

    def quasi_normals(self, ids: Ids, dimensions: int, count: int, number: int = 0) -> Floats:
        """Return `[count, paths]` Sobol normals, padded with pseudo-random ones. Each `number` is independent."""
        scheme, backend, dimensions = self.scheme, self._backend, min(dimensions, DIMENSIONS)
        replications, points = np.divmod(ids.astype(np.int64), scheme.points)
        normals, first = backend.empty(count, len(ids)), number * _DRAWS_A_NUMBER
        if dimensions < count:
            normals[dimensions:] = self._normals(ids, _Purpose.PADDING, first, count - dimensions)
        points, first = points + scheme.first_point, first if scheme.randomised else -1
        address = self._address(replications.astype(np.uint64), _Purpose.SCRAMBLING)
        backend.launch(sobol_normals, len(ids), self._tables(dimensions), backend.put(points), address, first, normals)
        return normals

    def _normals(self, ids: Ids, purpose: _Purpose, first: int, count: int) -> Floats:
        normals = self._backend.uniforms(self._address(ids, purpose), first, first + count)
        self._backend.launch(box_muller, len(ids), normals)
        return normals[:count]

    def evolve(self, ids: Ids, steps: Steps, dates: DateSpan, states: Floats) -> None:
        """Fill in the market's states after the origin."""
        self._backend.evolve(steps, dates, self._address(ids, _Purpose.MARKET), states)

    def evolve_intensities(self, ids: Ids, fine: FineSteps, dates: DateSpan, states: Floats) -> None:
        """Fill in the credit factors after the origin, given their Brownian states."""
        address, room = self._address(ids, _Purpose.FINE_STEPS), self._backend.empty(len(ids))
        self._backend.launch(evolve_intensities, len(ids), fine, dates, address, room, states)

    def between_dates(self, ids: Ids, numbers: Ints, out: Floats) -> None:
        """Fill two rows of `out` for each number, with normals that are independent of the simulated states."""
        self._backend.launch(normal_pairs, len(ids), self._address(ids, _Purpose.BETWEEN_DATES), numbers, out)

    def default_uniforms(self, ids: Ids, count: int) -> Floats:
        return self._backend.uniforms(self._address(ids, _Purpose.DEFAULTS), 0, count)[:count]

    def stratified_uniforms(self, ids: Ids, numbers: Ints, count: int) -> Floats:
        """Return `[count, paths]` for inner paths: a Latin hypercube on each run of STRATA of a node's paths.

        A tail measure is not linear in the number of defaults, so noise in that number would bias it.
        """
        places = numbers % STRATA
        out = self.default_uniforms(ids - places.astype(np.uint64), count)
        self._backend.launch(stratify, len(ids), self._backend.put(_REVERSED[places]), out)
        return out

    def _address(self, ids: Ids, purpose: _Purpose) -> Address:
        return self._backend.put(Address(np.uint64(self.seed), int(purpose), ids))
