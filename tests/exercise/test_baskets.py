"""The surfaces of baskets whose equities differ widely, where the paths are."""

import numpy as np
import pytest
from scipy.stats import norm, qmc

from tests.exercise.problems import basket, evenly, restarted, using
from xvalib.pricing.stopping.methods import solve
from xvalib.pricing.stopping.paths import steps_between
from xvalib.pricing.stopping.surfaces import read

THREE = {"vols": (0.15, 0.3, 0.45), "between": 0.1, "rate": 0.03}
SIX = THREE | {"vols": (0.15, 0.2, 0.3, 0.35, 0.45, 0.5), "spots": (60.0, 80.0, 100.0, 100.0, 120.0, 140.0)}


def normals(covariance, count, seed):
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values))[:, ::-1] @ norm.ppf(qmc.Sobol(len(values), seed=seed).random(count)).T


def nodes(problem, day, count):
    return problem.means(day)[:, None] + normals(problem.covariances(day), count, 1)


def errors(found, expected):
    return np.abs(found - expected) / np.maximum(expected, expected.mean() / 2)


@pytest.mark.parametrize(
    "terms", [THREE, SIX, THREE | {"rate_vol": 0.01, "with_rate": 0.2}], ids=["three", "six", "with a rate"]
)
def test_a_european_against_monte_carlo_from_each_node(terms):
    problem = basket(evenly(3, 1), **terms)
    solution, names = solve(problem, using("auto"), 1), problem.names
    for day in (365.0, 730.0, 1000.0):
        points, (step,) = nodes(problem, day, 256), steps_between(problem, np.array([day]), problem.times)
        averages = np.exp(step.expected(points)[:names].T) @ np.exp(normals(step.covariance, 2**13, 2)[:names]) / names
        expected = step.discount(points) * np.maximum(100 - averages, 0).mean(axis=1)
        missed = errors(read(solution.surface(day), problem, points), expected)
        assert np.quantile(missed, 0.99) < 0.01
        assert np.sqrt((missed**2).mean()) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("terms", [THREE, SIX], ids=["three", "six"])
def test_a_bermudan_against_fresh_solutions(terms):
    problem = basket(evenly(3, 6), **terms)
    solution = solve(problem, using("auto"), 1)
    for day in (365, 700):  # an exercise date, and between two
        points, settings = nodes(problem, day, 8), using("sgbm_later", paths=8192)
        expected = np.array([solve(restarted(problem, day, each), settings, 2).value for each in points.T])
        missed = errors(read(solution.surface(float(day)), problem, points), expected)
        assert missed.max() < 0.01
        assert np.sqrt((missed**2).mean()) < 0.005
