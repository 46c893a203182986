"""The pricers' own paths, and their regression within bundles."""

import numpy as np
import pytest

from tests.exercise.problems import basket, evenly
from xvalib.kernels.regressions import fit_bundles
from xvalib.pricing.stopping.paths import steps_between, walk
from xvalib.pricing.stopping.simulation import regress_later


def paths_of(problem, count):
    steps = steps_between(problem, np.append(0.0, problem.times[:-1]), problem.times)
    return steps, list(walk(problem, steps, 1, count, np.random.default_rng(1)))


@pytest.mark.parametrize(("vols", "between"), [((0.1, 0.2, 0.3), 0.3), ((0.25, 0.25, 0.25), 1.0), ((0, 0.2, 0), 0.0)])
def test_paths_have_the_models_covariance_and_reprice_bonds_and_forwards(vols, between):
    problem = basket(evenly(3, 7), vols=vols, between=between, rate_vol=0.02, with_rate=0.4)
    steps, drivers = paths_of(problem, 2**15)
    discount = np.prod([step.discount(before) for step, before in zip(steps, drivers, strict=False)], axis=0)
    assert discount.mean() == pytest.approx(1.1**-3, rel=3e-4)
    assert (discount * np.exp(drivers[-1][:3])).mean(axis=1) == pytest.approx(100, rel=2e-3)
    deviations = np.sqrt(problem.covariances(3 * 365.0).diagonal())
    assert (
        np.abs(np.cov(drivers[-1]) - problem.covariances(3 * 365.0)) < 0.03 * np.outer(deviations, deviations)
    ).all()


def test_regress_later_is_exact_on_a_cubic_in_an_average():
    problem = basket(evenly(1, 2), spots=(0.8, 1.0, 1.3), vols=(0.1, 0.2, 0.3), rate_vol=0.02, with_rate=0.4)
    (_, step), (_, before, after) = paths_of(problem, 256)

    def cubic(drivers):
        average = np.exp(drivers[:3]).mean(axis=0)
        return average**3 - 2 * average**2 + np.exp(drivers[1]) + 30 * drivers[3] * (average + drivers[3])

    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    picks = np.indices((7,) * 4).reshape(4, -1)
    noise, weights = np.linalg.cholesky(step.covariance) @ nodes[picks], (weights / weights.sum())[picks].prod(axis=0)
    expected = [cubic(mean[:, None] + noise) @ weights for mean in step.expected(before).T]
    assert regress_later(problem, step, before, after, cubic(after), 4) == pytest.approx(expected, abs=1e-8)


def test_bundles_are_equal_and_fitted_by_least_squares():
    random = np.random.default_rng(2)
    basis, at, targets, out = *random.normal(size=(2, 3, 103)), random.normal(size=103), np.empty(103)
    order = random.permutation(103)
    fit_bundles(order, 4, np.vstack([basis, basis[:1]]), targets, np.vstack([at, at[:1]]), out)
    for members in np.split(order, [25, 51, 77]):
        assert out[members] == pytest.approx(np.linalg.lstsq(basis.T[members], targets[members])[0] @ at[:, members])
