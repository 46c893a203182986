"""Backward induction on a grid: Gaussian expectations by the trapezoid rule, which a kink's correction keeps accurate.

A function is `[levels, knots]`: evenly spaced in the index, and a polynomial in the scaled rate through a few levels.
"""

import math
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.jit import compiled, inline, span
from xvalib.kernels.scalars import cubic_weights

_NARROWEST = 0.8  # knots: a deviation that the trapezoid rule can still integrate

# The columns of a move. At output `i` and rate `r`, the index is expected at knot `ORIGIN + SLOPE i + CROSS r`.
ORIGIN, SLOPE, CROSS, DEVIATION = 0, 1, 2, 3
LOG_DISCOUNT, DISCOUNT_SLOPE, DISCOUNT_CROSS = 4, 5, 6
RATE_SHIFT, RATE_DECAY, RATE_PER_KNOT, RATE_VARIANCE = 7, 8, 9, 10  # of the next rate, given the next index
REACH, COLUMNS = 11, 12  # deviations of the step that are integrated over


class Rates(NamedTuple):
    """The short rate's grids. Continuation is smooth and needs few levels; exercise makes a kink, and needs nodes."""

    levels: Floats
    to_nodes: Floats  # [nodes, levels]: interpolation
    from_nodes: Floats  # [powers, nodes]: least squares


@inline
def _add_multiple(total: Floats, weight: float, values: Floats) -> None:
    for n in span(0, len(total)):
        total[n] += weight * values[n]


@inline
def _padded(polynomials: Floats, variance: float, pad: int) -> Floats:
    """Return the polynomials' expectations over a normal shock to the rate, extrapolated linearly by `pad` knots."""
    powers, knots = polynomials.shape
    out = np.zeros((powers, knots + 2 * pad))
    for power in range(powers):
        row, weight = out[power, pad:], 1.0
        for source in range(power, powers, 2):
            for n in span(0, knots):
                row[n] += weight * polynomials[source, n]
            weight *= variance * (source + 1) * (source + 2) / (source + 2 - power)
        row = out[power]
        for n in range(pad):
            row[pad - 1 - n] = 2 * row[pad - n] - row[pad + 1 - n]
            row[pad + knots + n] = 2 * row[pad + knots + n - 1] - row[pad + knots + n - 2]
    return out


@inline
def _fill_gaussian(weights: Floats, offset: float, deviation: float) -> None:
    """Fill normal weights centred `offset` past the middle, blended with interpolation if too narrow for the knots."""
    wide, middle = max(deviation, _NARROWEST), len(weights) // 2 - 1
    rate, distance = 0.5 / (wide * wide), -middle - offset
    weight, ratio = math.exp(-rate * distance * distance), math.exp(-rate * (2 * distance + 1))
    curve, total = math.exp(-2 * rate), 0.0
    for n in span(0, len(weights)):
        weights[n] = weight
        total += weight
        weight *= ratio
        ratio *= curve
    share = (deviation / wide) ** 2
    for n in span(0, len(weights)):
        weights[n] *= share / total
    for n, part in enumerate(cubic_weights(offset)):
        weights[middle - 1 + n] += (1 - share) * part


@inline
def _add_even(total: Floats, weights: Floats, values: Floats, first: int, rate: float, per_knot: float) -> None:
    """Add a convolution whose outputs share their weights. The inner loop is over outputs; weights go in fours."""
    for n in range(0, len(weights), 4):
        a, b, c, d = weights[n], weights[n + 1], weights[n + 2], weights[n + 3]
        at, one, two, three = np.uint64(first + n), np.uint64(1), np.uint64(2), np.uint64(3)
        for power in range(len(values)):
            for i in span(0, len(total)):
                near = a * values[power, at + i] + b * values[power, at + i + one]
                total[i] += near + c * values[power, at + i + two] + d * values[power, at + i + three]
            a, b = a * (rate + per_knot * n), b * (rate + per_knot * (n + 1))
            c, d = c * (rate + per_knot * (n + 2)), d * (rate + per_knot * (n + 3))


