"""What a run keeps for its audit, and `xva verify`."""

import getpass
import hashlib
import json
import shutil
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import flows
from flows.end_of_day import EndOfDayRequest, end_of_day, end_of_day_job
from tests.flows.stock_options import write_book
from xvalib.examples import copy_example
from xvalib.layers.evaluation import cva

RELEASED = Path(__file__).parents[1] / "compatibility" / "format_1"


def sha256(path):
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def manifest(folder="out"):
    return json.loads(Path(folder, "manifest.json").read_text())


def restamp(*names, **changes):
    """Make the manifest list these files as they now are."""
    found = manifest() | changes
    found["outputs"] |= {name: sha256(f"out/{name}") for name in names}
    Path("out/manifest.json").write_text(json.dumps(found))


def differences(xva, folder="out"):
    done = xva("verify", folder, "--json")
    printed = json.loads(done.out)
    found = {(row["file"], row["check"]): row["detail"] for row in printed["results"] if row["result"] == "differs"}
    assert (done.status, printed["verified"]) == ((1, False) if found else (0, True))
    return found


@pytest.fixture
def out():
    flows.run(write_book("book"), out="out", overrides=["simulation.seed=5"])


def test_a_moved_folder_is_verified_with_nothing_else_and_is_not_changed(out, xva):
    found = manifest()
    assert found["inputs_sha256"] == {path.stem: sha256(path) for path in Path("book").glob("*.csv")}
    assert found["as_read"] == {path.name: sha256(path) for path in Path("out/as_read").iterdir()}
    assert timedelta(0) <= datetime.now(UTC) - datetime.fromisoformat(found["time"]) < timedelta(hours=1)
    assert found["user"] == getpass.getuser()
    shutil.rmtree("book")
    before = contents(Path("out").rename("moved"))
    done = xva("verify", "moved", "--json", "--set=simulation.threads=1")
    assert done.status == 0 and {stage["state"] for stage in json.loads(done.out)["stages"]} == {"computed"}
    assert contents("moved") == before and not list(Path("store/unfinished").iterdir())


def test_figures_that_the_store_got_wrong_are_found(xva, monkeypatch):
    with monkeypatch.context() as patch:
        rows = cva.xva_rows
        patch.setattr(cva, "xva_rows", lambda a, b, found, c: rows(a, b, found._replace(values=found.values * 2), c))
        flows.run(write_book("book"), out="out")
    assert {("xva.csv", "figures"), ("xva.parquet", "figures")} <= differences(xva).keys()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["xva.csv", "xva.parquet"])
def test_an_edited_figure_is_named_even_if_its_digest_was_mended(out, xva, name):
    table = pq.read_table("out/xva.parquet")
    value = table["value"][0].as_py()
    if name == "xva.csv":
        Path("out/xva.csv").write_text(Path("out/xva.csv").read_text().replace(str(value), str(value * 1.0000001)))
    else:
        values = pa.array([value * 1.0000001, *table["value"].to_pylist()[1:]])
        pq.write_table(table.set_column(3, "value", values), "out/xva.parquet")
    assert differences(xva).keys() == {(name, "digest"), (name, "figures")}
    restamp(name)
    ((key, detail),) = differences(xva).items()
    assert key == (name, "figures") and detail.startswith("row 2 (bank, total, cva) has value")


@pytest.mark.slow
def test_a_row_that_was_taken_out_is_named_and_rounding_is_not(out, xva):
    value, lines = pq.read_table("out/xva.parquet")["value"][0].as_py(), Path("out/npv.csv").read_text().splitlines()
    Path("out/xva.csv").write_text(Path("out/xva.csv").read_text().replace(str(value), str(value * (1 + 1e-13))))
    Path("out/npv.csv").write_text(f"{lines[0]}\n{lines[2]}\n")
    restamp("xva.csv", "npv.csv")
    ((key, detail),) = differences(xva).items()
    assert key == ("npv.csv", "figures") and "CALL" in detail and detail.endswith("is missing")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["as_read/credit.csv", "as_read/run.toml", "report.html"])
def test_a_file_that_changed_or_left_is_named(out, xva, name):
    with Path("out", name).open("a") as file:
        file.write("\n")
    assert differences(xva).keys() == {(name, "digest")}
    Path("out", name).unlink()
    assert differences(xva) == {(name, "digest"): "it is missing"}


def test_another_version_is_told_and_does_not_fail(out, xva):
    restamp(version="0.0.1")
    done = xva("verify", "out")
    assert done.status == 0 and "the engine's version was 0.0.1" in " ".join(done.out.split())


