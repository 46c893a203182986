"""New linear trades on stored paths: their values, and what a population of them does to a netting set. CPU only."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.jit import compiled, inline, span
from xvalib.kernels.linear import Sparse, set_row
from xvalib.kernels.margin import Cubics, next_balance, sum_products
from xvalib.kernels.scalars import exp

POWERS = 4  # of a polynomial, that one pass over the paths takes
_TILE = 512  # paths
_sum_products = sum_products.on_cpu


class Exponentials(NamedTuple):
    """Pieces of trades' values. Each term adds its factor, `exp(log)`, times a polynomial in a short rate to a row."""

    logs: Sparse  # of the factors, in the states of all dates
    rates: Ints  # each factor's short rate, among those
    starts: Ints  # of each factor's terms, and one more for the end
    rows: Ints
    coefficients: Floats  # [terms, a multiple of POWERS]
    lengths: Ints
    lives: Ints  # [terms, 3]: a step, and the days `[first, last)` in it of the paths that count. Step 0: all of them


class CallSchedule(NamedTuple):
    """A netting set's margin calls: today's, and those of each step's close-out and of a margin period before it."""

    days: Ints
    steps: Ints  # the step that each closes out, or -1
    lagged: Ints  # for each grid date, the last call that is met before a close-out
    margined: bool
    threshold_receive: float
    threshold_post: float
    mta_receive: float
    mta_post: float
    rounding: float
    first_balance: float  # NaN: today's target
    minimums_until: int  # the day from which the stored trades no longer keep the minimums in force
    mpor_days: int  # the margin period, in days


class PopulationCosts(NamedTuple):
    """Costs, each a sum over the grid of `weight * max(sign * owed + min(offset - shift, cap), 0)`."""

    signs: Floats
    funded: Bools  # whether `owed` is what is unsecured after the day's call, and not what a close-out finds
    caps: Floats
    weights: Floats  # [costs, grid dates, paths]
    offsets: Floats  # the same, or with no dates if each is its cap
    before: Floats  # [costs, grid dates, chunks]: the sums with no new trade


class StoredSet(NamedTuple):
    values: Floats  # [calls, paths]
    unpaid: Floats  # [grid dates, paths], or with no dates
    cash_rates: Floats  # [calls, paths]: of the collateral's currency; with no dates if that is the base


class Units(NamedTuple):
    """Trades of unit size. Their columns are the values at the calls, and then what is unpaid on the grid dates."""

    values: Floats  # [rows, paths], in single or double precision
    rows: Ints  # [units, columns]; -1 where there is nothing
    last_days: Ints


class Population(NamedTuple):
    """Candidate packages of trades. Each member is a few units, in some amounts."""

    units: Ints  # [members, trades]
    amounts: Floats
    shifts: Floats  # [members, costs, grid dates]: of initial margin; or with no dates


@inline
def _cubic(coefficients: Floats, term: int, lowest: int) -> tuple[float, float, float, float]:
    own = coefficients[term]
    return own[lowest + 3], own[lowest + 2], own[lowest + 1], own[lowest]


