"""What the report stage adds to the results of the stages before it."""

from dataclasses import replace

import pytest

from flows.xva import RunRequest
from tasks import inputs
from tasks.reporting import run_results
from tests.inputs.run_folder import write_run
from xvalib.examples import folder
from xvalib.results import EXTRA_SCHEMAS
from xvalib.store.results import StageResults


@pytest.mark.parametrize("passed", [True, False])
def test_a_failed_martingale_test_advises_more_paths(tmp_path, monkeypatch, make_results, passed):
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "store"))
    job = RunRequest(str(write_run(tmp_path)), overrides=("simulation.paths=1500",)).job()
    output = inputs(job)
    StageResults(martingale=replace(make_results().martingale, passed=passed)).save(output.folder)
    notices = run_results(job, [output]).notices
    assert any("Raise simulation.paths, now 1,500" in notice for notice in notices) != passed


def test_only_a_run_that_fits_quotes_has_a_calibration_table(tmp_path, monkeypatch):
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "store"))
    quoted, given = (RunRequest(str(folder(name) / "run.toml")).job() for name in ("quotes", "swap"))
    table = run_results(quoted, [inputs(quoted)]).tables["calibration"]
    assert table.schema == EXTRA_SCHEMAS["calibration"] and "par_rate" in table["kind"].to_pylist()
    assert run_results(given, [inputs(given)]).tables == {}
