"""Each loop against the same sum in plain NumPy, on shapes that do not fill a tile or a vector."""

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermeval

from xvalib.kernels import credit, margin, splines, sums, tiled, valuation
from xvalib.kernels.backend import Backend
from xvalib.kernels.linear import DateSpan, Survivors, combine, combine_survivors, sparse

CPU = Backend()
pytestmark = pytest.mark.parametrize(("seed", "paths"), [(0, 1), (3, 21), (1, 131), (4, 263), (2, 1100)])


def test_combine(seed, paths):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(9, 14)) * (rng.random((9, 14)) < np.linspace(0, 1, 9)[:, None])
    matrix[:, :3] = 0
    constants, source = rng.normal(size=9), rng.normal(size=(14, paths))
    found = CPU.combine(sparse(matrix, constants), source[3:], 3)
    np.testing.assert_allclose(found, matrix @ source + constants[:, None], atol=1e-13)


def test_rows_that_read_alike_go_together_and_change_no_bit(seed, paths):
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


def test_rows_that_are_not_contiguous(seed, paths):
    rng = np.random.default_rng(seed)
    matrix, source = sparse(rng.normal(size=(5, 9))), rng.normal(size=(9, 2 * paths))
    out = np.full((5, 3 * paths), np.nan)
    CPU.launch(combine, paths, matrix, source[:, ::2], 0, out[:, ::3])
    np.testing.assert_array_equal(out[:, ::3], CPU.combine(matrix, source[:, ::2].copy()))
    assert np.isnan(out[:, 1::3]).all() and np.isnan(out[:, 2::3]).all()


@pytest.mark.parametrize(("given", "wanted"), [(np.int64, np.float32), (np.bool_, np.float64)])
def test_rows_of_other_types(seed, paths, given, wanted):
    rng = np.random.default_rng(seed)
    matrix, source, out = (
        rng.normal(size=(5, 9)),
        rng.integers(3, size=(9, paths)).astype(given),
        np.empty((5, paths), wanted),
    )
    CPU.launch(combine, paths, sparse(matrix), source, 0, out)
    np.testing.assert_allclose(out, matrix @ source, rtol=1e-6, atol=1e-12)


def test_a_span_writes_its_own_paths_alone_and_to_the_same_bits(seed, paths):
    rng = np.random.default_rng(seed)
    matrix, source = sparse(rng.normal(size=(6, 9))), rng.normal(size=(9, paths))
    whole = CPU.combine(matrix, source)
    for start, stop in np.sort(rng.integers(paths + 1, size=(20, 2))).tolist():
        out, expected = np.full((2, 6, paths), np.nan)
        combine.on_cpu(start, stop, matrix, source, 0, out)
        expected[:, start:stop] = whole[:, start:stop]
        np.testing.assert_array_equal(out, expected)


def basis_of(rng, paths):
    """Return three factors on two states, of which the second has no series; their logs; and the basis."""
    series = valuation.Series(np.array([0, 5, 5, 6]), np.array([11, 10, 10]), rng.random(3), rng.random(3))
    loadings, constants, states = rng.normal(size=(3, 2)), rng.normal(size=3), rng.normal(size=(2, paths))
    logs = loadings @ states + constants[:, None]
    expected = np.exp(logs[0]) * hermeval(series.scales[0] * states[1] - series.shifts[0], np.eye(5))
    matrix = sparse(np.column_stack([np.zeros((3, 10)), loadings]), constants)
    return tiled.SeriesOnPaths(series, matrix, states, 10), logs, np.vstack([expected, np.exp(logs[2])])


def test_hermite_basis(seed, paths):
    basis, logs, expected = basis_of(np.random.default_rng(seed), paths)
    others, out = np.empty((3, paths)), np.empty((6, paths))
    CPU.launch(valuation.hermite_basis, paths, *basis, others, out)
    np.testing.assert_allclose(out, expected, rtol=1e-12, atol=1e-11)
    np.testing.assert_allclose(others[1], logs[1], atol=1e-13)


def test_values_from_tiles_are_those_of_the_whole_basis(seed, paths):
    basis, *_ = basis_of(rng := np.random.default_rng(seed), paths)
    matrix, whole, out = sparse(rng.normal(size=(7, 6))), np.empty((6, paths)), np.empty((7, paths))
    CPU.launch(valuation.hermite_basis, paths, *basis, np.empty((0, paths)), whole)
    alive, nodes = rng.random((3, 7)) < 0.7, np.sort(rng.integers(3, size=paths))
    listed = Survivors(nodes, nodes.searchsorted(range(3), side="right"), np.argsort(~alive), alive.sum(axis=1))
    tiled.series_values(basis, matrix, listed, out)
    np.testing.assert_array_equal(out, CPU.combine(matrix, whole) * alive[nodes].T)
    tiled.series_values(basis, matrix, Survivors._make(each[:0] for each in listed), out)
    np.testing.assert_array_equal(out, CPU.combine(matrix, whole))


def test_products_on_a_pattern(seed, paths):
    basis, _, right = basis_of(rng := np.random.default_rng(seed), paths)
    used, left, chunk = rng.random((10, 6)) < 0.25, rng.normal(size=(10, paths)), 50
    used[4:8] = False
    pattern = sums.pattern_of(used)
    rows = np.arange(10).repeat(np.diff(pattern.starts))
    assert {*zip(*np.nonzero(used), strict=True)} <= {*zip(rows, pattern.columns, strict=True)}
    expected = np.add.reduceat(left[rows] * right[pattern.columns], range(0, paths, chunk), axis=1).T
    whole, from_tiles = np.full((2, *expected.shape), np.nan)
    CPU.launch(sums.pattern_products, len(whole) * len(pattern.rows), pattern, left, right, chunk, whole)
    tiled.series_products(basis, pattern, left, chunk, from_tiles)
    np.testing.assert_allclose([whole, from_tiles], [expected, expected], rtol=1e-10, atol=1e-9)


def test_the_largest_of_each_row(seed, paths):
    rng = np.random.default_rng(seed)
    usual = np.maximum(rng.normal(size=(4, 8 * paths)) - np.array([[0], [1.7], [3], [9]]), 0.0)  # ever more ties
    sampled_high, sampled_low, blank = usual.copy(), usual.copy(), usual.copy()
    sampled_high[:, ::8] += 10
    sampled_low[:, ::8] -= 10
    blank[0, -1] = np.nan
    for rows in (usual, sampled_high, sampled_low, blank):
        for k in (1, paths // 2 + 1, 8 * paths):
            np.testing.assert_array_equal(CPU.largest(rows, k), np.sort(rows)[:, -k:])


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