@compiled
def expect(polynomials: Floats, move: Floats, levels: Floats, out: Floats) -> None:
    """Fill `out[levels, outputs]` with the discounted expectation of the function with those coefficients."""
    (powers, knots), outputs = polynomials.shape, out.shape[1]
    half = (int(move[REACH] * max(move[DEVIATION], _NARROWEST)) + 3) // 2 * 2
    spread = abs(move[CROSS] * levels[0])
    beyond = max(spread - move[ORIGIN], move[ORIGIN] + move[SLOPE] * (outputs - 1) + spread + 1 - knots, 0.0)
    pad = half + int(beyond) + 2
    values, weights = _padded(polynomials, move[RATE_VARIANCE], pad), np.empty(2 * half)
    for level in range(len(levels)):
        total, per_knot = out[level], move[RATE_PER_KNOT]
        total[:] = 0.0
        for i in range(1 if move[SLOPE] == 1.0 else outputs):
            centre = pad + move[ORIGIN] + move[SLOPE] * i + move[CROSS] * levels[level]
            first = int(centre) + 1 - half
            rate = move[RATE_SHIFT] + move[RATE_DECAY] * levels[level] + per_knot * (first - centre)
            _fill_gaussian(weights, centre - int(centre), move[DEVIATION])
            if move[SLOPE] == 1.0:
                _add_even(total, weights, values, first, rate, per_knot)
                continue
            found = 0.0
            for n in span(0, len(weights)):
                value = 0.0
                for power in range(powers - 1, -1, -1):
                    value = value * (rate + per_knot * n) + values[power, np.uint64(first) + n]
                found += weights[n] * value
            total[i] = found
        discount = math.exp(move[LOG_DISCOUNT] + move[DISCOUNT_CROSS] * levels[level])
        growth = math.exp(move[DISCOUNT_SLOPE])
        if growth == 1.0:  # a loop that can be vectorised
            for i in span(0, outputs):
                total[i] *= discount
            continue
        for i in span(0, outputs):
            total[i] *= discount
            discount *= growth


@inline
def _correct_kink(gains: Floats, below: int, values: Floats) -> None:
    """Add to four knots the Euler-Maclaurin terms for `max(gain, 0)`, whose root is after knot `below`."""
    a, b, c, d = gains[below - 1], gains[below], gains[below + 1], gains[below + 2]
    first, second, third = c - a / 3 - b / 2 - d / 6, a - 2 * b + c, d - a + 3 * (b - c)
    root = b / (b - c)
    for _ in range(2):
        slope = first + root * (second + root * third / 2)
        if slope * (c - b) > 0:
            root = min(max(root - (b + root * (first + root * (second / 2 + root * third / 6))) / slope, 0.0), 1.0)
    side = 1.0 if c > b else -1.0
    gap = 1 - root if c > b else root  # to the first knot with a gain
    slope, curve = side * (first + root * (second + root * third / 2)), second + root * third
    two, three, four = (gap * (gap - 1) + 1 / 6) / 2, gap * (gap - 0.5) * (gap - 1) / 6, gap**2 * (gap - 1) ** 2
    four = (four - 1 / 30) / 24
    on_value = two * slope + three * curve + four * side * third
    on_slope, on_curve = side * (2 * three * slope + 3 * four * curve), 3 * four * slope
    before, at, after = cubic_weights(root - 0.01), cubic_weights(root), cubic_weights(root + 0.01)
    for n in range(4):
        bend = after[n] - 2 * at[n] + before[n]
        values[below - 1 + n] += on_value * at[n] + on_slope * (after[n] - before[n]) * 50 + on_curve * bend * 1e4


@compiled
def fill_larger(payoffs: Floats, continuation: Floats, gains: Floats, out: Floats) -> None:
    """Fill `out` with `max(payoff, continuation)`, corrected at kinks for the trapezoid rule. `gains` is scratch."""
    for n in span(0, len(out)):
        gains[n], out[n] = payoffs[n] - continuation[n], max(payoffs[n], continuation[n])
    for n in span(1, len(out) - 2):
        if (gains[n] > 0) != (gains[n + np.uint64(1)] > 0):
            _correct_kink(gains, int(np.int64(n)), out)


@compiled
def step_back(payoffs: Floats, moves: Floats, rates: Rates, earned: Floats, continuation: Floats, held: Floats) -> None:
    """For each exercise date, fill `continuation` at the levels, and `held` with the coefficients of the value.

    `moves[n]` leads from date `n` to the next. `earned`, unless it is empty, is added to the continuation value.
    If that is not to be kept, `continuation` may have room for one date only. `payoffs` are at the levels too, or
    else have one row for all.
    """
    (dates, rows, knots), (levels, to_nodes, from_nodes) = payoffs.shape, rates
    at_node, paid, gains, values = np.empty(knots), np.empty(knots), np.empty(knots), np.empty(knots)
    for date in range(dates - 1, -1, -1):
        found = continuation[date % len(continuation)]
        if date == dates - 1:
            found[:] = 0.0
        else:
            expect(held[date + 1], moves[date], levels, found)
        if date < len(earned):
            for level in range(len(levels)):
                _add_multiple(found[level], 1.0, earned[date, level])
        held[date] = 0.0
        for node in range(len(to_nodes)):
            at_node[:] = 0.0
            for level in range(len(levels)):
                _add_multiple(at_node, to_nodes[node, level], found[level])
            if rows > 1:
                paid[:] = 0.0
                for level in range(rows):
                    _add_multiple(paid, to_nodes[node, level], payoffs[date, level])
            fill_larger(paid if rows > 1 else payoffs[date, 0], at_node, gains, values)
            for power in range(len(levels)):
                _add_multiple(held[date, power], from_nodes[power, node], values)
