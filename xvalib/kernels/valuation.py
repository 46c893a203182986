"""The basis functions in which every cash flow is linear, and the passage between flows and their coefficients."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.jit import TILE, Kernel, compiled, inline, span
from xvalib.kernels.lanes import first_of, load, prefetch, runs, store
from xvalib.kernels.linear import Sparse, entries_of, row_value, set_row, tile_end
from xvalib.kernels.scalars import exp, normal_cdf_pdf
from xvalib.kernels.sums import Pattern

_AHEAD = 2  # shared factors whose oldest states are asked for early: a fine grid has hundreds
_RECIPROCALS = 1 / np.arange(1.0, 33.0)  # a division would take longer than the rest of a term


class Series(NamedTuple):
    """For each shared lognormal factor, the basis `exp(log) * He_k(scale * state - shift)` for `k` below its length."""

    starts: Ints  # of its basis functions, and one more for the end
    states: Ints  # the row of its short rate
    scales: Floats
    shifts: Floats


class Exchanges(NamedTuple):
    """Options to exchange two shared factors. Each has three basis functions: its two legs, and its curvature."""

    assets: Ints  # the shared factor of the asset; that of the strike is the next
    signs: Floats
    moneyness: Floats  # the log of the asset's value over the strike's, today
    deviations: Floats  # of that log, from now to the fixing; positive


class Pieces(NamedTuple):
    """Parts of flows. A piece is `weight * sum(slope**k / k! * basis[first + k])` for `k` below its length."""

    weights: Floats
    slopes: Floats
    firsts: Ints
    lengths: Ints


@inline
def set_series(
    lo: int, hi: int, series: Series, logs: Sparse, n: int, states: Floats, offset: int, out: Floats
) -> None:
    """Set the basis functions of the n-th shared factor, which must have some."""
    first, entries, count = series.starts[n], entries_of(logs, n), hi - lo
    later = min(n + _AHEAD, len(series.states) - 1)
    for run in runs(lo, hi):
        p = first_of(run, lo, hi)
        for entry in span(logs.starts[later], min(logs.starts[later] + 2, logs.starts[later + 1])):
            prefetch(states, (logs.columns[entry] - offset, p))
        last = before = exp(row_value(logs, n, entries, states, offset, p, count))
        store(out, (first, p), count, last)
        for k in range(1, series.starts[n + 1] - first):
            z = series.scales[n] * load(states, (series.states[n] - offset, p), count) - series.shifts[n]
            last, before = z * last - (k - 1.0) * before, last
            store(out, (first + k, p), count, last)


@Kernel
def hermite_basis(
    start: int, stop: int, series: Series, logs: Sparse, states: Floats, offset: int, others: Floats, out: Floats
) -> None:
    """Fill `out` with the series, whose factors' logs are `logs @ states`.

    A factor with no series has its log put into its own row of `others`, if there is one.
    """
    lo = start
    while lo < stop:
        hi = tile_end(lo, stop, 8 * TILE)
        for n in range(len(series.states)):
            if series.starts[n + 1] > series.starts[n]:
                set_series(lo, hi, series, logs, n, states, offset, out)
            elif n < len(others):
                set_row(lo, hi, logs, n, states, offset, others[n])
        lo = hi


@Kernel
def option_basis(start: int, stop: int, options: Exchanges, logs: Floats, out: Floats) -> None:
    """Fill three rows of `out` for each option, by Margrabe's formula."""
    for n in range(len(options.assets)):
        asset, strike = logs[options.assets[n]], logs[options.assets[n] + 1]
        sign, moneyness, deviation = options.signs[n], options.moneyness[n], options.deviations[n]
        inverse = 1.0 / deviation
        for p in span(start, stop):
            exercised, density = normal_cdf_pdf(sign * ((moneyness + asset[p] - strike[p]) * inverse + 0.5 * deviation))
            value = exp(asset[p])
            out[3 * n, p], out[3 * n + 2, p] = value * exercised, value * density * inverse
        for p in span(start, stop):
            exercised, _ = normal_cdf_pdf(sign * ((moneyness + asset[p] - strike[p]) * inverse - 0.5 * deviation))
            out[3 * n + 1, p] = exp(strike[p]) * exercised


