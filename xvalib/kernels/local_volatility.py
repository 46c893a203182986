"""The small steps of prices with a local volatility, and that volatility at a node."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import TILE, Kernel, inline, span
from xvalib.kernels.linear import DateSpan
from xvalib.kernels.scalars import log

_ONE = np.uint64(1)


class Tables(NamedTuple):
    """Functions of each price's moneyness, which are linear between evenly spaced nodes, and flat beyond."""

    lowest: Floats  # [steps, prices]
    density: Floats  # nodes in a unit of moneyness
    values: Floats  # [steps, prices, functions, nodes]


class Coarse(NamedTuple):
    """The Gaussian steps from date to date of the states that the small steps follow."""

    states: Ints  # their rows among a date's
    decay: Floats  # [dates, states]
    accrual: Floats
    starts: Ints  # of each date's small steps, and the end


class Bridge(NamedTuple):
    """By small step: the shocks that drive it, given what is left of the Gaussian move to the next date."""

    shocks: Ints  # how many. Those of the prices come first
    normals: Ints  # the first of as many, or -1 where the move determines them
    gains: Floats  # [steps, shocks, states]
    roots: Floats  # [steps, shocks, shocks]
    to_end: Floats  # [steps, states, shocks]: their part in the move
    to_now: Floats  # and in the states after the small step
    decay: Floats  # [steps, states]
    accrual: Floats


class Prices(NamedTuple):
    places: Ints  # among the states
    weights: Floats  # [steps, prices, states]: of the moneyness
    constants: Floats  # [steps, prices]
    deviations: Floats  # of the lognormal reference
    owners: Ints  # [states, 2]: the price that is its FX rate, and that which it is itself; or else their count
    quantos: Floats  # [steps, states]: the reference's covariance with that FX rate


class SmallSteps(NamedTuple):
    coarse: Coarse
    bridge: Bridge
    prices: Prices
    tables: Tables  # of `a` and `b`: a price's log moves by `a * shock + b * shock**2`, less what keeps a martingale


@inline
def _add(lo: int, hi: int, weight: float, source: Floats, out: Floats) -> None:
    if weight != 0.0:
        for p in span(lo, hi):
            out[p] += weight * source[p]


@inline
def _fill(lo: int, hi: int, value: float, out: Floats) -> None:
    for p in span(lo, hi):
        out[p] = value


@inline
def _place(moneyness: float, lowest: float, density: float, nodes: int) -> tuple[np.uint64, float]:
    place = (moneyness - lowest) * density
    place = (place if place < nodes - 1.000001 else nodes - 1.000001) if place > 0.0 else 0.0
    return np.uint64(int(place)), place - int(place)


@inline
def _draw_shocks(
    lo: int, hi: int, bridge: Bridge, step: int, normals: Floats, first: int, left: Floats, out: Floats
) -> None:
    count = bridge.shocks[step]
    for shock in range(count):
        _fill(lo, hi, 0.0, out[shock])
        for state in range(bridge.gains.shape[2]):
            _add(lo, hi, bridge.gains[step, shock, state], left[state], out[shock])
        for n in range(count if bridge.normals[step] >= 0 else 0):
            _add(lo, hi, bridge.roots[step, shock, n], normals[bridge.normals[step] - first + n], out[shock])
    for state in range(bridge.gains.shape[2]):
        for shock in range(count):
            _add(lo, hi, -bridge.to_end[step, state, shock], out[shock], left[state])


@inline
def _set_excess(
    lo: int, hi: int, steps: SmallSteps, step: int, n: int, now: Floats, shock: Floats, ratio: Floats, out: Floats
) -> None:
    """Set a price's move beyond the reference's, and the ratio of its volatility to that one's."""
    prices, tables = steps.prices, steps.tables
    _fill(lo, hi, prices.constants[step, n], out)
    for state in range(prices.weights.shape[2]):
        _add(lo, hi, prices.weights[step, n, state], now[state], out)
    lowest, density, deviation = tables.lowest[step, n], tables.density[step, n], prices.deviations[step, n]
    linear, square = tables.values[step, n, 0], tables.values[step, n, 1]
    for p in span(lo, hi):  # the look-ups cannot be vectorised, so they have a loop of their own
        node, part = _place(out[p], lowest, density, len(linear))
        ratio[p] = linear[node] + part * (linear[node + _ONE] - linear[node])
        out[p] = square[node] + part * (square[node + _ONE] - square[node])
    per_deviation = 1.0 / deviation
    for p in span(lo, hi):
        a, b = ratio[p], out[p]
        tilt = a / (1.0 - 2.0 * b)
        out[p] = (a - deviation + b * shock[p]) * shock[p] + 0.5 * (
            deviation * deviation - a * tilt + log(1.0 - 2.0 * b)
        )
        ratio[p] = tilt * per_deviation


