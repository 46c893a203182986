"""European options on prices with a smile: Black's formula, plus a correction from a table."""

import math
from typing import NamedTuple

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import Kernel, inline, span
from xvalib.kernels.scalars import cubic_weights, exp, log, normal_cdf_pdf

NODES, POWERS = 49, 5  # of a table
REACH, FURTHEST = 4.0, 3.0  # the distance from the strike, in deviations, that shapes its nodes; the limit of `u`
_MOVE = 0.15  # of a deviation, for a derivative


class SmileOptions(NamedTuple):
    """Options to exchange the quote currency's bond, the *cash*, for the other leg. See `models/smile_grid.py`."""

    rows: Ints  # [options, 4]: of the log of the cash, of that of the other leg, of the spot's moneyness, and its table
    amounts: Floats  # today's value of the cash; negative when sold
    signs: Floats  # 1 for a call on the other leg
    moneyness: Floats  # the log of the other leg's value over the cash's, today
    deviations: Floats  # positive
    means: Floats  # of z
    per_spread: Floats
    tables: Floats  # [tables, NODES, POWERS]: polynomials in u, at evenly spaced `d / sqrt(d**2 + REACH**2)`


@inline
def correction(table: Floats, distance: float, u: float) -> float:
    """Return a table's value, per unit of cash, some deviations from the strike."""
    place = (distance / math.sqrt(distance * distance + REACH * REACH) + 1.0) * (0.5 * (NODES - 1))
    below = (int(place) if place < NODES - 3 else NODES - 3) if place > 1.0 else 1
    a, b, c, d = cubic_weights(place - below)
    total = 0.0
    for k in range(POWERS):
        total = total * u + (
            a * table[below - 1, k] + b * table[below, k] + c * table[below + 1, k] + d * table[below + 2, k]
        )
    return total


@inline
def _node(options: SmileOptions, n: int, logs: Floats, spots: Floats, p: int) -> tuple[float, float, float]:
    """Return the value of the cash, the log of the other leg's over that, and `u`."""
    cash = logs[options.rows[n, 0], p]
    move = logs[options.rows[n, 1], p] - cash
    u = (move - spots[options.rows[n, 2], p] - options.means[n]) * options.per_spread[n]
    return options.amounts[n] * exp(cash), options.moneyness[n] + move, min(max(u, -FURTHEST), FURTHEST)


@inline
def _black(sign: float, x: float, deviation: float) -> tuple[float, float, float]:
    """Return, per unit of cash, the parts of Black's value in the other leg and in the cash, and the normal density."""
    above, _ = normal_cdf_pdf(sign * (x / deviation + 0.5 * deviation))
    below, density = normal_cdf_pdf(sign * (x / deviation - 0.5 * deviation))
    return sign * exp(x) * above, -sign * below, density


@Kernel
def smile_values(start: int, stop: int, options: SmileOptions, logs: Floats, spots: Floats, out: Floats) -> None:
    """Fill a row of `out` with each option's value, which is never below what exercise at the forward would pay."""
    for n in range(len(options.signs)):
        table, sign, deviation = options.tables[options.rows[n, 3]], options.signs[n], options.deviations[n]
        for p in span(start, stop):  # the look-ups cannot be vectorised, so they have a loop of their own
            _, x, u = _node(options, n, logs, spots, p)
            out[n, p] = correction(table, x / deviation, u)
        for p in span(start, stop):
            cash, x, _ = _node(options, n, logs, spots, p)
            other, own, _ = _black(sign, x, deviation)
            value, least = other + own + out[n, p], max(sign * (exp(x) - 1.0), 0.0)
            out[n, p] = cash * (least if value < least else value)


@Kernel
def smile_greeks(start: int, stop: int, options: SmileOptions, logs: Floats, spots: Floats, out: Floats) -> None:
    """Fill four rows for each option: its value's parts in the cash and the other leg, its curvature, and `d/dz`."""
    for n in range(len(options.signs)):
        table, sign, deviation = options.tables[options.rows[n, 3]], options.signs[n], options.deviations[n]
        step = 1.0 / (_MOVE * deviation)
        for p in span(start, stop):
            cash, x, u = _node(options, n, logs, spots, p)
            other, own, density = _black(sign, x, deviation)
            distance = x / deviation
            down, centre = correction(table, distance - _MOVE, u), correction(table, distance, u)
            up, aside = correction(table, distance + _MOVE, u), correction(table, distance, u + 0.01)
            slope, bend = 0.5 * (up - down) * step, (up - 2.0 * centre + down) * step * step
            out[4 * n, p], out[4 * n + 1, p] = cash * (own + centre - slope), cash * (other + slope)
            out[4 * n + 2, p] = cash * (density / deviation + bend - slope)
            out[4 * n + 3, p] = cash * 100.0 * (aside - centre) * options.per_spread[n]


@Kernel
def smile_black_greeks(start: int, stop: int, options: SmileOptions, logs: Floats, spots: Floats, out: Floats) -> None:
    """Fill four rows for each option, by Black's formula at its implied volatility: its two parts, its vega, and 0.

    The vega is to the deviation.
    """
    for n in range(len(options.signs)):
        table, sign = options.tables[options.rows[n, 3]], options.signs[n]
        for p in span(start, stop):
            cash, x, u = _node(options, n, logs, spots, p)
            deviation, outside = options.deviations[n], -1.0 if x > 0.0 else 1.0
            other, own, density = _black(outside, x, deviation)
            wanted = other + own + correction(table, x / deviation, u)
            for _ in range(6):  # Newton's steps on the log of the time value
                if min(wanted, other + own) > 1e-10:
                    move = log(wanted / (other + own)) * (other + own) / density
                    deviation += min(max(move, -0.5 * deviation), deviation)
                    other, own, density = _black(outside, x, deviation)
            other, own, density = _black(sign, x, deviation)
            out[4 * n, p], out[4 * n + 1, p], out[4 * n + 2, p] = cash * own, cash * other, cash * density
            out[4 * n + 3, p] = 0.0
