"""Counter-based random numbers, by Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), and Sobol normals.

The key is the seed. The counter is the path's 64-bit id, the number of the draw, and its purpose.
Sobol points are plain, or have Owen's scrambling by a hash (Burley, 2020).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import Kernel, inline, span
from xvalib.kernels.linear import DateSpan, Steps, carry_over
from xvalib.kernels.scalars import log, on_circle, polynomial, uniform, word_of

Word = np.uint64  # holds 32 bits, so that a product of two fits
Words = tuple[Word, Word, Word, Word]

_LOW, _HALF = Word(0xFFFFFFFF), Word(32)
_MULTIPLIERS = Word(0xD2511F53), Word(0xCD9E8D57)
_SCRAMBLERS = Word(0x6C50B47C), Word(0xB82F1E52), Word(0xC7AFE638), Word(0x8D22F6E6)
_KEY_STEPS = Word(0x9E3779B9), Word(0xBB67AE85)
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
def philox(seed: Word, path: Word, draw: Word, purpose: Word) -> Words:
    a, b, c, d = path & _LOW, path >> _HALF, draw & _LOW, purpose & _LOW
    first_key, second_key = seed & _LOW, seed >> _HALF
    for _ in range(10):
        left, right = _MULTIPLIERS[0] * (a & _LOW), _MULTIPLIERS[1] * (c & _LOW)
        a, b, c, d = (right >> _HALF) ^ b ^ first_key, right, (left >> _HALF) ^ d ^ second_key, left
        first_key, second_key = first_key + _KEY_STEPS[0], second_key + _KEY_STEPS[1]
    return a & _LOW, b & _LOW, c & _LOW, d & _LOW


class Address(NamedTuple):
    """All that determines a draw but its number."""

    seed: Word
    purpose: int
    ids: NDArray[Word]


@inline
def _four_uniforms(address: Address, p: int, four: int) -> tuple[float, float, float, float]:
    a, b, c, d = philox(address.seed, address.ids[p], Word(four), Word(address.purpose))
    return uniform(a), uniform(b), uniform(c), uniform(d)


@inline
def _two_normals(first: float, second: float) -> tuple[float, float]:
    """Return two standard normals from two uniforms, by Box-Muller."""
    radius = math.sqrt(-2.0 * log(first))
    cos, sin = on_circle(second - 0.5)
    return radius * cos, radius * sin


@inline
def one_normal(address: Address, p: int, number: int) -> float:
    first, second, _, _ = _four_uniforms(address, p, number)
    return _two_normals(first, second)[0]


@Kernel
def uniforms(start: int, stop: int, address: Address, first: int, out: Floats) -> None:
    """Fill `out[draws, paths]` from draw `first`. That and the number of draws are multiples of four."""
    for row in range(0, out.shape[0], 4):
        for p in span(start, stop):
            four = _four_uniforms(address, p, (first + row) // 4)
            out[row, p], out[row + 1, p], out[row + 2, p], out[row + 3, p] = four


@Kernel
def normal_pairs(start: int, stop: int, address: Address, numbers: Ints, out: Floats) -> None:
    """Fill two rows of `out` with standard normals for each of the draws' numbers."""
    for n in range(len(numbers)):
        first, second, number = out[2 * n], out[2 * n + 1], numbers[n]
        for p in span(start, stop):
            first[p], second[p], _, _ = _four_uniforms(address, p, number)
        for p in span(start, stop):
            first[p], second[p] = _two_normals(first[p], second[p])


@inline
def scrambled(word: Word) -> Word:
    """Return the hash of Laine and Karras (2011): one to one on 32 bits, each depending on lower bits alone."""
    word &= _LOW
    for multiplier in _SCRAMBLERS:
        word = (word ^ (word * multiplier)) & _LOW
    return word


@Kernel
def stratify(start: int, stop: int, reversed_places: NDArray[Word], draws: Floats) -> None:
    """Spread a uniform that a run of paths shares over them: each aligned 2**m of them get one in each 2**-m.

    The hash permutes the top bits, which hold the path's place with its bits reversed.
    """
    for row in range(draws.shape[0]):
        for p in span(start, stop):
            draws[row, p] = uniform(scrambled(word_of(draws[row, p]) + reversed_places[p]))


@Kernel
def box_muller(start: int, stop: int, draws: Floats) -> None:
    """Turn each pair of rows of uniforms into standard normals."""
    for row in range(0, draws.shape[0], 2):
        first, second = draws[row], draws[row + 1]
        for p in span(start, stop):
            first[p], second[p] = _two_normals(first[p], second[p])


@Kernel
def draw_and_evolve(start: int, stop: int, steps: Steps, dates: DateSpan, address: Address, states: Floats) -> None:
    """Run `uniforms`, `box_muller` and `evolve` in one, for a GPU: the generator and its draws stay in registers."""
    _, width, draws = steps.roots.shape
    for p in range(start, stop):
        held, a, b, c, d = -1, 0.0, 0.0, 0.0, 0.0
        for date in range(dates.origin + 1, dates.last + 1):
            first = carry_over(p, p + 1, steps, dates, date, states)
            for draw in range(draws):
                four, place = divmod((date - 1) * draws + draw, 4)
                if four != held:
                    a, b, c, d = _four_uniforms(address, p, four)
                    held, (a, b), (c, d) = four, _two_normals(a, b), _two_normals(c, d)
                normal = a if place == 0 else b if place == 1 else c if place == 2 else d
                for state in range(draw, width):
                    if steps.roots[date, state, draw] != 0.0:
                        states[first + state, p] += steps.roots[date, state, draw] * normal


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
    """Fill `out[dimensions, paths]`. The ids number the scramblings, whose draws start at `first`; -1 for none."""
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
