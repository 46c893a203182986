"""Sparse roots of the correlations, and the steps that they drive, against dense twins."""

from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import pytest

from tests.sampling.test_whole_paths import ANCHORS, UnitDraws, factor
from xvalib.kernels.backend import Backend
from xvalib.market.curves import Curve
from xvalib.models.correlations import SplitTable, sparse_root
from xvalib.models.factors import Dynamics, FactorKind, Motions
from xvalib.models.forms import PathCovariance
from xvalib.models.gaussian import GaussianModel
from xvalib.models.sparse import SparseMatrix
from xvalib.models.timeline import Timeline
from xvalib.sampling.scheme import SamplingScheme
from xvalib.sampling.streams import Sampler, Stream, root_ids
from xvalib.simulation.scenarios import Scenarios

MARKET = ["EUR", "GBP", "USD", "USDEUR"]
CREDIT = [f"N{n:02}" for n in range(40)]  # more than one batch of them
DAYS = np.array([0, 7, 14, 30, 59, 100, 150])
UNUSED = ("GBP", "N02")
VOLATILITY, LEVEL = 0.01, 1.0  # at which a CIR factor is all but a Brownian motion


def table(implied):
    """Return links to the market, a chain, a star across the batches, and a dense block."""
    size = 0.4 if implied else 0.1
    pairs = {("EUR", "GBP"): 0.6, ("EUR", "USD"): 0.5, ("USD", "USDEUR"): -0.3, ("GBP", "N05"): 0.3, ("N06", "USD"): 0}
    pairs |= {("EUR", name): size for name in CREDIT[::2]} | {(name, "USDEUR"): -size for name in CREDIT[::3]}
    pairs |= dict.fromkeys(pairwise(CREDIT[1:7]), 0.3)
    pairs |= {("N00", name): 0.15 for name in CREDIT[31:38:2]}
    return pairs | {(a, b): 0.45 for a in CREDIT[20:26] for b in CREDIT[20:26] if a < b}


def dense_correlations(pairs, implied):
    """Return the whole matrix. An implied pair is that of the factors' regressions on what they list of the market."""
    names, count = MARKET + CREDIT, len(MARKET)
    given = np.array([[pairs.get((min(a, b), max(a, b)), 1 if a == b else np.nan) for b in names] for a in names])
    market, slopes = np.nan_to_num(given[:count, :count]), np.eye(len(names), count)
    for row, wanted in zip(slopes[count:], given[count:, :count], strict=True):
        listed = ~np.isnan(wanted)
        row[listed] = implied * np.linalg.solve(market[np.ix_(listed, listed)], wanted[listed])
    return np.where(np.isnan(given), slopes @ market @ slopes.T, given)


@pytest.mark.parametrize("implied", [False, True])
def test_the_root_gives_the_table(implied):
    root = SplitTable.of(MARKET, CREDIT, table(implied), implied).root(reordered=implied).dense()
    expected = dense_correlations(table(implied), implied)
    np.testing.assert_allclose(root @ root.T, expected, atol=1e-13)
    if not implied:
        np.testing.assert_allclose(root, np.linalg.cholesky(expected), atol=1e-13)


def test_a_sparse_root_allows_for_full_correlation():
    loadings = np.array([[1, 0, 0], [0, 1, 0], [1, 0, 0], [0.6, 0, 0.8], [0, -1, 0]])
    root = sparse_root(SparseMatrix.from_dense(loadings @ loadings.T)).dense()
    np.testing.assert_allclose(root, loadings @ np.eye(5)[[0, 1, 3]], atol=1e-15)


def scenarios_of(implied, sampler):
    """Return the paths of all but the `UNUSED` factors. A short rate changes its volatility within a step."""
    names, bare = MARKET + CREDIT, factor("", FactorKind.CREDIT, "EUR", 0.0, [], [VOLATILITY])
    factors = (
        factor("EUR", FactorKind.RATE, "EUR", 0.3, [80], [0.002, 0.02]),
        factor("USD", FactorKind.RATE, "USD", 0.05, [], [0.01]),
        factor("USDEUR", FactorKind.FX, "USD", 0.0, [], [0.1]),
        *(replace(bare, name=name, initial_value=LEVEL) for name in CREDIT if name not in UNUSED),
    )
    root = SplitTable.of(MARKET, CREDIT, table(implied), implied).root(reordered=implied)
    kept = [names.index(each.name) for each in factors]
    motions = Motions(tuple(names), np.arange(len(names)), root, len(names), 3, len(MARKET), implied)
    matrix = dense_correlations(table(implied), implied)[np.ix_(kept, kept)]
    model = GaussianModel(Dynamics(factors, matrix[:3, :3], motions.driving(kept, [names[n] for n in kept])))
    np.testing.assert_allclose(model.dynamics.correlations(range(len(kept))), matrix, atol=1e-13)
    timeline = Timeline(date(2026, 1, 31), DAYS, np.arange(len(DAYS)), np.full(len(DAYS), len(DAYS) - 1), ANCHORS)
    return Scenarios(PathCovariance(model, timeline), Curve(DAYS[1:], 0.0 * DAYS[1:]), sampler, Backend()), matrix


