"""Counter-based random numbers, by Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), and Sobol normals.

The key is the seed. The counter is the path's 64-bit id, the number of the draw, and its purpose.
Sobol points are plain, or have Owen's scrambling by a hash (Burley, 2020).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import TILE, Kernel, inline, span
from xvalib.kernels.linear import DateSpan, Sparse, Steps, carry_over
from xvalib.kernels.scalars import log, on_circle, polynomial, uniform, word_of

Word = np.uint64  # holds 32 bits, so that a product of two fits
Half = np.uint32  # where a product's low half will do, of which a vector holds twice as many
Words = tuple[Word, Word, Word, Word]

_LOW, _HALF = Word(0xFFFFFFFF), Word(32)
_MULTIPLIERS = Word(0xD2511F53), Word(0xCD9E8D57)
_SCRAMBLERS = Word(0x6C50B47C), Word(0xB82F1E52), Word(0xC7AFE638), Word(0x8D22F6E6)
_MIXERS = Word(0x7FEB352D), Word(0x846CA68B)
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
def _four_words(address: Address, p: int, key: Word) -> Words:
    return philox(address.seed, address.ids[p], key, Word(address.purpose) ^ (key >> _HALF))


@inline
def _four_uniforms(address: Address, p: int, four: int) -> tuple[float, float, float, float]:
    a, b, c, d = _four_words(address, p, Word(four))
    return uniform(a), uniform(b), uniform(c), uniform(d)


@inline
def _hashed(word: Half) -> Half:
    """Return the integer hash `lowbias32` of Wellons (2018)."""
    word = Half(Word(word ^ (word >> Half(16))) * _MIXERS[0] & _LOW)
    word = Half(Word(word ^ (word >> Half(15))) * _MIXERS[1] & _LOW)
    return Half(word ^ (word >> Half(16)))


@inline
def _keyed_half(first: Half, second: Half, key: Word) -> Half:
    """Return a random word for each key, from two of a path. It costs a tenth of a call to the generator."""
    return _hashed(Half(_hashed(Half(first ^ Half(key & _LOW))) ^ second ^ Half(key >> _HALF)))


@inline
def _keyed_word(first: float, second: float, key: Word) -> Word:
    """Return the same from two uniforms."""
    return Word(_keyed_half(Half(word_of(first)), Half(word_of(second)), key))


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
def normal_pairs(start: int, stop: int, address: Address, numbers: Ints, out: Floats) -> None:
    """Fill two rows of `out` with standard normals for each of the draws' numbers."""
    for n in range(len(numbers)):
        first, second, number = out[2 * n], out[2 * n + 1], numbers[n]
        for p in span(start, stop):
            first[p], second[p], _, _ = _four_uniforms(address, p, number)
        for p in span(start, stop):
            first[p], second[p] = _two_normals(first[p], second[p])


class KeyedRows(NamedTuple):
    keys: NDArray[Word]  # one for each call to the generator
    rows: Ints  # [keys, 4]: where its normals go. Those that are not wanted go to the last four rows


@inline
def _fill_uniforms(lo: int, hi: int, address: Address, key: int, a: Floats, b: Floats, c: Floats, d: Floats) -> None:
    for p in span(lo, hi):
        a[p], b[p], c[p], d[p] = _four_uniforms(address, p, key)


@inline
def _make_normal(lo: int, hi: int, first: Floats, second: Floats) -> None:
    for p in span(lo, hi):
        first[p], second[p] = _two_normals(first[p], second[p])


@Kernel
def keyed_normals(start: int, stop: int, address: Address, keyed: KeyedRows, out: Floats) -> None:
    """Fill `out[draws + 4, paths]` with standard normals."""
    for n in range(len(keyed.keys)):
        rows = keyed.rows[n]
        _fill_uniforms(start, stop, address, keyed.keys[n], out[rows[0]], out[rows[1]], out[rows[2]], out[rows[3]])
        for pair in range(0, 4, 2):
            if min(rows[pair], rows[pair + 1]) < len(out) - 4:
                _make_normal(start, stop, out[rows[pair]], out[rows[pair + 1]])


@inline
def scrambled(word: Word) -> Word:
    """Return the hash of Laine and Karras (2011): one to one on 32 bits, each depending on lower bits alone."""
    word &= _LOW
    for multiplier in _SCRAMBLERS:
        word = (word ^ (word * multiplier)) & _LOW
    return word


