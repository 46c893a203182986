"""One step of Jain and Oosterlee's stochastic grid bundling method: a regression within each bundle of paths."""

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.regressions import fit_bundles
from xvalib.pricing.stopping.paths import StoppingStep
from xvalib.pricing.stopping.problem import StoppingProblem

_MOST_FOR_CUBES = 12  # equities: the third moment of their average costs the cube of their number


def basis_size(problem: StoppingProblem, later: bool) -> int:
    return 1 + _degree(problem, later) + max(problem.names - 1, 0) + 3 * (problem.has_rate and problem.names > 0)


def regress_now(problem: StoppingProblem, before: Floats, values: Floats, bundles: int) -> Floats:
    """Return the expectation of the values at a step's end, by a fit on the drivers at its start. `[paths]`."""
    basis = _basis(problem, before, _level(problem, before).mean(), _degree(problem, False))
    return _fitted(basis[1], bundles, basis, values, basis)


def regress_later(
    problem: StoppingProblem, step: StoppingStep, before: Floats, after: Floats, values: Floats, bundles: int
) -> Floats:
    """Return the expectation of the values at a step's end, by a fit on functions there whose means are exact."""
    centre, degree = _level(problem, after).mean(), _degree(problem, True)
    expected = _expected_basis(problem, step.expected(before), step.covariance, centre, degree)
    return _fitted(expected[1], bundles, _basis(problem, after, centre, degree), values, expected)


def _fitted(ranked: Floats, bundles: int, basis: Floats, values: Floats, at: Floats) -> Floats:
    out = np.empty(len(values))
    fit_bundles(ranked.argsort(), bundles, basis, values, at, out)
    return out


def _degree(problem: StoppingProblem, later: bool) -> int:
    if problem.names <= 1:
        return 5 if later else 4
    return 3 if later and problem.names <= _MOST_FOR_CUBES else 2


def _level(problem: StoppingProblem, drivers: Floats) -> Floats:
    """Return the index; but for an average the mean price itself, whose log has no known moments."""
    return np.exp(drivers[: problem.names]).mean(axis=0) if problem.names > 1 else drivers[0]


def _basis(problem: StoppingProblem, drivers: Floats, centre: float, degree: int) -> Floats:
    """Return powers of the level; each price of an average but the last; the rate, its square, and rate * level."""
    level = _level(problem, drivers) - centre
    rows = [np.ones_like(level)]
    for _ in range(degree):
        rows.append(rows[-1] * level)
    rows += list(np.exp(drivers[: max(problem.names - 1, 0)]))
    if problem.has_rate and problem.names:
        rows += [drivers[-1], drivers[-1] ** 2, drivers[-1] * level]
    return np.array(rows)


def _expected_basis(problem: StoppingProblem, means: Floats, covariance: Floats, centre: float, degree: int) -> Floats:
    names, variance, third, with_rate = problem.names, covariance[0, 0], 0.0, covariance[0, -1]
    prices = np.exp(means[:names] + covariance.diagonal()[:names, None] / 2) if names > 1 else means[:0]
    level = (prices.mean(axis=0) if names > 1 else means[0]) - centre
    if names > 1:
        parts, excess = prices / names, np.expm1(covariance[:names, :names])
        pulls = excess @ parts
        variance, with_rate = (parts * pulls).sum(axis=0), covariance[-1, :names] @ parts
        third = 3 * (parts * pulls**2).sum(axis=0)
        for name in range(names if degree > 2 else 0):
            linked = excess[name, :, None] * parts
            third += parts[name] * (linked * (excess @ linked)).sum(axis=0)
    rows = [np.ones_like(level), level]
    for power in range(2, degree + 1):  # a normal's moments; an average stops at the third, and adds its skew to that
        rows.append(level * rows[-1] + (power - 1) * variance * rows[-2] + (third if power == 3 else 0.0))
    rows += list(prices[:-1])
    if problem.has_rate and names:
        rows += [means[-1], means[-1] ** 2 + covariance[-1, -1], means[-1] * level + with_rate]
    return np.array(rows)
