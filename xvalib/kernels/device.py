"""The CUDA back end. All that needs a real device is in `CupyMemory`; the rest also runs in the simulator."""

import math
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from xvalib.arrays import Floats
from xvalib.kernels import cuda, draws, linear
from xvalib.kernels.backend import Backend
from xvalib.kernels.jit import Kernel
from xvalib.kernels.reductions import Value


class Memory(Protocol):
    """A device's arrays, and the sizes of its launches."""

    threads: int  # in a block
    most_blocks: int  # in a launch over paths

    def free_bytes(self) -> int: ...
    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Any: ...
    def managed(self, shape: tuple[int, ...], dtype: DTypeLike) -> Any: ...
    def upload(self, array: NDArray[Any]) -> Any: ...
    def download(self, array: Any) -> NDArray[Any]: ...
    def for_kernel(self, array: Any) -> object: ...
    def run(self, kernel: Any, blocks: int, arguments: tuple[object, ...]) -> None: ...


class CupyMemory:
    """CuPy's current device and stream."""

    threads, most_blocks = cuda.MOST_THREADS, 2**16

    def __init__(self) -> None:
        import cupy

        self._cupy = cupy

    def free_bytes(self) -> int:
        free, _ = self._cupy.cuda.runtime.memGetInfo()
        return free + self._cupy.get_default_memory_pool().free_bytes()

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Any:
        return self._cupy.empty(shape, dtype)

    def managed(self, shape: tuple[int, ...], dtype: DTypeLike) -> Any:
        memory = self._cupy.cuda.malloc_managed(math.prod(shape) * np.dtype(dtype).itemsize)
        return self._cupy.ndarray(shape, dtype, memory)

    def upload(self, array: NDArray[Any]) -> Any:
        return self._cupy.asarray(array, order="C", blocking=True)

    def download(self, array: Any) -> NDArray[Any]:
        return self._cupy.asnumpy(array)

    def for_kernel(self, array: Any) -> object:
        return cuda.view(array)

    def run(self, kernel: Any, blocks: int, arguments: tuple[object, ...]) -> None:
        cuda.run(kernel, blocks, self.threads, self._cupy.cuda.get_current_stream().ptr, arguments)


class CudaBackend(Backend):
    """One block of paths at a time, on one stream. Its arrays stay on the device until a stage stores them."""

    slab = 2**26

    def __init__(self, memory: Memory) -> None:
        self._memory = memory

    def threads(self, wanted: int) -> int:
        return 1

    def memory(self, limit: int) -> int:
        """Return the bytes that arrays may take. The host's limit holds too, as stored blocks pass through it."""
        return min(limit, self._memory.free_bytes() * 3 // 4)  # the rest is for the pool's gaps and for cuBLAS

    def best_block(self, rows: int) -> int:
        return 2**20

    def empty(self, *shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        return self._memory.empty(shape, dtype)

    def zeros(self, *shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        return _cleared(self._memory.empty(shape, dtype))

    def paged_zeros(self, *shape: int, dtype: DTypeLike, folder: str | None) -> NDArray[Any]:
        return _cleared(self._memory.managed(shape, dtype))

    def put(self, value: Value) -> Value:
        return cast(Value, _on_arrays(self._memory.upload, value))

    def get(self, value: Value) -> Value:
        return cast(Value, _on_arrays(self._memory.download, value))

    def launch(self, kernel: Kernel, paths: int, *arguments: object) -> None:
        blocks = min(-(-paths // self._memory.threads), self._memory.most_blocks)
        self._run(cuda.over_paths(kernel), blocks, paths, arguments)

    def _run(self, kernel: Any, blocks: int, *arguments: object) -> None:
        if blocks:  # a grid of none is an error
            self._memory.run(kernel, blocks, _on_arrays(self._memory.for_kernel, arguments))

    def evolve(self, walk: draws.Walk, dates: linear.DateSpan, address: draws.Address, states: Floats) -> None:
        self.launch(draws.draw_and_evolve, len(address.ids), walk, dates, address, states)

    def moments(self, rows: Floats) -> tuple[Floats, Floats]:
        flat = rows.reshape(-1, rows.shape[-1])
        out = self.empty(2, len(flat))
        self._run(cuda.row_moments, len(flat), flat, out)
        mean, squares = self.get(out).reshape(2, *rows.shape[:-1])
        return mean, squares

    def kth_largest(self, rows: Floats, k: int) -> Floats:
        flat = rows.reshape(-1, rows.shape[-1])
        out = self.empty(len(flat))
        self._run(cuda.kth_largest, len(flat), flat, k, out)
        return out.reshape(rows.shape[:-1])


def _cleared(array: NDArray[Any]) -> NDArray[Any]:
    array.fill(0)
    return array


def _on_arrays(convert: Any, value: Any) -> Any:
    """Return the same tree of tuples, with each array converted."""
    if isinstance(value, tuple):
        items = [_on_arrays(convert, item) for item in value]
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    return value if isinstance(value, int | float | np.generic) else convert(value)
