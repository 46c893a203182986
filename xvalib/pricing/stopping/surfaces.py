"""Reading a surface, fitting one to values at points, and finding the exercise boundary on one."""

from functools import cache
from itertools import accumulate
from operator import mul

import numpy as np
from scipy.linalg import solveh_banded

from xvalib.arrays import Floats
from xvalib.kernels.averages import LEAST_VARIANCE
from xvalib.kernels.exercise import WORTHWHILE
from xvalib.kernels.lookahead import RATE_REACH, Tables, read_tables
from xvalib.kernels.regressions import add_to_spline, spline_weights
from xvalib.pricing.stopping.paths import even_normals, safe_root
from xvalib.pricing.stopping.problem import Solution, StoppingProblem, Surface
from xvalib.pricing.stopping.underlyings import MARGIN_DAYS

_REACH = 6.0  # deviations either side
_LEAST_DEVIATION = 1e-6
_LEAST_SPREAD = 1e-3  # of a term: one that varies less is given next to no slope
_STIFFNESS = 1e-4, 3.0  # against the third differences of the first spline, and of the others; in paths
_RIDGE = 1e-6
_POINTS_A_TERM = 3  # about each knot of an average's surface
_WIDENED = 1.3  # their spread over the drivers' own, which serves the rarer shares too
_SAMPLES = np.array([spline_weights(x) for x in np.arange(3) / 3])  # a table has three knots to a spline's one
_SCAN = np.linspace(-5.0, 5.0, 801)  # deviations within which a boundary is sought


def terms_at(powers: int, scale: float, shape: Floats, drivers: Floats) -> Floats:
    """Return a surface's terms but the first, at drivers `[drivers, paths]`. Shape `[terms - 1, paths]`."""
    rate = np.clip(scale * drivers[-1], -RATE_REACH, RATE_REACH) if powers > 1 else drivers[-1]
    rows = list(accumulate([rate] * (powers - 1), mul))
    if len(shape):
        shares = np.exp(drivers[: len(shape)])
        shares /= shares.sum(axis=0)
        pulls = shape @ shares
        variance, skew = np.einsum("ip,ip->p", shares, pulls), np.einsum("ip,ip,ip->p", shares, pulls, pulls)
        deviation = np.sqrt(np.abs(variance))
        rows += [*shares[:-1], deviation, variance, skew / (variance + LEAST_VARIANCE)]
        rows += [deviation * rate] if powers > 1 else []
    return np.array(rows).reshape(len(rows), drivers.shape[1])


def read(surface: Surface, problem: StoppingProblem, drivers: Floats, index: Floats | None = None) -> Floats:
    """Return a surface's values at drivers `[drivers, paths]`, whose index may be given if it is known."""
    out, index = np.empty(drivers.shape[1]), np.ascontiguousarray(problem.index(drivers) if index is None else index)
    read_tables(tables_of(surface), index, terms_at(surface.powers, surface.scale, surface.shape, drivers), out)
    return out


def shape_after(problem: StoppingProblem, time: float) -> Floats:
    """Return the covariance of an average's log prices from a time to its expiry, with a mean variance of 1."""
    names = problem.names * (problem.names > 1)
    covariance = problem.steps(np.array([float(time)]), problem.times[-1:]).covariance[0, :names, :names]
    return covariance * names / max(covariance.trace(), 1e-12)


def tables_of(surface: Surface) -> Tables:
    return Tables(float(surface.first), float(surface.spacing), np.ascontiguousarray(surface.tables))


def index_slopes(problem: StoppingProblem, drivers: Floats) -> Floats:
    """Return the derivative of the index in each driver. Shape `[drivers, paths]`."""
    out = np.zeros_like(drivers)
    if problem.names > 1:
        prices = np.exp(drivers[: problem.names])
        out[: problem.names] = prices / prices.sum(axis=0)
    else:
        out[0] = 1.0
    return out


