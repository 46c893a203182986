from types import SimpleNamespace

import pytest

from flows.cli import main
from tasks.runtime.job import Job
from xvalib.examples import copy_example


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
def tiny_run_file(run_file):
    """That example, with so few paths and dates that a run takes a moment."""
    counts = 'paths = 100\ngrid = "1Y"\n[layers.ec]\nouter_paths = 4\ninner_paths = 64\ntoday_paths = 256\n'
    run_file.write_text(f"{run_file.read_text().partition('[simulation]')[0]}[simulation]\n{counts}")
    return run_file


@pytest.fixture
def stages(monkeypatch):
    """The `calls` of the real stages, by name, each with its job and its parents' names. `actions` run before them."""
    seen, usual = SimpleNamespace(calls={}, actions={}), Job.call

    def call(job, task):
        seen.calls[task.name] = SimpleNamespace(job=job, parents=[each.run.name for each in task.parents])
        seen.actions.get(task.name, lambda: None)()
        return usual(job, task)

    monkeypatch.setattr(Job, "call", call)
    return seen
