"""Each loop against the same sum in plain NumPy, on shapes that do not fill a tile or a vector."""

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermeval

from xvalib.kernels import credit, margin, splines, valuation
from xvalib.kernels.backend import Backend
from xvalib.kernels.linear import DateSpan, Survivors, combine_survivors, sparse

CPU = Backend()
pytestmark = pytest.mark.parametrize(("seed", "paths"), [(0, 1), (1, 131), (2, 300)])


def test_combine(seed, paths):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(9, 14)) * (rng.random((9, 14)) < np.linspace(0, 1, 9)[:, None])
    matrix[:, :3] = 0
    constants, source = rng.normal(size=9), rng.normal(size=(14, paths))
    found = CPU.combine(sparse(matrix, constants), source[3:], 3)
    np.testing.assert_allclose(found, matrix @ source + constants[:, None], atol=1e-13)


def test_rows_that_read_alike_go_in_pairs_and_change_no_bit(seed, paths):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(8, 14)) * (rng.random((8, 14)) < 0.9)
    matrix[3] = 0
    constants, source = rng.normal(size=8), rng.normal(size=(14, paths))
    whole = sparse(matrix, constants)
    assert set(np.diff(whole.starts)) == {0, 16}
    alone = np.vstack([CPU.combine(sparse(matrix[[n]], constants[[n]]), source) for n in range(8)])
    np.testing.assert_allclose(alone, matrix @ source + constants[:, None], atol=1e-13)
    np.testing.assert_array_equal(CPU.combine(whole, source), alone)

    alive, nodes, out = rng.random((3, 8)) < 0.7, np.sort(rng.integers(3, size=paths)), np.empty((8, paths))
    ends, rows = nodes.searchsorted(range(3), side="right"), np.argsort(~alive, axis=1, kind="stable")
    CPU.launch(combine_survivors, paths, whole, Survivors(nodes, ends, rows, alive.sum(axis=1)), source, out)
    np.testing.assert_array_equal(out, alone * alive[nodes].T)


def test_hermite_basis(seed, paths):
    rng = np.random.default_rng(seed)
    series = valuation.Series(np.array([0, 5, 5, 6]), np.array([11, 10, 10]), rng.random(3), rng.random(3))
    logs, states, out = rng.normal(size=(3, paths)), rng.normal(size=(2, paths)), np.empty((6, paths))
    CPU.launch(valuation.hermite_basis, paths, series, logs, states, 10, out)
    expected = np.exp(logs[0]) * hermeval(series.scales[0] * states[1] - series.shifts[0], np.eye(5))
    np.testing.assert_allclose(out, np.vstack([expected, np.exp(logs[2])]), atol=1e-11)


def test_sum_products(seed, paths):
    rng = np.random.default_rng(seed)
    cubics = margin.Cubics(np.array([0, 0, 7]), rng.integers(5, size=(7, 3)), rng.normal(size=7))
    source, out = rng.normal(size=(5, paths)), np.full((2, paths), np.nan)
    CPU.launch(margin.sum_products, paths, cubics, source, out)
    np.testing.assert_allclose(out, [np.zeros(paths), cubics.weights @ source[cubics.rows].prod(axis=1)], atol=1e-12)


def test_spline_values(seed, paths):
    rng = np.random.default_rng(seed)
    fit = splines.Splines(rng.normal(size=(3, 2)), *rng.normal(size=(2, 3, 2, splines.KNOTS)), -0.5)
    shared, own, out = rng.normal(size=(9, paths)), rng.normal(size=(3, paths)), np.empty((3, paths))
    weights, constants = rng.normal(size=(6, 9)), rng.normal(size=6)
    weights[2, 2:], weights[3, :5], weights[4] = 0, 0, 0  # a pair that reads alike, one that does not, and an empty row
    matrix = sparse(weights, constants)
    CPU.launch(splines.spline_values, paths, fit, matrix, shared, own, out)
    parts = weights @ shared + constants[:, None]
    inputs = np.stack([own, parts[1::2] + fit.own[:, 1:] * own], axis=1)
    bent = (fit.bends[..., None] * np.maximum(inputs[:, :, None] - fit.knots[..., None], 0)).sum(axis=(1, 2))
    np.testing.assert_allclose(out, np.maximum(parts[::2] + fit.own[:, :1] * own + bent, -0.5), atol=1e-12)


def test_default_dates_and_sums(seed, paths):
    rng = np.random.default_rng(seed)
    members = [[0], [1], [2], [0, 2]]
    shifts, integral = (np.cumsum(rng.uniform(0, 0.2, (7, n)), axis=0) for n in (4, paths))
    shifts, loadings = (shifts - shifts[0]).T, np.array([0.0, 0.5, 0.0, 1.0])
    uniforms, default_dates = rng.integers(0, 2**32, (4, paths), np.uint32), np.full((3, paths), credit.NEVER, np.int32)
    shocks = credit.Shocks(np.array([0, 1, 2, 3, 5]), np.concatenate(members), loadings, np.zeros(4, int))
    with_largest = np.column_stack([shifts, shifts[:, -1]]).copy()
    CPU.launch(
        credit.apply_shocks, paths, shocks, with_largest, DateSpan(10, 10, 16), uniforms, integral, default_dates
    )
    survival = np.exp(-shifts[:, :, None] - loadings[:, None, None] * (integral - integral[0]))
    arrivals = np.where((uniforms[:, None] + 0.5) / 2**32 > survival, 10 + np.arange(7)[:, None], credit.NEVER).min(
        axis=1
    )
    assert np.array_equal(
        default_dates, [arrivals[[name in each for each in members]].min(axis=0) for name in range(3)]
    )

    counterparty_weights = credit.CounterpartyWeights(np.array([2, 0, 2, 1]), rng.normal(size=4))
    values, total = rng.normal(size=(4, paths)), np.ones(paths)
    CPU.launch(credit.add_defaulting, paths, counterparty_weights, values, default_dates, 12, 14, total)
    np.testing.assert_allclose(
        total,
        1 + counterparty_weights.weights @ (values * np.isin(default_dates[counterparty_weights.names], [13, 14])),
    )
