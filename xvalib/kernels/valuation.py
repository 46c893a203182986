"""The basis functions in which every cash flow is linear, and the passage between flows and their coefficients."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.jit import Kernel, compiled, inline, span
from xvalib.kernels.scalars import exp, normal_cdf_pdf
from xvalib.kernels.sums import Pattern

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


@Kernel
def hermite_basis(
    start: int, stop: int, series: Series, logs: Floats, states: Floats, offset: int, out: Floats
) -> None:
    for n in range(len(series.states)):
        first, length = series.starts[n], series.starts[n + 1] - series.starts[n]
        rate, scale, shift = states[series.states[n] - offset], series.scales[n], series.shifts[n]
        if length:
            for p in span(start, stop):
                out[first, p] = exp(logs[n, p])
        for k in range(1, length):
            new, last, before = out[first + k], out[first + k - 1], out[first + max(k - 2, 0)]
            for p in span(start, stop):
                new[p] = (scale * rate[p] - shift) * last[p] - (k - 1) * before[p]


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


@compiled
def add_trade_values(pieces: Pieces, rows: Ints, pattern: Pattern, sums: Floats, trades: Ints, out: Floats) -> None:
    """Do as `add_projections`, from `sums[entries, batches]`. A trade's pieces, of one row, are added up first."""
    ends, order = np.zeros(len(out) + 1, np.int64), np.empty(len(rows), np.int64)
    for n in range(len(rows)):
        ends[trades[n] + 1] += rows[n] >= 0
    ends = ends.cumsum()
    for n in range(len(rows)):
        if rows[n] >= 0:
            order[ends[trades[n]]] = n
            ends[trades[n]] += 1
    coefficients = np.zeros(pattern.columns.max() + 1)
    lengths = np.zeros(len(coefficients) + 1, np.int64)
    for trade in range(len(out)):
        own, total = order[ends[trade - 1] if trade else 0 : ends[trade]], out[trade]
        for n in own:
            first = pieces.firsts[n]
            lengths[first] = max(lengths[first], pieces.lengths[n])
            _add_series(pieces.weights[n], pieces.slopes[n], first, pieces.lengths[n], coefficients)
        for n in own:
            first = pieces.firsts[n]
            if not lengths[first]:
                continue
            entry = pattern.starts[rows[n]]
            while pattern.columns[entry] != first:
                entry += 1
            for k in range(lengths[first]):
                coefficient, values, coefficients[first + k] = coefficients[first + k], sums[entry + k], 0.0
                for batch in span(0, len(total)):
                    total[batch] += coefficient * values[batch]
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
