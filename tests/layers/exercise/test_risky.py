"""Risky values and exercise boundaries, from the command's files to its tables."""

import csv
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import flows
from flows.cli import main
from tests.layers.books import figure, run
from tests.layers.exercise.contracts import EXERCISABLES, book_of
from xvalib import examples
from xvalib.metrics import RISKY_VALUES

AMERICAN = Path(__file__).parents[2] / "cases" / "american"
CLEAN_CLOSEOUT, RISKY_CLOSEOUT = RISKY_VALUES


def read(path):
    with path.open(newline="") as stream:
        return list(csv.DictReader(stream))


def rows_of(results, table, trade, metric):
    return [row for row in results.tables[table].to_pylist() if (row["id"], row["metric"]) == (trade, metric)]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["grid", "cos", "lsm", "sgbm_now", "sgbm_later"])
def test_every_method_holds_the_american_case_within_its_stated_error(tmp_path, method):
    settings = ["--set", f"early_exercise.method={method}", "--set", "simulation.paths=250"]
    if simulated := method not in ("grid", "cos"):
        settings += ["--set", "early_exercise.paths=1024"]  # fewer than by default, and their errors say so
    assert main(["run", str(AMERICAN / "run.toml"), "--out", str(tmp_path), *settings]) == 0
    found = {row["metric"]: row for row in read(tmp_path / "exercise.csv")}
    reported = {row["metric"]: row["value"] for row in read(tmp_path / "xva.csv")}
    reported["npv"] = read(tmp_path / "npv.csv")[0]["npv"]
    for expected in read(AMERICAN / "expected.csv"):
        row, truth = found[expected["metric"].replace("npv", "clean_value")], float(expected["value"])
        assert row["method"] == method
        assert float(reported[expected["metric"]]) == pytest.approx(float(row["value"]), rel=1e-9)
        assert bool(row["std_error"]) == bool(row["out_of_sample"]) == simulated
        allowed = float(expected["tolerance"])
        assert float(row["value"]) == pytest.approx(truth, abs=allowed + 3 * float(row["std_error"] or 0))
        if row["out_of_sample"]:  # a rule that is not the best can only lose
            assert (
                0.995 * truth
                < float(row["out_of_sample"])
                < truth + allowed + 3 * float(row["out_of_sample_std_error"])
            )


def tree_boundary(days, kept_rate):
    """Return the put's boundary on a binomial tree of 40 steps between exercises, discounted at `kept_rate` more."""
    steps, volatility = 8000, 0.25
    up, levels = np.exp(volatility / np.sqrt(steps)), {}
    rise = (np.exp(0.06 / steps) - 1 / up) / (up - 1 / up)
    values = np.maximum(15 - 15 * up ** np.arange(-steps, steps + 1, 2.0), 0)
    for step in range(steps - 1, 0, -1):
        values = np.exp(-(0.04 + kept_rate) / steps) * (rise * values[1:] + (1 - rise) * values[:-1])
        if step % 40 == 0:
            prices = 15 * up ** np.arange(-step, step + 1, 2.0)
            gains = 15 - prices - values
            if (gains > 0).any():
                last = np.flatnonzero(gains > 0)[-1]
                levels[-(-365 * step // steps)] = np.interp(0, -gains[last : last + 2], prices[last : last + 2])
            values += np.maximum(gains, 0)
    return [levels[day] for day in days]


def test_the_boundaries_are_a_binomial_trees():
    results = flows.run(examples.folder("american_put") / "run.toml", overrides={"simulation.paths": 250})
    levels = {}
    for metric, rate in (("clean_value", 0.0), (RISKY_CLOSEOUT, 0.7 * 0.04 + 0.028)):
        *rows, last = (row for row in rows_of(results, "boundaries", "PUT", metric) if row["date"] > date(2026, 3, 1))
        assert (last["date"], last["level"]) == (date(2027, 1, 15), pytest.approx(15, rel=1e-5))
        levels[metric] = np.array([row["level"] for row in rows])
        expected = tree_boundary([(row["date"] - results.as_of).days for row in rows], rate)
        np.testing.assert_allclose(levels[metric], expected, rtol=1e-3)
        np.testing.assert_allclose([row["shift"] for row in rows], levels[metric] - levels["clean_value"], atol=1e-12)
    assert (levels[RISKY_CLOSEOUT] > levels["clean_value"]).all()


@pytest.mark.parametrize("joint", [0.0, 0.008])
def test_with_one_exercise_date_the_risky_values_have_closed_forms(tmp_path, joint):
    european = EXERCISABLES["USD_CASH"] | {"exercise": "european", "exercise_dates": "2026-09-01"}
    book = book_of({"BOUGHT": european, "SOLD": european | {"direction": "sell"}})
    book |= {"shocks": [{"shock": "BOTH", "names": "ALPHA|BANK", "hazard_rate": joint}]} if joint else {}
    results = run(tmp_path, book, simulation__paths=250, metrics=list(RISKY_VALUES))
    years, (bank, client), spread = 229 / 365, (0.01, 0.02), 0.01
    for row, (holder, writer, funding) in zip(
        results.npv.to_pylist(), [(bank, client, spread), (client, bank, 0.0)], strict=True
    ):
        both = np.exp(-(bank + client - joint) * years)
        ratios = {
            RISKY_CLOSEOUT: np.exp(-(0.6 * writer + funding) * years),
            CLEAN_CLOSEOUT: both + (1 - both) * (0.4 * writer + holder - joint - funding) / (bank + client - joint),
        }
        for metric, ratio in ratios.items():
            assert figure(results, metric, "trade", row["id"])[0] == pytest.approx(row["npv"] * ratio, rel=1e-7)
            (priced,) = rows_of(results, "exercise", row["id"], metric)
            assert priced["adjustment"] == pytest.approx(row["npv"] * (ratio - 1), rel=1e-4)


def test_a_short_american_has_one_level_a_day(tmp_path):
    book = book_of({"PUT": EXERCISABLES["AMERICAN"] | {"maturity": date(2026, 1, 25)}})
    results = run(tmp_path, book, simulation__paths=250, metrics=[RISKY_CLOSEOUT])
    assert [row["date"].day for row in rows_of(results, "boundaries", "PUT", "clean_value")] == list(range(16, 26))


@pytest.mark.slow
def test_the_basket_example_has_the_cva_of_an_independent_simulation():
    """Longstaff-Schwartz on 200,000 paths, apart from this engine, gives 323 +- 1."""
    settings = {"layers.mtm.method": "analytic", "early_exercise.method": "auto", "simulation.paths": 50_000}
    value, error = figure(flows.run(examples.folder("basket_put") / "run.toml", overrides=settings), "cva")
    assert value == pytest.approx(323, abs=1 + 3 * error)