class Room(NamedTuple):
    """Scratch rows of paths."""

    before: Floats  # [states]: the Gaussian ones of the date before. It lasts from one launch to the next
    left: Floats  # of their move
    now: Floats
    shocks: Floats
    excess: Floats  # [prices]
    ratios: Floats  # [prices + 1]


@Kernel
def correct_states(
    start: int, stop: int, steps: SmallSteps, dates: DateSpan, width: int, resumes: int, normals: Floats, first: int,
    room: Room, states: Floats,
) -> None:  # fmt: skip
    """Turn the Gaussian states after the origin into those of local volatility. `normals` start at number `first`."""
    coarse, bridge, prices = steps.coarse, steps.bridge, steps.prices
    size, count = len(coarse.states), len(prices.places)
    for lo in range(start, stop, 2 * TILE):
        hi = min(lo + 2 * TILE, stop)
        _fill(lo, hi, 1.0, room.ratios[count])
        for state in range(size):
            origin, before, now = (
                states[(dates.origin - dates.first) * width + coarse.states[state]],
                room.before[state],
                room.now[state],
            )
            for p in span(lo, hi):
                now[p], before[p] = origin[p], before[p] if resumes else origin[p]
        for date in range(dates.origin + 1, dates.last + 1):
            offset = (date - dates.first) * width
            for state in range(size - 1, -1, -1):
                new, before, above = (
                    states[offset + coarse.states[state]],
                    room.before[state],
                    room.before[max(state - 1, 0)],
                )
                left, decay, accrual = room.left[state], coarse.decay[date, state], coarse.accrual[date, state]
                for p in span(lo, hi):
                    left[p], before[p] = new[p] - decay * before[p] - accrual * above[p], new[p]
            for step in range(coarse.starts[date], coarse.starts[date + 1]):
                _draw_shocks(lo, hi, bridge, step, normals, first, room.left, room.shocks)
                for n in range(count):
                    _set_excess(lo, hi, steps, step, n, room.now, room.shocks[n], room.ratios[n], room.excess[n])
                for state in range(size - 1, -1, -1):
                    now, decay, quanto = room.now[state], bridge.decay[step, state], prices.quantos[step, state]
                    fx, own = room.ratios[prices.owners[state, 0]], room.ratios[prices.owners[state, 1]]
                    if decay != 1.0 or quanto != 0.0:
                        for p in span(lo, hi):
                            now[p] = decay * now[p] - quanto * (fx[p] * own[p] - 1.0)
                    _add(lo, hi, bridge.accrual[step, state], room.now[max(state - 1, 0)], now)
                    for shock in range(bridge.shocks[step]):
                        _add(lo, hi, bridge.to_now[step, state, shock], room.shocks[shock], now)
                for n in range(count):
                    _add(lo, hi, 1.0, room.excess[n], room.now[prices.places[n]])
            for state in range(size):
                new, now, left = states[offset + coarse.states[state]], room.now[state], room.left[state]
                for p in span(lo, hi):
                    now[p] = new[p] = now[p] + left[p]


@Kernel
def look_up(start: int, stop: int, tables: Tables, rows: Floats) -> None:
    """Replace each price's moneyness by the first function of the first step."""
    for n in range(tables.values.shape[1]):
        lowest, density, values = tables.lowest[0, n], tables.density[0, n], tables.values[0, n, 0]
        for p in span(start, stop):
            node, part = _place(rows[n, p], lowest, density, len(values))
            rows[n, p] = values[node] + part * (values[node + _ONE] - values[node])
