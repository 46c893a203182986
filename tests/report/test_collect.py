"""What the report stage adds to the results of the stages before it."""

from dataclasses import replace

import pytest

from flows.request import Request, make_job
from tasks.inputs import inputs
from tasks.report import collect
from tests.inputs.run_folder import write_run
from xvalib.examples import folder
from xvalib.results import EXTRA_SCHEMAS
from xvalib.store.records import save_record


@pytest.mark.parametrize("passed", [True, False])
def test_a_failed_martingale_test_advises_more_paths(tmp_path, monkeypatch, make_results, passed):
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "store"))
    job = make_job(Request(str(write_run(tmp_path)), overrides=("simulation.paths=1500",)))
    outcome = inputs(job, {})
    save_record(outcome.artifact.path / "martingale.parquet", replace(make_results().martingale, passed=passed))
    notices = collect(job, {"inputs": outcome}).notices
    assert any("Raise simulation.paths, now 1,500" in notice for notice in notices) != passed


def test_only_a_run_that_fits_quotes_has_a_calibration_table(tmp_path, monkeypatch):
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "store"))
    quoted, given = (make_job(Request(str(folder(name) / "run.toml"))) for name in ("quotes", "swap"))
    table = collect(quoted, {"inputs": inputs(quoted, {})}).tables["calibration"]
    assert table.schema == EXTRA_SCHEMAS["calibration"] and "par_rate" in table["kind"].to_pylist()
    assert collect(given, {"inputs": inputs(given, {})}).tables == {}
