"""Reading tables in the index, and the expectation of an option's value at its next exercise date."""

import math
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.averages import EXCESS_WEIGHTS, SHAPE_TERMS, fill_average
from xvalib.kernels.convolution import fill_larger
from xvalib.kernels.jit import compiled, inline
from xvalib.kernels.scalars import cubic_weights

RATE_REACH = 4.0  # beyond which a surface's polynomial in the scaled rate is held flat


class Tables(NamedTuple):
    first: float
    spacing: float
    rows: Floats  # [terms, knots]


class Ahead(NamedTuple):
    """An exercise date, and the step to it."""

    payoffs: Tables
    continuation: Tables
    names: int
    rate_scale: float  # zero unless `continuation` has a quadratic in the scaled rate
    rate_reach: float
    covariance: Floats
    shape: Floats  # that of `continuation`
    noise: Floats  # [names, draws]: of an average's log prices over the step


@inline
def _locate(tables: Tables, index: float) -> tuple[int, tuple[float, float, float, float]]:
    """Return the first of four knots, and their weights: a cubic inside, and a straight line beyond the ends."""
    place, last = (index - tables.first) / tables.spacing, tables.rows.shape[1] - 1
    if place >= last:
        return last - 3, (0.0, 0.0, last - place, 1.0 + place - last)
    if place > 0.0:
        knot = min(max(int(place), 1), last - 2)
        return knot - 1, cubic_weights(place - knot)
    return 0, (1.0 - place, place, 0.0, 0.0)


@inline
def _read(rows: Floats, term: int, knot: int, weights: tuple[float, float, float, float]) -> float:
    a, b, c, d = weights
    return a * rows[term, knot] + b * rows[term, knot + 1] + c * rows[term, knot + 2] + d * rows[term, knot + 3]


@compiled
def read_tables(tables: Tables, index: Floats, terms: Floats, out: Floats) -> None:
    """Fill `out[points]` with the sum of each table at the index, times its term. `terms` leaves out the first, 1."""
    rows = tables.rows
    for p in range(len(index)):
        knot, weights = _locate(tables, index[p])
        total = _read(rows, 0, knot, weights)
        for term in range(len(terms)):
            total += terms[term, p] * _read(rows, term + 1, knot, weights)
        out[p] = total


@compiled
def expect_ahead(ahead: Ahead, expected: Floats, nodes: Floats, weights: Floats, out: Floats) -> None:
    """Fill `out[points]` with `E[max(payoff, continuation)]`, not discounted, given `expected[points, drivers]`.

    `nodes` are evenly spaced values of a standard normal. What it leaves of the rate's noise takes two values.
    """
    covariance, names, scale, count = ahead.covariance, ahead.names, ahead.rate_scale, len(nodes)
    rows, powers, branches = ahead.continuation.rows, 3 if scale else 1, 2 if scale else 1
    loads, terms, continuation = np.empty(len(covariance)), np.empty((names + SHAPE_TERMS, count)), np.empty((2, count))
    indices, payoffs, gains, values = np.empty((3, count)), np.empty(count), np.empty(count), np.empty(count)
    others = names - 1 + SHAPE_TERMS if len(ahead.shape) else 0
    for i in range(len(loads)):
        loads[i] = covariance[0, i] / math.sqrt(max(covariance[0, 0], 1e-300))
    for p in range(len(out)):
        if names > 1:
            fill_average(expected[p], (covariance, ahead.noise), ahead.shape, nodes, (loads, indices, terms))
        else:
            for q in range(count):
                indices[0, q] = expected[p, 0] + loads[0] * nodes[q]
        left, out[p] = math.sqrt(max(covariance[-1, -1] - loads[-1] ** 2, 0.0)), 0.0
        for excess in range(3 if names > 1 else 1):
            index, total = indices[excess], 0.0
            for q in range(count):
                knot, parts = _locate(ahead.payoffs, index[q])
                payoffs[q] = _read(ahead.payoffs.rows, 0, knot, parts)
                knot, parts = _locate(ahead.continuation, index[q])
                level = _read(rows, 0, knot, parts)
                for term in range(others):  # the last share has no table
                    level += terms[term + (term >= names - 1), q] * _read(rows, powers + term, knot, parts)
                continuation[0, q] = level
                if scale:
                    slope, curve = _read(rows, 1, knot, parts), _read(rows, 2, knot, parts)
                    slope += terms[names, q] * _read(rows, powers + others, knot, parts) if others else 0.0
                    for branch in range(2):
                        rate = scale * (expected[p, -1] + loads[-1] * nodes[q] + (2 * branch - 1) * left)
                        rate = min(max(rate, -ahead.rate_reach), ahead.rate_reach)
                        continuation[branch, q] = level + rate * (slope + rate * curve)
            for branch in range(branches):
                for q in range(count):
                    continuation[branch, q] = max(continuation[branch, q], 0.0)
                fill_larger(payoffs, continuation[branch], gains, values)
                for q in range(count):
                    total += weights[q] * values[q]
            out[p] += total / branches * (EXCESS_WEIGHTS[excess] if names > 1 else 1.0)
