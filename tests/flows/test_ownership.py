"""No command replaces or removes a file that it cannot show to be its own."""

import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import flows
from flows.end_of_day import EndOfDayRequest, end_of_day, end_of_day_job
from xvalib.errors import InputError
from xvalib.examples import copy_example
from xvalib.report import ownership
from xvalib.report.folder import write_csv, write_study
from xvalib.report.manifest import RUN_RECORD

RELEASED = Path(__file__).parents[1] / "compatibility" / "format_1"
FEW = ["simulation.paths=16", "simulation.grid=5Y"]
CUBE = [*FEW, "outputs.cube=cube.arrow"]


def contents(folder):
    return {str(path): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def outputs(folder):
    return json.loads(Path(folder, "manifest.json").read_text())["outputs"]


@pytest.fixture
def book():
    copy_example("swap", Path("book"))
    return "book/run.toml"


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (["run"], "npv.csv"),
        (["run"], "manifest.json"),
        (["run", "--set=outputs.cube=cube.arrow"], "cube.arrow"),
        (["risk"], "sensitivities.csv"),
        (["whatif", "--remove=IRS_20Y"], "exposure.csv"),
        (["compress", "--netting-set=A"], "proposal.csv"),
        (["tune", "--metric=cva", "--target-error=5%"], "tune.txt"),
        (["compare", "--metric=cva"], "compare.parquet"),
        (["aggregate"], "report.html"),
        (["samplers"], "samplers.csv"),
        (["demo"], "xva.csv"),
    ],
)
def test_a_file_of_the_users_is_refused_before_any_work(xva, stages, command, name):
    copy_example("cube" if command == ["aggregate"] else "swap", Path("book"))
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    done = xva(
        command[0], *([] if command[0] in ("samplers", "demo") else ["book/run.toml"]), *command[1:], "--out=out"
    )
    assert (done.status, stages.calls, contents("out")) == (2, {}, {str(Path("out", name)): b"mine"})
    assert f"{name}, which is not xva's own" in done.err


@pytest.mark.slow
def test_an_input_named_like_a_table_is_refused_only_if_the_run_has_that_table(book):
    copy_example("quotes", Path("quoted"))
    for folder in ("quoted", "book"):
        Path(folder, "model.csv").rename(Path(folder, "calibration.csv"))
    before, renamed = contents("quoted"), [*FEW, "inputs.model=calibration.csv"]
    with pytest.raises(InputError, match=r"calibration\.csv, which is an input"):
        flows.run("quoted/run.toml", out="quoted", overrides=renamed)
    assert contents("quoted") == before
    before = contents("book")
    for _ in range(2):
        flows.run(book, out="book", overrides=renamed)
    assert before.items() < contents("book").items() and "calibration.csv" not in outputs("book")


def test_an_output_that_was_edited_or_linked_is_the_users(book):
    flows.run(book, out="out", overrides=FEW)
    Path("out/npv.csv").write_text("with my remarks")
    Path("out/xva.csv").rename("kept.csv")
    Path("out/xva.csv").symlink_to("../kept.csv")
    with pytest.raises(InputError) as caught:
        flows.run(book, out="out", overrides=FEW)
    assert len(caught.value.problems) == 2 and "npv.csv, which has changed since" in str(caught.value)


def test_a_file_that_arrives_during_the_run_stays(book, stages):
    Path("out").mkdir()
    stages.actions["report"] = lambda: Path("out/npv.csv").write_text("mine")
    with pytest.raises(InputError, match=r"npv\.csv"):
        flows.run(book, out="out", overrides=FEW)
    assert os.listdir("out") == ["npv.csv"]


SIGNALLED = """
import os, sys
from pathlib import Path
from xvalib.report import ownership

move, moved = os.replace, []

def signalled(source, target):
    move(source, target)
    moved.append(target)
    if len(moved) == 2:
        os.kill(os.getpid(), int(sys.argv[1]))

os.replace = signalled
with ownership.writing(Path("out"), ownership.Record("record", lambda _: dict.fromkeys("abc"))) as fresh:
    for name in (*"abc", "record"):
        (fresh / name).write_text("new")
"""


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_while_files_are_moved_puts_the_earlier_ones_back(number):
    (out := Path("out")).mkdir()
    for name in ("a", "c", "record"):
        (out / name).write_text("old")
    earlier = contents(out)
    assert subprocess.run([sys.executable, "-c", SIGNALLED, str(number.value)]).returncode == -number
    assert contents(out) == earlier


