"""What the NVIDIA driver says of itself and its devices. It is asked directly, so no CUDA package need be installed."""

import ctypes
import sys
from functools import cache
from typing import NamedTuple

_LIBRARY = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
_STUB_LIBRARY, _NO_DEVICE = 34, 100  # of CUresult
_CAPABILITY = 75, 76  # of CUdevice_attribute: the major and the minor number


class Device(NamedTuple):
    name: str
    capability: tuple[int, int]
    memory: int  # bytes


class Driver(NamedTuple):
    cuda: tuple[int, int]  # the newest version of CUDA that it supports
    devices: tuple[Device, ...]  # those of CUDA_VISIBLE_DEVICES, in order
    fault: str = ""  # the error with which it failed to start or to answer


class _Failed(Exception):
    """A call's status other than success."""


@cache
def installed_driver() -> Driver | None:
    """Return the driver, or None if this machine has none. No context is made, so no device's memory is taken."""
    try:
        library = ctypes.CDLL(_LIBRARY)
    except OSError:
        return None
    version, count = ctypes.c_int(), ctypes.c_int()
    library.cuDriverGetVersion(ctypes.pointer(version))
    cuda = version.value // 1000, version.value % 1000 // 10
    try:
        _check(library.cuInit(0))
        _check(library.cuDeviceGetCount(ctypes.pointer(count)))
        return Driver(cuda, tuple(_device(library, ordinal) for ordinal in range(count.value)))
    except _Failed as failed:
        (status,), name = failed.args, ctypes.c_char_p()
        if status == _STUB_LIBRARY:
            return None
        library.cuGetErrorName(status, ctypes.pointer(name))
        return Driver(cuda, (), "" if status == _NO_DEVICE else (name.value or b"error %d" % status).decode())


def _check(status: int) -> None:
    if status:
        raise _Failed(status)


def _device(library: ctypes.CDLL, ordinal: int) -> Device:
    handle, name, memory = ctypes.c_int(), ctypes.create_string_buffer(256), ctypes.c_size_t()
    major, minor = ctypes.c_int(), ctypes.c_int()
    _check(library.cuDeviceGet(ctypes.pointer(handle), ordinal))
    _check(library.cuDeviceGetName(name, len(name), handle))
    _check(library.cuDeviceTotalMem_v2(ctypes.pointer(memory), handle))
    for number, attribute in zip((major, minor), _CAPABILITY, strict=True):
        _check(library.cuDeviceGetAttribute(ctypes.pointer(number), attribute, handle))
    return Device(name.value.decode(errors="replace"), (major.value, minor.value), memory.value)
