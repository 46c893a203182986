"""The features in which every flow is linear, and the passage between flows and their coefficients."""

from typing import NamedTuple

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import Kernel, compiled, span
from xvalib.kernels.scalars import exp, normal_law


class Series(NamedTuple):
    """For each carrier, the features `exp(log) * He_k(scale * state - shift)` for `k` below its length."""

    starts: Ints  # of its features, and one more for the end
    states: Ints  # the row of its short rate
    scales: Floats
    shifts: Floats


class Exchanges(NamedTuple):
    """Options to exchange two carriers. Each has three features: its two legs, and its curvature."""

    assets: Ints  # the carrier of the asset; that of the strike is the next
    signs: Floats
    moneyness: Floats  # the log of the asset's value over the strike's, today
    deviations: Floats  # of that log, from now to the fixing; positive


class Pieces(NamedTuple):
    """Parts of flows. A piece is `weight * sum(slope**k / k! * features[first + k])` for `k` below its length."""

    weights: Floats
    slopes: Floats
    firsts: Ints
    lengths: Ints


@Kernel
def hermite_basis(
    start: int, stop: int, series: Series, logs: Floats, states: Floats, offset: int, out: Floats
) -> None:
    for shared_factor in range(len(series.states)):
        first, length = series.starts[shared_factor], series.starts[shared_factor + 1] - series.starts[shared_factor]
        rate, scale, shift = (
            states[series.states[shared_factor] - offset],
            series.scales[shared_factor],
            series.shifts[shared_factor],
        )
        if length:
            for p in span(start, stop):
                out[first, p] = exp(logs[shared_factor, p])
        for k in range(1, length):
            new, last, before = out[first + k], out[first + k - 1], out[first + max(k - 2, 0)]
            for p in span(start, stop):
                new[p] = (scale * rate[p] - shift) * last[p] - (k - 1) * before[p]


@Kernel
def option_basis(start: int, stop: int, options: Exchanges, logs: Floats, out: Floats) -> None:
    """Margrabe's formula, leg by leg."""
    for n in range(len(options.assets)):
        asset, strike = logs[options.assets[n]], logs[options.assets[n] + 1]
        sign, moneyness, deviation = options.signs[n], options.moneyness[n], options.deviations[n]
        inverse = 1.0 / deviation
        for p in span(start, stop):
            exercised, density = normal_law(sign * ((moneyness + asset[p] - strike[p]) * inverse + 0.5 * deviation))
            value = exp(asset[p])
            out[3 * n, p], out[3 * n + 2, p] = value * exercised, value * density * inverse
        for p in span(start, stop):
            exercised, _ = normal_law(sign * ((moneyness + asset[p] - strike[p]) * inverse - 0.5 * deviation))
            out[3 * n + 1, p] = exp(strike[p]) * exercised


@compiled
def add_coefficients(pieces: Pieces, rows: Ints, out: Floats) -> None:
    """Add each piece to its row of `out[rows, features]`. A negative row leaves the piece out."""
    for n in range(len(rows)):
        if rows[n] >= 0:
            coefficient = pieces.weights[n]
            for k in range(pieces.lengths[n]):
                out[rows[n], pieces.firsts[n] + k] += coefficient
                coefficient *= pieces.slopes[n] / (k + 1)


@compiled
def add_projections(pieces: Pieces, rows: Ints, sums: Floats, owners: Ints, out: Floats) -> None:
    """The transpose: value each piece on its row of `sums[rows, features, batches]`, into `out[owners, batches]`."""
    for n in range(len(rows)):
        if rows[n] >= 0:
            coefficient, row, owner = pieces.weights[n], rows[n], owners[n]
            for k in range(pieces.lengths[n]):
                basis_function = pieces.firsts[n] + k
                for batch in span(0, out.shape[1]):
                    out[owner, batch] += coefficient * sums[row, basis_function, batch]
                coefficient *= pieces.slopes[n] / (k + 1)
