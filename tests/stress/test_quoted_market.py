"""Shifts of the desk's quoted market, against what its tables give once edited by hand."""

import csv
import shutil
from datetime import timedelta

import numpy as np
import pytest

from tests.stress.stressed_book import scenario_rows, write_table
from xvalib import examples
from xvalib.errors import Diagnostics
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_snapshot
from xvalib.inputs.tables.scenarios import read_scenarios
from xvalib.inputs.text.cells import parse_number
from xvalib.snapshot.quotes import zero_rates
from xvalib.studies.stress.cases import StressedBook

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def desk():
    settings = read_settings(examples.folder("desk") / "run.toml")
    return StressedBook(*read_snapshot(settings.sources), settings.bank)


def shifted(desk, rows):
    (scenario,) = read_scenarios(desk.snapshot.sources, scenario_rows({"one": rows}), Diagnostics())
    return desk.case(scenario, desk.shifted(scenario)).inputs


def by_hand(folder, **edits):
    shutil.copytree(examples.folder("desk"), folder, dirs_exist_ok=True)
    for table, edit in edits.items():
        with (folder / f"{table}.csv").open(encoding="utf-8-sig") as file:
            rows = list(csv.DictReader(file))
        write_table(folder / f"{table}.csv", edit(rows))
    return read_snapshot(read_settings(folder / "run.toml").sources)[1]


def numbers(inputs):
    parts = {name: curve.logs for name, curve in inputs.market.curves.items()}
    parts |= {f"{name} volatility": each.volatilities for each in inputs.dynamics.factors for name in [each.name]}
    parts |= {name: each.survival.logs for name, each in inputs.credit.obligors.items()}
    return parts | {"fx": np.array(list(inputs.market.fx.values())), "flows": inputs.book.flows.amount}


def assert_same(found, expected, base, moved):
    found, expected, base = map(numbers, (found, expected, base))
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-8, atol=1e-11, err_msg=name)
    assert not [name for name in moved if np.allclose(found[name], base[name], rtol=1e-7, atol=0)]


def test_what_is_fitted_on_a_shifted_curve_is_fitted_again(desk, tmp_path):
    def edit(rows):
        shifts, as_of = {"EUR-ESTR": 0.01, "USD-SOFR": -0.005}, desk.inputs.as_of
        rows = [row for row in rows if row["curve"] not in shifts]
        for name, shift in shifts.items():
            curve = desk.inputs.market.curves[name]
            for day, rate in zip(curve.days.tolist(), zero_rates(curve).tolist(), strict=True):
                rows.append({"curve": name, "date": as_of + timedelta(day), "zero_rate": rate + shift})
        return rows

    moved = "EUR-EURIBOR-3M", "USD-IN-EUR", "USD-FEDFUNDS", "EUR volatility", "fx", "Hill Fund", "flows"
    found = shifted(desk, "rates,EUR-ESTR,1%;rates,USD-SOFR,-50bp")
    assert_same(found, by_hand(tmp_path, curves=edit), desk.inputs, moved)


def test_a_fitted_volatility_moves_by_its_quotes_and_takes_the_futures_along(desk, tmp_path):
    def edit(rows):
        for row in (row for row in rows if row["factor"] in ("EUR", "USDBRL")):
            column = "normal_volatility" if row["factor"] == "EUR" else "lognormal_volatility"
            row[column] = 1.5 * parse_number(row[column])
        return rows

    found = shifted(desk, "volatility,EUR,50%;volatility,BRLUSD,50%")
    moved = "EUR volatility", "BRLEUR volatility", "EUR-EURIBOR-3M"
    assert_same(found, by_hand(tmp_path, volatilities=edit), desk.inputs, moved)


def test_standard_cds_quotes_move_with_the_bonds_on_their_names(desk, tmp_path):
    def edit(rows):
        return [row | {"cds_spread": parse_number(row["cds_spread"]) + 0.01} for row in rows]

    assert_same(shifted(desk, "credit,all,1%"), by_hand(tmp_path, credit=edit), desk.inputs, ("BANK", "flows"))
