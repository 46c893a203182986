"""`xva tune` and `xva compare` with the real stages, on a small book."""

import csv
import json
import shutil
import tomllib
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from flows import study

NESTED = "--set=layers.mtm.method=nested"


@pytest.fixture
def printed(xva):
    def command(*arguments):
        done = xva(*arguments, "--json")
        assert done.status == 0, done.err
        return json.loads(done.out)

    return command


def states(output):
    return {stage["name"]: stage["state"] for stage in output["stages"]}


def files(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir()}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("metric", "options", "inner"),
    [("cva", [NESTED], "layers.mtm.inner_paths"), ("kva", ["--set=simulation.paths=2000"], "layers.ec.inner_paths")],
)
def test_the_tuned_file_gives_the_promised_figure_from_anywhere(printed, run_file, metric, options, inner):
    before = files(run_file.parent)
    options = [*options, "--set=simulation.seed=5", "--set=simulation.grid=1Y", f"--set=metrics={metric}"]
    tuned = printed("tune", "book/run.toml", "--metric", metric, "--target-error", "6%", "--out", "tuned", *options)
    assert tuned["reached"] and inner in tuned["counts"]
    assert files(run_file.parent) == before
    assert pq.read_table("tuned/tune.parquet").schema.metadata[b"format_version"] == b"1"

    Path("far/away").mkdir(parents=True)
    shutil.move("tuned/run.toml", "far/away")
    keys = tomllib.loads(Path("far/away/run.toml").read_text())
    assert keys["simulation"]["seed"] == 5
    assert NESTED not in options or keys["layers"]["mtm"]["recursive"] is False
    bank = printed("run", "far/away/run.toml")["results"][0]
    (chosen,) = (row for row in tuned["results"] if row["chosen"])
    assert (bank["metric"], bank["value"]) == (metric, pytest.approx(chosen["value"], rel=1e-9))
    assert bank["ci_high"] - bank["value"] <= 0.06 * bank["value"]


def test_a_spent_budget_stops_a_run_and_still_gives_a_run_file(xva, run_file, monkeypatch):
    now, run = [0.0], study.Study.run

    def late_after_the_first(self, changes):
        now[0] += 400  # the forecast lets the second run start, and the budget ends under it
        return run(self, changes)

    monkeypatch.setattr(study, "monotonic", lambda: now[0])
    monkeypatch.setattr(study.Study, "run", late_after_the_first)
    options = ["--out=tuned", "--time-budget=10min", "--set=simulation.paths=3000"]
    done = xva("tune", run_file, "--metric=cva", "--target-error=0.02", *options)
    assert "--set simulation.paths=3000 is overridden" in done.out
    assert "sampling and nesting only" in done.out and "sampling and nesting only" in Path("tuned/run.toml").read_text()
    assert done.status == 0
    assert "NOT reached" in done.out and "the time budget ran out" in done.out
    assert tomllib.loads(Path("tuned/run.toml").read_text())["simulation"]["paths"] == 1024


@pytest.mark.slow
def test_compare_shares_stages_and_never_reports_a_cached_time(printed, run_file):
    options = ["--metric=cva", "--out=out", "--layers=im", "--methods=analytic,nested", "--outer-paths=1000"]
    options += ["--set=simulation.grid=1Y", "--set=layers.im.method=analytic"]
    first = printed("compare", run_file, *options, "--inner-paths=64,128")
    rows = {row["variant"]: row for row in first["results"]}
    assert list(rows) == ["reference", "im analytic 1000", "im nested 1000x64", "im nested 1000x128"]
    same, nested = rows["im analytic 1000"], rows["im nested 1000x128"]
    assert (same["gap"], same["seconds"]) == (0, rows["reference"]["seconds"])
    assert (same["reused"], nested["reused"]) == ("inputs|scenarios|mtm|im|cva", "inputs|scenarios|mtm")
    assert 0 < abs(nested["gap"]) < nested["std_error"]
    assert "nested" in nested["bias_source"].split("|")
    with open("out/compare.csv", newline="") as file:
        assert [float(row["value"]) for row in csv.DictReader(file)] == [row["value"] for row in rows.values()]
    assert "<figure" in Path("out/compare.html").read_text()

    second = printed("compare", run_file, *options, "--inner-paths=64,128")
    assert [name for name, state in states(second).items() if state == "computed"] == ["report"]
    assert [row["seconds"] for row in second["results"]] == [row["seconds"] for row in first["results"]]

    earlier = files("out")
    third = printed("compare", run_file, *options, "--inner-paths=64", "--rerun=cva", "--until=cva")
    assert [name for name, state in states(third).items() if state == "computed"] == ["cva"]
    assert (third["out"], files("out")) == (None, earlier)


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("tune", ["--metric=dva"], "--metric: dva needs bank.name"),
        ("compare", ["--metric=exposure"], '--metric: "exposure" is not one of'),
        ("tune", ["--metric=mva", "--set=bank.im_funding_spread=0"], "mva is zero"),
        ("compare", ["--metric=mva", "--set=bank.im_funding_spread=0", "--outer-paths=100"], "mva is zero"),
        ("tune", ["--target-error=5"], "write 5% or 0.05"),
        ("tune", ["--target-error=0"], "--target-error: must be above 0"),
        ("tune", ["--time-budget=0s"], "--time-budget: must be above zero"),
        ("tune", ["--until=mtm"], "nothing to study after mtm"),
        ("compare", ["--rerun=capital"], "does not run the capital stage"),
        ("compare", ["--inner-paths=many"], "is not whole numbers"),
        ("tune", ["--out=book"], "is an input of this study"),
        ("tune", ["--out=other"], "a run file that tune did not write"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(xva, run_file, command, options, message):
    shutil.copytree("book", "other")
    before = files("book")
    target = ["--target-error=5%"] if command == "tune" else []
    done = xva(command, run_file, "--metric=cva", "--out=out", "--json", *target, *options)
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert not Path("out").exists()
    assert files("book") == files("other") == before
