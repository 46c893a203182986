"""What holds for every test: a private store, the marker `slow`, and how the work is shared under `pytest -n`."""

import compileall
import gc
import os
import re
import shutil
from pathlib import Path

import pytest

from xvalib.simulation import threads

# These start first, the longest at the head, so that no worker is left alone with one at the end. The simulator comes
# second because it compiles no kernel, while the server's runs compile most of them for both workers.
LONGEST = (
    "flows/test_prefect", "cuda/test_parity", "cuda/", "cases/", "whatif/",
    "tasks/", "layers/", "flows/", "risk/", "exercise/", "sampling/",
)  # fmt: skip

# Each worker's runs take its share of the cores. This must come before the tasks import the function. A test that is
# about threads sets `simulation.threads`.
_CORES = max(threads.available_cores() // int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)), 1)
threads.available_cores = lambda: _CORES
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # or its idle threads spin on the other worker's core


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: needs a server, Dask or CUDA, is a reference case, or takes seconds")
    config.option.loadscopereorder = False  # xdist would start the groups with the most tests first
    if not hasattr(config, "workerinput"):  # under PYTHONDONTWRITEBYTECODE each subprocess would compile them again
        for package in ("flows", "tasks", "xvalib"):
            compileall.compile_dir(config.rootpath / package, rx=re.compile(r"examples.\w+.payoffs"), quiet=2)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep each file on one worker, so that its fixtures and stored stages are built once, and order the files."""
    files = {item.path: item.path.relative_to(Path(__file__).parent).as_posix() for item in items}
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(files[item.path]))
    items.sort(key=lambda item: [*map(files[item.path].startswith, LONGEST), True].index(True))


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks all that the test files imported


@pytest.fixture(scope="session", autouse=True)
def private_prefect(tmp_path_factory):
    """Keep every test from the user's Prefect server."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_HOME", os.fspath(tmp_path_factory.mktemp("prefect")))
        patch.delenv("PREFECT_API_URL", raising=False)
        yield


@pytest.fixture(scope="module", autouse=True)
def private_store(tmp_path_factory):
    """Give each file an empty store. Every run measures its store, so one for all would slow the later tests."""
    store = tmp_path_factory.mktemp("store")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XVA_HOME", os.fspath(store))
        yield
    shutil.rmtree(store, ignore_errors=True)
