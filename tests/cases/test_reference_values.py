"""Run folders whose `expected.csv` holds values from ORE, closed forms and quadrature."""

import csv
import tomllib
from pathlib import Path

import pytest

import flows

pytestmark = pytest.mark.slow

# Fewer nested paths than the case's own, against the same tolerances.
OVERRIDES = {
    "full_tree": {"layers.ec.outer_paths": 768, "layers.ec.inner_paths": 1600},
    "barriers": {"simulation.paths": 32_768},
    "ccp": {"layers.ec.outer_paths": 256, "layers.ec.inner_paths": 3200},
    "continuous": {"simulation.paths": 32_768},
    "rates_tree": {"layers.ec.outer_paths": 768, "layers.ec.inner_paths": 1280, "layers.ec.today_paths": 262_144},
    "wrong_way": {"simulation.paths": 100_000},
}
RUN_FOLDERS = sorted(
    path.parent.name for path in Path(__file__).parent.glob("*/expected.csv") if path.with_name("run.toml").exists()
)
WITH_TRADING_LOSS = (
    "ccp",
    "continuous",
    "full_tree",
    "rates_tree",
)  # the others stop before FVA, which makes the martingale test


@pytest.mark.parametrize("case", RUN_FOLDERS)
def test_reference_values_hold(case):
    assert_hold(case, OVERRIDES.get(case, {}))


@pytest.mark.parametrize("case", ["swap", "multi_currency", "collateral", "swaption"])
def test_the_values_of_ore_hold_on_a_quarter_of_the_paths_under_rqmc(case):
    paths = tomllib.loads((Path(__file__).parent / case / "run.toml").read_text())["simulation"]["paths"]
    assert_hold(case, {"simulation.sampler": "rqmc", "simulation.paths": paths // 4})


def assert_hold(case, overrides):
    folder = Path(__file__).parent / case
    results = flows.run(folder / "run.toml", overrides=overrides)
    found = {("npv", row["id"], "npv", ""): row["npv"] for row in results.npv.to_pylist()}
    for file in ("xva", "profiles"):
        for row in getattr(results, file).to_pylist():
            if row["scope"] != "counterparty":
                found[file, row["name"], row["metric"], str(row.get("date", ""))] = row["value"]
    with (folder / "expected.csv").open(newline="") as stream:
        expected = list(csv.DictReader(stream))
    assert expected
    for row in expected:
        key = row["file"], row["name"], row["metric"], row["date"]
        assert found[key] == pytest.approx(float(row["value"]), abs=float(row["tolerance"])), key
    assert (results.martingale is not None) == (case in WITH_TRADING_LOSS)
    assert case not in WITH_TRADING_LOSS or results.martingale.passed
