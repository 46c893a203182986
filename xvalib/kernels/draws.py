"""Counter-based random numbers: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

The key is the seed. The counter is the path's 64-bit id, the number of the draw, and its purpose.
"""

import math

import numpy as np
from numpy.typing import NDArray

from xvalib.arrays import Floats
from xvalib.kernels.jit import Kernel, inline, span
from xvalib.kernels.scalars import log, on_circle, uniform

Word = np.uint64  # holds 32 bits, so that a product of two fits
Words = tuple[Word, Word, Word, Word]

_LOW, _HALF = Word(0xFFFFFFFF), Word(32)
_MULTIPLIERS = Word(0xD2511F53), Word(0xCD9E8D57)
_KEY_STEPS = Word(0x9E3779B9), Word(0xBB67AE85)


@inline
def philox(seed: Word, path: Word, draw: Word, purpose: Word) -> Words:
    a, b, c, d = path & _LOW, path >> _HALF, draw & _LOW, purpose & _LOW
    first_key, second_key = seed & _LOW, seed >> _HALF
    for _ in range(10):
        left, right = _MULTIPLIERS[0] * (a & _LOW), _MULTIPLIERS[1] * (c & _LOW)
        a, b, c, d = (right >> _HALF) ^ b ^ first_key, right, (left >> _HALF) ^ d ^ second_key, left
        first_key, second_key = first_key + _KEY_STEPS[0], second_key + _KEY_STEPS[1]
    return a & _LOW, b & _LOW, c & _LOW, d & _LOW


@Kernel
def uniforms(start: int, stop: int, seed: Word, purpose: int, ids: NDArray[Word], out: Floats) -> None:
    """Fill `out[draws, paths]`, where the number of draws is a multiple of four."""
    for row in range(0, out.shape[0], 4):
        for p in span(start, stop):
            a, b, c, d = philox(seed, ids[p], Word(row // 4), Word(purpose))
            out[row, p], out[row + 1, p] = uniform(a), uniform(b)
            out[row + 2, p], out[row + 3, p] = uniform(c), uniform(d)


@Kernel
def box_muller(start: int, stop: int, draws: Floats) -> None:
    """Turn each pair of rows of uniforms into standard normals."""
    for row in range(0, draws.shape[0], 2):
        first, second = draws[row], draws[row + 1]
        for p in span(start, stop):
            radius = math.sqrt(-2.0 * log(first[p]))
            cos, sin = on_circle(second[p] - 0.5)
            first[p], second[p] = radius * cos, radius * sin
