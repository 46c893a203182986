"""Programs written against release 836def0 keep working, and what it stored still opens.

That release wrote everything in `format_1`, from the run folder `book` there. Never write those files again.
"""

import csv
import dataclasses
import inspect
import json
import math
import shutil
from datetime import date
from importlib import import_module
from operator import attrgetter, itemgetter
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pydantic import TypeAdapter

import flows
from flows.cli import _parser, main
from flows.end_of_day import EndOfDayRequest, end_of_day, end_of_day_job
from xvalib.errors import Problem
from xvalib.report.manifest import plain
from xvalib.results import MartingaleTest, Results, StageRun
from xvalib.settings import Settings

STORED = Path(__file__).with_name("format_1")
INTERFACE = json.loads((STORED / "interface.json").read_text())
FIGURE = ("scope", "name", "metric")


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))
    monkeypatch.setenv("XVA_HOME", "store")


def rows(file):
    with open(file, newline="") as stream:
        return list(csv.DictReader(stream))


def assert_same_figures(new_file, old_file, labels, figure="value"):
    """The release drew other random numbers, so a figure agrees within its noise, or to rounding if it has none."""
    old = rows(old_file)
    kinds = {(row.get("scope"), row.get("metric")) for row in old}  # other metrics and scopes may have been added
    new = [row for row in rows(new_file) if (row.get("scope"), row.get("metric")) in kinds]
    assert [[row[key] for key in labels] for row in new] == [[row[key] for key in labels] for row in old]
    assert list(new[0])[: len(old[0])] == list(old[0])  # new columns go last
    for ours, theirs in zip(new, old, strict=True):
        assert (ours.get("std_error") == "") == (theirs.get("std_error") == "")  # a quantile has none
        noise = math.hypot(*(float(row.get("std_error", 0) or "inf") for row in (ours, theirs)))
        assert float(ours[figure]) == pytest.approx(float(theirs[figure]), rel=1e-7, abs=1e-6 + 4 * noise), ours


def flags(parser, name=""):
    found = {}
    for action in parser._actions:
        if hasattr(action, "add_parser"):
            for command, own in action.choices.items():
                found |= flags(own, f"{name} {command}".strip())
        else:
            found.setdefault(name, set()).update(action.option_strings or [action.metavar])
    return found


def test_every_command_keeps_its_flags():
    now = flags(_parser())
    assert not {name: lost for name, old in INTERFACE["commands"].items() if (lost := set(old) - now[name])}


@pytest.mark.parametrize(("name", "old"), INTERFACE["signatures"].items())
def test_the_python_names_keep_their_arguments(name, old):
    function = flows.InputError.__init__ if name == "InputError" else attrgetter(name)(flows)
    parameters = list(inspect.signature(function).parameters.values())
    assert [f"{each.name}:{each.kind.name}" for each in parameters][: len(old)] == old
    assert all(each.default is not each.empty for each in parameters[len(old) :])


@pytest.mark.parametrize("kind", [Results, StageRun, MartingaleTest, Problem])
def test_what_they_return_and_raise_keeps_its_fields(kind):
    assert set(INTERFACE["fields"][kind.__name__]) <= {each.name for each in dataclasses.fields(kind)}


@pytest.mark.slow
def test_the_entry_points_of_deployments_keep_their_names_and_parameters():
    for path, old in INTERFACE["flows"].items():
        module, _, name = path.rpartition(".")
        flow = getattr(import_module(module), name)
        assert flow.name == old["name"]
        assert list(flow.parameters.properties)[: len(old["parameters"])] == old["parameters"]


def test_a_manifest_still_gives_its_settings():
    manifest = json.loads((STORED / "results" / "manifest.json").read_text())

    def holds(now, old):
        return all(holds(now[key], each) for key, each in old.items()) if isinstance(old, dict) else now == old

    assert manifest["format_version"] == 1
    assert holds(plain(TypeAdapter(Settings).validate_python(manifest["settings"])), manifest["settings"])


def test_a_run_replaces_a_results_folder_with_the_same_tables(stored):
    flows.run("book/run.toml", out="results")
    old, new = (json.loads((root / "results" / "manifest.json").read_text()) for root in (STORED, Path()))
    assert old.keys() <= new.keys() and old["outputs"].keys() <= new["outputs"].keys()
    assert old["inputs"] == new["inputs"]
    for name in ("xva", "profiles", "npv", "errors"):
        now, then = (pq.read_schema(root / "results" / f"{name}.parquet") for root in (Path(), STORED))
        assert list(now)[: len(then)] == list(then)  # new columns go last
    assert_same_figures("results/xva.csv", STORED / "results/xva.csv", [*FIGURE, "method"])
    assert_same_figures("results/profiles.csv", STORED / "results/profiles.csv", [*FIGURE, "date"])
    assert_same_figures("results/npv.csv", STORED / "results/npv.csv", ["id", "netting_set"], "npv")
    new, old = (rows(root / "results/errors.csv") for root in (Path(), STORED))
    labels = itemgetter("layer", "source", "metric", "measure")
    assert list(map(labels, new)) == list(map(labels, old))


def test_the_next_day_is_attributed_against_a_stored_end_of_day_run(stored):
    Path("book/spots.csv").write_text("name,value\nUSDEUR,0.88\n")
    request = EndOfDayRequest("book/run.toml", "nights", date(2026, 1, 16), ('metrics=["cva","dva"]',))
    results = end_of_day(end_of_day_job(request.run), request)
    assert not [notice for notice in results.notices if "unexplained" in notice or "not compared" in notice]
    assert_same_figures("nights/2026-01-16/moves.csv", "moves.csv", [*FIGURE, "previous_as_of", "previous"], "current")
    for new, old in zip(rows("nights/2026-01-16/moves.csv"), rows("moves.csv"), strict=True):
        for cause in ("time", "market"):  # the change of random numbers is all under `settings`
            assert float(new[cause]) == pytest.approx(float(old[cause]), abs=float(old["std_error"]) / 5)
        assert {float(new[cause]) for cause in ("ended_trades", "new_trades", "agreements", "unexplained")} == {0}


def test_the_inputs_that_an_end_of_day_run_kept_repeat_it(stored):
    flows.run("nights/2026-01-15/as_read/run.toml", out="again")
    assert_same_figures("again/xva.csv", "nights/2026-01-15/xva.csv", [*FIGURE, "method"])


def test_a_store_is_listed_read_and_pruned_but_never_taken_for_this_version(stored, capsys):
    assert main(["cache", "list"]) == 0 and "2 artifacts" in capsys.readouterr().out
    (old,) = Path("store").glob("artifacts/scenarios/*/states/*.arrow")
    results = flows.run("book/run.toml", overrides={"simulation.paths": 2}, until="scenarios")
    assert [stage.state for stage in results.stages] == ["computed"] * 2
    (new,) = set(Path("store").glob("artifacts/scenarios/*/states/*.arrow")) - {old}
    assert pa.ipc.open_file(old).read_all().schema == pa.ipc.open_file(new).read_all().schema
    assert main(["cache", "prune", "--all"]) == 0 and "Removed 4 artifacts" in capsys.readouterr().out
