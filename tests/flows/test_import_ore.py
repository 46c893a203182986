"""`xva import-ore`, from the command line to a run."""

import csv
import json
import math
import sys
from datetime import date
from xml.etree import ElementTree

import pytest
from scipy.stats import norm

from flows.cli import main
from tests.inputs.ore import setups as ore

# It stands in for the package: it keeps the files that it is given, and hands back reports that the test wrote.
FAKE_ORE = """
import os, shutil
from pathlib import Path

class Parameters:
    def fromFile(self, name):
        shutil.copytree(Path(name).resolve().parent, Path(os.environ["FAKE_ORE"], "given"))

class OREApp:
    def __init__(self, parameters, console): pass
    def run(self):
        shutil.copytree(Path(os.environ["FAKE_ORE"], "Output"), "reports")
    def closeLog(self): pass
"""
ALERT = 'ALERT [now] (log.cpp:1) : StructuredMessage {"message": "no quotes", "sub_fields": [{"name": "curveId", "value": "EUR"}]}'  # noqa: E501


@pytest.fixture
def package(tmp_path, monkeypatch):
    (tmp_path / "package").mkdir()
    (tmp_path / "package/ORE.py").write_text(FAKE_ORE)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "package"))
    monkeypatch.setenv("FAKE_ORE", str(tmp_path))
    return ["--ore-python", sys.executable]


def test_an_imported_option_runs_and_has_black_scholes_value_and_exposure(tmp_path, capsys):
    expiry = date(2027, 6, 15)
    forward, spread = ore.equity_forward_price(expiry), 0.25 * math.sqrt((expiry - ore.AS_OF).days / 365)
    high = math.log(forward / 48) / spread + spread / 2
    value = 1000 * ore.factor("EUR", expiry) * (forward * norm.cdf(high) - 48 * norm.cdf(high - spread))
    trades = ore.equity("CALL", "EquityOption", ore.option()), ore.trade("TARF", "FxTaRF")
    still = ore.model(ore.lgm('ccy="EUR"', "0"))
    master = ore.write_setup(tmp_path, *trades, cross_asset=still, forwards={"CALL": forward}, values={"CALL": value})
    command = ["import-ore", str(master), str(tmp_path / "run"), "--reports", str(tmp_path / "Output")]

    assert main(command) == 2
    assert 'trade "TARF": portfolio.xml, line' in capsys.readouterr().err
    assert main([*command, "--leave-out", "TARF", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [row["npv"] for row in printed["results"]] == pytest.approx([value], rel=1e-9)
    assert [each["name"] for each in printed["left_out"]] == ["TARF"]

    assert main(["run", str(tmp_path / "run/run.toml"), "--out", str(tmp_path / "out")]) == 0
    with (tmp_path / "out/profiles.csv").open() as stream:
        row = next(row for row in csv.DictReader(stream) if (row["metric"], row["date"]) == ("epe", "2027-01-15"))
    assert float(row["value"]) == pytest.approx(value, abs=4 * float(row["std_error"]))


def test_without_the_package_the_reports_are_looked_for_in_ores_output_folder(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("xvalib.inputs.ore.importer.own_python", lambda: None)
    master = ore.write_setup(tmp_path, ore.swap())
    assert main(["import-ore", str(master), str(tmp_path / "run")]) == 0
    assert f"Imported 1 trade in 1 netting set, with curves from ORE's reports in {tmp_path}" in capsys.readouterr().out
    (tmp_path / "Output/curves.csv").unlink()
    assert main(["import-ore", str(master), str(tmp_path / "again")]) == 2
    assert "--ore-python" in capsys.readouterr().err


def test_the_package_is_asked_for_curves_values_and_calibration_only(tmp_path, package, capsys):
    forwards = {"xva-probe-ACME-2027-06-15": ore.equity_forward_price(date(2027, 6, 15))}
    files = {"Output/calibration.xml": ore.model(ore.lgm('key="EUR"') + ore.lgm('key="USD"')), "Output/log.txt": ALERT}
    trades = ore.equity(), ore.fx(), ore.trade("TARF", "FxTaRF")
    fitted = ore.model(ore.lgm('ccy="default"', "0.01", fitted=True))
    master = ore.write_setup(tmp_path, *trades, cross_asset=fitted, forwards=forwards, files=files)
    assert main(["import-ore", str(master), str(tmp_path / "run"), "--leave-out-all", *package]) == 0
    assert "Notice: ORE said: EUR: no quotes" in capsys.readouterr().out
    assert float(ore.table(tmp_path, "spots")[-1]["dividend_yield"]) == pytest.approx(ore.ACME_YIELD)

    given, portfolio = (ElementTree.parse(tmp_path / "given" / name) for name in ("ore.xml", "portfolio.xml"))
    assert [each.get("type") for each in given.iter("Analytic")] == ["npv", "curves", "calibration"]
    assert given.findtext("Setup/Parameter[@name='marketDataFile']") == str(master.with_name("market.txt").resolve())
    assert [each.get("id") for each in portfolio.iter("Trade")] == ["EQ", "FX", "xva-probe-USD", *forwards]


def test_a_failure_of_ore_is_told_in_its_own_words(tmp_path, package, capsys):
    master = ore.write_setup(tmp_path, ore.swap(), files={"Output/curves.csv": None, "Output/log.txt": ALERT})
    assert main(["import-ore", str(master), str(tmp_path / "run"), *package]) == 2
    assert "failed: EUR: no quotes" in capsys.readouterr().err
    assert main(["import-ore", str(master), str(tmp_path / "run"), "--ore-python", str(tmp_path / "absent")]) == 2
    assert "--ore-python: cannot start" in capsys.readouterr().err
