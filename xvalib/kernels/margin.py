"""Margin calls, and the quantiles that set initial margin."""

import math
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import TILE, Kernel, inline, span

MAX_SKEW = math.sqrt(8.0)  # of a quadratic in normal variables
_ONE = np.uint64(1)
_NOISE = 1e-9  # of a rounding amount: what offsetting trades leave in floating point must not call a whole one


class CallTerms(NamedTuple):
    """Variation margin terms, by netting set. A side that never posts has an infinite threshold."""

    threshold_receive: Floats
    threshold_post: Floats
    mta_receive: Floats
    mta_post: Floats
    rounding: Floats  # 0: none


class Cubics(NamedTuple):
    """Polynomials in the rows of an array, as sums of products of three rows."""

    starts: Ints
    rows: Ints  # [products, 3]
    weights: Floats


class MarginTerms(NamedTuple):
    """Initial margin terms, by netting set. A side that never posts has an infinite threshold."""

    quantiles: Floats  # [sets, skews]: at unit variance, for evenly spaced skews up to MAX_SKEW either way
    threshold_post: Floats
    threshold_receive: Floats


@inline
def next_balance(
    value: float, before: float, receive: float, post: float, mta_in: float, mta_out: float, rounding: float
) -> float:
    """Return the value beyond the thresholds, rounded up in size; or `before` if the transfer is below its minimum."""
    target = max(value - receive, 0.0) - max(-value - post, 0.0)
    move = target - before
    if rounding > 0.0:
        size = rounding * math.ceil(abs(target) / rounding - _NOISE)
        target = size if target > 0.0 else 0.0 - size
    return before if (move < mta_in) & (-move < mta_out) else target


@Kernel
def call_margin(start: int, stop: int, terms: CallTerms, values: Floats, before: Floats, out: Floats) -> None:
    for row in range(out.shape[0]):
        receive, post = terms.threshold_receive[row], terms.threshold_post[row]
        least_in, least_out = terms.mta_receive[row], terms.mta_post[row]
        rounding = terms.rounding[row]
        for p in span(start, stop):
            out[row, p] = next_balance(values[row, p], before[row, p], receive, post, least_in, least_out, rounding)


@Kernel
def sum_products(start: int, stop: int, cubics: Cubics, source: Floats, out: Floats) -> None:
    for lo in range(start, stop, TILE):
        hi = min(lo + TILE, stop)
        for row in range(out.shape[0]):
            for p in span(lo, hi):
                out[row, p] = 0.0
            for n in range(cubics.starts[row], cubics.starts[row + 1]):
                i, j, k, weight = cubics.rows[n, 0], cubics.rows[n, 1], cubics.rows[n, 2], cubics.weights[n]
                for p in span(lo, hi):
                    out[row, p] += weight * source[i, p] * source[j, p] * source[k, p]


@Kernel
def margin_quantiles(start: int, stop: int, terms: MarginTerms, moments: Floats, out: Floats) -> None:
    """Fill `out` with all posted margins, then all received, from each set's variance and third moment of the gain."""
    sets, last = terms.quantiles.shape[0], terms.quantiles.shape[1] - 1
    for row in range(sets):
        table, post, receive = terms.quantiles[row], terms.threshold_post[row], terms.threshold_receive[row]
        for p in span(start, stop):
            variance = moments[2 * row, p]
            deviation = math.sqrt(variance)
            skew = moments[2 * row + 1, p] / (variance * deviation + 1e-300)
            out[row, p], out[sets + row, p] = deviation, (0.5 + skew * (0.5 / MAX_SKEW)) * last
        for p in span(start, stop):  # the look-ups cannot be vectorised, so they have a loop of their own
            deviation, place = out[row, p], out[sets + row, p]
            below = min(int(place), last - 1) if 0.0 < place < 2.0 * last else 0
            up, down, part = np.uint64(below), np.uint64(last - 1 - below), place - below
            gain = table[up] + part * (table[up + _ONE] - table[up])
            loss = table[down + _ONE] + part * (table[down] - table[down + _ONE])
            out[row, p] = max(deviation * loss - post, 0.0)
            out[sets + row, p] = max(deviation * gain - receive, 0.0)
