"""A surface against the problem solved afresh from that day and those drivers."""

from functools import cache

import numpy as np
import pytest

from tests.exercise import twins
from tests.exercise.problems import METHODS, SIMULATED, basket, closeouts, evenly, option, restarted, swaption, using
from xvalib.pricing.stopping.methods import solve
from xvalib.pricing.stopping.problem import Surface
from xvalib.pricing.stopping.surfaces import read
from xvalib.pricing.stopping.underlyings import MARGIN_DAYS

PROBLEMS = {
    "put": option(evenly(1, 50)),
    "call": option(evenly(4, 4), sign=1.0, dividend=0.05),
    "swaption": swaption(range(1, 6), 6, reversion=0.2),
    "rate": option(evenly(3, 3), rate_vol=0.01, with_rate=0.3),
    "average": basket(evenly(1, 5)),
}
CASES = [(name, method) for name in ("put", "call", "swaption") for method in METHODS]
CASES += [("rate", "grid"), *((name, method) for name in ("rate", "average") for method in SIMULATED)]


@cache
def solved(name, method, closeout=None):
    costs = None if closeout is None else closeouts(writer=(0.2, 0.3))[closeout]
    return solve(PROBLEMS[name], using(method, paths=8192 if name == "put" else None), 1, costs)


@cache
def afresh(name, day, closeout):
    """Solve afresh at points out to five deviations of all the drivers together, and two of the last."""
    problem, costs = PROBLEMS[name], None if closeout is None else closeouts(writer=(0.2, 0.3))[closeout]
    covariance, together = problem.covariances(day + MARGIN_DAYS), np.arange(problem.size) < max(problem.names, 1)
    along = covariance @ together / np.sqrt(together @ covariance @ together)
    last = covariance[-1] / np.sqrt(covariance[-1, -1])
    points = problem.means(day) + np.vstack([np.outer([-5, -3, -1, 0, 1, 3, 5], along), np.outer([-2, 2], last)])
    values = [solve(restarted(problem, day, each), using("auto", paths=4096), 2, costs).value for each in points]
    return points.T, np.array(values)


@pytest.mark.parametrize(("name", "method"), CASES)
@pytest.mark.parametrize("closeout", [None, 0])
def test_a_surface_is_sound_to_five_deviations(name, method, closeout):
    problem, solution = PROBLEMS[name], solved(name, method, closeout)
    tolerance = {"lsm": 2e-2, "sgbm_now": 1e-2, "sgbm_later": 1e-2}.get(method, 3e-4)
    for day in (0, 100, int(problem.times[problem.times % 1 == 0][0]), int(problem.times[-1]) - 1):
        points, values = afresh(name, day, closeout)
        found = read(solution.surface(float(day)), problem, points)
        assert (np.abs(found - values) <= tolerance * (values + solution.value) / 2).all(), (day, found - values)


@pytest.mark.parametrize(("name", "method"), CASES)
@pytest.mark.parametrize("closeout", [None, 0, 1])
def test_todays_surface_gives_the_value(name, method, closeout):
    problem, solution = PROBLEMS[name], solved(name, method, closeout)
    assert read(solution.surface(0.0), problem, problem.means(0.0)[:, None]) == pytest.approx(solution.value, rel=1e-7)


@pytest.mark.parametrize(("name", "method"), [case for case in CASES if case[0] != "average"])
def test_a_small_bump_gives_delta_and_gamma(name, method):
    problem, bump = PROBLEMS[name], 1e-4 if name == "swaption" else 1e-3
    points = problem.means(0.0) + np.outer([-bump, 0, bump], np.eye(problem.size)[0])
    exact = using("cos" if problem.size == 1 else "grid")
    values = np.array([solve(restarted(problem, 0, each), exact, 1).value for each in points])
    found = read(solved(name, method).surface(0.0), problem, points.T)
    assert found @ [-1, 0, 1] == pytest.approx(values @ [-1, 0, 1], rel=1e-2 if method in SIMULATED else 1e-4)
    assert found @ [1, -2, 1] == pytest.approx(values @ [1, -2, 1], rel=0.05 if method in SIMULATED else 5e-3)


@pytest.mark.parametrize("method", SIMULATED)
def test_an_averages_delta_and_gamma_agree_with_a_dense_lattice(method):
    terms, logs = {"vols": (0.3, 0.2), "between": 0.5, "rate": 0.06}, np.array([-0.02, 0, 0.02])
    problem = basket(evenly(1, 6), spots=(100.0, 100.0), **terms)
    values = np.array([twins.put_on_two(6, **terms, spots=(100 * np.exp(log), 100)) for log in logs])
    surface = solve(problem, using(method, paths=8192), 1).surface(0.0)
    found = read(surface, problem, np.log(100) + np.array([logs, 0 * logs]))
    assert found @ [-1, 0, 1] == pytest.approx(values @ [-1, 0, 1], rel=1e-2)
    assert found @ [1, -2, 1] == pytest.approx(values @ [1, -2, 1], rel=0.1)


def test_tables_are_read_by_cubics_and_then_by_lines():
    surface, points = Surface(1.0, 0.5, np.linspace(1, 3, 5)[None] ** 3), np.array([[0.0, 1.1, 2.2, 2.9, 4.0]])
    expected = [1 - 2 * (1.5**3 - 1), 1.1**3, 2.2**3, 2.9**3, 27 + 2 * (27 - 2.5**3)]
    assert read(surface, PROBLEMS["put"], points) == pytest.approx(expected)
