from datetime import date

import numpy as np
import pytest
from scipy.linalg import expm

from xvalib.models.factors import Dynamics, Factor, FactorKind
from xvalib.models.forms import Forms, PathCovariance
from xvalib.models.gaussian import GaussianModel, lower_root
from xvalib.models.timeline import Anchors, Timeline

CORRELATION = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]])


def model_with(reversion, correlation=CORRELATION):
    factors = (
        Factor("EUR", FactorKind.RATE, "EUR", reversion, np.array([100, 400]), np.array([0.01, 0.0, 0.02])),
        Factor("USD", FactorKind.RATE, "USD", 0.3, np.array([], dtype=int), np.array([0.012])),
        Factor("USDEUR", FactorKind.FX, "USD", 0.0, np.array([250]), np.array([0.1, 0.2])),
    )
    return GaussianModel(Dynamics(factors, correlation))


def daily_moments(model, days):
    """Return the state's transition, and its covariance on each day, by Van Loan's matrix exponential."""
    drift, loadings = np.zeros((5, 5)), np.zeros((5, 3))
    drift[0, 0], drift[2, 2] = -model.factors[0].mean_reversion, -model.factors[1].mean_reversion
    drift[1, 0] = drift[3, 2] = 1
    covariances = [np.zeros((5, 5))]
    for day in range(days):
        loadings[[0, 2, 4], [0, 1, 2]] = [f.volatilities[(f.days <= day).sum()] for f in model.factors]
        blocks = expm(np.block([[-drift, loadings @ model.correlation @ loadings.T], [0 * drift, drift.T]]) / 365)
        step = blocks[5:, 5:].T
        covariances.append(step @ covariances[-1] @ step.T + step @ blocks[:5, 5:])
    return step, np.array(covariances)


@pytest.mark.parametrize("reversion", [0.0, 1e-9, 0.03, 5.0])
def test_covariances(reversion):
    model, days = model_with(reversion), np.array([1, 99, 100, 101, 300, 700])
    step, expected = daily_moments(model, 700)
    np.testing.assert_allclose(model.covariances(0, days), expected[days], rtol=1e-9, atol=1e-22)
    carried = np.linalg.matrix_power(step, 610)
    later = expected[700] - carried @ expected[90] @ carried.T
    np.testing.assert_allclose(model.covariances(90, days[-1:])[0], later, rtol=1e-9)


@pytest.mark.parametrize("correlation", [CORRELATION, np.ones((3, 3))])
def test_roots_allow_for_no_volatility_and_full_correlation(correlation):
    covariances = model_with(0.3, correlation).covariances(np.array([0, 150, 500, 0]), np.array([1, 200, 900, 0]))
    roots = lower_root(covariances)
    np.testing.assert_allclose(roots @ roots.transpose(0, 2, 1), covariances, rtol=1e-7, atol=1e-20)
    assert not roots[1, :2].any()


@pytest.mark.parametrize(
    ("state", "day"), [(0, 50), (1, 50), (0, 420), (1, 365), (3, 200), (4, 300), (1, 600), (2, 650)]
)
def test_a_state_loading_gives_the_conditional_expectation(state, day):
    model, dates = model_with(0.03), np.array([0, 120, 365, 500, 700])
    step, covariances = daily_moments(model, 700)

    def between(first, second):
        if first > second:
            return between(second, first).T
        return covariances[first] @ np.linalg.matrix_power(step, second - first).T

    forms = Forms(
        PathCovariance(model, Timeline(date(2026, 1, 15), dates, np.arange(5), np.full(5, 4), Anchors(dates, dates))),
        3,
        1,
    )
    forms.add(0, state, day, 1.0)
    matrix, weights = forms.matrix(np.zeros(1)), np.zeros(20)
    np.add.at(weights, matrix.columns, matrix.values)
    known = np.block([[between(i, j) for j in dates[:4]] for i in dates[:4]])
    with_state = np.concatenate([between(i, day)[:, state] for i in dates[:4]])
    own = np.tile(model.factor_of == model.factor_of[state], 4)
    np.testing.assert_allclose((known @ weights)[own], with_state[own], rtol=1e-7, atol=1e-18)
    variance, covariance = forms.moments()
    np.testing.assert_allclose(variance, weights @ known @ weights, rtol=1e-8)
    np.testing.assert_allclose(covariance[0], (known @ weights)[15:], rtol=1e-8)


def test_a_window_ends_one_calendar_year_on():
    grid = np.array([0, 7, 300, 366, 800])
    timeline = Timeline.build(date(2027, 2, 28), grid, {14: False}, np.zeros((2, 0), int), Anchors(grid, grid))
    assert [timeline.date(index) for index in timeline.window(0)][-1] == date(2028, 2, 28)
    assert timeline.days[timeline.window(int(timeline.grid[1]))].tolist() == [300, 366, 373]
    assert timeline.date(timeline.window(int(timeline.grid[3]))[-1]) == date(2029, 2, 28)
    for closeout in timeline.closeouts:
        assert timeline.days[timeline.lagged(closeout, 14)] == max(timeline.days[closeout] - 14, 0)
