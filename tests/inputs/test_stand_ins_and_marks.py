"""One credit curve for many names, and the front office's values."""

import json
from dataclasses import asdict

import numpy as np
import pytest

from flows.cli import main
from tests.inputs.run_folder import EQUITY_FORWARD, FX_FORWARD, SWAP, TABLES, load, only_problem, write_run
from tests.products.today import linear_values

SECTOR = [{"name": "BBB", "tenor": f"{n}Y", "recovery": 0.3, "cds_spread": 0.01 + n / 1000} for n in (1, 5)]
SETS = [{"netting_set": name, "counterparty": client} for name, client in (("NS", "X"), ("N2", "X"), ("N3", "Y"))]


def test_a_curve_that_stands_in_is_like_a_copy_for_each_name(tmp_path):
    cir = {"factor": "BBB", "volatility": 0.01, "mean_reversion": 0.5, "long_run_mean": 0.005, "initial_value": 0.005}
    tables = {"shocks": [{"shock": "S", "names": "X|BETA", "hazard_rate": 0.001}], "model": [*TABLES["model"], cir]}
    copies = [row | {"name": name, "factor": "BBB"} for row in SECTOR for name in "XY"]
    copied = load(tmp_path, netting_sets=SETS, credit=TABLES["credit"] + copies, **tables)
    sets = [SETS[0], *(row | {"credit_curve": "BBB"} for row in SETS[1:])]
    shared = load(tmp_path, netting_sets=sets, credit=TABLES["credit"] + SECTOR, **tables)
    assert shared.credit.counterparties["Y"].driver.factor == "BBB"
    expected = asdict(copied)
    for name in "XY":
        expected["credit"]["counterparties"][name]["proxy"] = "BBB"
    np.testing.assert_equal(asdict(shared), expected)


@pytest.mark.parametrize(
    ("pairs", "cause"),
    [
        ([("X", "BETTA")], 'Did you mean "BETA"'),
        ([("ALPHA", "BETA")], "has a curve of its own"),
        ([("X", "ALPHA"), ("X", "BETA")], "another row"),
    ],
)
def test_a_name_has_one_curve(tmp_path, pairs, cause):
    sets = [
        row | {"counterparty": name, "credit_curve": curve} for row, (name, curve) in zip(SETS, pairs, strict=False)
    ]
    problem = only_problem(tmp_path, netting_sets=sets)
    assert (problem.column, cause in problem.cause) == ("credit_curve", True)


def test_check_reconciles_with_the_front_office(tmp_path, capsys):
    trades = [SWAP, FX_FORWARD, EQUITY_FORWARD, SWAP | {"id": "\x1b[2J"}, SWAP | {"id": "UNMARKED"}]
    values = linear_values(load(tmp_path, trades=trades))
    marks = [values["SWP"] + 99, values["FXF"] + 87, -values["EQF"], 0.0]  # 1bp of 1,000,000 USD is 86 EUR
    marked = [trade | {"front_office_value": mark} for trade, mark in zip(trades, [*marks, ""], strict=True)]
    run_file = str(write_run(tmp_path, trades=marked))
    assert main(["check", run_file, "--json"]) == 0
    rows = {row["id"]: row for row in json.loads(capsys.readouterr().out)["reconciliation"]}
    assert {name: row["agrees"] for name, row in rows.items()} == {"SWP": 1, "FXF": 0, "EQF": 0, "\x1b[2J": 0}
    assert (rows["FXF"]["difference"], rows["FXF"]["allowed"]) == pytest.approx((-87, 86))
    assert main(["check", run_file, "--set", "checks.front_office_tolerance=2bp"]) == 0
    printed = capsys.readouterr().out
    assert "2 of 4 values agree within 2bp" in printed
    assert "but for their sign, which should be the bank's: EQF." in printed
    assert "\x1b" not in printed
