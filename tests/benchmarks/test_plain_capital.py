"""The engine's economic capital against its plain NumPy twin, node by node."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks import plain_capital as plain
from benchmarks.nested_capital import engine_capital, fitted_engine, outer_nodes, twin_capital

NODES, INNER, BATCHES = 8, 4096, 12
FIT_ERROR = 0.02  # of a node's capital, that the engine's regressed reserves may cause


@pytest.fixture(scope="module")
def reserves() -> plain.Reserves:
    return plain.solve_reserves()


def test_the_twins_reserves_today_are_the_references(reserves: plain.Reserves) -> None:
    expected = {(row["name"], row["metric"]): float(row["value"]) for row in plain.references()}
    found = reserves.today()
    assert found == pytest.approx({key: expected[key] for key in found}, rel=2e-3)


@pytest.mark.slow
def test_the_engines_capital_is_the_twins_at_each_node(reserves: plain.Reserves, tmp_path: Path) -> None:
    engine = fitted_engine(tmp_path, 30_000)
    ours = engine_capital(engine, NODES, INNER * BATCHES)
    nodes = outer_nodes(engine, ours.first_paths, NODES)
    assert ours.days.tolist() == plain.GRID
    assert len({tuple(lives) for _, alive in nodes for lives in alive.T}) >= 3, "the nodes must include defaults"

    batches = np.array([twin_capital(reserves, nodes, INNER, seed) for seed in range(BATCHES)])
    twin = batches.mean(axis=0)
    # The engine has as many inner paths in all, and stratifies its defaults, so its error is at most the twin's.
    errors = batches.std(axis=0, ddof=1) * np.sqrt(2 / BATCHES)
    np.testing.assert_array_less(np.abs(ours.levels - twin), 4 * errors + FIT_ERROR * twin + 1e-6)
    # Noise averages out over the nodes, so their sum shows a bias that no single node would.
    assert abs(ours.levels.sum() - twin.sum()) < 3 * np.linalg.norm(errors) + FIT_ERROR / 4 * twin.sum()
