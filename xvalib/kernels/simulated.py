"""A device for numba's CUDA simulator, whose arrays keep CuPy's rules.

Plain NumPy arrays would hide the commonest fault of GPU code, which is to mix a host array with a device array. These
refuse that, and anything else that is not on the short lists below, which the tests check against CuPy itself.
"""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike, NDArray

from xvalib.kernels import cuda

METHODS = frozenset({"any", "copy", "fill", "mean", "reshape", "sum", "take", "transpose"})
FUNCTIONS = frozenset({"clip", "concatenate", "flatnonzero", "partition", "sort", "stack", "where"})


class DeviceArray(NDArrayOperatorsMixin):
    def __init__(self, data: NDArray[Any]) -> None:
        self.data, self.shape = data, data.shape

    def __array__(self, *arguments: object, **options: object) -> NDArray[Any]:
        raise TypeError("a device array is not converted to NumPy implicitly")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arguments: object, **options: object) -> Any:
        if method != "__call__":
            return NotImplemented
        return call(ufunc.__name__, ufunc, arguments, options)

    def __array_function__(self, function: Any, types: object, arguments: Any, options: dict[str, Any]) -> Any:
        if function.__name__ not in FUNCTIONS:
            return NotImplemented
        return call(function.__name__, function, arguments, options)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name not in METHODS:
            raise AttributeError(name)
        return lambda *arguments, **options: call(
            f"ndarray.{name}", getattr(np.ndarray, name), (self, *arguments), options
        )

    def __getitem__(self, key: object) -> "DeviceArray":
        return DeviceArray(np.asarray(self.data[_unwrapped(key)]))

    def __setitem__(self, key: object, value: object) -> None:
        self.data[_unwrapped(key)] = _unwrapped(value)

    def __len__(self) -> int:
        return len(self.data)

    def __iter__(self) -> Iterator["DeviceArray"]:
        return (self[row] for row in range(len(self)))

    def __bool__(self) -> bool:
        return bool(self.data)


def call(name: str, function: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Return what CuPy's function of that name would. Its results stay on the device, even single numbers."""
    result = function(*_unwrapped(arguments), **{key: _unwrapped(value) for key, value in options.items()})
    return None if result is None else DeviceArray(np.asarray(result))


def _unwrapped(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was used where a device array is needed")
    if isinstance(value, tuple | list):
        return type(value)(map(_unwrapped, value))
    return value.data if isinstance(value, DeviceArray) else value


class SimulatedMemory:
    """The simulator's memory. A CUDA thread is a Python thread, so launches are tiny, and each takes many paths."""

    threads, most_blocks = 4, 2

    def free_bytes(self) -> int:
        return 2**30

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        # A device hands out used memory, so nothing may count on zeros.
        return DeviceArray(np.full(shape, np.nan if np.issubdtype(dtype, np.floating) else -1).astype(dtype))

    managed = empty

    def upload(self, array: NDArray[Any]) -> DeviceArray:
        return DeviceArray(np.array(array, order="C"))

    def download(self, array: DeviceArray) -> NDArray[Any]:
        return np.array(_unwrapped(array), order="C")

    def for_kernel(self, array: DeviceArray) -> object:
        return _unwrapped(array)

    def run(self, kernel: Any, blocks: int, arguments: tuple[object, ...]) -> None:
        usual = sys.getswitchinterval()
        sys.setswitchinterval(1e-4)  # the simulator polls its threads, and would hold up each barrier for that long
        try:
            cuda.run(kernel, blocks, self.threads, 0, arguments)
        finally:
            sys.setswitchinterval(usual)
