"""Sobol points as standard normals, plain or with Owen's scrambling by a hash (Burley, 2020)."""

import math

import numpy as np
from numpy.typing import NDArray

from xvalib.arrays import Floats, Ints
from xvalib.kernels.draws import Address, Word, philox, scrambled
from xvalib.kernels.jit import Kernel, inline, span
from xvalib.kernels.scalars import log, polynomial, uniform

_SWAPS = tuple(
    (Word(1 << n), Word(mask)) for n, mask in enumerate((0x55555555, 0x33333333, 0x0F0F0F0F, 0x00FF00FF, 0x0000FFFF))
)
# Acklam's rational approximations of the normal quantile, good to 1.2e-9.
_TAIL = 0.02425
_CENTRE_ABOVE = (
    -39.69683028665376, 220.9460984245205, -275.9285104469687, 138.3577518672690, -30.66479806614716, 2.506628277459239,
)  # fmt: skip
_CENTRE_BELOW = (-54.47609879822406, 161.5858368580409, -155.6989798598866, 66.80131188771972, -13.28068155288572, 1.0)
_TAIL_ABOVE = (
    -7.784894002430293e-3, -0.3223964580411365, -2.400758277161838, -2.549732539343734, 4.374664141464968,
    2.938163982698783,
)  # fmt: skip
_TAIL_BELOW = (7.784695709041462e-3, 0.3224671290700398, 2.445134137142996, 3.754408661907416, 1.0)


@inline
def _reversed(word: Word) -> Word:
    for shift, mask in _SWAPS:
        word = ((word >> shift) & mask) | ((word & mask) << shift)
    return word


@inline
def _quantile(level: float) -> float:
    off, nearer = level - 0.5, min(level, 1.0 - level)
    centre = off * polynomial(_CENTRE_ABOVE, off * off) / polynomial(_CENTRE_BELOW, off * off)
    root = math.sqrt(-2.0 * log(nearer))
    tail = polynomial(_TAIL_ABOVE, root) / polynomial(_TAIL_BELOW, root)
    return centre if nearer > _TAIL else tail if off < 0.0 else -tail


@Kernel
def sobol_normals(
    start: int, stop: int, tables: NDArray[np.uint32], points: Ints, address: Address, first: int, out: Floats
) -> None:
    """A row a dimension. The address's ids number the scramblings, whose draws start at `first`; -1 for none."""
    for dimension in range(len(tables)):
        row = out[dimension]
        for p in span(start, stop):
            word = Word(0)
            for byte in range(tables.shape[1]):
                word ^= Word(tables[dimension, byte, (points[p] >> (8 * byte)) & 255])
            row[p] = word
        for p in span(start, stop):
            word = Word(np.int64(row[p]))
            key, _, _, _ = philox(address.seed, address.ids[p], Word(max(first, 0) + dimension), Word(address.purpose))
            row[p] = _quantile(uniform(word if first < 0 else _reversed(scrambled(_reversed(word) + key))))