@compiled
def add_exponentials(
    pieces: Exponentials, factors: tuple[int, int], states: Floats, days: Ints, first_row: int, out: Floats
) -> None:
    """Add the terms of a span of factors to `out[rows from the first, paths]`.

    In continuous time, `days[steps, paths]` are those of the paths.
    """
    logs, level, masked, series = np.empty(out.shape[1]), np.empty(_TILE), np.empty(_TILE), np.empty(_TILE)
    for lo in range(0, out.shape[1], _TILE):
        first, size = np.uint64(lo), min(_TILE, out.shape[1] - lo)
        for factor in range(factors[0], factors[1]):
            set_row(lo, lo + size, pieces.logs, factor, states, 0, logs)
            for p in span(0, size):
                level[p] = exp(logs[first + p])
            rate = pieces.rates[factor]
            for n in range(pieces.starts[factor], pieces.starts[factor + 1]):
                row, step, born, gone = (
                    pieces.rows[n] - first_row,
                    pieces.lives[n, 0],
                    pieces.lives[n, 1],
                    pieces.lives[n, 2],
                )
                for p in span(0, size * (step > 0)):
                    day = days[step, first + p]
                    masked[p] = level[p] if (day >= born) & (day < gone) else 0.0
                counted, top = masked if step > 0 else level, (pieces.lengths[n] - 1) // POWERS * POWERS
                a, b, c, d = _cubic(pieces.coefficients, n, top)
                if top == 0:
                    for p in span(0, size):
                        x = states[rate, first + p]
                        out[row, first + p] += counted[p] * (((a * x + b) * x + c) * x + d)
                    continue
                for p in span(0, size):
                    x = states[rate, first + p]
                    series[p] = ((a * x + b) * x + c) * x + d
                for lowest in range(top - POWERS, 0, -POWERS):
                    a, b, c, d = _cubic(pieces.coefficients, n, lowest)
                    for p in span(0, size):
                        x = states[rate, first + p]
                        series[p] = (((series[p] * x + a) * x + b) * x + c) * x + d
                a, b, c, d = _cubic(pieces.coefficients, n, 0)
                for p in span(0, size):
                    x = states[rate, first + p]
                    out[row, first + p] += counted[p] * ((((series[p] * x + a) * x + b) * x + c) * x + d)


@compiled
def moments_with(cubics: Cubics, stored: Floats, mixing: Floats, added: Floats, out: Floats) -> None:
    """Fill `out` with the `sum_products` of a row of ones and the `stored` rows, whose first gain `mixing @ added`."""
    rows, sums = np.ones((1 + len(stored), _TILE)), np.empty((len(out), _TILE))
    for lo in range(0, out.shape[1], _TILE):
        first, size = np.uint64(lo), min(_TILE, out.shape[1] - lo)
        for row in range(len(stored)):
            for p in span(0, size):
                rows[1 + row, p] = stored[row, first + p]
        for row in range(len(mixing)):
            for n in range(len(added)):
                weight = mixing[row, n]
                for p in span(0, size * (weight != 0.0)):
                    rows[1 + row, p] += weight * added[n, first + p]
        _sum_products(0, size, cubics, rows, sums)
        for row in range(len(out)):
            for p in span(0, size):
                out[row, first + p] = sums[row, p]


@inline
def _add_units(out: Floats, lo: int, size: int, units: Units, held: Ints, amounts: Floats, column: int) -> None:
    values, first = units.values, np.uint64(lo)
    for trade in range(len(held)):
        row, amount = units.rows[held[trade], column], amounts[trade]
        if row >= 0:
            for p in span(0, size):
                out[p] += amount * values[row, first + p]


