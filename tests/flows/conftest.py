import sys
from datetime import date
from types import SimpleNamespace

import pytest

from flows.cli import main
from flows.plan import STAGES
from tasks.runtime.job import Outcome
from xvalib.examples import copy_example
from xvalib.results import ERRORS_SCHEMA, NPV_SCHEMA, PROFILES_SCHEMA, XVA_SCHEMA, Results, StageRun


@pytest.fixture(autouse=True)
def _own_folders(tmp_path, monkeypatch):
    """An empty store, and none of the developer's Prefect settings."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "store"))
    monkeypatch.setenv("PREFECT_API_URL", "")


@pytest.fixture
def run_file(tmp_path):
    """A copy of the small example that has every layer."""
    copy_example("full_tree", tmp_path / "book")
    return tmp_path / "book" / "run.toml"


@pytest.fixture
def xva(capsys):
    """Run a command in this process."""

    def command(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return command


@pytest.fixture
def stages(monkeypatch):
    """Stages that compute nothing. They note their `calls`, do their `actions`, and return `rows` and `errors`."""
    fake = SimpleNamespace(calls={}, actions={}, rows=[], errors=[])

    def stage(name):
        def call(job, before):
            fake.calls[name] = SimpleNamespace(job=job, before=list(before))
            fake.actions.get(name, lambda: None)()
            return Outcome(None, StageRun(name, "computed", 0.0))

        return call

    def collect(job, before):
        table = XVA_SCHEMA.empty_table().from_pylist(fake.rows, XVA_SCHEMA)
        runs = tuple(outcome.run for outcome in before.values())
        empty = PROFILES_SCHEMA.empty_table(), NPV_SCHEMA.empty_table()
        errors = ERRORS_SCHEMA.empty_table().from_pylist(fake.errors, ERRORS_SCHEMA)
        return Results(date(2026, 1, 15), "EUR", table, *empty, runs, (), None, errors=errors)

    for name in STAGES:
        monkeypatch.setitem(sys.modules, f"tasks.{name}", SimpleNamespace(**{name: stage(name)}, collect=collect))
    return fake
