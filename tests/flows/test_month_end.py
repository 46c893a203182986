"""The files of month end, through the commands."""

import csv
import json

import openpyxl
import pytest

import flows
from flows.cli import main
from flows.xva import RunRequest
from tests.inputs.run_folder import SWAP, write_csv, write_run
from xvalib.errors import InputError
from xvalib.examples import folder

EXTRA = 'cashflows = true\nworkbook = true\npaths = ["vm"]\n[simulation]\npaths = 64\ngrid = "2Y"\n'


@pytest.fixture
def run_file(tmp_path):
    limits = "counterparty,limit\nALPHA,1\n"
    path = write_run(tmp_path, f"[outputs]\n{EXTRA}", trades=[SWAP | {"id": "=1+1"}], limits=limits)
    path.write_text('metrics = ["cva"]\n' + path.read_text())
    return path


def sheets(out):
    """Return the workbook's rows, once each sheet is seen to be as long as its table's file."""
    found = {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(out / "results.xlsx")}
    files = {path.stem: list(csv.reader(path.read_text().splitlines())) for path in out.glob("*.csv")}
    assert {name: len(rows) for name, rows in found.items()} == {name: len(rows) for name, rows in files.items()}
    assert "results.xlsx" in json.loads((out / "manifest.json").read_text())["outputs"]
    return found


def test_a_run_writes_them_all_and_the_next_removes_what_it_lacks(run_file, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["run", str(run_file), "--out", str(out)]) == 0
    assert "BREACH" in (printed := capsys.readouterr().out) and "paths_vm.parquet has no row" in printed
    found = sheets(out)
    assert found["npv"][1][0] == found["cashflows"][1][0] == "=1+1" and found["limits"][1][-1] is True
    assert main(["run", str(run_file), "--json"]) == 0
    assert [row["breach"] for row in json.loads(capsys.readouterr().out)["limits"]] == [True]
    flows.run(run_file, out=out, overrides=[f"outputs.{key}=false" for key in ("cashflows", "workbook", "paths")])
    assert not [path.name for name in ("cashflows*", "*.xlsx", "paths*") for path in out.glob(name)]


@pytest.mark.parametrize("name", ["limits.csv", "cashflows.csv", "results.xlsx", "paths_vm.parquet"])
def test_a_users_file_is_not_replaced(run_file, tmp_path, name):
    (out := tmp_path / "out").mkdir()
    (out / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        RunRequest(str(run_file), str(out)).job()


@pytest.mark.slow
def test_other_commands_write_a_workbook_and_say_what_they_do_not(run_file, tmp_path, capsys):
    write_csv(added := tmp_path / "new.csv", [SWAP])
    assert main(["whatif", str(run_file), "--add", str(added), "--out", str(tmp_path / "quote")]) == 0
    assert "outputs.cashflows is for xva run" in capsys.readouterr().out and "levels" in sheets(tmp_path / "quote")

    party = next(csv.DictReader((folder("cube") / "netting_sets.csv").read_text().splitlines()))["counterparty"]
    write_csv(limits := tmp_path / "limits.csv", [{"counterparty": party, "limit": 0}])
    settings = "--set", f"inputs.limits={limits}", "--set", "outputs.workbook=true"
    assert main(["aggregate", str(folder("cube") / "run.toml"), "--out", str(tmp_path / "cube"), *settings]) == 0
    assert sheets(tmp_path / "cube")["limits"][1][::6] == (party, True)


def test_a_portfolio_lists_the_flows_of_the_trades_that_it_was_given(run_file):
    edited = flows.Portfolio.read(run_file).add([SWAP]).remove("=1+1")
    assert set(edited.run(until="mtm").tables["cashflows"]["id"].to_pylist()) == {"SWP"}
