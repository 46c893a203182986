"""The command's output and exit status."""

import errno
import json
import math
import sys
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import pytest

from flows import api
from flows.cli.output import progress_bars
from xvalib.errors import InputError, Problem
from xvalib.examples import catalogue
from xvalib.store.artifacts import Store, default_root


def raising(error):
    def action():
        raise error

    return action


def substitute(monkeypatch, name, row):
    """Have a run's table of that name hold this row alone."""

    def launch(*given, usual=api.launch):
        table = getattr(results := usual(*given), name)
        return replace(results, **{name: table.from_pylist([row], table.schema)})

    monkeypatch.setattr(api, "launch", launch)


def test_version(xva):
    assert xva("--version").out == f"xva {version('xva-engine')}\n"


@pytest.mark.parametrize(
    "arguments",
    [
        "",
        "run",
        "run missing.toml",
        "check missing.toml",
        "demo --until kva",
        "demo --set paths",
        "example nothing here",
        "example swap",
        "cache",
        "cache prune --older-than 3",
        "cache prune --max-size=-1GB",
    ],
)
def test_bad_usage_is_status_2_and_a_message(xva, arguments):
    done = xva(*arguments.split())
    assert (done.status, done.out) == (2, "")
    assert done.err


def test_json_is_alone_on_standard_output_and_has_no_nan(xva, tiny_run_file, stages, monkeypatch):
    stages.actions["mtm"] = lambda: print("a library's chatter")
    substitute(monkeypatch, "xva", {"name": "[b]", "value": 1.5, "std_error": math.nan, "ci_high": math.inf})
    done = xva("run", tiny_run_file, "--json", "--until", "mtm")
    printed = json.loads(done.out, parse_constant=pytest.fail)
    (row,) = printed["results"]
    assert (row["name"], row["value"], row["std_error"], row["ci_high"]) == ("[b]", 1.5, None, None)
    assert [stage["name"] for stage in printed["stages"]] == ["inputs", "scenarios", "mtm"]
    assert "no output folder was written" in done.err


def test_json_holds_the_errors(xva, tiny_run_file, monkeypatch):
    error = {"layer": "ec", "source": "nested", "effect": -2.5, "exceeds_interval": True}
    substitute(monkeypatch, "errors", error)
    (row,) = json.loads(xva("run", tiny_run_file, "--json").out)["errors"]
    assert row == error | dict.fromkeys(("metric", "std_error", "measure", "size"))


def test_stopping_at_a_stage_that_is_not_needed_says_where_the_run_stopped(xva, tiny_run_file):
    done = xva("run", tiny_run_file, "--set", 'metrics=["cva"]', "--until", "capital", "--out", "out")
    assert "Stopped after cva, as these metrics do not need capital; no output folder was written." in done.out


def test_the_demo_takes_the_run_options(xva, tiny_run_file, stages, monkeypatch):
    monkeypatch.setattr("xvalib.examples.folder", {"bank": tiny_run_file.parent}.get)
    assert xva("demo", "--set", "simulation.paths=500", "--rerun", "report").status == 0
    job = stages.calls["report"].job
    assert (job.settings.simulation.paths, job.out, job.rerun) == (500, Path("xva-demo").absolute(), "report")


def test_an_unusable_output_folder_is_reported_with_the_tables_problems(xva, run_file, stages):
    trades = run_file.with_name("trades.csv")
    trades.write_text(trades.read_text().replace("equity_forward", "[/swop]"))
    done = xva("run", run_file, "--out", trades)
    assert done.status == 2
    assert "is not a folder" in done.err and "[/swop]" in done.err
    assert not stages.calls


@pytest.mark.parametrize("name", ["xva.csv", "manifest.json"])
def test_a_folder_in_the_place_of_an_output_file_is_found_first(xva, run_file, stages, name):
    Path("out", name).mkdir(parents=True)
    done = xva("run", run_file, "--out", "out")
    assert done.status == 2 and name in done.err
    assert not stages.calls