@Kernel
def keyed_uniforms(
    start: int, stop: int, address: Address, keys: NDArray[Word], strata: NDArray[Half], out: NDArray[Half]
) -> None:
    """Fill `out[keys + 2, paths]` with 32 uniform bits for each key. The last two rows are scratch.

    Any `strata` spread a draw that a run of paths shares over them: each aligned 2**m of them get one in each 2**-m.
    The hash permutes the top bits, and a path's stratum is its place in the run with the bits reversed.
    """
    first, second = out[len(keys)], out[len(keys) + 1]
    for p in span(start, stop):
        first[p], second[p], _, _ = _four_words(address, p, Word(0))
    for n in range(len(keys)):
        row, key = out[n], keys[n]
        if len(strata):
            for p in span(start, stop):
                row[p] = scrambled(Word(_keyed_half(first[p], second[p], key)) + Word(strata[p]))
        else:
            for p in span(start, stop):
                row[p] = _keyed_half(first[p], second[p], key)


class Numbering(NamedTuple):
    """A draw's number is its date's plus its own. Four numbers in a row come from one call to the generator."""

    dates: Ints
    draws: Ints


@inline
def _advance(lo: int, hi: int, address: Address, number: int, pair: int, room: Floats) -> int:
    """Make `room[number & 3]` that draw's normals, and return the number of their pair.

    `room[4, paths]` holds one call to the generator. `pair` is what was last returned for it, or -2 if it is empty.
    """
    if number // 4 != pair // 2 or number // 2 < pair:
        _fill_uniforms(lo, hi, address, number // 4, room[0], room[1], room[2], room[3])
    if number // 2 != pair:
        _make_normal(lo, hi, room[number & 2], room[(number & 2) + 1])
    return number // 2


@inline
def fill_normals(
    lo: int, hi: int, address: Address, numbering: Numbering, date: int, room: Floats, out: Floats, first: int
) -> None:
    """Fill a row of `out`, from the `first` on, with each of a date's normals. `room[4, paths]` is scratch."""
    pair = -2
    for draw in range(len(numbering.draws)):
        number = numbering.dates[date] + numbering.draws[draw]
        pair = _advance(lo, hi, address, number, pair, room)
        normals, row = room[number & 3], out[first + draw]
        for p in span(lo, hi):
            row[p] = normals[p]


@inline
def fill(lo: int, hi: int, value: float, out: Floats) -> None:
    for p in span(lo, hi):
        out[p] = value


@inline
def add_row(lo: int, hi: int, matrix: Sparse, row: int, scale: float, source: Floats, first: int, out: Floats) -> None:
    """Add a multiple of one row of `matrix @ source[first:]`."""
    columns, values = matrix.columns, matrix.values
    for n in range(matrix.starts[row], matrix.starts[row + 1], 4):
        a, b, c, d = scale * values[n], scale * values[n + 1], scale * values[n + 2], scale * values[n + 3]
        i, j, k, m = first + columns[n], first + columns[n + 1], first + columns[n + 2], first + columns[n + 3]
        if b == c == d == 0.0:
            for p in span(lo, hi):
                out[p] += a * source[i, p]
        else:
            for p in span(lo, hi):
                out[p] = out[p] + a * source[i, p] + b * source[j, p] + c * source[k, p] + d * source[m, p]


@Kernel
def combine_lanes(start: int, stop: int, matrix: Sparse, source: Floats, out: Floats) -> None:
    """Apply one matrix to each lane of `source[columns * lanes, paths]`. Its columns are given times the lanes."""
    lanes = len(out) // len(matrix.constants)
    for lo in range(start, stop, 2 * TILE):
        hi = min(lo + 2 * TILE, stop)
        for row in range(len(matrix.constants)):
            for lane in range(lanes):
                fill(lo, hi, 0.0, out[row * lanes + lane])
                add_row(lo, hi, matrix, row, 1.0, source, lane, out[row * lanes + lane])


@Kernel
def copy_nodes(start: int, stop: int, nodes: Ints, source: NDArray[Any], out: NDArray[Any]) -> None:
    """Set the first rows of `out` to those of each path's node in `source[rows, nodes]`."""
    lo = start
    while lo < stop:
        hi = lo + 1
        while hi < stop and nodes[hi] == nodes[lo]:
            hi += 1
        for row in range(len(source)):
            value = source[row, nodes[lo]]
            for p in span(lo, hi):
                out[row, p] = value
        lo = hi


class Walk(NamedTuple):
    """Steps that draw their own normals."""

    steps: Steps
    numbering: Numbering


@Kernel
def draw_and_evolve_rows(
    start: int, stop: int, walk: Walk, dates: DateSpan, address: Address, drawn: Floats, states: Floats
) -> None:
    """Fill in the states after the origin, for a CPU: each loop over paths vectorises. `drawn[4, paths]` is scratch."""
    steps, numbering = walk
    _, width, draws = steps.roots.shape
    for lo in range(start, stop, 8 * TILE):
        hi, pair = min(lo + 8 * TILE, stop), -2
        for date in range(dates.origin + 1, dates.last + 1):
            first = carry_over(lo, hi, steps, dates, date, states)
            for draw in range(draws):
                number = numbering.dates[date] + numbering.draws[draw]
                pair = _advance(lo, hi, address, number, pair, drawn)
                normal = drawn[number & 3]
                for state in range(draw, width):
                    new, root = states[first + state], steps.roots[date, state, draw]
                    if root != 0.0:
                        for p in span(lo, hi):
                            new[p] += root * normal[p]


@Kernel
def draw_and_evolve(start: int, stop: int, walk: Walk, dates: DateSpan, address: Address, states: Floats) -> None:
    """Do the same for a GPU: the generator and its draws stay in registers."""
    steps, numbering = walk
    _, width, draws = steps.roots.shape
    for p in range(start, stop):
        held, a, b, c, d = -1, 0.0, 0.0, 0.0, 0.0
        for date in range(dates.origin + 1, dates.last + 1):
            first = carry_over(p, p + 1, steps, dates, date, states)
            for draw in range(draws):
                four, place = divmod(numbering.dates[date] + numbering.draws[draw], 4)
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


class SobolRows(NamedTuple):
    """Rows of Sobol normals, and the run of points that they take."""

    tables: NDArray[np.uint32]  # [dimensions, bytes, 256]
    dimensions: Ints  # by row: its table
    keys: NDArray[Word]  # by row: of its scrambling
    shuffles: NDArray[Word]  # by row: the key of its order of the points, or 0 for their own order
    first: int  # of the points. A run that starts at 0 is scrambled
    length: int
    bits: int  # that hold a point's place in the run


@inline
def _shuffled(place: Word, key: Word, count: Word, bits: Word) -> Word:
    """Return a permutation of the places below `count`: a hash that is one to one, repeated until it lands there."""
    mask, shift = (Word(1) << bits) - Word(1), (bits + Word(1)) >> Word(1)
    while True:
        turn = key
        for _ in range(4):
            place = (((place + turn) & mask) * _MIXERS[0]) & mask
            place, turn = place ^ (place >> shift), (turn >> Word(7)) ^ ((turn & Word(127)) << Word(25))
        if place < count:
            return place


@Kernel
def sobol_normals(start: int, stop: int, sobol: SobolRows, places: Ints, address: Address, out: Floats) -> None:
    """Fill `out[rows + 3, paths]`, whose last three are scratch. The ids number the scramblings."""
    rows, tables = len(sobol.keys), sobol.tables
    first, second, points = out[rows], out[rows + 1], out[rows + 2]
    for p in span(start, stop):
        first[p], second[p], _, _ = _four_uniforms(address, p, 0)
    for n in range(rows):
        row, dimension, key, shuffle = out[n], sobol.dimensions[n], sobol.keys[n], sobol.shuffles[n]
        if n == 0 or shuffle != sobol.shuffles[n - 1]:
            for p in span(start, stop):
                place = Word(places[p])
                if shuffle:
                    own = _keyed_word(first[p], second[p], shuffle)
                    place = _shuffled(place, own, Word(sobol.length), Word(sobol.bits))
                points[p] = sobol.first + np.int64(place)
        for p in span(start, stop):
            word, point = Word(0), np.int64(points[p])
            for byte in range(tables.shape[1]):
                word ^= Word(tables[dimension, byte, (point >> (8 * byte)) & 255])
            row[p] = uniform(word)
        for p in span(start, stop):
            word = word_of(row[p])
            turned = _reversed(scrambled(_reversed(word) + _keyed_word(first[p], second[p], key)))
            row[p] = _quantile(uniform(word if sobol.first else turned))
