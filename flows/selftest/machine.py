"""What a report of a fault needs to know of this machine."""

import platform
import re
from importlib.metadata import distributions

from xvalib.kernels.driver import installed_driver
from xvalib.simulation.threads import available_cores

_PACKAGES = re.compile(r"xva-engine|numpy|scipy|numba|llvmlite|numba-cuda|cupy.*|cuda-(toolkit|bindings|core)")


def describe_machine() -> dict[str, str]:
    """Return the processor, the device that CUDA would use, and its driver, in words."""
    found = {"cpu": f"{platform.machine()}, {available_cores()} cores, {platform.system()}", "device": "none"}
    if (driver := installed_driver()) is None:
        return found | {"driver": "none"}
    if driver.devices:
        (name, (major, minor), memory), count = driver.devices[0], len(driver.devices)
        found["device"] = f"{name}, compute capability {major}.{minor}, {memory / 2**30:.0f} GiB"
        found["device"] += f"; the first of {count}" * (count > 1)
    return found | {"driver": "supports CUDA {}.{}".format(*driver.cuda)}


def versions() -> dict[str, str]:
    """Return the versions of Python, the engine, and the installed packages that compile or compute."""
    names = (((each.metadata["Name"] or "").lower().replace("_", "-"), each) for each in distributions())
    found = {name: each.version for name, each in reversed(list(names)) if _PACKAGES.fullmatch(name)}  # the first wins
    return {"python": platform.python_version(), **dict(sorted(found.items()))}
