"""The distribution of an average of lognormal prices after a step, given the one normal that moves it most (Curran).

Given that normal, the geometric mean is known. The average's excess over it is taken as lognormal, with two exact
moments.
"""

import math

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.jit import compiled, inline, span
from xvalib.kernels.scalars import exp, log

SHAPE_TERMS = 3  # of a surface on an average: the deviation, the variance and the skew that its shares give it
LEAST_VARIANCE = 1e-6  # keeps the skew finite
EXCESS_WEIGHTS = 2 / 3, 1 / 6, 1 / 6  # of the excess's three values, by Gauss and Hermite's rule


@inline
def _to_shares(prices: Floats, totals: Floats) -> None:
    totals[:] = 0.0
    for row in prices:
        for q in span(0, len(totals)):
            totals[q] += row[q]
    for row in prices:
        for q in span(0, len(totals)):
            row[q] /= totals[q]


@inline
def _fill_shape_terms(shares: Floats, covariance: Floats, out: Floats) -> None:
    """Fill `out[SHAPE_TERMS, points]`, given `shares[names, points]`."""
    out[:] = 0.0
    pulls, variance, skew = out[0], out[1], out[2]
    for i in range(len(shares)):
        own = shares[i]
        pulls[:] = 0.0
        for j in range(len(shares)):
            weight, other = covariance[i, j], shares[j]
            for q in span(0, len(own)):
                pulls[q] += weight * other[q]
        for q in span(0, len(own)):
            variance[q] += own[q] * pulls[q]
            skew[q] += own[q] * pulls[q] * pulls[q]
    for q in span(0, len(pulls)):
        pulls[q] = math.sqrt(abs(variance[q]))
        skew[q] /= variance[q] + LEAST_VARIANCE


@inline
def _add_dispersion(weights: Floats, loads: Floats, noise: Floats, shape: Floats, terms: Floats) -> None:
    """Add to the terms the mean change that the rest of the noise makes to them, where the normal is zero."""
    names, draws = noise.shape
    drawn, variance = np.empty((names + SHAPE_TERMS, draws + 1)), 1e-18
    normals = np.zeros(draws + 1)
    for i in range(names):
        variance += weights[i] * loads[i]
        for k in range(draws):
            normals[k] += weights[i] * noise[i, k]
    for i in range(names):
        total = 0.0
        for k in range(draws):
            drawn[i, k] = exp(noise[i, k] - loads[i] * normals[k] / variance)
            total += drawn[i, k]
        drawn[i, draws] = total / draws
        scale = weights[i] * exp(-loads[i] * loads[i] / 2) * draws / total
        for k in range(draws + 1):
            drawn[i, k] *= scale
    _to_shares(drawn[:names], normals)
    _fill_shape_terms(drawn[:names], shape, drawn[names:])
    for term in range(len(terms)):
        change = drawn[term, :draws].mean() - drawn[term, draws]
        for q in span(0, terms.shape[1]):
            terms[term, q] += change


@compiled
def fill_average(
    expected: Floats, step: tuple[Floats, Floats], shape: Floats, nodes: Floats, out: tuple[Floats, Floats, Floats]
) -> None:
    """Fill `out` at evenly spaced nodes of the normal. `step` is the covariance, and draws `[names, draws]` with it.

    `out` has each driver's load on the normal; the three values of the average's log; and the means of each price's
    share and then, unless `shape` is empty, of the `SHAPE_TERMS`.
    """
    (covariance, noise), (loads, indices, terms) = step, out
    names, count = len(noise), len(nodes)
    shares, weights = terms[:names], np.empty(names)
    for i in range(names):
        weights[i] = math.exp(expected[i] + covariance[i, i] / 2)
    forward, variance, drag = weights.sum(), 0.0, 0.0
    weights /= forward
    for i in range(len(loads)):
        loads[i] = 0.0
        for j in range(names):
            loads[i] += covariance[i, j] * weights[j]
        if i < names:
            variance += weights[i] * loads[i]
            drag += weights[i] * covariance[i, i] / 2
    deviation = math.sqrt(max(variance, 1e-18))
    loads /= deviation
    rest, moments = np.empty((names, names)), np.empty((SHAPE_TERMS + 1, count))
    for i in range(names):
        for q in span(0, count):
            shares[i, q] = weights[i] * exp(loads[i] * (nodes[q] - loads[i] / 2))
        for j in range(i + 1):
            rest[i, j] = rest[j, i] = exp(covariance[i, j] - loads[i] * loads[j]) - 1.0
    growths, variances = moments[SHAPE_TERMS], moments[1]
    _to_shares(shares, growths)
    _fill_shape_terms(shares, rest, moments[:SHAPE_TERMS])
    for q in span(0, count):
        excess = max(1.0 - exp(deviation * nodes[q] - drag) / growths[q], 1e-9)  # as a share of the average
        up = exp(math.sqrt(3.0 * log(1.0 + min(max(variances[q], 0.0) / (excess * excess), 100.0))))
        mean, middle = forward / names * growths[q], excess / (2 / 3 + (up + 1 / up) / 6)
        indices[0, q] = log(mean * (1.0 - excess + middle))
        indices[1, q] = log(mean * (1.0 - excess + middle * up))
        indices[2, q] = log(mean * (1.0 - excess + middle / up))
    if len(shape):
        _fill_shape_terms(shares, shape, terms[names:])
        _add_dispersion(weights, loads[:names], noise, shape, terms)
