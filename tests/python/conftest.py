import tomllib
from types import SimpleNamespace

import pandas as pd
import pytest

from xvalib.examples import copy_example


@pytest.fixture(autouse=True)
def _own_folders(tmp_path, monkeypatch):
    """An empty store, and none of the developer's Prefect settings."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "store"))
    monkeypatch.setenv("PREFECT_API_URL", "")


@pytest.fixture
def example(tmp_path):
    """Copy an example. Return its run file, its keys but for the inputs, and its tables as `read` reads them."""

    def copy(name, read=pd.read_csv):
        copy_example(name, folder := tmp_path / name)
        keys = tomllib.loads((folder / "run.toml").read_text())
        paths = {table: folder / file for table, file in keys.pop("inputs").items()}
        tables = {table: read(path) for table, path in paths.items()}
        return SimpleNamespace(run_file=folder / "run.toml", keys=keys, paths=paths, tables=tables)

    return copy
