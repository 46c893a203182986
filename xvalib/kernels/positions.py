"""Notionals and supervisory deltas at nodes, and their weighted sums over the positions live on a path's day."""

from typing import NamedTuple

from xvalib.arrays import Floats, Ints
from xvalib.kernels.credit import DefaultDates
from xvalib.kernels.jit import TILE, Kernel, inline, span
from xvalib.kernels.scalars import log, normal_cdf_pdf

ALWAYS, BEFORE_EXERCISE, AFTER_EXERCISE, BEFORE_DEFAULT = range(4)  # when a position stands
_TINY = 1e-300


class Notionals(NamedTuple):
    """Positions that are not linear in the spots."""

    starts: Ints  # of each one's amounts, and one more for the end
    levels: Ints  # the row of each amount's spot
    amounts: Floats
    larger: Ints  # 1 where the notional is the largest of the amounts, and not their sum
    gates: Ints  # when each stands
    gate_rows: Ints  # of the exercise days, or of the default dates
    options: Ints  # its row of `Options`, or -1


class Options(NamedTuple):
    signs: Floats  # 1 for a call, -1 for a put
    strikes: Floats
    deviations: Floats  # the supervisory volatility, times the root of the years to expiry. Never 0
    shifts: Floats  # the least
    floors: Floats  # to which a further shift raises the lower of the forward and the strike; -inf for none


class Moment(NamedTuple):
    date: int  # the index of the market's date
    offset: int  # what a path's entry of `days` lacks of its day


@inline
def supervisory_delta(sign: float, forward: float, strike: float, deviation: float, shift: float) -> float:
    """Return the delta of a bought option, by Black's formula on the shifted forward and strike."""
    ratio = max(forward + shift, _TINY) / max(strike + shift, _TINY)
    return sign * normal_cdf_pdf(sign * (log(min(max(ratio, _TINY), 1 / _TINY)) / deviation + 0.5 * deviation))[0]


@Kernel
def position_rows(
    start: int, stop: int, held: Notionals, options: Options, moment: Moment, days: Ints, levels: Floats,
    forwards: Floats, exercised: Floats, default_dates: DefaultDates, out: Floats,
) -> None:  # fmt: skip
    """Fill two rows of `out` for each position: its notional where it stands, and that times its delta.

    `forwards` has two rows for each option, whose ratio is its forward.
    """
    for n in range(len(held.gates)):
        notional, effective, gate, option = out[2 * n], out[2 * n + 1], held.gates[n], held.options[n]
        for p in span(start, stop):
            notional[p] = 0.0
        for size in range(held.starts[n], held.starts[n + 1]):
            level, amount, is_larger = levels[held.levels[size]], held.amounts[size], held.larger[n] > 0
            for p in span(start, stop):
                notional[p] = max(notional[p], amount * level[p]) if is_larger else notional[p] + amount * level[p]
        if gate == BEFORE_DEFAULT:
            default_date = default_dates[held.gate_rows[n]]
            for p in span(start, stop):
                notional[p] = notional[p] if default_date[p] > moment.date else 0.0
        elif gate != ALWAYS:
            day, is_after = exercised[held.gate_rows[n]], gate == AFTER_EXERCISE
            for p in span(start, stop):
                notional[p] = notional[p] if (day[p] <= days[p] + moment.offset) == is_after else 0.0
        if option < 0:
            for p in span(start, stop):
                effective[p] = notional[p]
            continue
        above, below, sign = forwards[2 * option], forwards[2 * option + 1], options.signs[option]
        strike, deviation = options.strikes[option], options.deviations[option]
        least, floor = options.shifts[option], options.floors[option]
        for p in span(start, stop):
            forward = above[p] / below[p]
            shift = max(least, floor - min(forward, strike))
            effective[p] = notional[p] * supervisory_delta(sign, forward, strike, deviation, shift)


class Entries(NamedTuple):
    """A sparse matrix whose entries each count on some days: from `firsts`, up to but not including `lasts`."""

    rows: Ints
    columns: Ints
    values: Floats
    firsts: Ints
    lasts: Ints  # equal to `firsts` for an entry that counts on all the paths


@Kernel
def add_entries(start: int, stop: int, entries: Entries, days: Ints, source: Floats, out: Floats) -> None:
    """Add to `out` the product of the matrix of each path's day and `source`."""
    for lo in range(start, stop, 8 * TILE):
        hi = min(lo + 8 * TILE, stop)
        for n in range(len(entries.rows)):
            total, own, value = out[entries.rows[n]], source[entries.columns[n]], entries.values[n]
            first, last = entries.firsts[n], entries.lasts[n]
            if first == last:
                for p in span(lo, hi):
                    total[p] += value * own[p]
            else:
                for p in span(lo, hi):
                    total[p] += value * own[p] if (days[p] >= first) & (days[p] < last) else 0.0
