"""Payoffs that depend on the path: touching a barrier, its value by images, and the value of a fitted spline."""

import math
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import Kernel, inline, span
from xvalib.kernels.regressions import spline_weights
from xvalib.kernels.scalars import exp, log, normal_cdf_pdf, tail_ratio

REACH = 4.0  # deviations of a term's input, beyond which the term stays as it is
_ALIKE = 0.65  # about the correlation of a Brownian bridge's highest and lowest points
_APART = math.sqrt(1 - _ALIKE**2)


class Watches(NamedTuple):
    """The continuous barriers of one step. Each is on a price, whose log is turned so that the barrier is above it."""

    variances: Floats  # by price: of its log over the step
    rows: Ints  # [barriers, 2]: its row of the days, and twice its price's number, plus 1 if it is below that price
    levels: Floats
    day: float


@Kernel
def watch_barriers(
    start: int, stop: int, watches: Watches, logs: Floats, normals: Floats, extremes: Floats, ended: Floats
) -> None:
    """Record touches in `ended`. `logs` has each price at both ends of the step, and `normals` two rows for each.

    `extremes` gets each one's highest point, and minus its lowest, on a Brownian bridge between those ends.
    """
    for n in range(len(watches.variances)):
        first, last, variance = logs[2 * n], logs[2 * n + 1], watches.variances[n]
        for below in range(2):
            side, own, other = 1.0 - 2.0 * below, 1.0 - below * (1.0 + _ALIKE), below * _APART
            out = extremes[2 * n + below]
            for p in span(start, stop):
                uniform, _ = normal_cdf_pdf(own * normals[2 * n, p] + other * normals[2 * n + 1, p])
                move = last[p] - first[p]
                out[p] = 0.5 * (
                    side * (first[p] + last[p]) + math.sqrt(abs(move * move - 2.0 * variance * log(uniform)))
                )
    for n in range(len(watches.levels)):
        days, extreme, level = ended[watches.rows[n, 0]], extremes[watches.rows[n, 1]], watches.levels[n]
        for p in span(start, stop):
            days[p] = watches.day if (extreme[p] >= level) & (days[p] > watches.day) else days[p]


class Images(NamedTuple):
    """Payoffs `weights[0] + weights[1] * exp(side * y)` of a normal `y` below each of two edges. The first is 0.

    `y` is the log of the last price over the barrier's, times `side`.
    """

    sides: Floats
    edges: Floats  # the second, which is not above the first
    weights: Floats  # [payoffs, edge, 2]
    deviations: Floats  # of `y`: positive
    pulls: Floats  # 2 over the variance of the bridge to `y`; 0 for no barrier
    bends: Floats  # [payoffs, 2]: at a distance `a` from the barrier, the pull is times `exp(-[0] / ([1] + a))`


@inline
def _below(edge: float, mean: float, deviation: float, power: float) -> float:
    """Return the mean of `exp(power * y)` times the indicator of `y < edge`, with no overflow where the two cancel."""
    z = (edge - mean) / deviation
    distance = power * deviation - z
    tail = exp(power * edge - 0.5 * z * z) * tail_ratio(abs(distance))
    return tail if distance > 0.0 else exp(power * (mean + 0.5 * power * deviation * deviation)) - tail


@Kernel
def barrier_values(start: int, stop: int, images: Images, logs: Floats, out: Floats) -> None:
    """Add each payoff's value to its row of `out`, if its barrier has not been touched so far.

    `logs` has three rows for each: `y` as it is now, its mean at the end, and the log of the bond that pays it.
    """
    for n in range(len(images.sides)):
        now, mean, bond, row = logs[3 * n], logs[3 * n + 1], logs[3 * n + 2], out[n]
        deviation, pull, bend, offset = images.deviations[n], images.pulls[n], images.bends[n, 0], images.bends[n, 1]
        for part in range(4):
            weight = images.weights[n, part // 2, part % 2]
            edge, power = images.edges[n] * (part // 2), images.sides[n] * (part % 2)
            if weight != 0.0 and pull == 0.0:
                for p in span(start, stop):
                    row[p] += weight * _below(edge, mean[p], deviation, power)
            elif weight != 0.0:
                for p in span(start, stop):
                    distance = max(-now[p], 0.0)
                    tilt = pull * distance * exp(-bend / (offset + distance))
                    image = _below(edge, mean[p], deviation, power + tilt)
                    row[p] += weight * (_below(edge, mean[p], deviation, power) - image)
        for p in span(start, stop):
            row[p] *= exp(bond[p])


class Layer(NamedTuple):
    """A sum of terms, each times a cubic spline in one index of the inputs. It goes on straight beyond its knots."""

    bounds: Floats  # [some first inputs, 2]: it is zero unless each is above the one and not above the other
    place: Floats  # the weights of the inputs, and a constant: in knots, from 0
    terms: Ints  # [terms, 2]: an input, and its power
    scales: Floats  # [terms, 2]: that input's centre, and the inverse of its deviation
    table: Floats  # [knots, terms]


@Kernel
def add_layer(start: int, stop: int, layer: Layer, inputs: Floats, out: Floats) -> None:
    """Add the layer's value at `inputs[rows, paths]` to `out[paths]`."""
    count, intervals, table = len(layer.place) - 1, len(layer.table) - 3, layer.table
    for p in span(start, stop):
        inside = True
        for n in range(len(layer.bounds)):
            inside &= (inputs[n, p] > layer.bounds[n, 0]) & (inputs[n, p] <= layer.bounds[n, 1])
        if not inside:
            continue
        place = layer.place[count]
        for n in range(count):
            place += layer.place[n] * inputs[n, p]
        held = min(max(place, 0.0), float(intervals))
        knot = max(min(int(held), intervals - 1), 0)
        a, b, c, d = spline_weights(held - knot)
        under, over, total = 0.5 * min(place - held, 0.0), 0.5 * max(place - held, 0.0), 0.0
        a, b, c, d, at = a - under, b - over, c + under, d + over, np.uint64(knot)
        one, two, three = at + np.uint64(1), at + np.uint64(2), at + np.uint64(3)
        for term in span(0, len(layer.terms)):
            value = a * table[at, term] + b * table[one, term] + c * table[two, term] + d * table[three, term]
            scaled = (inputs[layer.terms[term, 0], p] - layer.scales[term, 0]) * layer.scales[term, 1]
            for _ in range(layer.terms[term, 1]):
                value *= min(max(scaled, -REACH), REACH)
            total += value
        out[p] += total
