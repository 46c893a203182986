"""Which back end a setting means on this machine. Without an NVIDIA device, neither numba nor CuPy is imported."""

import logging
import os
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, Literal, NamedTuple

from xvalib.kernels.driver import Driver, installed_driver

if TYPE_CHECKING:
    from xvalib.kernels.backend import Backend

Name = Literal["cpu", "cuda", "cuda simulator"]


class _Toolkit(NamedTuple):
    extra: str  # that installs it
    least_driver: int
    least_capability: tuple[int, int]


_TOOLKITS = {13: _Toolkit("cuda", 580, (7, 5)), 12: _Toolkit("cuda12", 525, (5, 0))}  # by major version, newest first
_LONGEST_ERROR = 300  # characters that are quoted of a compiler's message
_log = logging.getLogger(__name__)


class BackendUnavailable(Exception):
    """The back end that was asked for cannot run here. The message is one sentence that says why."""


def choose(setting: str) -> Name:
    """Return the back end for the setting "cpu", "cuda" or "auto". Raises BackendUnavailable."""
    if setting == "cpu":
        return "cpu"
    if os.environ.get("NUMBA_ENABLE_CUDASIM", "0") not in ("", "0"):
        return "cuda simulator" if setting == "cuda" else "cpu"
    if (obstacle := _obstacle()) is None:
        return "cuda"
    if setting == "cuda":
        raise BackendUnavailable(f'{obstacle}; or use "cpu"')
    _tell_once(obstacle)
    return "cpu"


def why_not_cuda() -> str | None:
    """Return why CUDA cannot run on this machine's first device, or None if that device has passed its proof."""
    return _obstacle()


def has_device() -> bool:
    """Return whether there is an NVIDIA device, usable or not. A driver that fails to start is taken to have one."""
    driver = installed_driver()
    return driver is not None and bool(driver.devices or driver.fault)


@cache
def _tell_once(obstacle: str) -> None:
    """Log why `auto` takes the CPU, if a GPU was to be expected. It is no notice: those are of the book, anywhere."""
    if has_device() or _is_installed():
        level = logging.WARNING if has_device() else logging.INFO
        _log.log(level, 'This machine uses its CPU, as %s. simulation.backend = "cpu" skips this check.', obstacle)


def _is_installed() -> bool:
    return find_spec("cupy") is not None and find_spec("numba_cuda") is not None


@cache
def _obstacle() -> str | None:
    driver = installed_driver()
    if driver is None or not driver.devices:
        if not _is_installed() and not has_device():
            return f"the CUDA back end is not installed: {_install('cuda')}"
        found = "there is no NVIDIA driver" if driver is None else driver.fault or "the driver lists none"
        return f"no usable NVIDIA device was found ({found})"
    name = driver.devices[0].name
    if not _is_installed():
        return f"the CUDA back end is not installed for the {name}: {_remedy(driver)}"
    try:
        version = _installed_cuda()
        if lack := _lack(driver, version):
            return f"the {name} cannot run CUDA {version}, which needs {lack}: {_remedy(driver, version)}"
        return None if _computes_correctly(make("cuda")) else f"the {name} gave a wrong answer to a test kernel"
    except Exception as error:  # compilers, linkers and drivers each raise their own kinds
        return f"a test kernel failed on the {name} ({type(error).__name__}: {_one_line(error)})"


def _installed_cuda() -> int:
    """Return the major version of CUDA that CuPy was built for."""
    import cupy

    return cupy.cuda.driver.get_build_version() // 1000


def _lack(driver: Driver, version: int) -> str | None:
    """Return what that major version of CUDA needs, and the driver or its first device lacks."""
    if (toolkit := _TOOLKITS.get(version)) is None:
        return None  # the test kernel will tell
    if (found := driver.devices[0].capability) < toolkit.least_capability:
        return "compute capability {}.{}, not {}.{}".format(*toolkit.least_capability, *found)
    if driver.cuda[0] < version:
        return "driver {} or later, and this one supports CUDA {}.{}".format(toolkit.least_driver, *driver.cuda)
    return None


def _remedy(driver: Driver, installed: int | None = None) -> str:
    for version, toolkit in _TOOLKITS.items():
        if not _lack(driver, version):
            return _install(toolkit.extra) + (", in a new environment" if installed else "")
    oldest = min(_TOOLKITS)
    return f"even CUDA {oldest} needs {_lack(driver, oldest)}" if installed != oldest else "no older CUDA is supported"


def _install(extra: str) -> str:
    return f'run `pip install ".[{extra}]"` in the engine\'s folder'


def _one_line(error: Exception) -> str:
    text = " ".join(str(error).split())
    return text if len(text) <= _LONGEST_ERROR else f"{text[:_LONGEST_ERROR]}..."


def _computes_correctly(backend: "Backend") -> bool:
    """Return whether a kernel, an array operation and a matrix product give NumPy's numbers in double precision.

    On a device each has a compiler or a library of its own. The paths fill more than one block of threads.
    """
    import numpy as np

    from xvalib.kernels.linear import exponentiate

    given = np.linspace(-2.0, 2.0, 600).reshape(2, -1)
    expected, rows, ones = np.exp(given), backend.put(given), backend.put(np.ones((300, 1)))
    backend.launch(exponentiate, 300, rows)
    pairs = (rows + rows, 2 * expected), (rows @ ones, expected.sum(axis=1, keepdims=True))
    return all(np.allclose(backend.get(found), wanted, rtol=1e-12, atol=0.0) for found, wanted in pairs)


def make(name: Name) -> "Backend":
    if name == "cpu":
        from xvalib.kernels.backend import Backend

        return Backend()
    from xvalib.kernels.device import backend_on

    return backend_on(simulator=name != "cuda")
