"""The quantiles of a gain that is known at evenly spaced points along rays through a space of normal shocks."""

import math
from typing import NamedTuple

from xvalib.arrays import Floats
from xvalib.kernels.jit import TILE, Kernel, inline, span

WORK_ROWS = 12  # for each side: the bracket's ends, the tail's probability at each, the trial, and its probability
_LOW, _HIGH, _AT_LOW, _AT_HIGH, _TRIAL, _AT_TRIAL = 0, 2, 4, 6, 8, 10
_RANGE = 2.0**-12  # a quantile below this share of its bound counts as zero
_TILE = TILE // 2


class Rays(NamedTuple):
    """Equally likely rays from the origin, each cut into segments at the same radii."""

    points: Floats  # [rays * (segments + 1), dimensions]
    masses: Floats  # the probability of each segment of one ray
    tilts: Floats  # of the density along each segment, which is `1 + tilt * (1 - 2 u)` for `u` from 0 to 1
    bounding: int  # the segments beyond which lies less than the tail's probability
    tail: float  # that probability
    halvings: int  # of the search


@inline
def _second_difference(gains: Floats, row: int, p: int) -> float:
    return gains[row - 1, p] - 2.0 * gains[row, p] + gains[row + 1, p]


@inline
def _add_rest(lo: int, hi: int, points: Floats, rest: Floats, gains: Floats, knots: Floats) -> None:
    dimensions = points.shape[1]
    for row in range(len(points)):
        for p in span(lo, hi):
            knots[row, p] = 0.0
        for axis in range(dimensions):
            shock = points[row, axis]
            for p in span(lo, hi):
                knots[row, p] += shock * rest[axis, p]
        for p in span(lo, hi):
            linear = knots[row, p]
            gains[row, p] += linear + rest[dimensions, p] * (linear * linear - rest[dimensions + 1, p])


@inline
def _straighten(lo: int, hi: int, segments: int, gains: Floats, knots: Floats) -> None:
    """Set knots whose chords have the gain's mean on each segment. Beside a kink they are the gains themselves."""
    for first in range(0, len(gains), segments + 1):
        for row in range(first, first + segments + 1):
            centre = min(max(row, first + 1), first + segments - 1)
            left, right = max(centre - 1, first + 1), min(centre + 1, first + segments - 1)
            for p in span(lo, hi):
                bend = _second_difference(gains, centre, p)
                one, other = 2.0 * _second_difference(gains, left, p), 2.0 * _second_difference(gains, right, p)
                agreed = max(min(bend, min(one, other)), 0.0) + min(max(bend, max(one, other)), 0.0)
                knots[row, p] = gains[row, p] - agreed * (1 / 12)


@inline
def _add_tails(lo: int, hi: int, rays: Rays, knots: Floats, work: Floats) -> None:
    """Add the probabilities that the loss and the gain exceed their trial values."""
    segments = len(rays.masses)
    loss, gain, beyond_loss, beyond_gain = work[_TRIAL], work[_TRIAL + 1], work[_AT_TRIAL], work[_AT_TRIAL + 1]
    for first in range(0, len(knots), segments + 1):
        for n in range(segments):
            mass, tilt, near, far = rays.masses[n], rays.tilts[n], knots[first + n], knots[first + n + 1]
            for p in span(lo, hi):
                a, b = near[p], far[p]
                inverse, lean = 1.0 / (abs(b - a) + 1e-200), tilt if b > a else -tilt
                below = min(max((-loss[p] - min(a, b)) * inverse, 0.0), 1.0)
                above = min(max((max(a, b) - gain[p]) * inverse, 0.0), 1.0)
                beyond_loss[p] += mass * below * (1.0 + lean * (1.0 - below))
                beyond_gain[p] += mass * above * (1.0 - lean * (1.0 - above))


@Kernel
def ray_quantiles(
    start: int, stop: int, rays: Rays, rest: Floats, gains: Floats, knots: Floats, work: Floats, out: Floats
) -> None:
    """Fill `out[2, paths]` with the quantiles of the loss and of the gain, floored at zero.

    The gain is `gains[points, paths]` plus `x + bend * (x**2 - variance)`, where `x` is linear in the shocks. The rows
    of `rest` are its slopes, the bend and the variance. `gains`, `knots` and `work` are overwritten.
    """
    segments = len(rays.masses)
    for lo in range(start, stop, _TILE):
        hi = min(lo + _TILE, stop)
        _add_rest(lo, hi, rays.points, rest, gains, knots)
        _straighten(lo, hi, segments, gains, knots)
        for p in span(lo, hi):
            work[_HIGH, p] = work[_HIGH + 1, p] = out[0, p] = 0.0
        for first in range(0, len(knots), segments + 1):
            for row in range(first, first + rays.bounding + 1):
                for p in span(lo, hi):
                    work[_HIGH, p] = max(work[_HIGH, p], -knots[row, p])
                    work[_HIGH + 1, p] = max(work[_HIGH + 1, p], knots[row, p])
                    out[0, p] += 0.0 * gains[row, p]  # keeps a NaN, which comparisons lose
        for side in range(2):
            for p in span(lo, hi):
                work[_LOW + side, p] = _RANGE * work[_HIGH + side, p]
                work[_AT_LOW + side, p], work[_AT_HIGH + side, p] = -1.0, rays.tail
        for _ in range(rays.halvings):
            for side in range(2):
                for p in span(lo, hi):
                    work[_TRIAL + side, p] = math.sqrt(work[_LOW + side, p] * work[_HIGH + side, p])
                    work[_AT_TRIAL + side, p] = 0.0
            _add_tails(lo, hi, rays, knots, work)
            for side in range(2):
                for p in span(lo, hi):
                    end = side + (_LOW if work[_AT_TRIAL + side, p] > rays.tail else _HIGH)
                    work[end, p], work[end + _AT_LOW, p] = work[_TRIAL + side, p], work[_AT_TRIAL + side, p]
        for p in span(lo, hi):
            unknown = out[0, p]
            for side in range(2):
                low, at_low = work[_LOW + side, p], work[_AT_LOW + side, p]
                part = (at_low - rays.tail) / (at_low - work[_AT_HIGH + side, p])
                out[side, p] = unknown + (low + part * (work[_HIGH + side, p] - low) if at_low > 0.0 else 0.0)