@compiled
def sum_cost_changes(
    chunk: int,
    stored: StoredSet,
    calls: CallSchedule,
    costs: PopulationCosts,
    units: Units,
    population: Population,
    out: Floats,
    record: bool,
) -> None:
    """Fill `out[members, costs, chunks]`; or `record` the sums of a lone member, step by step, in `costs.before`.

    A chunk of paths stays in cache while the whole population passes over it.
    """
    values, unpaid, weights, offsets = stored.values, stored.unpaid, costs.weights, costs.offsets
    value, net_value, sums = np.empty(chunk), np.empty(chunk), np.empty((len(costs.signs), chunk))
    owed, balances = np.empty(chunk), np.zeros((len(calls.days), chunk))
    receive, post, rounding = calls.threshold_receive, calls.threshold_post, calls.rounding
    cash_rates, foreign = stored.cash_rates, len(stored.cash_rates) > 0
    for part in range(out.shape[2]):
        lo, size = part * chunk, min(chunk, values.shape[1] - part * chunk)
        first = np.uint64(lo)
        for member in range(out.shape[0]):
            held, amounts, last = population.units[member], population.amounts[member], 0
            for trade in range(len(held)):
                last = max(last, units.last_days[held[trade]] * (amounts[trade] != 0.0))
            # Under a minimum transfer amount, a trade that has ended still shows in the balance.
            end = (max(last, calls.minimums_until) if calls.mta_receive or calls.mta_post else last) + calls.mpor_days
            sums[:] = 0.0
            out[member, :, part] = 0.0
            for call in range(len(calls.days)):
                day, step = calls.days[call], calls.steps[call]
                if day > end and not record:
                    break
                for p in span(0, size):
                    value[p] = values[call, first + p]
                _add_units(value, lo, size, units, held, amounts, call)
                if calls.margined:
                    minimums = 0 < day < max(last, calls.minimums_until)
                    least_in, least_out = calls.mta_receive * minimums, calls.mta_post * minimums
                    earlier = max(call - 1, 0)
                    for p in span(0, size * foreign):  # from here on it is in the currency of the balances
                        value[p] /= cash_rates[call, first + p]
                    for p in span(0, size):
                        before = balances[earlier, p]
                        owed[p] = next_balance(value[p], before, receive, post, least_in, least_out, rounding)
                    for p in span(0, size):
                        balances[call, p] = owed[p]
                    if call == 0 and not np.isnan(calls.first_balance):
                        balances[0] = calls.first_balance
                if step <= 0:
                    continue
                met = calls.lagged[step]
                for p in span(0, size):
                    net_value[p] = value[p] - balances[met, p]
                for p in span(0, size * foreign):
                    net_value[p] *= cash_rates[call, first + p]
                if len(unpaid):
                    for p in span(0, size):
                        net_value[p] += unpaid[step, first + p]
                    _add_units(net_value, lo, size, units, held, amounts, len(calls.days) + step)
                for cost in range(len(costs.signs)):
                    sign, cap = costs.signs[cost], costs.caps[cost]
                    out[member, cost, part] -= costs.before[cost, step, part]
                    if not offsets.shape[1]:
                        for p in span(0, size):
                            sums[cost, p] += weights[cost, step, first + p] * max(sign * net_value[p] + cap, 0.0)
                        continue
                    shift = population.shifts[member, cost, step] if population.shifts.shape[2] else 0.0
                    if costs.funded[cost]:
                        for p in span(0, size):
                            owed[p] = value[p] - balances[call, p]
                        for p in span(0, size * foreign):
                            owed[p] *= cash_rates[call, first + p]
                    else:
                        for p in span(0, size):
                            owed[p] = net_value[p]
                    for p in span(0, size):
                        offset = min(offsets[cost, step, first + p] - shift, cap)
                        sums[cost, p] += weights[cost, step, first + p] * max(sign * owed[p] + offset, 0.0)
                for cost in range(len(costs.signs) * record):
                    costs.before[cost, step, part] = sums[cost, :size].sum()
                    sums[cost] = 0.0
            for cost in range(len(costs.signs)):
                out[member, cost, part] += sums[cost, :size].sum()


@compiled
def sum_squared_gains(
    stored: StoredSet, calls: CallSchedule, units: Units, population: Population, out: Floats
) -> None:
    """Fill `out[members, grid dates]` with the sum over paths of the squared gain in the margin period up to each."""
    values, unpaid, gain, start = stored.values, stored.unpaid, np.empty(_TILE), np.empty(_TILE)
    squares = np.empty(_TILE)
    for call in range(1, len(calls.days)):
        step = calls.steps[call]
        for member in range(out.shape[0] if step > 0 else 0):
            held, amounts, met = population.units[member], population.amounts[member], calls.lagged[step]
            squares[:] = 0.0
            for lo in range(0, values.shape[1], _TILE):
                first, size = np.uint64(lo), min(_TILE, values.shape[1] - lo)
                for p in span(0, size):
                    gain[p], start[p] = values[call, first + p] + unpaid[step, first + p], values[met, first + p]
                _add_units(gain, lo, size, units, held, amounts, call)
                _add_units(gain, lo, size, units, held, amounts, len(calls.days) + step)
                _add_units(start, lo, size, units, held, amounts, met)
                for p in span(0, size):
                    squares[p] += (gain[p] - start[p]) ** 2
            out[member, step] = squares.sum()