@pytest.mark.parametrize("command", ["check", "run", "run --out=", "check --set simulation.paths=0"])
def test_a_fault_in_an_override_is_blamed_on_it_and_unknown_columns_are_shown(xva, run_file, command):
    spots = run_file.with_name("spots.csv")
    spots.write_text("".join(f"{line},desk\n" for line in spots.read_text().splitlines()))
    done = xva(*command.split(), run_file, "--set", "bank.name=NOBODY")
    assert done.status == 2 and "run.toml" not in done.err
    assert '--set, key bank.name: no credit name "NOBODY"' in done.err
    assert 'Notice: spots.csv: column "desk" is not known' in done.err


def test_an_unusable_store_is_named(xva, run_file, monkeypatch):
    monkeypatch.setenv("XVA_HOME", str(run_file))
    done = xva("run", run_file)
    assert done.status == 2 and "XVA_HOME" in done.err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError([Problem("run.toml", cause="memory_limit is too small")]), 2, "memory_limit is too small"),
        (OSError(errno.ENOSPC, "No space left on device"), 1, "No space left on device"),
        (MemoryError(), 1, "out of memory"),
        (KeyboardInterrupt(), 1, "interrupted"),
    ],
)
def test_a_stage_that_fails_ends_the_run(xva, tiny_run_file, stages, error, status, message):
    stages.actions["mtm"] = raising(error)
    done = xva("run", tiny_run_file, "--json")
    assert (done.status, done.out) == (status, "")
    assert message in done.err
    assert "im" not in stages.calls


def test_an_example_is_listed_copied_and_checked_but_never_overwritten(xva):
    assert all(name in xva("example").out for name in catalogue())
    assert xva("example", "swap", "mine").status == 0
    assert "The inputs are valid." in xva("check", "mine/run.toml").out
    assert json.loads(xva("check", "mine/run.toml", "--json").out)["results"]
    Path("mine/run.toml").write_text("edited")
    assert xva("example", "swap", "mine").status == 2
    assert Path("mine/run.toml").read_text() == "edited"


def test_check_says_which_extras_the_run_lacks_here(xva, monkeypatch):
    monkeypatch.delenv("NUMBA_ENABLE_CUDASIM", raising=False)
    monkeypatch.setattr("tasks.runtime.cluster.find_spec", lambda name: None)
    monkeypatch.setattr("xvalib.kernels.choice._obstacle", lambda: "no device")
    xva("example", "swap", "mine")
    assert "cannot run" not in xva("check", "mine/run.toml").out
    done = xva("check", "mine/run.toml", "--set", "simulation.backend=cuda", "--set", "simulation.workers=2")
    assert done.status == 0
    assert "simulation.backend: no device" in done.out and "simulation.workers: needs Dask" in done.out


@pytest.mark.parametrize("command", ["check", "run", "risk", "whatif", "aggregate"])
def test_a_folder_given_as_the_run_file_is_answered_with_the_file_in_it(xva, command):
    xva("example", "swap", "mine")
    done = xva(command, "mine")
    assert done.status == 2 and f"Did you mean {Path('mine', 'run.toml').absolute()}?" in done.err


def test_the_cache_is_listed_and_pruned(xva):
    assert xva("cache", "list").out.startswith("0 artifacts")
    for key in ("one", "two"):
        Store(default_root()).obtain("mtm", key, lambda folder: (folder / "cube").write_bytes(bytes(10**6)))
    assert "2 artifacts, 2.0 MB" in xva("cache", "list").out
    assert "Removed 0 artifacts" in xva("cache", "prune").out
    assert "Removed 0 artifacts" in xva("cache", "prune", "--older-than", "1h").out
    assert "Removed 1 artifact and freed 1.0 MB" in xva("cache", "prune", "--max-size", "1.5mb").out
    assert "Left: 0 artifacts" in xva("cache", "prune", "--all").out


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_bars_are_drawn_only_on_a_terminal(capsys, monkeypatch, terminal):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with progress_bars() as progress:
        progress("[/paths]", 1, 4)
    out, err = capsys.readouterr()
    assert (out, "[/paths]" in err, "25%" in err) == ("", terminal, terminal)
