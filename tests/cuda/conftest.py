import ctypes
from types import SimpleNamespace

import pytest

from tasks.runtime.trees import tree_of
from tests.cuda.machines import H100, Library
from xvalib.kernels import choice, driver
from xvalib.kernels.backend import Backend


@pytest.fixture
def machine(monkeypatch):
    """Return a function that makes this process a machine of some kind.

    Its driver supports the version `cuda`, and starts with `status`. Its packages are `built` for a major version.
    Either may be None. Its device computes as `backend` does.
    """

    def forget():
        for cached in (driver.installed_driver, choice._obstacle, choice._tell_once, tree_of):
            cached.cache_clear()

    def become(*, cuda=13_000, status=0, devices=(H100,), built=13, backend=None):
        def load(name):
            if cuda is None:
                raise OSError(name)
            return Library(cuda, devices, status)

        forget()
        monkeypatch.delenv("NUMBA_ENABLE_CUDASIM", raising=False)
        monkeypatch.setattr(driver, "ctypes", SimpleNamespace(**vars(ctypes) | {"CDLL": load}))
        monkeypatch.setattr(choice, "find_spec", lambda name: built)
        monkeypatch.setattr(choice, "_installed_cuda", lambda: built)
        monkeypatch.setattr(choice, "make", lambda name: backend if backend and name == "cuda" else Backend())

    yield become
    forget()