def test_the_kept_run_file_runs_back_into_its_own_folder(out, xva):
    copies, figures = contents("out/as_read"), Path("out/xva.csv").read_bytes()
    assert xva("run", "out/as_read/run.toml", "--out=out").status == 0
    assert (contents("out/as_read"), Path("out/xva.csv").read_bytes()) == (copies, figures)
    assert xva("run", "out/as_read/run.toml", "--out=out", "--set=simulation.seed=6").status == 0
    assert Path("out/xva.csv").read_bytes() != figures and not differences(xva)
    Path("out/as_read/spots.csv").write_text(Path("book/spots.csv").read_text().replace("100", "120"))
    edited = contents("out")
    done = xva("run", "out/as_read/run.toml", "--out=out")
    assert done.status == 2 and "as_read/spots.csv" in done.err and contents("out") == edited


def test_copies_leave_with_their_run_and_are_known_without_its_manifest(out):
    for file in Path("out").glob("*.*"):
        file.unlink()
    run_file = Path("book/run.toml")
    run_file.write_text(run_file.read_text().replace('correlations = "correlations.csv"', ""))
    flows.run(run_file, out="out")
    assert not Path("out/as_read/correlations.csv").exists()


def test_a_table_that_changes_during_the_run_leaves_no_copy_and_no_verdict(stages, xva):
    stages.actions["report"] = lambda: write_book("book", spot=1.0)
    flows.run(write_book("book"), out="out")
    assert not Path("out/as_read").exists() and "changed during the run" in manifest()["notices"][-1]
    assert differences(xva).keys() == {("as_read/spots.csv", "digest")}


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        ["risk", "--risk=credit_delta", "--factor=A"],
        ["whatif", "--add=book/new.csv", "--remove=FORWARD"],
        ["stress", "--scenarios=book/shifts.csv"],
        ["aggregate"],
    ],
    ids=lambda command: command[0],
)
def test_a_study_is_repeated_with_its_own_options_and_tables(xva, command):
    if command == ["aggregate"]:
        copy_example("cube", Path("book"))
    else:
        header, call, _ = Path(write_book("book")).with_name("trades.csv").read_text().splitlines()
        Path("book/new.csv").write_text(f"{header}\n{call.replace('CALL', 'NEW')}\n")
        Path("book/shifts.csv").write_text("scenario,risk,factor,shift\nwider,credit,A,0.01\n")
    assert xva(command[0], "book/run.toml", *command[1:], "--out=out").status == 0
    shutil.rmtree("book")
    assert not differences(xva)


@pytest.mark.slow
def test_frames_are_kept_and_verified(xva):
    rows = [{"netting_set": name, "counterparty": "A"} for name in ("NS_A", "NS_B")]
    flows.run(write_book("book"), out="out", overrides={"inputs.netting_sets": rows})
    assert Path("out/as_read/netting_sets.parquet").exists() and not differences(xva)
    assert xva("explain", "out", "book/run.toml").status == 0


@pytest.mark.slow
def test_a_night_is_verified_but_for_its_moves(xva):
    for day in (date(2026, 1, 15), date(2026, 1, 16)):
        request = EndOfDayRequest(write_book("book"), "nights", day)
        end_of_day(end_of_day_job(request.run), request)
    done = xva("verify", "nights/2026-01-16")
    assert done.status == 0 and "Not checked\n  - moves.csv" in done.out


@pytest.mark.slow
def test_released_folders_are_run_again_from_their_manifests(xva):
    shutil.copytree(RELEASED / "nights" / "2026-01-15", "night")
    found = differences(xva, "night")  # as the random numbers have changed since
    assert {check for _, check in found} == {"figures"} and ("npv.csv", "figures") not in found
    assert "standard errors" in found["xva.csv", "figures"]
    assert "not the engine that wrote the folder" in " ".join(xva("verify", "night").out.split())
    shutil.copytree(RELEASED / "results", "out")
    assert "/data/xva/book/trades.csv" in differences(xva)["as_read/trades.csv", "digest"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("notes.txt", "", "holds no results"),
        ("tune.parquet", "", "`xva tune`"),
        ("manifest.json", "[1]", "cannot be read"),
        ("manifest.json", '{"format_version": 2, "version": "9.0"}', "later version"),
    ],
)
def test_a_folder_with_no_run_is_refused(xva, name, content, message):
    Path("out").mkdir()
    Path("out", name).write_text(content)
    done = xva("verify", "out")
    assert done.status == 2 and message in done.err
