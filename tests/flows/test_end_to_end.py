"""The command with its real stages, on a small book."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

import flows
from xvalib.store.artifacts import Store, default_root
from xvalib.store.upkeep import list_artifacts

SMALL = ("simulation.paths=500", "simulation.grid=1Y", "layers.ec.inner_paths=128", "layers.ec.outer_paths=16")
SMALL += ("layers.ec.today_paths=1024",)


@pytest.fixture
def run(xva, run_file):
    def command(*options):
        done = xva("run", run_file, "--json", *(f"--set={setting}" for setting in SMALL), *options)
        assert done.status == 0, done.err
        printed = json.loads(done.out)
        # The report is written afresh by every run.
        computed = [stage["name"] for stage in printed["stages"] if stage["state"] == "computed"]
        return printed["results"], [stage for stage in computed if stage != "report"], done.err

    return command


def bank(rows):
    return {row["metric"]: float(row["value"]) for row in rows if row["scope"] == "bank"}


def test_json_files_and_python_agree(run, run_file):
    rows, computed, _ = run("--out", "out")
    assert computed == ["inputs", "scenarios", "mtm", "im", "cva", "fva", "capital"]
    assert {"cva", "mva", "fva", "ec", "kva"} <= set(bank(rows))
    with open("out/xva.csv", newline="", encoding="utf-8") as file:
        assert bank(csv.DictReader(file)) == pytest.approx(bank(rows), rel=1e-12)
    assert Path("out/report.html").is_file()
    assert bank(flows.run(run_file, overrides=SMALL).xva.to_pylist()) == bank(rows)


def test_only_what_a_change_touches_is_recomputed(run):
    first, _, _ = run()
    assert run()[:2] == (first, [])
    assert run("--rerun", "cva")[:2] == (first, ["cva", "fva", "capital"])
    dearer, computed, _ = run("--set", "bank.hurdle_rate=0.25")
    assert computed == ["capital"]
    assert bank(dearer)["kva"] > bank(first)["kva"]
    assert run("--set", "bank.hurdle_rate=0.25", "--rerun", "inputs")[0] == dearer


def test_a_run_resumes_where_another_stopped(run):
    assert run("--until", "mtm", "--out", "out")[1] == ["inputs", "scenarios", "mtm"]
    assert not Path("out").exists()
    assert run()[1] == ["im", "cva", "fva", "capital"]


def test_a_damaged_cube_is_recomputed_to_the_same_figures(run):
    first, _, _ = run()
    (artifact,) = (entry.artifact for entry in list_artifacts(Store(default_root())) if entry.artifact.stage == "mtm")
    cube = min(artifact.path.rglob("*.arrow"))
    content = bytearray(cube.read_bytes())
    content[len(content) // 2] ^= 0x40
    cube.write_bytes(content)
    rows, computed, messages = run()
    assert (rows, computed) == (first, ["mtm"])
    assert "mtm artifact is damaged" in messages


def test_bad_input_leaves_earlier_results_whole(run, xva, run_file):
    run("--out", "out")
    earlier = {file: file.read_bytes() for file in Path("out").rglob("*.*")}
    trades = run_file.with_name("trades.csv")
    trades.write_text(trades.read_text().replace("equity_forward", "equity_froward"))
    done = xva("run", run_file, "--out", "out")
    assert (done.status, done.out) == (2, "")
    assert done.err.count("trades.csv, row") == 2
    assert {file: file.read_bytes() for file in Path("out").rglob("*.*")} == earlier


def test_a_cached_run_loads_nothing_heavy(run, run_file):
    code = "import sys; from flows.cli import main; assert not main(); print(*sys.modules)"
    run()
    command = [sys.executable, "-c", code, "run", run_file, "--out=out", *(f"--set={setting}" for setting in SMALL)]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1].split()
    assert "pyarrow" in loaded and not {"numba", "scipy", "QuantLib", "prefect"}.intersection(loaded)


@pytest.mark.slow
def test_two_processes_share_a_store_and_neither_imports_prefect(run_file):
    code = "import sys; from flows.cli import main; sys.exit(main() or 'prefect' in sys.modules)"
    command = [sys.executable, "-c", code, "run", run_file, "--json", *(f"--set={setting}" for setting in SMALL)]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE) as one,
        subprocess.Popen(command, stdout=subprocess.PIPE) as other,
    ):
        outputs = [process.communicate()[0] for process in (one, other)]
    assert (one.returncode, other.returncode) == (0, 0)
    first, second = map(json.loads, outputs)
    assert first["results"] == second["results"]
    states = [stage["state"] for stage in first["stages"] + second["stages"] if stage["name"] == "mtm"]
    assert sorted(states) == ["cached", "computed"]
