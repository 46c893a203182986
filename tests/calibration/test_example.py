import json
from dataclasses import replace

from flows.cli import main
from tests.inputs.run_folder import load
from xvalib.examples import copy_example, folder
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.report.summary import describe_fits
from xvalib.snapshot.quotes import calibration_table

RUN_FILE = folder("quotes") / "run.toml"


def example(name):
    return read_inputs(read_settings(folder(name) / "run.toml").sources)


def test_the_table_has_every_instrument_and_check_prints_it(capsys):
    rows = calibration_table(example("quotes")).to_pylist()
    lines = [
        (folder("quotes") / f"{name}.csv").read_text().splitlines() for name in ("curves", "volatilities", "credit")
    ]
    assert len(rows) == sum(len(each) - 1 for each in lines)
    assert all(row["error"] == row["repriced"] - row["quote"] and abs(row["error"]) < 1e-12 for row in rows)
    assert main(["check", str(RUN_FILE), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    understood = {row["label"]: row["text"] for row in printed["results"]}
    assert all(f" {row['bucket']} " in understood[f"Fit of {row['factor']}"] for row in rows)
    assert printed["notices"] == []


def test_nothing_fitted_is_an_empty_table(tmp_path):
    table = calibration_table(load(tmp_path))
    assert (table.num_rows, table.column_names) == (0, ["factor", "kind", "bucket", "quote", "repriced", "error"])


def test_many_credit_names_share_a_line_that_shows_the_worst():
    inputs = example("bank")
    spreads = dict(inputs.calibration.cds_spreads)
    spreads["Demo Bank"] = replace(spreads["Demo Bank"], repriced=spreads["Demo Bank"].quotes - [0, 2e-4, 0, 0, 0])
    lines = describe_fits(replace(inputs, calibration=replace(inputs.calibration, cds_spreads=spreads)))
    assert lines == [("Fit of credit", "105 CDS spreads of 21 names, largest error in bp: Demo Bank 3Y -2")]


def test_the_fit_is_cached_until_a_quote_changes(tmp_path, capsys):
    def run():
        arguments = ["--out", str(tmp_path / "out"), "--json", "--set", "simulation.paths=500"]
        assert main(["run", str(tmp_path / "run.toml"), *arguments]) == 0
        printed = json.loads(capsys.readouterr().out)
        cva = next(row["value"] for row in printed["results"] if (row["name"], row["metric"]) == ("BETA", "cva"))
        return printed["stages"][0]["state"], cva

    copy_example("quotes", tmp_path)
    _, cva = run()
    assert run() == ("cached", cva)
    quotes = tmp_path / "volatilities.csv"
    quotes.write_text(quotes.read_text().replace("5Y,,,,8%", "5Y,,,,9%"))
    state, higher = run()
    assert state == "computed"
    assert higher > cva
