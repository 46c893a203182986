"""The distribution of the states drawn between two simulated dates, worked out exactly from their linear forms."""

from datetime import date

import numpy as np
import pytest

from tests.layers.exercise.contracts import EXERCISABLES, TWO_SHARES, book_of, exercise_tree
from xvalib.models.bisection import Bisection, BridgeLoadings

_STEP = 2  # of the timeline


def path_covariance_of(folder, grid, **tables):
    trades = {"BASKET": EXERCISABLES["BASKET"] | {"maturity": date(2028, 3, 3)}}
    return exercise_tree(folder, book_of(trades) | tables, grid).scenarios.path_covariance


def true_covariance(model, first, second):
    """Return the covariance of all states on two days, by the Markov property."""
    if first > second:
        return true_covariance(model, second, first).T
    own, above = model.transition(second - first)
    return model.covariances(0, np.array([first]))[0] @ (np.diag(own) + np.diag(above[1:], -1)).T


def drawn(path_covariance, states, days):
    """Return the drawn states as rows on the states at both ends and on the normals; and the normals' numbers."""
    loadings = BridgeLoadings(np.arange(len(days)), np.array(states), np.array(days), np.ones(len(days)))
    forms, pairs = Bisection(path_covariance).forms(loadings, np.zeros(len(days)))
    matrix = np.zeros((len(days), 2 * (path_covariance.model.width + len(pairs))))
    np.add.at(matrix, (np.repeat(np.arange(len(days)), np.diff(forms.starts)), forms.columns), forms.values)
    return matrix, pairs


def assert_exact(path_covariance, names):
    model, ends = path_covariance.model, path_covariance.timeline.days[_STEP - 1 : _STEP + 1].tolist()
    inside = np.random.default_rng(1).integers(ends[0] + 1, ends[1] + 1, 4).tolist()
    own = [state for state, factor in enumerate(model.factor_of) if model.factors[factor].name in names]
    points = [(state, day) for day in sorted({ends[0] + 1, *inside, ends[1]}) for state in own]
    matrix, _ = drawn(path_covariance, *zip(*points, strict=True))
    points += [(state, ends[0]) for state in own]
    matrix = np.vstack([matrix, np.eye(matrix.shape[1])[own]])
    source = np.eye(matrix.shape[1])
    source[: 2 * model.width, : 2 * model.width] = np.block(
        [[true_covariance(model, a, b) for b in ends] for a in ends]
    )
    days = {day for _, day in points}
    between = {(a, b): true_covariance(model, a, b) for a in days for b in days}
    expected = np.array([[between[a, b][i, j] for j, b in points] for i, a in points])
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal())) + 1e-30
    np.testing.assert_allclose(matrix @ source @ matrix.T / scale, expected / scale, atol=1e-8)


@pytest.mark.parametrize("grid", ["1x10D,1x1D,1Y", "1x10D,1x3D,1Y", "1M", "1Y"])
def test_a_short_rate_and_its_equities_have_their_joint_distribution(tmp_path, grid):
    assert_exact(path_covariance_of(tmp_path, grid), {"USD", "STOCK", "OTHER"})


@pytest.mark.parametrize("still", ["USD", "STOCK"])
def test_a_factor_may_stand_still_for_the_step(tmp_path, still):
    model = [
        row | {"tenor": tenor, "volatility": row["volatility"] * (row["factor"] != still or tenor != "2Y")}
        for row in TWO_SHARES["model"]
        for tenor in ("1Y", "2Y", "3Y")
    ]
    assert_exact(path_covariance_of(tmp_path, "1Y", model=model), {"USD", "STOCK", "OTHER"})


@pytest.mark.parametrize("name", ["USD", "OTHER"])
def test_one_factor_keeps_its_distribution_when_its_volatility_changes_within_the_step(tmp_path, name):
    model = [
        row | {"tenor": tenor, "volatility": row["volatility"] * scale}
        for row in TWO_SHARES["model"]
        for tenor, scale in (("14M", 2.0), ("17M", 0.0), ("3Y", 0.7))
    ]
    assert_exact(path_covariance_of(tmp_path, "1Y", model=model), {name})


def test_a_days_draw_does_not_depend_on_the_other_days(tmp_path):
    path_covariance = path_covariance_of(tmp_path, "1Y")
    width = path_covariance.model.width
    (alone,), own = drawn(path_covariance, [width - 1], [500])
    (*_, among), pairs = drawn(path_covariance, [0, width - 1, width - 2, width - 1], [400, 501, 700, 500])
    normals = among[2 * width :].reshape(-1, 2)
    np.testing.assert_allclose(np.append(among[: 2 * width], normals[pairs.searchsorted(own)]), alone, atol=1e-15)
    assert not normals[~np.isin(pairs, own)].any()
