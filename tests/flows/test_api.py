"""What the flow asks of its stages."""

import subprocess
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import flows
from flows.api import launch
from flows.xva import RunRequest
from xvalib.studies.risk.choices import RiskChoices

ALWAYS = ["inputs", "scenarios", "mtm", "im", "cva"]


@pytest.mark.parametrize(
    ("metrics", "more"),
    [
        (["exposure"], []),
        (["cva", "mva"], []),
        (["fva"], ["fva"]),
        (["ec"], ["fva", "capital"]),
        (["kva"], ["fva", "capital"]),
    ],
)
def test_only_the_needed_stages_run_and_each_reads_those_before(tiny_run_file, stages, metrics, more):
    results = flows.run(tiny_run_file, overrides={"metrics": metrics})
    expected = [*ALWAYS, *more, "report"]
    assert [stage.name for stage in results.stages] == expected
    assert [call.parents for call in stages.calls.values()] == [expected[:i] for i in range(len(expected))]


def test_rerun_forces_a_stage_and_those_after(tiny_run_file):
    for rerun in (None, "cva"):
        results = launch(RunRequest(str(tiny_run_file), rerun=rerun, risk=RiskChoices(("cva",), ("credit_delta",))))
    computed = [stage.name for stage in results.stages if stage.state == "computed"]
    assert computed == ["cva", "fva", "capital", "risk", "report"]


@pytest.mark.parametrize(("until", "last", "writes"), [("mtm", "mtm", False), ("report", "report", True)])
def test_until_stops_and_writes_only_after_the_report(tiny_run_file, stages, until, last, writes):
    results = flows.run(tiny_run_file, out="out", until=until)
    assert results.stages[-1].name == last
    assert stages.calls["inputs"].job.out == (Path("out").absolute() if writes else None)
    assert Path("out").exists() == writes


def test_overrides_may_be_a_mapping_of_python_values(run_file, stages):
    grid = (date(2027, 1, 15), date(2060, 1, 15))
    overrides = {
        "simulation": {"paths": np.int64(1234), "grid": grid},
        "bank.hurdle_rate": np.float64(0.125),
        "inputs.trades": run_file.with_name("trades.csv").rename('my "trades".csv').absolute(),
    }
    flows.run(run_file, overrides=overrides, until="inputs")
    settings = stages.calls["inputs"].job.settings
    assert (settings.simulation.paths, settings.sources.grid, settings.bank.hurdle_rate) == (1234, grid, 0.125)
    assert Path(settings.sources.files["trades"]).samefile('my "trades".csv')


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"rerun": "kva"}, 'no stage "kva"'),
        ({"until": "MTM"}, 'no stage "MTM"'),
        ({"rerun": "capital", "until": "mtm"}, "capital comes after mtm"),
        ({"out": "book/run.toml"}, "it is not a folder"),
        ({"out": "book/run.toml/out"}, "run.toml is not a folder"),
        ({"out": "x" * 300}, "too long"),
        ({"out": ""}, "empty"),
        ({"overrides": "simulation.paths=-1"}, "simulation.paths"),
        ({"overrides": {"bank.name": None}}, "key bank.name: a run file cannot hold None"),
        ({"overrides": {"simulation": {"grid": [object()]}}}, "key simulation.grid: a run file cannot hold"),
        ({"overrides": [("simulation.paths", 5)]}, "is not KEY=VALUE"),
    ],
)
def test_a_bad_request_runs_nothing(run_file, stages, arguments, cause):
    with pytest.raises(flows.InputError, match=cause):
        flows.run(run_file, **arguments)
    assert not stages.calls


def test_a_scheduled_date_on_undated_files_gets_a_notice(run_file):
    run_file.with_name("spots.csv").rename(run_file.with_name("spots-2026-01-16.csv"))
    for spots, day, noticed in [("spots-{as_of}.csv", 16, False), ("spots-2026-01-16.csv", 19, True)]:
        job = RunRequest(str(run_file), overrides=(f"inputs.spots={spots}",), as_of=date(2026, 1, day)).job()
        assert job.settings.sources.as_of == date(2026, 1, day)
        assert any("another day's" in notice for notice in job.settings.notices) == noticed


@pytest.mark.parametrize(("file", "culprit"), [("tasks.py", "tasks.py"), ("tasks/__init__.py", "tasks")])
def test_a_users_module_that_hides_a_package_is_named_and_not_run(tmp_path, file, culprit):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("print('ran')")
    (tmp_path / "script.py").write_text("import flows\nflows.run('run.toml')")
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=False)
    assert f'ImportError: {tmp_path / culprit} hides the package "tasks"' in done.stderr
    assert not done.stdout


def test_the_results_carry_their_assumptions(run_file):
    overrides = {"simulation": {"paths": 1234, "seed": 77, "grid": "6M"}, "bank.hurdle_rate": "12%"}
    lines = dict(flows.run(run_file, overrides=overrides, until="inputs").assumptions)
    assert lines["Run file"] == str(run_file)
    assert lines["Simulation"] == "1,234 paths, sampler mc, seed 77"
    assert "6M" in lines["Grid"] and "simulation.seed" in lines["Overridden keys"]
    assert all(words in lines["Bank"] for words in ("funding spread", "hurdle rate 12%", "EC confidence"))
