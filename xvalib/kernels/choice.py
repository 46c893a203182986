"""Which back end a setting means on this machine. Choosing the CPU imports neither numba nor CuPy."""

import os
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from xvalib.kernels.backend import Backend

Name = Literal["cpu", "cuda", "cuda simulator"]

_LEAST_CAPABILITY = 75


class BackendUnavailable(Exception):
    """The back end that was asked for cannot run here. The message is one sentence that says why."""


def choose(setting: str) -> Name:
    """Return the back end for the setting "cpu", "cuda" or "auto". Raises BackendUnavailable."""
    if setting == "cpu":
        return "cpu"
    simulating = os.environ.get("NUMBA_ENABLE_CUDASIM", "0") not in ("", "0")
    if setting == "auto":
        return "cpu" if simulating or _obstacle() else "cuda"
    if simulating:
        return "cuda simulator"
    if obstacle := _obstacle():
        raise BackendUnavailable(obstacle)
    return "cuda"


@cache
def _obstacle() -> str | None:
    if find_spec("cupy") is None or find_spec("numba_cuda") is None:
        return 'the CUDA back end is not installed: run `pip install ".[cuda]"` in the engine\'s folder, or use "cpu"'
    try:
        import cupy

        if not cupy.cuda.runtime.getDeviceCount():
            reason = "the driver lists none"
        elif int(cupy.cuda.Device().compute_capability) < _LEAST_CAPABILITY:
            reason = f"CUDA 13 needs compute capability {_LEAST_CAPABILITY / 10}"
        else:
            return None
    except (ImportError, RuntimeError) as error:
        reason = " ".join(str(error).split())
    return f'no usable NVIDIA device was found ({reason}), so use "cpu" on this machine'


def make(name: Name) -> "Backend":
    if name == "cpu":
        from xvalib.kernels.backend import Backend

        return Backend()
    from xvalib.kernels.device import CudaBackend, CupyMemory
    from xvalib.kernels.simulated import SimulatedMemory

    return CudaBackend(CupyMemory() if name == "cuda" else SimulatedMemory())
