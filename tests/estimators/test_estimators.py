import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from xvalib.estimators.means import mean_of, mean_of_batches
from xvalib.estimators.splines import Fit, Regressions, fit_all, fit_row
from xvalib.estimators.tails import expected_shortfall, quadratic_quantiles, upper_quantile
from xvalib.kernels.backend import Backend
from xvalib.kernels.design import Observations
from xvalib.kernels.sums import chunk_moments
from xvalib.sampling.scheme import SamplingScheme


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


def naive_fit(inputs, target, curved):
    """Return the fitted values by NumPy's least squares, with hinges at the same quantiles."""

    def fitted(rows):
        design = np.column_stack([np.ones(len(target)), *rows])
        slopes = np.linalg.lstsq(design, target, rcond=None)[0]
        return design @ slopes

    index, ranks = fitted(inputs), (np.array([0.05, 0.2, 0.5, 0.65, 0.8, 0.95]) * len(target)).astype(int)
    hinges = [np.maximum(row - knot, 0) for row in (inputs[-1], index) for knot in np.sort(row)[ranks]]
    return fitted([*inputs, *hinges]) if curved else index


@pytest.mark.parametrize("curved", [False, True])
def test_many_regressions_at_once_equal_each_one_alone(curved):
    rng = np.random.default_rng(5)
    shared, own = rng.normal(size=(9, 3001)) + 50, rng.normal(size=(5, 3001))
    target = np.maximum(own + shared[:5] - 50, 0) + rng.normal(size=own.shape)
    kept = 1.0 * (rng.random(own.shape) < 0.8)
    uses = [np.array(each) for each in ([0], [1, 2, 3, 4, 5, 8], [2, 7], [0, 3, 4], [4])]
    (fit,) = fit_all([Regressions(Observations(shared, own, target, kept), uses, -np.inf, curved)], Backend())
    for row, (found, on) in enumerate(zip(fit.predict(shared, own, Backend()), kept > 0, strict=True)):
        expected = naive_fit([*shared[uses[row]][:, on], own[row, on]], target[row, on], curved)
        np.testing.assert_allclose(found[on], expected, atol=1e-8)


@pytest.mark.parametrize("sampler", ["mc", "antithetic", "rqmc"])
@pytest.mark.parametrize("paths", [33, 9001])
def test_a_mean_from_chunks_is_that_of_the_whole_sample(sampler, paths):
    rng, scheme = np.random.default_rng(6), SamplingScheme(sampler, paths)
    rows, weights = rng.normal(size=(3, paths)) + np.array([[0], [1e6], [5]]), rng.random(paths)
    out = np.empty((2, 3, -(-paths // scheme.chunk)))
    Backend().launch(chunk_moments, out[0].size, rows, weights, scheme.chunk, out)
    np.testing.assert_allclose(scheme.of_chunks(*out), scheme.mean(rows * weights), rtol=1e-9)
    Backend().launch(chunk_moments, out[0].size, 0 * rows + 0.1, 0 * weights + 0.7, scheme.chunk, out)
    assert sampler != "mc" or not scheme.of_chunks(*out).errors.any()
