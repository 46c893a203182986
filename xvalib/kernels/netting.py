"""The loops that read a cube of trades. A *run* is consecutive paths of one *cell*: one trade on one date."""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.jit import compiled, inline, span

_BLOCK = 256  # rows compared at a time
_LONGEST_STRIDE = 4096
_INTERLEAVED_TILE = 64  # paths
_GOLDEN, _MIXER, _SHIFT = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9), np.uint64(32)
_SINGLE_PRECISION = 1e-6
_LINE = 8  # doubles that one prefetch loads
_FOR_READING, _KEEP, _AS_DATA = 0, 3, 1  # its options


class Runs(NamedTuple):
    cells: Ints
    paths: Ints  # the first of each
    counts: Ints
    strides: Ints  # from one path's number to the next one's


class Numbers(NamedTuple):
    """One column of some runs."""

    starts: Ints  # of each run in `data`; negative where it has none
    data: Floats


class OutputRows(NamedTuple):
    """For each cell, the rows of the output that it adds to, and its weight in each."""

    starts: Ints
    stops: Ints
    rows: Ints
    weights: Floats


class Tallies(NamedTuple):
    """The number of each cell's paths, and a checksum of their numbers."""

    counts: Ints
    checks: NDArray[np.uint64]  # telescopes to `check_of_paths` of the two ends if each path between them came once


@inline
def _mark(number: int) -> np.uint64:
    word = np.uint64(number) * _GOLDEN
    return (word ^ (word >> _SHIFT)) * _MIXER


@compiled
def check_of_paths(first: int, stop: int) -> np.uint64:
    """Return the checksum of a cell that has each path in `[first, stop)` once."""
    return _mark(stop) - _mark(first)


@compiled
def mark_new_codes(codes: Ints, new: Bools) -> None:
    """Set `new` where a row differs from the one before."""
    for lo in range(1, len(new), _BLOCK):
        hi = min(lo + _BLOCK, len(new))
        if not _same(codes[lo:hi], codes[lo - 1 : hi - 1]):
            for n in range(lo, hi):
                new[n] |= codes[n] != codes[n - 1]


@compiled
def mark_new_texts(offsets: Ints, text: NDArray[np.uint8], new: Bools) -> None:
    """Set `new` where a row's text differs from the last. A block of equal rows equals itself shifted by a row."""
    for lo in range(1, len(new), _BLOCK):
        hi, width = min(lo + _BLOCK, len(new)), offsets[lo] - offsets[lo - 1]
        ends, starts, uneven = offsets[lo + 1 : hi + 1], offsets[lo:hi], False
        for n in span(0, hi - lo):
            uneven |= ends[n] - starts[n] != width
        if not uneven and _same(text[offsets[lo] : offsets[hi]], text[offsets[lo - 1] : offsets[hi - 1]]):
            continue
        for n in range(lo, hi):
            before, start, end = offsets[n - 1], offsets[n], offsets[n + 1]
            differs = end - start != start - before
            for byte in range(0 if differs else end - start):
                differs |= text[start + byte] != text[before + byte]
            new[n] |= differs


@inline
def _same(first: np.ndarray, second: np.ndarray) -> bool:
    differs = False
    for n in span(0, len(first)):
        differs |= first[n] != second[n]
    return not differs


@inline
def _end_of_repeats(dates: Ints, paths: Ints, start: int, stop: int, stride: int) -> int:
    """Return the first row from `start` that is not the row a stride before it, on the next path."""
    end = start
    while end < stop and dates[end] == dates[end - stride] and paths[end] - paths[end - stride] == 1:
        hi, broken = min(end + _BLOCK, stop), False
        now, then = dates[end:hi], dates[end - stride : hi - stride]
        path, previous = paths[end:hi], paths[end - stride : hi - stride]
        for n in span(0, hi - end):
            broken |= (now[n] != then[n]) | (path[n] - previous[n] != 1)
        if broken:
            while dates[end] == dates[end - stride] and paths[end] - paths[end - stride] == 1:
                end += 1
            break
        end = hi
    return end


@compiled
def find_runs(edges: Ints, dates: Ints, paths: Ints, places: Ints, counts: Ints, strides: Ints) -> int:
    """Split the rows of each trade, which lie between `edges`, into runs. Return how many.

    Where the paths run fastest the stride is 1. Where the dates do, it is their number.
    """
    found = 0
    for trade in range(len(edges) - 1):
        start, stop = edges[trade], edges[trade + 1]
        while start < stop:
            stride = 1
            while start + stride < stop and stride < _LONGEST_STRIDE and dates[start + stride] != dates[start]:
                if stride > 1 and dates[start + stride] == dates[start + 1]:
                    stride = 1  # the first row stands alone, as today's value may
                    break
                stride += 1
            end = _end_of_repeats(dates, paths, start + stride, stop, stride)
            for first in range(start, start + stride):
                places[found], counts[found], strides[found] = first, (end - first - 1) // stride + 1, stride
                found += 1
            start = end
    return found


