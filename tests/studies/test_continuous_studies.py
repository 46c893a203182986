"""The other commands that build on the main job, in continuous time."""

import math
import shutil
from datetime import date
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import flows
from flows.cli import main
from flows.end_of_day import EndOfDayRequest, end_of_day, end_of_day_job
from tests.compatibility.test_release import STORED
from tests.whatif.small_bank import CONTINUOUS, SETS, TRADES, values, write_bank

CVA = ("bank", "total", "cva")
ONLY_CVA = 'metrics=["cva"]'


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", "")
    monkeypatch.chdir(tmp_path)


def xva(*arguments, keys=()):
    assert main([*map(str, arguments), *(part for key in (CONTINUOUS, *keys) for part in ("--set", key))]) == 0


def cva(rows):
    return next(row for row in rows.to_pylist() if (row["scope"], row["name"], row["metric"]) == CVA)


@pytest.mark.slow
def test_an_exported_cube_gives_the_profiles_and_says_that_its_sums_are_the_grids(tmp_path, capsys):
    run_file, metrics = write_bank(tmp_path / "book", TRADES[:3], SETS[:3]), 'metrics=["exposure","cva"]'
    xva("run", run_file, "--out", "out", keys=[metrics, "outputs.cube=cube.arrow"])
    assert "the days between grid dates" in " ".join(capsys.readouterr().out.split())
    xva("aggregate", run_file, "--out", "again", keys=[metrics, f"inputs.cube={tmp_path / 'out' / 'cube.arrow'}"])
    assert "simulation.time_integration" in capsys.readouterr().out
    first, again = (
        {(row["scope"], row["name"], row["metric"], row["date"]): row["value"] for row in table.to_pylist()}
        for table in (pq.read_table(f"{folder}/profiles.parquet") for folder in ("out", "again"))
    )
    assert again == pytest.approx({key: first[key] for key in again}, rel=1e-9, abs=1e-6)


@pytest.mark.slow
def test_local_models_integrate_each_part(tmp_path):
    run_file = write_bank(tmp_path, TRADES[:2], SETS[:2])
    whole, local, summed = (
        flows.run(run_file, overrides=[ONLY_CVA, "simulation.paths=8000", "simulation.grid=2Y", *keys])
        for keys in ([CONTINUOUS], [CONTINUOUS, "simulation.local_models=true"], [])
    )
    assert "2 local models" in local.stages[1].method
    noise = 4 * math.hypot(cva(whole.xva)["std_error"], cva(local.xva)["std_error"])
    assert abs(cva(local.xva)["value"] - cva(whole.xva)["value"]) < noise
    assert abs(cva(summed.xva)["value"] - cva(whole.xva)["value"]) > 2 * noise


@pytest.mark.slow
def test_tuning_and_comparing_study_the_integral(tmp_path):
    run_file = write_bank(tmp_path / "book", TRADES[:1], SETS[:1])
    xva("tune", run_file, "--metric", "cva", "--target-error", "10%", "--out", "tuned")
    (chosen,) = (row for row in pq.read_table("tuned/tune.parquet").to_pylist() if row["chosen"])
    assert chosen["value"] == values(flows.run("tuned/run.toml", overrides=[ONLY_CVA]).xva)[CVA]
    options = "--metric", "cva", "--methods", "analytic,regression", "--outer-paths", "1000", "--out", "compared"
    xva("compare", run_file, *options)
    direct = cva(flows.run(run_file, overrides=[ONLY_CVA, CONTINUOUS]).xva)
    found = pq.read_table("compared/compare.parquet")["value"].to_pylist()
    assert found == pytest.approx([direct["value"]] * 3, abs=direct["std_error"])


@pytest.mark.slow
def test_nights_are_attributed_after_one_that_the_release_summed_on_the_grid(tmp_path):
    for name in ("book", "nights"):
        shutil.copytree(STORED / name, name)

    def night(day):
        request = EndOfDayRequest("book/run.toml", "nights", date(2026, 1, day), (ONLY_CVA, CONTINUOUS))
        results = end_of_day(end_of_day_job(request.run), request)
        assert not [notice for notice in results.notices if "unexplained" in notice or "full noise" in notice]
        return cva(results.tables["moves"])

    first = night(16)
    Path("book/spots.csv").write_text("name,value\nUSDEUR,0.88\n")
    second = night(19)
    restated = flows.run("nights/2026-01-15/as_read/run.toml", overrides=[ONLY_CVA, CONTINUOUS])
    assert first["previous"] + first["settings"] == pytest.approx(values(restated.xva)[CVA])
    assert (first["market"], second["settings"], second["previous"]) == (0, 0, first["current"])
    assert second["market"] != 0
    assert abs(first["time"]) < first["std_error"] / 5
