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
from xvalib.kernels import draws
from xvalib.kernels.backend import Backend
from xvalib.kernels.draws import Address, KeyedRows, SobolRows, Walk
from xvalib.kernels.intensity import ROOM, InnerSteps, branch_intensities
from xvalib.kernels.linear import DateSpan
from xvalib.sampling.keys import Keys, keys_of, mixed
from xvalib.sampling.scheme import SamplingScheme

DIMENSIONS = 21_201
Ids = NDArray[np.uint64]
Bits = NDArray[np.uint32]
STRATA = 2**10
_REVERSED = np.array([int(f"{place:032b}"[::-1], 2) for place in range(STRATA)], dtype=np.uint32)


@cache
def _initial_numbers() -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the polynomials and initial numbers from SciPy's file: importing `scipy.stats` outlasts a small run."""
    scipy = find_spec("scipy")
    assert scipy is not None and scipy.origin is not None
    with np.load(Path(scipy.origin).parent / "stats" / "_sobol_direction_numbers.npz") as file:
        return file["poly"].astype(np.int64), file["vinit"].astype(np.int64)


def direction_tables(chosen: Ints, last: int) -> NDArray[np.uint32]:
    """Return `[dimensions, bytes, 256]`. A point up to `last` is the XOR of the entries for its number's bytes."""
    polynomials, initial = (each[chosen] for each in _initial_numbers())
    dimensions = len(chosen)
    bits, rows = -(-max(last.bit_length(), 1) // 8) * 8, np.arange(dimensions)
    degrees, numbers = np.frexp(polynomials)[1] - 1, np.ones((dimensions, bits), dtype=np.int64)
    for bit in range(bits):
        recurred = numbers[rows, np.clip(bit - degrees, 0, bits - 1)]
        for back in range(1, min(bit, degrees.max()) + 1):
            present = (back <= degrees) & (polynomials >> np.maximum(degrees - back, 0) & 1 == 1)
            recurred ^= present * (numbers[:, bit - back] << back)
        later = np.where(bit < degrees, initial[:, min(bit, initial.shape[1] - 1)], recurred)
        numbers[:, bit] = np.where(chosen > 0, later, 1)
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
    TAILS = 9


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
    return mixed(mixed(parents) + np.uint64((stream << 32) + day))[nodes] + numbers.astype(np.uint64)


class Sampler:
    """The source of every draw. The scheme applies to the market's outer paths; all other draws are pseudo-random."""

    def __init__(self, seed: int, backend: Backend, scheme: SamplingScheme | None = None) -> None:
        self.seed, self._backend, self.scheme = seed, backend, scheme or SamplingScheme()
        self._quasi_rows = cache(self._plan_quasi)

    def follows_scheme(self, ids: Ids) -> bool:
        """Return whether these paths, which start today, follow a scheme other than plain Monte Carlo."""
        return self.scheme.sampler != "mc" and bool((ids >> np.uint64(56) == Stream.OUTER).all())

    def keyed_normals(self, ids: Ids, keyed: KeyedRows, count: int, purpose: _Purpose = _Purpose.MARKET) -> Floats:
        """Return pseudo-random normals. Shape `[count, paths]`."""
        normals = self._backend.empty(count + 4, len(ids))
        self._backend.launch(draws.keyed_normals, len(ids), self._address(ids, purpose), keyed, normals)
        return normals[:count]

    def mirrored_normals(self, ids: Ids, keyed: KeyedRows, count: int) -> Floats:
        """Return antithetic normals, `[count, paths]`: an odd path has minus those of the path before it."""
        odd = ids & np.uint64(1)
        return self.keyed_normals(ids - odd, keyed, count) * self._backend.put(1.0 - 2.0 * odd)

    def sobol_rows(self, dimensions: Ints, keys: Keys, shuffles: Keys) -> SobolRows:
        """Return the plan for `sobol_normals`, given each row's dimension, scrambling and order of the points."""
        first, count = self.scheme.first_point, self.scheme.points
        distinct, dimensions = np.unique(dimensions, return_inverse=True)
        tables, bits = direction_tables(distinct, first + count - 1), max(count - 1, 1).bit_length()
        return self._backend.put(SobolRows(tables, dimensions, keys, shuffles, first, count, bits))

    def sobol_normals(self, ids: Ids, rows: SobolRows) -> Floats:
        """Return Sobol normals. Shape `[rows, paths]`."""
        backend, (replications, places) = self._backend, np.divmod(ids.astype(np.int64), self.scheme.points)
        seed = np.uint64(self.seed * self.scheme.randomised)
        address = backend.put(Address(seed, int(_Purpose.SCRAMBLING), replications.astype(np.uint64)))
        normals = backend.empty(len(rows.keys) + 3, len(ids))
        backend.launch(draws.sobol_normals, len(ids), rows, backend.put(places), address, normals)
        return normals[: len(rows.keys)]

    def quasi_normals(self, ids: Ids, dimensions: int, count: int, number: int = 0) -> Floats:
        """Return `[count, paths]` Sobol normals, padded with pseudo-random ones. Each `number` is independent."""
        dimensions = min(dimensions, DIMENSIONS)
        sobol, padding = self._quasi_rows(dimensions, count, number)
        normals = self.sobol_normals(ids, sobol)
        if dimensions == count:
            return normals
        return np.concatenate([normals, self.keyed_normals(ids, padding, count - dimensions, _Purpose.PADDING)])

    def _plan_quasi(self, dimensions: int, count: int, number: int) -> tuple[SobolRows, KeyedRows]:
        chosen, rows = np.arange(dimensions), np.arange(-((dimensions - count) // 4) * 4).reshape(-1, 4)
        sobol = self.sobol_rows(chosen, keys_of(number, chosen), np.zeros(dimensions, dtype=np.uint64))
        return sobol, self._backend.put(KeyedRows(keys_of(number, rows[:, 0]), rows))

    def evolve(self, ids: Ids, walk: Walk, dates: DateSpan, states: Floats) -> None:
        """Fill in the market's states of inner paths after the origin."""
        self._backend.evolve(walk, dates, self._address(ids, _Purpose.MARKET), states)

    def evolve_intensities(self, ids: Ids, steps: InnerSteps, dates: DateSpan, states: Floats) -> None:
        """Fill in the credit factors of inner paths after the origin."""
        backend, address = self._backend, self._address(ids, _Purpose.MARKET)
        motions = len(steps.market.constants) // len(steps.kinds)
        scratch = backend.empty(ROOM, len(ids)), backend.empty(motions + len(steps.numbering.draws), len(ids))
        addresses = address, address._replace(purpose=int(_Purpose.FINE_STEPS))
        backend.launch(branch_intensities, len(ids), steps, dates, addresses, *scratch, states)

    def between_dates(self, ids: Ids, numbers: Ints, out: Floats) -> None:
        """Fill two rows of `out` for each number, with normals that are independent of the simulated states."""
        self._backend.launch(draws.normal_pairs, len(ids), self._address(ids, _Purpose.BETWEEN_DATES), numbers, out)

    def default_uniforms(self, ids: Ids, keys: Keys, strata: Bits = _REVERSED[:0]) -> Bits:
        """Return 32 uniform bits for each shock's key. Shape `[shocks, paths]`."""
        backend, address = self._backend, self._address(ids, _Purpose.DEFAULTS)
        out = backend.empty(len(keys) + 2, len(ids), dtype=np.uint32)
        backend.launch(draws.keyed_uniforms, len(ids), address, keys, backend.put(strata), out)
        return out[: len(keys)]

    def stratified_uniforms(self, ids: Ids, numbers: Ints, keys: Keys) -> Bits:
        """Return the same for inner paths: a Latin hypercube on each run of STRATA of a node's paths.

        A tail measure is not linear in the number of defaults, so noise in that number would bias it.
        """
        places = numbers & (STRATA - 1)
        return self.default_uniforms(ids - places.astype(np.uint64), keys, _REVERSED[places])

    def _address(self, ids: Ids, purpose: _Purpose) -> Address:
        return self._backend.put(Address(np.uint64(self.seed), int(purpose), ids))
