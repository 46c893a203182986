"""Margin calls, and the quantiles that set initial margin."""

import math
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import TILE, Kernel, inline, span
from xvalib.kernels.linear import Sparse, set_rows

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


@inline
def _product(cubics: Cubics, n: int, last: int, offset: int) -> tuple[float, np.uint64, np.uint64, np.uint64]:
    """Return a product's weight, which is zero from `last` on, and its rows less the offset. Row 0 stays."""
    at = min(n, last - 1)
    i, j, k = cubics.rows[at, 0] - offset, cubics.rows[at, 1] - offset, cubics.rows[at, 2] - offset
    return cubics.weights[at] if n < last else 0.0, np.uint64(max(i, 0)), np.uint64(max(j, 0)), np.uint64(max(k, 0))


@inline
def _set_cubic(lo: int, hi: int, cubics: Cubics, row: int, source: Floats, offset: int, out: Floats) -> None:
    for p in span(lo, hi):
        out[p] = 0.0
    last = cubics.starts[row + 1]
    for n in range(cubics.starts[row], last, 3):
        (u, a, b, c), (v, d, e, f) = _product(cubics, n, last, offset), _product(cubics, n + 1, last, offset)
        w, g, h, i = _product(cubics, n + 2, last, offset)
        for p in span(lo, hi):
            total = out[p] + u * source[a, p] * source[b, p] * source[c, p]
            total += v * source[d, p] * source[e, p] * source[f, p]
            out[p] = total + w * source[g, p] * source[h, p] * source[i, p]


@Kernel
def sum_products(start: int, stop: int, cubics: Cubics, source: Floats, out: Floats) -> None:
    for lo in range(start, stop, 2 * TILE):
        for row in range(out.shape[0]):
            _set_cubic(lo, min(lo + 2 * TILE, stop), cubics, row, source, 0, out[row])


@Kernel
def gain_moments(
    start: int, stop: int, whitening: Sparse, cubics: Cubics, spans: Ints, greeks: Floats, whitened: Floats, out: Floats
) -> None:
    """Fill `out` with each set's variance and third moment: `sum_products` of `whitening @ greeks`.

    `spans[sets, 2]` are each set's rows of that product. They pass through the scratch rows `whitened`, after one of
    ones, and so never leave the cache.
    """
    for lo in range(start, stop, 2 * TILE):
        hi = min(lo + 2 * TILE, stop)
        for p in span(lo, hi):
            whitened[0, p] = 1.0
        for n in range(len(spans)):
            offset = spans[n, 0] - 1
            set_rows(lo, hi, whitening, spans[n, 0], greeks, 0, whitened[1 : spans[n, 1] - offset])
            for row in range(2 * n, 2 * n + 2):
                _set_cubic(lo, hi, cubics, row, whitened, offset, out[row])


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
