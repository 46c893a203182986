"""Backward induction on a grid: Gaussian expectations by the trapezoid rule, which a kink's correction keeps accurate.

A function is `[levels, knots]`: evenly spaced in the index, and a polynomial in the scaled rate through a few levels.
"""

import math

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.jit import compiled, inline, span
from xvalib.kernels.scalars import cubic_weights

_REACH = 6.0  # deviations
_NARROWEST = 0.8  # knots: a deviation that the trapezoid rule can still integrate

# The columns of a move. At output `i` and rate `r`, the index is expected at knot `ORIGIN + SLOPE i + CROSS r`.
ORIGIN, SLOPE, CROSS, DEVIATION = 0, 1, 2, 3
LOG_DISCOUNT, DISCOUNT_SLOPE, DISCOUNT_CROSS = 4, 5, 6
RATE_SHIFT, RATE_DECAY, RATE_PER_KNOT, RATE_VARIANCE = 7, 8, 9, 10  # of the next rate, given the next index


@inline
def _padded(polynomials: Floats, variance: float, pad: int) -> Floats:
    """Their expectations over a normal shock to the rate, continued in straight lines."""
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
def _fill_bell(weights: Floats, offset: float, deviation: float) -> None:
    """Around `offset` past the middle. A bell too narrow for the knots is a blend with plain interpolation."""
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
def _add_even(total: Floats, weights: Floats, values: Floats, rate: float, per_knot: float) -> None:
    """Where every output has the same weights, the loop over outputs is the inner one."""
    for n in range(len(weights)):
        weight = weights[n]
        for power in range(len(values)):
            row = values[power, n:]
            for i in span(0, len(total)):
                total[i] += weight * row[i]
            weight *= rate + per_knot * n


@compiled
def expect(polynomials: Floats, move: Floats, levels: Floats, out: Floats) -> None:
    """`out[levels, outputs]` is the discounted expectation of the function with those coefficients."""
    (powers, knots), outputs = polynomials.shape, out.shape[1]
    half = int(_REACH * max(move[DEVIATION], _NARROWEST)) + 2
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
            _fill_bell(weights, centre - int(centre), move[DEVIATION])
            if move[SLOPE] == 1.0:
                _add_even(total, weights, values[:, first:], rate, per_knot)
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
        for i in span(0, outputs):
            total[i] *= discount
            discount *= growth


@inline
def _correct_kink(gains: Floats, below: int, values: Floats) -> None:
    """Euler and Maclaurin's terms for `max(gain, 0)`, whose root is after knot `below`, moved onto four knots."""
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
def fill_larger(payoffs: Floats, waiting: Floats, gains: Floats, out: Floats) -> None:
    """The larger of the two, adjusted near each crossing so that the trapezoid rule integrates it. `gains` is room."""
    for n in span(0, len(out)):
        gains[n], out[n] = payoffs[n] - waiting[n], max(payoffs[n], waiting[n])
    for n in range(1, len(out) - 2):
        if (gains[n] > 0) != (gains[n + 1] > 0):
            _correct_kink(gains, n, out)


@compiled
def step_back(
    payoffs: Floats, moves: Floats, levels: Floats, to_powers: Floats, earned: Floats, waiting: Floats, held: Floats
) -> None:
    """For each exercise date, fill `waiting` at the levels, and `held` with the coefficients of the value.

    `moves[n]` leads from date `n` to the next. `earned`, unless it is empty, is added to the value of waiting.
    """
    dates, knots = payoffs.shape
    gains, values = np.empty(knots), np.empty(knots)
    for date in range(dates - 1, -1, -1):
        if date == dates - 1:
            waiting[date] = 0.0
        else:
            expect(held[date + 1], moves[date], levels, waiting[date])
        held[date] = 0.0
        for level in range(len(levels)):
            wait, payoff = waiting[date, level], payoffs[date]
            if date < len(earned):
                wait += earned[date, level]
            fill_larger(payoff, wait, gains, values)
            for power in range(len(levels)):
                row, weight = held[date, power], to_powers[power, level]
                for n in span(0, knots):
                    row[n] += weight * values[n]