@inline
def _add_series(weight: float, slope: float, first: int, length: int, out: Floats) -> None:
    for k in span(0, length):
        out[np.uint64(first) + k] += weight
        weight *= slope * _RECIPROCALS[k] if k < len(_RECIPROCALS) else slope / (k + 1)


@compiled
def add_coefficients(pieces: Pieces, rows: Ints, out: Floats) -> None:
    """Add each piece to its row of `out[rows, basis]`. A negative row leaves the piece out."""
    for n in range(len(rows)):
        if rows[n] >= 0:
            _add_series(pieces.weights[n], pieces.slopes[n], pieces.firsts[n], pieces.lengths[n], out[rows[n]])


@compiled
def mark_used(pieces: Pieces, rows: Ints, out: Bools) -> None:
    """Set `out[rows, basis]` wherever a piece has a term. A negative row leaves the piece out."""
    for n in range(len(rows)):
        if rows[n] >= 0 and not out[rows[n], pieces.firsts[n] + pieces.lengths[n] - 1]:
            for k in range(pieces.lengths[n]):
                out[rows[n], pieces.firsts[n] + k] = True


@inline
def _place_of(value: int, ordered: Ints) -> int:
    """Return the first place of a value among ordered ones."""
    low, size = 0, len(ordered)
    while size > 1:
        low += size // 2 * (ordered[low + size // 2 - 1] < value)
        size -= size // 2
    return low


@compiled
def add_trade_values(pieces: Pieces, rows: Ints, pattern: Pattern, sums: Floats, trades: Ints, out: Floats) -> None:
    """Do as `add_projections`, from `sums[entries, batches]`. A trade's pieces, of one row, are added up first."""
    ends, order = np.zeros(len(out) + 1, np.int64), np.empty(len(rows), np.uint32)
    for n in range(len(rows)):
        ends[trades[n] + 1] += rows[n] >= 0
    ends = ends.cumsum()
    for n in range(len(rows)):
        if rows[n] >= 0:
            order[ends[trades[n]]] = n
            ends[trades[n]] += 1
    coefficients = np.zeros(pattern.columns.max() + 1)
    lengths, firsts = np.zeros(len(coefficients) + 1, np.int64), np.empty(len(coefficients) + 1, np.int64)
    for trade in range(len(out)):
        count = row = 0
        for place in span(ends[trade - 1] if trade else 0, ends[trade]):
            n = order[place]
            first, row = pieces.firsts[n], rows[n]
            firsts[count] = first
            count += (lengths[first] == 0) & (pieces.lengths[n] > 0)
            lengths[first] = max(lengths[first], pieces.lengths[n])
            _add_series(pieces.weights[n], pieces.slopes[n], first, pieces.lengths[n], coefficients)
        for first in firsts[:count]:
            entry = pattern.starts[row] + _place_of(
                first, pattern.columns[pattern.starts[row] : pattern.starts[row + 1]]
            )
            for k in range(lengths[first]):
                coefficient, coefficients[first + k] = coefficients[first + k], 0.0
                for batch in span(0, out.shape[1]):
                    out[trade, batch] += coefficient * sums[entry + k, batch]
            lengths[first] = 0


@compiled
def add_projections(pieces: Pieces, rows: Ints, sums: Floats, trades: Ints, out: Floats) -> None:
    """Value each piece on its row of `sums[rows, basis, batches]`, and add that to `out[trades, batches]`."""
    for n in range(len(rows)):
        if rows[n] >= 0:
            coefficient, row, trade = pieces.weights[n], rows[n], trades[n]
            for k in range(pieces.lengths[n]):
                basis_function = pieces.firsts[n] + k
                for batch in span(0, out.shape[1]):
                    out[trade, batch] += coefficient * sums[row, basis_function, batch]
                coefficient *= pieces.slopes[n] / (k + 1)
