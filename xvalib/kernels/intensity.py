"""CIR factors, by the quadratic-exponential scheme of Andersen (2008), which needs no Feller condition.

A factor has two states on a date: its level less today's, and the level's integral.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xvalib.arrays import Floats, Ints
from xvalib.kernels.draws import Address, Numbering, Word, add_row, fill, fill_normals, one_normal
from xvalib.kernels.jit import TILE, Kernel, inline, span
from xvalib.kernels.linear import DateSpan, Sparse
from xvalib.kernels.scalars import log, normal_cdf_pdf

_SWITCH = 3.0  # where the variance is 1.5 times the squared mean. Beyond that, the level has a mass at zero
ROOM = 4  # rows of scratch


class Processes(NamedTuple):
    """Some CIR factors, whose states follow each other."""

    first: int  # the first one's level, among the states of a date
    width: int  # states a date
    todays: Floats
    # [factors, lengths of step, 6]. A fine step's mean, variance and integral, each as a constant and a slope on the
    # level (for the integral, on the sum of its two ends).
    moments: Floats


@inline
def _step_levels(lo: int, hi: int, moments: Floats, levels: Floats, normals: Floats, out: Floats) -> None:
    """Set the levels after a fine step. They rise with the normals, so they keep the sign of a correlation.

    No sum here has two products. The compiler could fuse either, and a path's last bit would depend on its block.
    """
    base, decay, noise, growth, near_zero = moments[0], moments[1], 0.5 * moments[2], 0.5 * moments[3], 0
    for p in span(lo, hi):
        mean, half_variance = base + decay * levels[p], noise + growth * levels[p]
        square = mean * mean - half_variance
        centre = math.sqrt(max(square, 0.0))
        scale = half_variance / max(mean + centre, 1e-300)
        out[p] = max(centre + normals[p] * (math.sqrt(4.0 * centre * scale) + scale * normals[p]), 0.0)
        near_zero += half_variance > _SWITCH * square
    if near_zero:  # which is rare, and costs three times as much
        for p in span(lo, hi):
            mean, half_variance = base + decay * levels[p], noise + growth * levels[p]
            positive = 1.0 / (half_variance / max(mean * mean, 1e-300) + 0.5)
            tail = mean / positive * log(max(positive / normal_cdf_pdf(-normals[p])[0], 1.0))
            out[p] = tail if half_variance > _SWITCH * (mean * mean - half_variance) else out[p]


@inline
def _advance(lo: int, hi: int, moments: Floats, after: Floats, levels: Floats, integrals: Floats) -> None:
    area, weight = moments[4], moments[5]
    for p in span(lo, hi):
        integrals[p] += area + weight * (levels[p] + after[p])
        levels[p] = after[p]


@inline
def _shift(lo: int, hi: int, source: Floats, amount: float, out: Floats) -> None:
    for p in span(lo, hi):
        out[p] = source[p] + amount


class Knots(NamedTuple):
    """The days through which paths from today are stepped, after the first. Each is stepped from a fine day."""

    dates: Ints  # the date whose states it gives, or -1
    is_fine: NDArray[np.bool_]
    lengths: Ints  # the place, among the moments, of the days since the fine day before
    kept: Floats  # the weight of the knot before in the normal of those days
    added: Floats  # and that of its own interval
    asides: Ints  # [knots, 3]: the dates that a fine day's step passes, as a range, and the first one's weights


class WholeSteps(NamedTuple):
    """The steps of some CIR factors on paths from today."""

    processes: Processes
    knots: Knots
    weights: Floats  # [factors, dates aside, 3]: the integral so far in a fine step, as a constant and on both ends
    on_market: Sparse  # [factors, market motions]
    on_own: Sparse  # [factors, credit motions]


@Kernel
def walk_intensities(
    start: int, stop: int, steps: WholeSteps, market: Floats, own: Floats, room: Floats, states: Floats
) -> None:
    """Fill in the factors on every date after today. The motions' moves are normals, `[knots * motions, paths]`."""
    processes, knots = steps.processes, steps.knots
    levels, integrals, normals, after, count = room[0], room[1], room[2], room[3], len(knots.dates)
    for lo in range(start, stop, 4 * TILE):
        hi = min(lo + 4 * TILE, stop)
        for factor in range(len(processes.todays)):
            today, first = processes.todays[factor], processes.first + 2 * factor
            fill(lo, hi, today, levels)
            fill(lo, hi, 0.0, integrals)
            fill(lo, hi, 0.0, normals)
            for knot in range(count):
                kept, added = knots.kept[knot], knots.added[knot]
                for p in span(lo, hi):
                    normals[p] *= kept
                add_row(lo, hi, steps.on_market, factor, added, market, knot * (len(market) // count), normals)
                add_row(lo, hi, steps.on_own, factor, added, own, knot * (len(own) // count), normals)
                moments, row = processes.moments[factor, knots.lengths[knot]], knots.dates[knot] * processes.width
                _step_levels(lo, hi, moments, levels, normals, after)
                if row >= 0:
                    _shift(lo, hi, after, -today, states[row + first])
                if knots.is_fine[knot]:
                    for n in range(knots.asides[knot, 1] - knots.asides[knot, 0]):
                        out = states[(knots.asides[knot, 0] + n) * processes.width + first + 1]
                        weights = steps.weights[factor, knots.asides[knot, 2] + n]
                        area, early, late = weights[0], weights[1], weights[2]
                        for p in span(lo, hi):
                            out[p] = integrals[p] + area + early * levels[p] + late * after[p]
                    _advance(lo, hi, moments, after, levels, integrals)
                    if row >= 0:
                        _shift(lo, hi, integrals, 0.0, states[row + first + 1])


class InnerSteps(NamedTuple):
    """The steps of all the CIR factors on inner paths, by the date that ends each."""

    processes: Processes
    lengths: Ints  # the place of the step among the moments
    counts: Ints  # its fine steps
    keys: NDArray[Word]  # [dates, factors]: the number of the first fine step's draw
    numbering: Numbering  # of the normals
    market: Sparse  # [dates * market motions, normals]
    kinds: Ints
    factors: Sparse  # [kinds * factors, market motions + normals]: the move over the step, as a standard normal


@Kernel
def branch_intensities(
    start: int, stop: int, steps: InnerSteps, dates: DateSpan, addresses: tuple[Address, Address], room: Floats,
    moves: Floats, states: Floats,
) -> None:  # fmt: skip
    """Fill in the factors after the origin. A date's fine normals are a bridge on the move over its step.

    The addresses are those of the market's normals, and of the fine steps'. `moves[market motions + normals, paths]`
    and `room` are scratch.
    """
    processes, motions = steps.processes, len(moves) - len(steps.numbering.draws)
    levels, left, normals, after, factors = room[0], room[1], room[2], room[3], len(processes.todays)
    for lo in range(start, stop, 4 * TILE):
        hi = min(lo + 4 * TILE, stop)
        for date in range(dates.origin + 1, dates.last + 1):
            fill_normals(lo, hi, addresses[0], steps.numbering, date, room, moves, motions)
            for motion in range(motions):
                fill(lo, hi, 0.0, moves[motion])
                add_row(lo, hi, steps.market, date * motions + motion, 1.0, moves, motions, moves[motion])
            for factor in range(factors):
                row = (date - dates.first) * processes.width + processes.first + 2 * factor
                today, moments = processes.todays[factor], processes.moments[factor, steps.lengths[date]]
                before, integrals, count = states[row - processes.width], states[row + 1], steps.counts[date]
                for p in span(lo, hi):
                    levels[p], left[p] = max(today + before[p], 0.0), 0.0
                _shift(lo, hi, states[row + 1 - processes.width], 0.0, integrals)
                add_row(lo, hi, steps.factors, steps.kinds[date] * factors + factor, math.sqrt(count), moves, 0, left)
                for step in range(count):
                    if step < count - 1:  # the last takes what is left of the move
                        share = 1.0 / (count - step)
                        spread, number = math.sqrt(1.0 - share) / share, steps.keys[date, factor] ^ Word(step)
                        for p in span(lo, hi):
                            normals[p] = share * (left[p] + spread * one_normal(addresses[1], p, number))
                            left[p] -= normals[p]
                    _step_levels(lo, hi, moments, levels, normals if step < count - 1 else left, after)
                    _advance(lo, hi, moments, after, levels, integrals)
                _shift(lo, hi, levels, -today, states[row])