@pytest.mark.slow
@pytest.mark.parametrize("has_earlier_run", [False, True])
def test_a_run_that_was_killed_at_any_move_can_be_repeated(book, monkeypatch, has_earlier_run):
    if has_earlier_run:
        flows.run(book, out="out", overrides=[*CUBE, "simulation.seed=7"])
    move, states, earlier = os.replace, [], contents(Path("out"))

    def photographed(source, target):
        if Path("out").absolute() in Path(target).parents:
            states.append(shutil.copytree("out", f"killed_{len(states)}"))
        move(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(ownership.os, "replace", photographed)
        flows.run(book, out="out", overrides=FEW)
    assert len(states) == 10 + len(os.listdir("out/as_read")) + has_earlier_run
    for folder in states:
        shutil.rmtree("mended", ignore_errors=True)
        ownership.mend(Path(shutil.copytree(folder, "mended")), RUN_RECORD)
        assert {name.replace("mended", "out", 1): each for name, each in contents("mended").items()} == earlier
        flows.run(book, out=folder, overrides=FEW)
        assert sorted(os.listdir(folder)) == sorted(os.listdir("out"))


@pytest.mark.slow
def test_a_cube_is_in_the_manifest_and_leaves_with_its_figures(book, xva):
    flows.run(book, out="out", overrides=CUBE)
    digest = hashlib.sha256(Path("out/cube.arrow").read_bytes()).hexdigest()
    assert outputs("out")["cube.arrow"] == digest
    assert xva("aggregate", book, "--set=inputs.cube=../out/cube.arrow", f"--set={FEW[1]}", "--out=out").status == 0
    assert outputs("out")["cube.arrow"] == digest and Path("out/cube.arrow").exists()
    flows.run(book, out="out", overrides=FEW)
    assert not Path("out/cube.arrow").exists()


def test_a_cube_that_an_early_manifest_names_only_in_its_settings_is_ours(book):
    flows.run(book, out="out", overrides=CUBE)
    manifest = json.loads(Path("out/manifest.json").read_text())
    del manifest["outputs"]["cube.arrow"]
    Path("out/manifest.json").write_text(json.dumps(manifest))
    shutil.copytree("out", "replaced")
    Path("replaced/cube.arrow").write_text("mine")
    for folder in ("out", "replaced"):
        flows.run(book, out=folder, overrides=FEW)
    assert not Path("out/cube.arrow").exists() and Path("replaced/cube.arrow").read_text() == "mine"


@pytest.mark.parametrize("has_hashes", [True, False])
def test_a_study_replaces_only_its_own_files(has_hashes):
    table, out = pa.table({"paths": [1.5]}), Path("out")
    write_study(out, "compare", table, {}, {"compare.html": "first"})
    if not has_hashes:
        stored = pq.read_table(out / "compare.parquet").replace_schema_metadata({"format_version": "1"})
        pq.write_table(stored, out / "compare.parquet")
        write_csv(stored, out / "compare.csv")
    edited = shutil.copytree(out, Path("edited"))
    write_study(out, "compare", table, {}, {"compare.html": "second"})
    assert (out / "compare.html").read_text() == "second"
    (edited / "compare.csv").write_text("mine")
    with pytest.raises(InputError, match=r"compare\.csv"):
        write_study(edited, "compare", table, {}, {"compare.html": "second"})


def night(*overrides):
    request = EndOfDayRequest("book/run.toml", "nights", date(2026, 1, 15), ('metrics=["cva"]', *FEW, *overrides))
    end_of_day(end_of_day_job(request.run), request)


@pytest.mark.parametrize("edited", [None, "as_read/trades.csv", "as_read/run.toml", "moves.csv"])
@pytest.mark.parametrize("is_released", [True, False])
def test_a_night_is_run_again_unless_a_file_there_is_the_users(is_released, edited):
    shutil.copytree(RELEASED / "book", "book")
    if is_released:
        shutil.copytree(RELEASED / "nights", "nights")
    else:
        night()
    folder = Path("nights/2026-01-15")
    Path("book/spots.csv").write_text(spots := "name,value\nUSDEUR,0.88\n")
    if edited is None:
        night("outputs.cube=cube.arrow")
        assert (folder / "as_read/spots.csv").read_text() == spots
        assert "cube.arrow" in outputs(folder) and (folder / "cube.arrow").exists()
        return
    with (folder / edited).open("a") as file:
        file.write("# mine\n")
    before = contents("nights")
    with pytest.raises(InputError, match=edited):
        night()
    assert contents("nights") == before
