"""What the report stage adds to the findings of the stages before it."""

from dataclasses import replace

import pytest

from flows.request import Request, make_job
from tasks.inputs import inputs
from tasks.report import collect
from tests.inputs.run_folder import write_run
from xvalib.store.records import save_record


@pytest.mark.parametrize("passed", [True, False])
def test_a_failed_martingale_test_advises_more_paths(tmp_path, monkeypatch, make_results, passed):
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "store"))
    job = make_job(Request(str(write_run(tmp_path)), overrides=("simulation.paths=1500",)))
    outcome = inputs(job, {})
    save_record(outcome.artifact.path / "martingale.parquet", replace(make_results().martingale, passed=passed))
    notices = collect(job, {"inputs": outcome}).notices
    assert any("Raise simulation.paths, now 1,500" in notice for notice in notices) != passed
