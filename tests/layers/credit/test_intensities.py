"""CIR factors and the defaults that they drive, against closed forms."""

from datetime import timedelta

import numpy as np
import pytest

from tests.inputs.run_folder import AS_OF, SWAP, TABLES
from tests.layers.books import paths_of, tree_of
from tests.layers.credit.books import FAST, SLOW, cir, cir_survival, is_about, level_and_integral, name, shock
from xvalib.models.factors import Factor, FactorKind
from xvalib.models.intensities import cir_bond
from xvalib.sampling.streams import Stream, root_ids

FACTORS = {
    "feller holds": cir("ALPHA", 0.5, 0.04, 0.18, 0.03),
    "feller fails": cir("ALPHA", 0.1, 0.1, 0.5, 0.1),
    "from zero": cir("ALPHA", 3.0, 0.2, 1.0, 0.0),
}


def unshifted(folder, factor, grid):
    """Return a name whose curve is the factor's own."""
    days = np.arange(1, 140) * 14
    survival = cir_survival(factor, days / 365)
    credit = [
        {"name": "ALPHA", "date": AS_OF + timedelta(int(day)), "recovery": 0.4, "survival_probability": alive}
        for day, alive in zip(days, survival, strict=True)
    ]
    return tree_of(folder, {"credit": credit, "model": [*TABLES["model"], factor]}, grid)


@pytest.mark.parametrize("grid", ["3M", "1Y"])
@pytest.mark.parametrize("factor", FACTORS.values(), ids=FACTORS)
def test_a_factor_has_the_cir_distribution(tmp_path, factor, grid):
    tree = unshifted(tmp_path, factor, grid)
    block, (speed, mean, volatility, today) = paths_of(tree, 40_000), list(factor.values())[1:]
    for index in tree.timeline.grid[[1, 3, -1]].tolist():
        years = tree.timeline.years(0, index)
        (level, integral), left = level_and_integral(tree, block, index), np.exp(-speed * years)
        expected = mean + (today - mean) * left
        variance = volatility**2 / speed * (1 - left) * (today * left + mean * (1 - left) / 2)
        assert level.min() > -1e-15
        assert is_about([level, (level - expected) ** 2], [expected, variance])
        assert is_about([np.exp(-integral), block.default_dates[0] > index], cir_survival(factor, years))


@pytest.mark.parametrize("factor", FACTORS.values(), ids=FACTORS)
def test_inner_paths_survive_as_their_nodes_level_says(tmp_path, factor):
    tree = unshifted(tmp_path, factor, "1Y")
    block, origin, last = paths_of(tree, 200), int(tree.timeline.grid[2]), int(tree.timeline.grid[5])
    levels = level_and_integral(tree, block, origin)[0]
    surviving = np.flatnonzero(block.default_dates[0] > origin)
    for node in surviving[np.argsort(levels[surviving])[[0, len(surviving) // 2, -1]]]:
        inner = tree.branch(block, origin, last, (np.full(20_000, node), np.arange(20_000)), Stream.CAPITAL)
        expected = cir_survival(factor, tree.timeline.years(origin, last), levels[node])
        probabilities = tree.survivals.of(tree.groups[0]).survival_probability(inner, origin, last)[0]
        assert is_about([probabilities, inner.default_dates[0] > last], expected)


def test_shifts_fit_each_curve_and_shared_factors_tie_the_names(tmp_path):
    names = ["ALPHA", "BETA", "GAMMA"]
    book = {
        "trades": [SWAP | {"id": each, "netting_set": each} for each in names],
        "netting_sets": [{"netting_set": each, "counterparty": each} for each in names],
        "model": [*TABLES["model"], FAST, SLOW],
        "credit": [name("ALPHA", 0.15, "SLOW", 3), name("BETA", 0.2, "SLOW", 4), name("GAMMA", 0.1, "FAST")],
        "shocks": [shock("CRASH", "ALPHA|GAMMA", 0.04, "SLOW")],
    }
    tree = tree_of(tmp_path, book, "1Y")
    block, last = tree.from_today(root_ids(Stream.CHECK, 0, 40_000)), tree.timeline.last
    years, (alpha, beta, gamma) = tree.timeline.years(0, last), block.default_dates > last
    curves, probabilities = (
        np.exp(-np.array([0.15, 0.2, 0.1]) * years),
        tree.survivals.of(tree.groups[0]).survival_probability(block, 0, last),
    )
    assert is_about([alpha, beta, gamma], curves)
    assert is_about(probabilities, curves)

    def slow(loading):
        return cir_survival(SLOW, years, loading=loading)

    # ALPHA's whole loading on the factor is 3 + 1. It shares the shock with GAMMA, which must count once.
    together = curves[0] * curves[1] * slow(8) / slow(4) ** 2
    assert together > 1.1 * curves[0] * curves[1]
    assert is_about([alpha & beta, alpha & gamma], [together, curves[0] * curves[2] * np.exp(0.04 * years)])


def test_the_bond_is_the_textbooks_and_has_its_limits():
    rng, days = np.random.default_rng(1), np.array([1, 90, 3650, 10_000])

    def ours(speed, mean, volatility, level, loading):
        factor = Factor("F", FactorKind.CREDIT, "EUR", speed, np.zeros(0, int), np.array([volatility]), mean, level)
        constant, slope = cir_bond(factor, loading, days)
        return np.exp(constant - slope * level)

    for *terms, loading in rng.random((50, 5)) * [3, 0.2, 1, 0.2, 5] + 0.01:
        assert ours(*terms, loading) == pytest.approx(cir_survival(cir("F", *terms), days / 365, None, loading))
    years = days / 365
    assert ours(0.5, 0.04, 0.0, 0.01, 1) == pytest.approx(np.exp(-0.04 * years - 0.06 * np.expm1(-0.5 * years)))
    assert ours(0.0, 0.04, 0.0, 0.01, 2) == pytest.approx(np.exp(-0.02 * years), rel=1e-5)
