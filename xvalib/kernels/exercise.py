"""Early exercise on paths: reading value surfaces, deciding, and adding up what the decisions pay."""

import math
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.averages import LEAST_VARIANCE, SHAPE_TERMS
from xvalib.kernels.jit import Kernel, inline, span
from xvalib.kernels.lookahead import RATE_REACH
from xvalib.kernels.scalars import cubic_weights, exp, log

_Place = np.uint64  # needs no test for a negative index
UNEXERCISED = 1e9  # the exercise day of an option that has not been exercised
WORTHWHILE = (
    1 - 1e-6
)  # of the intrinsic value, which the continuation value must fall below: a tie is no reason to exercise


class Surfaces(NamedTuple):
    """Several `Surface`s, each read at its own drivers."""

    layouts: Ints  # [surfaces, 6]: its place in `tables`, knots, powers, other terms, equities, its place in `sources`
    scales: Floats  # [surfaces, 4]: the first knot, the knots in a unit of the index, the rate's scale, and its tilt
    tables: Floats  # those of an average that has other terms are followed by its `shape`
    sources: Ints  # rows of the drivers
    names: int  # the most equities of any


@inline
def _read(tables: Floats, first: int, knots: int, place: float) -> float:
    inside = min(max(place, 0.0), knots - 1.0)
    cell = min(max(int(inside), 1), knots - 3)
    a, b, c, d = cubic_weights(inside - cell)
    at = first + cell
    one, two, three, four = tables[_Place(at - 1)], tables[_Place(at)], tables[_Place(at + 1)], tables[_Place(at + 2)]
    return a * one + b * two + c * three + d * four + (place - inside) * (two - one if place < 0.0 else four - three)


@Kernel
def read_surfaces(start: int, stop: int, surfaces: Surfaces, drivers: Floats, prices: Floats, out: Floats) -> None:
    """Fill `out[surfaces, paths]` with each one's value at its drivers, floored at zero. `prices` is scratch."""
    tables, sources = surfaces.tables, surfaces.sources
    for n in range(len(out)):
        layout, scales = surfaces.layouts[n], surfaces.scales[n]
        first, knots, powers, others, names, source = layout[0], layout[1], layout[2], layout[3], layout[4], layout[5]
        origin, density, scale, lead, row = scales[0], scales[1], scales[2], drivers[sources[source]], out[n]
        if powers == 1 and names <= 1:
            for p in span(start, stop):
                row[p] = max(_read(tables, first, knots, (lead[p] - origin) * density), 0.0)
            continue
        for p in span(start, stop):
            index, total = lead[p], 0.0
            if names > 1:
                for name in range(names):
                    prices[name, p] = exp(drivers[sources[source + name], p])
                    total += prices[name, p]
                index = log(total / names)
            value, rate = 0.0, 0.0
            if powers > 1:
                last = drivers[sources[source + max(names, 1)], p]
                index, rate = index + scales[3] * last, min(max(scale * last, -RATE_REACH), RATE_REACH)
            place = (index - origin) * density
            for power in range(powers - 1, -1, -1):
                value = value * rate + _read(tables, first + power * knots, knots, place)
            if others:
                at, variance, skew = first + powers * knots, 0.0, 0.0
                shape = at + others * knots
                for name in range(names):
                    share, pull = prices[name, p] / total, 0.0
                    for other in range(names):
                        pull += tables[shape + name * names + other] * prices[other, p]
                    pull /= total
                    variance += share * pull
                    skew += share * pull * pull
                    if name < names - 1:
                        value += share * _read(tables, at + name * knots, knots, place)
                at += (names - 1) * knots
                tilt = rate * _read(tables, at + SHAPE_TERMS * knots, knots, place) if powers > 1 else 0.0
                value += math.sqrt(abs(variance)) * (_read(tables, at, knots, place) + tilt)
                value += variance * _read(tables, at + knots, knots, place)
                value += skew / (variance + LEAST_VARIANCE) * _read(tables, at + 2 * knots, knots, place)
            row[p] = max(value, 0.0)


class Decisions(NamedTuple):
    """Exercise decisions, in the order of their days."""

    exercisables: Ints
    days: Floats
    payoffs: Ints  # the first of its two rows among the payoffs; -1 for one that enters a swap
    deflators: Ints  # the row of the log of what a unit of its currency, paid that day, is worth today


@Kernel
def decide(
    start: int, stop: int, decisions: Decisions, choices: Floats, state_loadings: Floats, days: Floats, payoffs: Floats
) -> None:
    """Record exercise `days` and `payoffs`. `choices` has two rows a decision: intrinsic and continuation values."""
    for n in range(len(decisions.exercisables)):
        intrinsic, continuation = choices[2 * n], choices[2 * n + 1]
        exercised, day, row = days[decisions.exercisables[n]], decisions.days[n], decisions.payoffs[n]
        for p in span(start, stop):
            if (WORTHWHILE * intrinsic[p] > continuation[p]) & (exercised[p] > day):
                exercised[p] = day
                if row >= 0:
                    payoffs[row, p] = intrinsic[p]
                    payoffs[row + 1, p] = intrinsic[p] * exp(state_loadings[decisions.deflators[n], p])


class EventIndicators(NamedTuple):
    """Indicators that an event's day lies in `(after, until]`, each of which selects the paths of a row of values."""

    rows: Ints  # [indicators, 4]: of the values, of the days, of the multipliers, and of the output
    numbers: Floats  # [indicators, 3]: after, until, and a weight


@Kernel
def add_indicated(
    start: int, stop: int, indicators: EventIndicators, values: Floats, days: Floats, multipliers: Floats, out: Floats
) -> None:
    """Add `weight * value * multiplier` to each indicator's row of `out`, on the paths where it holds."""
    for n in range(len(indicators.rows)):
        rows, numbers = indicators.rows[n], indicators.numbers[n]
        after, until, weight = numbers[0], numbers[1], numbers[2]
        value, day, multiplier, total = values[rows[0]], days[rows[1]], multipliers[rows[2]], out[rows[3]]
        for p in span(start, stop):
            amount = weight * value[p] * multiplier[p]
            total[p] += amount if (day[p] > after) & (day[p] <= until) else 0.0
