"""Sobol points, their normals, and the rotations that build paths from them."""

import numpy as np
import pytest
from scipy import stats

from xvalib.kernels.backend import Backend
from xvalib.models.timeline import Anchors
from xvalib.sampling.construction import anchor_bridge, end_construction
from xvalib.sampling.keys import keys_of
from xvalib.sampling.scheme import SamplingScheme
from xvalib.sampling.streams import DIMENSIONS, Sampler, Stream, direction_tables, root_ids


def scipy_points(dimensions, numbers):
    """Return SciPy's Sobol points, which it walks in the order of the Gray code."""
    points = stats.qmc.Sobol(dimensions, scramble=False, bits=32).random_base2(int(numbers.max()).bit_length())
    steps = np.arange(len(points))
    return points[np.argsort(steps ^ (steps >> 1))[numbers]].T


def normals(scheme, dimensions, count=None, seed=3, number=0):
    ids = root_ids(Stream.OUTER, 0, scheme.paths)
    return Sampler(seed, Backend(), scheme).quasi_normals(ids, dimensions, count or dimensions, number)


def as_matrix(construction, inputs):
    return Backend().combine(construction.along, Backend().combine(construction.across, np.eye(inputs)))


@pytest.mark.parametrize(("dimensions", "last"), [(DIMENSIONS, 63), (600, 4095), (12, 2**17 - 1)])
def test_points_are_those_of_scipy(dimensions, last):
    numbers, tables = (
        np.random.default_rng(1).integers(last + 1, size=200),
        direction_tables(np.arange(dimensions), last),
    )
    words = np.bitwise_xor.reduce([tables[:, n, numbers >> 8 * n & 255] for n in range(tables.shape[1])])
    np.testing.assert_array_equal(words / 2**32, scipy_points(dimensions, numbers))


def test_plain_points_are_a_balanced_run_through_the_normal_quantile():
    found = normals(SamplingScheme("sobol", 4096), 20)
    np.testing.assert_allclose(found, stats.norm.ppf(scipy_points(20, np.arange(4096, 8192)) + 2.0**-33), atol=1e-8)
    np.testing.assert_allclose(found.mean(axis=1), 0.0, atol=1e-8)


def test_each_replication_is_stratified_and_has_its_own_scrambling():
    levels = stats.norm.cdf(normals(SamplingScheme("rqmc", 1024, 4), 40)).reshape(40, 4, 256)
    assert (np.sort(np.floor(256 * levels)) == np.arange(256)).all()
    squares = 16 * np.floor(16 * levels[0]) + np.floor(16 * levels[1])
    assert (np.sort(squares) == np.arange(256)).all()
    assert len(np.unique(levels)) > 0.99 * levels.size


def test_a_scrambled_point_is_normal_with_independent_coordinates():
    scheme = SamplingScheme("rqmc", 4 * 4096, 4096)
    rows = np.vstack([normals(scheme, 5), normals(scheme, 2, number=1), normals(scheme, 2, seed=4)])[:, 3::4]
    assert min(stats.kstest(row, "norm").pvalue for row in rows) > 1e-3
    assert np.abs(np.corrcoef(rows) - np.eye(len(rows))).max() < 4 / 64


def test_dimensions_past_the_direction_numbers_are_pseudo_random():
    found = normals(SamplingScheme("rqmc", 128, 2), DIMENSIONS + 300)
    assert (np.sort(np.floor(64 * stats.norm.cdf(found[DIMENSIONS - 1, :64]))) == np.arange(64)).all()
    assert stats.kstest(found[DIMENSIONS:].ravel(), "norm").pvalue > 1e-3
    assert found[DIMENSIONS:].mean(axis=1).std() == pytest.approx(128**-0.5, rel=0.15)


@pytest.mark.parametrize("steps", [1, 2, 37, 300])
def test_the_bridge_is_a_rotation_whose_first_level_explains_most(steps):
    days = np.append(0, np.random.default_rng(steps).integers(1, 120, steps).cumsum())
    bridge, matrix = anchor_bridge(Anchors(days, days), steps), np.zeros((steps, steps))
    matrix[np.repeat(np.arange(steps), np.diff(bridge.starts)), bridge.levels] = bridge.weights
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(steps), atol=1e-12)
    explained = ((np.sqrt(np.diff(days))[:, None] * matrix).cumsum(axis=0)[days[1:] < 3000] ** 2).sum(axis=0)
    assert explained[0] > 0.5 * explained.sum()


@pytest.mark.parametrize("points", [2, 37, 256])
def test_a_shuffled_row_has_every_point_once_in_an_order_of_its_own(points):
    sampler, ids = Sampler(1, Backend(), SamplingScheme("sobol", points)), root_ids(Stream.OUTER, 0, points)
    keys = keys_of(np.arange(400))
    found = sampler.sobol_normals(ids, sampler.sobol_rows(np.zeros(400, dtype=np.int64), keys, keys))
    assert (np.sort(found) == np.sort(sampler.quasi_normals(ids, 1, 1))).all()
    if points > 2:
        between = np.corrcoef(found)[np.triu_indices(400, 1)]
        assert between.std() == pytest.approx((points - 1) ** -0.5, rel=0.05)  # that of random permutations


def test_the_end_of_a_short_path_is_set_by_its_first_normals():
    response = np.random.default_rng(2).normal(size=(3, 11))
    matrix = as_matrix(end_construction(response, np.array([1.0, 0.2, 1.0])), 14)
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(11), atol=1e-12)
    np.testing.assert_allclose((response @ matrix)[:, 3:], 0.0, atol=1e-12)
