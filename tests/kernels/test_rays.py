import numpy as np
import pytest
from scipy.stats import chi2, norm

from xvalib.kernels.backend import Backend
from xvalib.kernels.rays import WORK_ROWS, ray_quantiles
from xvalib.layers.revaluation.shocks import OUTER, rays_of


def quantiles(dimensions, gain, slopes=0.0, bend=0.0, paths=1):
    rays = rays_of(dimensions, OUTER.rays[dimensions - 1], 0.01, OUTER.halvings, 3)
    gains = np.tile(gain(rays.points.T)[:, None], paths)
    slopes = np.broadcast_to(slopes, dimensions)
    rest, out = np.tile(np.append(slopes, [bend, slopes @ slopes])[:, None], paths), np.empty((2, paths))
    Backend().launch(ray_quantiles, paths, rays, rest, gains, 0 * gains, np.empty((WORK_ROWS, paths)), out)
    assert np.array_equal(out, np.tile(out[:, :1], paths), equal_nan=True)
    return out[:, 0]


@pytest.mark.parametrize("dimensions", [1, 2, 3, 4, 5])
def test_quantiles_are_those_of_a_naive_sample(dimensions):
    def gain(shocks):
        return np.exp(0.4 * shocks[0]) - 1 - np.maximum(shocks[-1] - 0.5, 0) / 5

    slopes, shocks = np.linspace(0.3, 0.1, dimensions), np.random.default_rng(1).standard_normal((dimensions, 10**6))
    outcomes = gain(shocks) + slopes @ shocks + 0.1 * ((slopes @ shocks) ** 2 - slopes @ slopes)
    expected = np.quantile([-outcomes, outcomes], 0.99, axis=1)
    np.testing.assert_allclose(quantiles(dimensions, gain, slopes, 0.1, paths=131), expected, rtol=0.01)


def test_a_bound_that_holds_more_than_the_tail_is_the_quantile():
    found = quantiles(2, lambda shocks: np.maximum(shocks[0] - 1, 0) - 0.08)
    assert found[0] == pytest.approx(0.08, rel=1e-12)
    assert found[1] == pytest.approx(norm.ppf(0.99) - 1.08, rel=0.005)


def test_a_gain_that_is_never_a_loss_has_no_margin_to_post():
    np.testing.assert_allclose(quantiles(2, lambda z: 1 + (z * z).sum(axis=0)), [0, 1 + chi2.ppf(0.99, 2)], rtol=0.005)


def test_a_gain_that_is_no_number_gives_no_number():
    assert np.isnan(quantiles(2, lambda shocks: np.where(shocks[0] > 1, np.nan, shocks[0]))).all()
