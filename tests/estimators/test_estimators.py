import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from xvalib.estimators.means import mean_of, mean_of_batches
from xvalib.estimators.regression import Fit, fit_row
from xvalib.estimators.tails import expected_shortfall, quadratic_quantiles, upper_quantile
from xvalib.kernels.backend import Backend


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.integers(-2, 3), min_size=2, max_size=60), st.integers(500, 999))
def test_shortfall_counts_ties_in_part(losses, thousandths):
    """With each loss repeated a thousand times, the tail is a whole number of them."""
    worst = np.sort(np.repeat(losses, 1000))[thousandths * len(losses) :]
    assert expected_shortfall(np.array(losses, float), thousandths / 1000).values == pytest.approx(worst.mean())


@pytest.mark.parametrize(
    ("estimator", "truth"),
    [
        (mean_of, 1.0),
        (
            lambda x: mean_of_batches(
                np.add.reduceat(x, np.arange(0, 4000, 130), axis=1), np.array([130] * 30 + [100])
            ),
            1,
        ),
        (lambda x: expected_shortfall(x, 0.9), 1 + np.log(10)),
        (lambda x: upper_quantile(x, 0.95), np.log(20)),
    ],
)
def test_standard_errors_are_the_spread_over_repeats(estimator, truth):
    found = estimator(np.random.default_rng(2).exponential(size=(1000, 4000)))
    assert found.values.mean() == pytest.approx(truth, abs=0.2 * found.errors.mean())
    assert found.errors.mean() == pytest.approx(found.values.std(), rel=0.08)


@pytest.mark.parametrize("paths", [2, 3, 41, 1000])
def test_quantile_is_numpys(paths):
    samples = np.random.default_rng(paths).normal(size=(3, paths))
    np.testing.assert_allclose(upper_quantile(samples, 0.95).values, np.quantile(samples, 0.95, axis=1))


def test_a_constant_has_no_error():
    assert mean_of(np.full(1001, 1e9 / 3)) == (1e9 / 3, 0.0)


@pytest.mark.parametrize("level", [0.5, 0.85, 0.99, 0.9999])
def test_quadratic_quantiles_are_those_of_a_noncentral_chi_square(level):
    assert quadratic_quantiles(np.zeros(1), level) == pytest.approx(stats.norm.ppf(level), abs=1e-12)
    for exact in (stats.chi2(1), stats.ncx2(1, 0.5), stats.ncx2(1, 30)):
        skew = exact.stats("s")
        expected = (exact.ppf(level) - exact.mean()) / exact.std(), (exact.mean() - exact.ppf(1 - level)) / exact.std()
        np.testing.assert_allclose(quadratic_quantiles(np.array([skew, -skew]), level), expected, atol=1e-6)


def predicted(row, shared, own):
    return Fit.of([row], -np.inf).predict(shared, own[None], Backend())[0]


def test_regression_finds_an_option_on_a_sum():
    rng = np.random.default_rng(3)
    shared, fresh = rng.normal(size=(2, 4, 40_000))

    def forward(rows):
        return rows[0] + 0.5 * rows[1] - rows[3]

    row = fit_row(
        shared, np.array([0, 1, 2]), shared[3], np.maximum(forward(shared) + rng.normal(size=40_000), 0), Backend()
    )
    truth = forward(fresh) * stats.norm.cdf(forward(fresh)) + stats.norm.pdf(forward(fresh))
    assert np.sqrt(np.mean((predicted(row, fresh, fresh[3]) - truth) ** 2)) < 0.03 * truth.mean()


def test_regression_shrugs_off_constant_and_repeated_inputs():
    x = np.random.default_rng(4).normal(size=3000)
    shared = np.stack([np.full(3000, 0.1), x, 1e9 * x + 5, np.zeros(3000)])
    row = fit_row(shared, np.arange(4), -x, 3 + 2 * x, Backend())
    np.testing.assert_allclose(predicted(row, shared, -x), 3 + 2 * x, atol=1e-9)
    today = fit_row(shared, np.array([0, 3]), shared[0], x, Backend())
    np.testing.assert_allclose(predicted(today, shared, shared[0]), x.mean())
