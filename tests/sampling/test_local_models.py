"""Each counterparty on its own factors gives the figures of the global model."""

from datetime import date

import numpy as np
import pytest

import flows
from flows.cli import main
from tests.inputs.run_folder import CDS, SWAPTION, TABLES, load, write_run
from tests.layers.books import CSA, MARKET, MIXED, figure
from tests.risk.ladders import SETTINGS, ladder, risk_of
from xvalib.snapshot.local_models import local_models

_SOON = {"maturity": date(2029, 3, 16)}
_TRADES = {
    "ALPHA": MIXED["IBOR"], "BETA": MIXED["SHARE"], "DELTA": CDS | _SOON | {"underlying": "GAMMA"},
    "GAMMA": MIXED["XCCY"], "OMEGA": SWAPTION | _SOON,
}  # fmt: skip
_CIR = {"factor": "GAMMA", "volatility": 0.1, "mean_reversion": 0.5, "long_run_mean": 0.01, "initial_value": 0.01}
BOOK = MARKET | {
    "trades": [trade | {"id": f"T{9 - n}", "netting_set": name} for n, (name, trade) in enumerate(_TRADES.items())],
    "netting_sets": [{"netting_set": name, "counterparty": name} | (CSA if name == "BETA" else {}) for name in _TRADES],
    "credit": [TABLES["credit"][1] | {"name": name} for name in (*_TRADES, "BANK")],
    "shocks": [{"shock": "CRISIS", "names": "ALPHA|BETA", "hazard_rate": 0.005}],
    "model": [*MARKET["model"], _CIR],
}
LOCAL = {"simulation.local_models": "true"}


def test_each_part_has_just_its_own_factors(tmp_path):
    parts = local_models(load(tmp_path, **BOOK))
    assert {tuple(part.credit.counterparties): [each.name for each in part.dynamics.factors] for part in parts} == {
        ("ALPHA", "OMEGA"): ["EUR"], ("BETA",): ["EUR", "USD", "USDEUR", "STOCK"], ("DELTA",): ["EUR", "GAMMA"],
        ("GAMMA",): ["EUR", "GBP", "GBPEUR", "GAMMA"],
    }  # fmt: skip
    assert parts[1].dynamics.correlation[2, 3] == -0.3


def keyed(table):
    keys = [name for name in ("scope", "name", "metric", "date") if name in table.column_names]
    return {tuple(row[key] for key in keys): (row["value"], row["std_error"]) for row in table.to_pylist()}


def test_figures_are_those_of_the_global_model(tmp_path):
    settings = SETTINGS | {"metrics": "exposure,cva,dva", "simulation.paths": 4096, "simulation.grid": "9M"}
    joint = flows.run(write_run(tmp_path, **BOOK), overrides=settings)
    apart = flows.run(tmp_path / "run.toml", overrides=settings | LOCAL, out=tmp_path / "out")
    assert apart.npv["id"] == joint.npv["id"] and apart.npv["netting_set"] == joint.npv["netting_set"]
    np.testing.assert_allclose(apart.npv["npv"], joint.npv["npv"], rtol=1e-6)
    for ours, theirs in ((keyed(apart.xva), keyed(joint.xva)), (keyed(apart.profiles), keyed(joint.profiles))):
        assert ours.keys() == {key for key in theirs if key[0] != "bank" or key[2] not in ("pfe", "peak_pfe", "eepe")}
        for key, (value, error) in ours.items():
            assert value == pytest.approx(theirs[key][0], rel=1e-6, abs=4.5 * np.hypot(error, theirs[key][1])), key
    parts = [figure(apart, "cva", "counterparty", name) for name in _TRADES]
    assert figure(apart, "cva")[0] == pytest.approx(sum(value for value, _ in parts))
    assert figure(apart, "cva")[1] == pytest.approx(np.hypot.reduce([error for _, error in parts]), rel=0.2)
    assert any("no PFE or EEPE for the bank" in notice for notice in apart.notices)
    again = flows.run(tmp_path / "run.toml", overrides=settings | LOCAL)
    assert {stage.state for stage in again.stages[:-1]} == {"cached"} and "4 local models" in again.stages[1].method


def test_sensitivities_are_those_of_the_global_model(tmp_path):
    book = BOOK | {name: [BOOK[name][n] for n in (0, 1, 3)] for name in ("trades", "netting_sets")}
    run_file, factors = write_run(tmp_path, **book), ("EUR-ESTR", "STOCK", "BANK")
    theirs, ours = (ladder(risk_of(run_file, settings, factors=factors)) for settings in ({}, LOCAL))
    assert [key for key in ours if key[0] == "total"] == [key for key in theirs if key[0] == "total"]
    for key, (value, error) in theirs.items():
        found, noise = ours.get(key, (0, 0))
        assert found == pytest.approx(value, abs=4.5 * np.hypot(error, noise) + 1e-6), key


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "--set=metrics=cva,ec"], "need them all on the same paths: ec"),
        (["run", "--set=metrics=cva", "--set=outputs.cube=cube.arrow"], "needs all trades on the same paths"),
        (["compare", "--set=metrics=cva", "--metric=cva", "--out=out"], "serves only"),
    ],
)
def test_refusals(tmp_path, monkeypatch, capsys, arguments, words):
    monkeypatch.chdir(tmp_path)
    assert main([*arguments, str(write_run(tmp_path)), "--set=simulation.local_models=true"]) == 2
    assert words in capsys.readouterr().err