class Region:
    """Where the drivers may be at a time, or a margin period later."""

    def __init__(self, problem: StoppingProblem, time: float) -> None:
        self._problem, names = problem, problem.names
        self._mean, covariance = problem.means(time)[:, None], problem.covariances(time + MARGIN_DAYS)
        slopes = index_slopes(problem, self._mean)[:, 0]
        bent = (np.diag(slopes) - np.outer(slopes, slopes)) @ covariance  # zero but for an average
        variance = max(slopes @ covariance @ slopes + (bent * bent.T).sum() / 2, _LEAST_DEVIATION**2)
        self._centre, self._along = float(problem.index(self._mean)[0]), covariance @ slopes / variance
        reach = _REACH * np.sqrt(variance) + variance * bool(names)
        self.low, self.high = self._centre - reach, self._centre + reach
        deviations = np.sqrt(np.maximum(covariance.diagonal(), _LEAST_DEVIATION**2))
        if names > 1:  # one equity alone may carry the average further
            self.high = max(self.high, problem.index(self._mean + covariance * (_REACH / deviations + 1)).max())
        self.powers, self.scale = (3, float(1 / deviations[-1])) if names and problem.has_rate else (1, 0.0)

        self.shape = shape_after(problem, time)

        # About each index, points with the mean and covariance that the other drivers have there.
        self._others, self.weights = np.zeros((problem.size, 1)), np.ones(1)
        root = safe_root((covariance - np.outer(self._along, self._along) * variance)[::-1, ::-1])[::-1]
        if names > 1:
            self._others = _WIDENED * root @ even_normals(problem.size, _POINTS_A_TERM * (self.powers + names + 2))
            self.weights = np.full(self._others.shape[1], 1 / self._others.shape[1])
        elif problem.size > 1:  # the rate, by Gauss and Hermite's rule
            self._others, self.weights = root[:, :1] * np.sqrt(3) * [0, 1, -1], np.array([2.0, 0.5, 0.5]) / 3

    def points(self, index: Floats) -> Floats:
        """Return the points about each index. Shape `[drivers, index * weights]`."""
        middles = self._mean + self._along[:, None] * (index - self._centre)
        out = (middles[:, :, None] + self._others[:, None, :]).reshape(len(middles), -1)
        wanted = index.repeat(len(self.weights))
        if self._problem.names > 1:  # a step of Newton's in the likely direction, which changes the shares too
            slopes = np.maximum(self._along @ index_slopes(self._problem, out), 1.0)
            out += self._along[:, None] * ((wanted - self._problem.index(out)) / slopes)
        out[: max(self._problem.names, 1)] += wanted - self._problem.index(out)
        return out

    def terms(self, drivers: Floats) -> Floats:
        return terms_at(self.powers, self.scale, self.shape, drivers)

    def through(self, index: Floats, values: Floats) -> Surface:
        """Return the surface with those evenly spaced knots that is nearest to the values at their `points`."""
        values = values.reshape(len(index), -1)
        tables = (values @ self.weights)[None]
        if len(self.weights) > 1:
            terms = self.terms(self.points(index)).reshape(-1, *values.shape).transpose(1, 0, 2)
            means = terms @ self.weights
            terms = terms - means[:, :, None]
            weighted = terms * self.weights
            normal = weighted @ terms.transpose(0, 2, 1) + 1e-10 * np.eye(terms.shape[1])
            slopes = np.linalg.solve(normal, weighted @ values[:, :, None])[:, :, 0]
            tables = np.vstack([tables - (slopes * means).sum(axis=1), slopes.T])
        spacing = float(index[-1] - index[0]) / (len(index) - 1)
        return Surface(float(index[0]), spacing, np.ascontiguousarray(tables), self.powers, self.scale, self.shape)

    def fit(self, intervals: int, drivers: Floats, index: Floats, values: Floats, weights: Floats) -> Surface:
        """Return the surface of weighted least squares, with a cubic spline in the index for each term."""
        spacing, terms = (self.high - self.low) / intervals, np.ones((1, len(index)))
        means = spreads = np.empty((0, 1))
        if len(self.weights) > 1:
            usual = self.terms(self.points(np.array([self._centre])))
            means = usual @ self.weights[:, None]
            spreads = np.maximum(np.sqrt((usual - means) ** 2 @ self.weights[:, None]), _LEAST_SPREAD)
            terms = np.vstack([terms, (self.terms(drivers) - means) / spreads])
        band, right_side = _penalty(intervals, len(terms)).copy(), np.zeros((intervals + 3) * len(terms))
        add_to_spline((index - self.low) / spacing, terms, values, weights, band, right_side)
        splines = solveh_banded(band.T, right_side, lower=True).reshape(-1, len(terms)).T
        splines[1:] /= spreads
        splines[0] -= (splines[1:] * means).sum(axis=0)
        tables = splines[:, np.arange(intervals)[:, None] + np.arange(4)] @ _SAMPLES.T
        return Surface(
            self.low, spacing / len(_SAMPLES), tables.reshape(len(terms), -1), self.powers, self.scale, self.shape
        )


@cache
def _penalty(intervals: int, terms: int) -> Floats:
    """Return the roughness penalty, in the banded form of `add_to_spline`."""
    differences = np.diff(np.eye(intervals + 3), 3, axis=0)
    rough, band = differences.T @ differences, np.zeros((intervals + 3, terms, 4 * terms))
    stiffness = np.append(_STIFFNESS[0], np.full(terms - 1, _STIFFNESS[1]))
    for apart in range(4):
        band[: intervals + 3 - apart, :, apart * terms] = rough.diagonal(apart)[:, None] * stiffness
    band[:, 1:, 0] += _RIDGE
    return band.reshape(-1, 4 * terms)


def boundary(problem: StoppingProblem, solution: Solution, times: Floats) -> Floats:
    """Return the level of the index at which exercise begins, at some exercise times: a price, or else the rate.

    It is NaN where continuing is better everywhere, or nowhere, within five deviations. The other drivers are at their
    means, or moved with the index.
    """
    from scipy.interpolate import CubicSpline  # slow to import

    means, deviations = problem.means(times), np.sqrt(problem.covariances(times)[:, 0, 0])
    index = problem.index(means.T)[:, None] + deviations[:, None] * _SCAN
    levels = np.full(len(times), np.nan)
    for n, (time, points, intrinsic) in enumerate(zip(times, index, problem.intrinsic(times, index), strict=True)):
        continuation = np.zeros(len(points))
        if time < problem.times[-1]:
            surface, drivers = solution.surface(float(time)), means[n, :, None]
            terms = terms_at(surface.powers, 0.0, surface.shape, drivers)[:, 0]
            table = surface.tables[0] + terms @ surface.tables[1:]
            knots = surface.first + surface.spacing * np.arange(len(table))
            continuation = np.maximum(CubicSpline(knots, table)(np.clip(points, knots[0], knots[-1])), 0.0)
        inward = slice(None, None, 1 if intrinsic[-1] > intrinsic[0] else -1)  # from out of the money
        gains, points = (WORTHWHILE * intrinsic - continuation)[inward], points[inward]
        if first := int((gains > 0).argmax()):
            levels[n] = np.interp(0.0, gains[first - 1 : first + 1], points[first - 1 : first + 1])
    return np.exp(levels) if problem.names else levels
