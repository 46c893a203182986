import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def private_store(tmp_path_factory):
    """No test touches the user's store, or the user's Prefect server."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XVA_HOME", os.fspath(tmp_path_factory.mktemp("store")))
        patch.setenv("PREFECT_HOME", os.fspath(tmp_path_factory.mktemp("prefect")))
        patch.delenv("PREFECT_API_URL", raising=False)
        yield
