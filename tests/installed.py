"""A few minutes that reach every dependency, for a wheel in an environment of other versions.

The suite does not collect this file. docs/operations.md has the commands, under "Versions".
"""

import csv
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import httpx
import openpyxl
import pandas as pd
import pyarrow.csv
import pyarrow.parquet
import pytest

import flows
from xvalib.examples import copy_example

ROOT = Path(__file__).parents[1]
XVA, PREFECT = (str(Path(sys.executable).with_name(name)) for name in ("xva", "prefect"))
FEW = ("simulation.paths=2000", "layers.ec.outer_paths=16", "layers.ec.inner_paths=400", "layers.ec.today_paths=8192")
OFFLINE = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
}
SMALL = [f"--set={key}" for key in (*FEW, "simulation.threads=1", "simulation.backend=cpu")]
pytestmark = pytest.mark.filterwarnings("error::DeprecationWarning:(flows|tasks|xvalib)")


def xva(*arguments):
    done = subprocess.run([XVA, *map(str, arguments)], capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr and "Traceback" not in done.stderr, done.stderr


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def figures(folder):
    return {(row["scope"], row["name"], row["metric"]): float(row["value"]) for row in rows(folder / "xva.csv")}


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """The example with every layer, and its results in `out`."""
    copy_example("full_tree", folder := tmp_path_factory.mktemp("book") / "book")
    xva("run", folder / "run.toml", *SMALL, "--set=outputs.workbook=true", "--out", folder / "out")
    return folder


def test_the_wheel_is_tested_and_not_the_checkout():
    assert "site-packages" in Path(flows.__file__).parts


def test_a_run_to_kva_holds_its_references_and_writes_its_report_and_workbook(book):
    found = {(row["name"], row["metric"]): row for row in rows(book / "out" / "xva.csv")}
    references = [row for row in rows(ROOT / "tests/cases/full_tree/expected.csv") if row["file"] == "xva"]
    assert {"cva", "mva", "fva", "ec", "kva"} <= {row["metric"] for row in references}
    for reference in references:
        row = found[reference["name"], reference["metric"]]
        assert abs(float(row["value"]) - float(reference["value"])) < 4 * float(row["std_error"]), row
    assert "KVA" in (book / "out" / "report.html").read_text(encoding="utf-8")
    sheet = pd.read_excel(book / "out" / "results.xlsx", sheet_name="xva")
    assert sheet["value"].tolist() == pytest.approx([*figures(book / "out").values()], rel=1e-12)


def test_parquet_and_excel_give_the_figures_of_csv(book, tmp_path):
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(book / "curves.csv"), tmp_path / "curves.parquet")
    trades, workbook = pyarrow.csv.read_csv(book / "trades.csv"), openpyxl.Workbook()
    for row in (trades.column_names, *(list(each.values()) for each in trades.to_pylist())):
        workbook.active.append(row)
    workbook.save(tmp_path / "trades.xlsx")
    files = (f"--set=inputs.{name.partition('.')[0]}={tmp_path / name}" for name in ("curves.parquet", "trades.xlsx"))
    xva("run", book / "run.toml", *SMALL, *files, "--rerun=inputs", "--out=out")
    assert figures(tmp_path / "out") == figures(book / "out")


def test_two_workers_give_the_figures_of_one_process(book, tmp_path):
    shared = "--set=simulation.workers=2", "--set=simulation.shard_seconds=0.001"
    xva("run", book / "run.toml", *SMALL, *shared, "--rerun=capital", "--out=out")
    assert figures(tmp_path / "out") == pytest.approx(figures(book / "out"), rel=1e-12)


def test_frames_give_the_figures_of_files(book):
    portfolio = flows.Portfolio.read(book / "run.toml", overrides={"inputs.trades": pd.read_csv(book / "trades.csv")})
    frame = portfolio.run(overrides=FEW).frame("xva")
    assert frame["value"].tolist() == pytest.approx([*figures(book / "out").values()], rel=1e-12)


def test_the_credit_delta_of_cva_is_that_of_a_bump(tmp_path):
    copy_example("swap", tmp_path / "book")
    portfolio = flows.Portfolio.read(tmp_path / "book" / "run.toml", overrides=["metrics=cva", FEW[0]])
    deltas = {}
    for method in ("auto", "bump"):
        found = portfolio.sensitivities(["credit_delta", "ir_delta"], method=method).frame("sensitivities")
        deltas[method] = found.query("scope == 'bank'").groupby("risk")["value"].sum().to_dict()
    assert deltas["auto"]["credit_delta"] > 0 and deltas["auto"] == pytest.approx(deltas["bump"], rel=0.02)


def test_the_books_own_crif_gives_its_margin_again(tmp_path):
    copy_example("regulatory", folder := tmp_path / "book")
    xva("run", folder / "run.toml", *SMALL, "--set=metrics=simm", "--set=simulation.grid=2Y", "--out=out")
    calibration = folder / "simm_calibration.xml"
    xva("simm", "out/crif.csv", "--calibration", calibration, "--calculation-currency=EUR", "--out=margin")
    (dollar,) = (float(row["value"]) for row in rows(folder / "spots.csv") if row["name"] == "USDEUR")
    own, again = (figures(tmp_path / name)["netting_set", "QUAY-SIMM", "simm"] for name in ("out", "margin"))
    assert own > 0 and dollar * again == pytest.approx(own, rel=1e-6)


@pytest.mark.parametrize("example", ["smile", "american_put"])
def test_fitted_models_and_early_exercise(example, tmp_path):
    copy_example(example, tmp_path / "book")
    xva("run", "book/run.toml", *SMALL, "--set=metrics=cva", "--set=simulation.sampler=rqmc", "--out=out")
    assert figures(tmp_path / "out")["bank", "total", "cva"] > 0


def test_a_night_on_the_server_gives_the_figures_of_a_run(book, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [XVA, "serve", book / "run.toml", *SMALL, f"--port={port}", "--cron=none", "--risk-cron=none", "--json"]
    with subprocess.Popen([*command, "--out=nights"], stdout=subprocess.PIPE, text=True) as server:
        try:
            ready = json.loads(server.stdout.readline())
            environment = os.environ | OFFLINE | {"PREFECT_API_URL": ready["api"]}
            night = [PREFECT, "deployment", "run", "xva-nightly/nightly", "--watch"]
            subprocess.run(night, env=environment, check=True, timeout=600)
            page = httpx.get(f"http://127.0.0.1:{port}/results/2026-01-15/report.html", trust_env=False)
        finally:
            server.terminate()
    assert page.status_code == 200 and "KVA" in page.text
    assert figures(tmp_path / "nights" / "2026-01-15") == pytest.approx(figures(book / "out"), rel=1e-12)