@compiled
def find_cells(keys: Ints, known: Ints, count: int, table: Ints, cells: Ints) -> int:
    """Number the keys in order of first sight, after the `count` that are `known`, and return the new count.

    `table` is a hash table of those numbers, with -1 where empty. Its size is a power of two, and it has room.
    """
    mask, cell = len(table) - 1, -1
    for n in range(len(keys)):
        cell += 1  # whichever axis runs fastest, cells tend to come again in the order in which they first came
        if cell >= count or known[cell] != keys[n]:
            place = np.int64(_mark(keys[n]) >> _SHIFT) & mask
            while table[place] >= 0 and known[table[place]] != keys[n]:
                place = (place + 1) & mask
            if table[place] < 0:
                table[place], known[count] = count, keys[n]
                count += 1
            cell = table[place]
        cells[n] = cell
    return count


@compiled
def tally(runs: Runs, tallies: Tallies) -> None:
    cells, paths, lengths, _ = runs
    counts, checks = tallies
    for n in span(0, len(cells)):
        cell = np.uint64(cells[n])
        counts[cell] += lengths[n]
        checks[cell] += _mark(paths[n] + lengths[n]) - _mark(paths[n])


@compiled
def note_last_values(runs: Runs, values: Numbers, keys: Ints, day_bits: int, last_days: Ints) -> None:
    """Raise each trade's last day with a value other than zero. Backward, so that few values are read."""
    cells, _, lengths, strides = runs
    starts, data = values
    for n in range(len(cells) - 1, -1, -1):
        key = keys[cells[n]]
        trade, day = key >> day_bits, key & ((1 << day_bits) - 1)
        if day > last_days[trade]:
            for p in range(lengths[n]):
                if data[starts[n] + p * strides[n]] != 0.0:
                    last_days[trade] = day
                    break


@compiled
def add_runs(runs: Runs, numbers: Numbers, into: OutputRows, first_path: int, out: Floats) -> None:
    """Add each run, times its cell's weights, to `out[rows, paths]`: netting and interpolation at once.

    Runs that are interleaved go a tile of paths at a time, which stays in the cache until all have read it.
    """
    cells, paths, lengths, strides = runs
    starts, data = numbers
    firsts, stops, rows, weights = into
    first = 0
    while first < len(cells):
        stop, longest = first + 1, lengths[first]
        while stop < min(first + strides[first], len(cells)) and paths[stop] == paths[first]:
            stop, longest = stop + 1, max(longest, lengths[stop])
        tile = _INTERLEAVED_TILE if stop > first + 1 else longest
        low = 0
        while low < longest:
            for n in span(first, stop):
                cell, stride, length = np.uint64(cells[n]), np.uint64(strides[n]), min(lengths[n] - low, tile)
                if starts[n] < 0 or length <= 0:
                    continue
                start, path = np.uint64(starts[n] + low * strides[n]), np.uint64(paths[n] - first_path + low)
                if stop > first + 1:  # each run fetches its share of the next tile
                    ahead = starts[first] + (low + tile) * strides[n] + (np.int64(n) - first) * tile
                    for place in range(ahead, ahead + tile, _LINE):
                        _prefetch(data, place)
                for entry in span(firsts[cell], stops[cell]):
                    row, weight = np.uint64(rows[entry]), weights[entry]
                    if stride == 1:  # a loop of its own, to be vectorised
                        for p in span(0, length):
                            out[row, path + p] += weight * data[start + p]
                    else:
                        for p in span(0, length):
                            out[row, path + p] += weight * data[start + p * stride]
            low += tile
        first = stop


@compiled
def add_totals(runs: Runs, numbers: Numbers, wanted: Bools, totals: Floats) -> None:
    """Sum some cells over their paths."""
    cells, _, lengths, strides = runs
    starts, data = numbers
    for n in span(0, len(cells)):
        if wanted[np.uint64(cells[n])]:
            total = 0.0
            for p in range(lengths[n]):
                total += data[starts[n] + p * strides[n]]
            totals[cells[n]] += total


@compiled
def note_discounts(runs: Runs, numbers: Numbers, rows: Ints, first_path: int, out: Floats) -> tuple[int, np.int64]:
    """Fill the zeros of `out[dates, paths]`, in each cell's row. A NaN is a blank.

    Return the run and the place in it of the first factor that is not positive, or not that of the other trades.
    """
    cells, paths, lengths, strides = runs
    starts, data = numbers
    for n in range(len(cells)):
        if starts[n] < 0:
            continue
        row, start, path = np.uint64(rows[cells[n]]), np.uint64(starts[n]), np.uint64(paths[n] - first_path)
        for p in span(0, lengths[n]):
            factor, known = data[start + p * np.uint64(strides[n])], out[row, path + p]
            if factor == known != 0.0:
                continue
            if factor <= 0.0 or factor == np.inf or (known and abs(factor - known) > _SINGLE_PRECISION * known):
                return n, np.int64(p)
            if known == 0.0 and factor == factor:
                out[row, path + p] = factor
    return -1, np.int64(-1)


@intrinsic
def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start to load the cache line of `array[index]`, for reads that the CPU cannot foresee. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        address = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(hint, [address, word(_FOR_READING), word(_KEEP), word(_AS_DATA)])

    return numba.void(array, index), generate