def as_equities(model):
    return tuple(replace(each, kind=FactorKind.EQUITY) if each.kind.is_intensity else each for each in model.factors)


def dense_covariance(model, matrix, start, end):
    """Return the covariance of the market's states and the credit levels, in a model where those are equities."""
    return GaussianModel(Dynamics(as_equities(model), matrix)).covariances(start, np.array([end]))[0]


def gaussian_states(model, block, index):
    return block.states.reshape(-1, model.width, block.size)[index, [*range(model.market_width), *model.levels]]


class SmallDraws(UnitDraws):
    """Each draw moves one path alone, and little enough for the CIR steps to be linear in it."""

    size = 1e-4

    def keyed_normals(self, ids, keyed, count):
        normals = np.zeros((count, len(ids)))
        for call, n in np.argwhere(keyed.rows < count).tolist():
            normals[keyed.rows[call, n], self.places.setdefault((keyed.keys[call], n), len(self.places))] = self.size
        return normals


@pytest.mark.parametrize("implied", [False, True])
def test_paths_from_today_have_the_dense_covariance(implied):
    sampler = SmallDraws(1, Backend())
    sampler.places = {}
    scenarios, matrix = scenarios_of(implied, sampler)
    block = scenarios.from_today(root_ids(Stream.OUTER, 0, 1500))
    for index in (3, 5, 6):
        states = gaussian_states(scenarios.model, block, index)
        responses = (states - states[:, -1:]) / sampler.size  # the last path has no draw
        expected = dense_covariance(scenarios.model, matrix, 0, DAYS[index])
        scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
        np.testing.assert_allclose(responses @ responses.T / scale, expected / scale, atol=1e-4)


@pytest.mark.parametrize("implied", [False, True])
def test_inner_paths_have_the_dense_covariance(implied):
    (scenarios, matrix), paths = scenarios_of(implied, Sampler(1, Backend())), 40_000
    model, ids = scenarios.model, root_ids(Stream.CAPITAL, 0, paths)
    node = replace(scenarios.today(), first=4)
    states = gaussian_states(model, scenarios.branch(node, 4, 5, np.zeros(paths, dtype=np.int64), ids), 1)
    expected = dense_covariance(model, matrix, DAYS[4], DAYS[5])
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(np.cov(states) / scale, expected / scale, atol=5 * np.sqrt(2 / paths))
    if not implied:  # whose draws are those of the dense model, one for each state
        dense = scenarios.with_dynamics(Dynamics(as_equities(model), matrix, model.motions))
        node = replace(dense.today(), first=4)
        twin = dense.branch(node, 4, 5, np.zeros(paths, dtype=np.int64), ids).states[dense.model.width :]
        assert (np.abs(states - twin).max(axis=1) < 0.03 * twin.std(axis=1)).all()


@pytest.mark.parametrize("sampler", ["antithetic", "rqmc"])
def test_a_name_keeps_its_path_without_the_others(sampler):
    scenarios, _ = scenarios_of(True, Sampler(1, Backend(), SamplingScheme(sampler, 64, 2)))
    dynamics, ids = scenarios.model.dynamics, root_ids(Stream.OUTER, 0, 64)
    for number in (len(dynamics.factors) - 2, len(dynamics.factors) - 3):  # one with no link, and one of the star
        factors = dynamics.factors[0], dynamics.factors[number]
        motions = dynamics.motions.driving([0, number], [each.name for each in factors])
        alone = scenarios.with_dynamics(Dynamics(factors, np.eye(1), motions)).from_today(ids).states[-2:]
        state = scenarios.model.state_of[number] - scenarios.model.width
        among = scenarios.from_today(ids).states[state : state + 2]
        np.testing.assert_allclose(alone, among, atol=1e-4 * among.std())


def test_a_path_near_zero_moves_no_other():
    scenarios, ids = scenarios_of(True, Sampler(1, Backend()))[0], root_ids(Stream.OUTER, 0, 37)
    dynamics, wild = scenarios.model.dynamics, {"volatilities": np.ones(1), "initial_value": 0.1, "long_run_mean": 0.1}
    factors = tuple(replace(each, **wild) if each.kind.is_intensity else each for each in dynamics.factors)
    scenarios = scenarios.with_dynamics(replace(dynamics, factors=factors))

    def states(own):
        outer = scenarios.from_today(own)
        return np.vstack([outer.states, scenarios.branch(outer, 3, 6, np.arange(len(own)), own).states])

    whole = states(ids)
    assert (whole == -0.1).any()
    assert np.array_equal(np.hstack([states(part) for part in np.split(ids, [1, 4, 20])]), whole)
