"""Least squares: on splines over all paths, on any functions within bundles, and many small systems at once."""

import math

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import Kernel, compiled, inline, span

_DEPENDENT = 1e-11  # a function with no more than this share of its length left adds only rounding
_LEAST_PIVOT = 1e-10  # of its diagonal: below that, the unknowns before it explain a regressor


@inline
def spline_weights(x: float) -> tuple[float, float, float, float]:
    """Return the four cubic B-splines that are not zero at `x`, between knots 0 and 1."""
    y = 1.0 - x
    return y * y * y / 6, 2 / 3 - x * x * (1 - x / 2), 2 / 3 - y * y * (1 - y / 2), x * x * x / 6


@compiled
def add_to_spline(places: Floats, terms: Floats, targets: Floats, weights: Floats, band: Floats, right: Floats) -> None:
    """Add points to the normal equations of a spline for each term. Places are in knots; those outside are left out.

    Unknowns run by knot and then by term. `band[i, d]` is the matrix at row `i + d` and column `i`.
    """
    count = len(terms)
    intervals, pairs = len(right) // count - 3, count * (count + 1) // 2
    # Each entry is a product of two splines times one of two terms, so sum those, in loops that vectorise.
    sums, products = np.zeros((intervals, 10, pairs)), np.empty(pairs)
    sides, row = np.zeros((intervals, 4, count)), np.empty(count)
    for p in range(len(places)):
        if places[p] < 0 or places[p] >= intervals:
            continue
        knot, at = np.uint64(places[p]), np.uint64(0)
        a, b, c, d = spline_weights(places[p] - knot)
        for i in span(0, count):
            row[i] = terms[i, p]
        for i in span(0, count):
            weighted = weights[p] * row[i]
            for n, part in enumerate((a, b, c, d)):
                sides[knot, n, i] += part * weighted * targets[p]
            for j in span(i, count):
                products[at] = weighted * row[j]
                at += np.uint64(1)
        for n, part in enumerate((a * a, a * b, a * c, a * d, b * b, b * c, b * d, c * c, c * d, d * d)):
            for pair in span(0, pairs):
                sums[knot, n, pair] += part * products[pair]
    _add_to_band(sums, sides, band, right)


@inline
def _add_to_band(sums: Floats, sides: Floats, band: Floats, right: Floats) -> None:
    """Add sums by interval: `sums` by pair of splines and pair of terms, and `sides` by spline and term."""
    count = sides.shape[2]
    for knot in range(len(sums)):
        both = 0
        for one in range(4):
            for i in range(count):
                right[(knot + one) * count + i] += sides[knot, one, i]
            for other in range(one, 4):
                first, apart, pair = (knot + one) * count, (other - one) * count, 0
                for i in range(count):
                    for j in range(i, count):
                        band[first + i, apart + j - i] += sums[knot, both, pair]
                        if apart and j > i:
                            band[first + j, apart + i - j] += sums[knot, both, pair]
                        pair += 1
                both += 1


@inline
def _dot(one: Floats, other: Floats, count: int) -> float:
    total = 0.0
    for n in span(0, count):
        total += one[n] * other[n]
    return total


@compiled
def fit_bundles(order: Ints, bundles: int, basis: Floats, targets: Floats, at: Floats, out: Floats) -> None:
    """In each equal part of `order`, fit `targets` on `basis[functions, paths]`, and value the fit on `at`.

    It uses Gram-Schmidt, since the normal equations of a narrow bundle would lose every digit.
    """
    functions, paths = basis.shape
    rows = np.empty((functions, 2 * (paths // bundles + 1)))
    left = np.empty(rows.shape[1])
    for bundle in range(bundles):
        members = order[bundle * paths // bundles : (bundle + 1) * paths // bundles]
        size, count = len(members), np.uint64(len(members))
        for n in span(0, size):
            left[n], left[count + n] = targets[members[n]], 0.0
        for function in range(functions):
            row = rows[function]
            for n in span(0, size):
                row[n], row[count + n] = basis[function, members[n]], at[function, members[n]]
            whole = _dot(row, row, size)
            for earlier in range(function):
                other = rows[earlier]
                shared = _dot(row, other, size)
                for n in span(0, 2 * size):
                    row[n] -= shared * other[n]
            own = _dot(row, row, size)
            scale = 1 / math.sqrt(own) if own > _DEPENDENT**2 * whole else 0.0
            fitted = _dot(row, left, size) * scale
            for n in span(0, 2 * size):
                row[n] *= scale
                left[n] -= fitted * row[n]
        for n in span(0, size):
            out[members[n]] = -left[count + n]


@Kernel
def solve_ldl(start: int, stop: int, matrices: Floats, pivots: Floats, sides: Floats) -> None:
    """Overwrite `sides[n, systems]` with the solutions, by LDL' in the lower triangle of `matrices[n, n, systems]`.

    The matrices may be singular: an unknown that adds nothing to those before it is set to zero.
    """
    size = sides.shape[0]
    for j in range(size):
        for s in span(start, stop):
            pivots[j, s] = matrices[j, j, s]
        for k in range(j):
            for s in span(start, stop):
                pivots[j, s] -= matrices[j, k, s] * matrices[j, k, s] * pivots[k, s]
                sides[j, s] -= matrices[j, k, s] * sides[k, s]
        for s in span(start, stop):
            useful = pivots[j, s] > _LEAST_PIVOT * matrices[j, j, s]
            pivots[j, s] = pivots[j, s] if useful else 0.0
            matrices[j, j, s] = 1.0 / pivots[j, s] if useful else 0.0
        for i in range(j + 1, size):
            for k in range(j):
                for s in span(start, stop):
                    matrices[i, j, s] -= matrices[i, k, s] * matrices[j, k, s] * pivots[k, s]
            for s in span(start, stop):
                matrices[i, j, s] *= matrices[j, j, s]
    for j in range(size - 1, -1, -1):
        for s in span(start, stop):
            sides[j, s] *= matrices[j, j, s]
        for i in range(j + 1, size):
            for s in span(start, stop):
                sides[j, s] -= matrices[i, j, s] * sides[i, s]
