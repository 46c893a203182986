import json
from types import SimpleNamespace

import pytest

from flows.cli import main


@pytest.fixture(autouse=True)
def _no_server(monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", "")


@pytest.fixture
def xva(capsys):
    """Run a command in this process."""

    def command(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err, json=lambda: json.loads(out))

    return command
