"""The CUDA back end. All that needs a real device is in `CupyMemory`; the rest also runs on a stand-in."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from xvalib.arrays import Floats
from xvalib.kernels import draws, linear
from xvalib.kernels.backend import Backend
from xvalib.kernels.jit import Kernel
from xvalib.kernels.queued import arrays, recording, turns
from xvalib.kernels.queued.arrays import DeviceArray
from xvalib.kernels.queued.memory import Bytes, Launch, Memory
from xvalib.kernels.queued.programs import Operation
from xvalib.kernels.queued.queue import Queue
from xvalib.kernels.reductions import Value


class CupyMemory:
    """CuPy's current device. Copies and launches all go to the default stream, which keeps them in order."""

    def __init__(self) -> None:
        import cupy

        from xvalib.kernels import cuda

        self.threads, self._cupy = cuda.MOST_THREADS, cupy
        self._launcher = cuda.Launcher(self.threads, 2**31 - 1, lasting=True)

    def free_bytes(self) -> int:
        return int(self._cupy.cuda.runtime.memGetInfo()[0])

    def allocate(self, size: int, managed: bool) -> tuple[int, Any]:
        owner = (self._cupy.cuda.ManagedMemory if managed else self._cupy.cuda.Memory)(size)
        return owner.ptr, owner

    def upload(self, address: int, data: Bytes) -> None:
        runtime = self._cupy.cuda.runtime
        runtime.memcpy(address, data.ctypes.data, data.nbytes, runtime.memcpyHostToDevice)

    def download(self, address: int, into: Bytes) -> None:
        runtime = self._cupy.cuda.runtime
        runtime.memcpy(into.ctypes.data, address, into.nbytes, runtime.memcpyDeviceToHost)

    def code(self, operation: Operation) -> int:
        return self._launcher.code(operation)

    def launch(self, launch: Launch) -> None:
        self._launcher.launch(launch)


class CudaBackend(Backend):
    """A queue of work for a device. Nothing runs until `get` wants a result, or memory is short."""

    slab, tiled = 2**26, False

    def __init__(self, memory: Memory) -> None:
        self._queue, self._block = Queue(memory, turns.current_task), memory.threads

    def threads(self, wanted: int) -> int:
        return 1

    def map(self, work: Callable[[Any], Value], items: Iterable[Any]) -> Iterator[Value]:
        return turns.in_turns(self._queue, work, items)

    def memory(self, limit: int) -> int:
        """Return the bytes that one task's arrays may take. The host's limit holds too, as they may pass through it."""
        return min(limit * 3 // 4, self._queue.capacity // 2)

    def buffer_within(self, limit: int) -> None:
        self._queue.limit_transfers(limit // 8)  # and as much again for the results that tasks hold

    def best_block(self, rows: int) -> int:
        return 2**20

    def empty(self, *shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        return cast(NDArray[Any], DeviceArray.empty(self._queue, shape, dtype))

    def zeros(self, *shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        array = self.empty(*shape, dtype=dtype)
        array.fill(0)
        return array

    def paged_zeros(self, *shape: int, dtype: DTypeLike, folder: str | None) -> NDArray[Any]:
        """Return zeros. Like any array, they go to managed memory if the device's own is full."""
        return self.zeros(*shape, dtype=dtype)

    def put(self, value: Value) -> Value:
        return cast(Value, _on_arrays(lambda array: arrays.put(self._queue, np.asarray(array)), value))

    def get(self, value: Value) -> Value:
        wanted: list[DeviceArray] = []
        _on_arrays(partial(_note, wanted), value)
        found = iter(arrays.fetched(wanted))
        return cast(Value, _on_arrays(lambda array: next(found), value))

    def launch(self, kernel: Kernel, paths: int, *arguments: object) -> None:
        recording.launch(self._queue, kernel, paths, arguments)

    def evolve(self, walk: draws.Walk, dates: linear.DateSpan, address: draws.Address, states: Floats) -> None:
        self.launch(draws.draw_and_evolve, len(address.ids), walk, dates, address, states)

    def moments(self, rows: Floats) -> tuple[Floats, Floats]:
        spread = cast(DeviceArray, rows - rows[..., :1])  # about the first sample, so that a constant has none at all
        first, total, squares = self.get(
            cast(Any, (rows[..., 0], recording.sums(spread), recording.sums(spread, spread)))
        )
        return first + total / rows.shape[-1], squares - total**2 / rows.shape[-1]

    def kth_largest(self, rows: Floats, k: int) -> Floats:
        return cast(Floats, recording.kth_largest(cast(DeviceArray, rows), k, self._block))


@cache
def backend_on(simulator: bool) -> CudaBackend:
    """Return this process's one back end for its device, whose memory it manages; or that for numba's simulator."""
    if simulator:
        from xvalib.kernels.simulated import SimulatedMemory

        return CudaBackend(SimulatedMemory())
    return CudaBackend(CupyMemory())


def _note(wanted: list[DeviceArray], array: object) -> None:
    if not isinstance(array, DeviceArray):
        raise TypeError(recording.HOST_ARRAY)
    wanted.append(array)


def _on_arrays(convert: Any, value: Any) -> Any:
    """Return the same tree of tuples, with each array converted."""
    if isinstance(value, tuple):
        items = [_on_arrays(convert, item) for item in value]
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    return value if value is None or isinstance(value, int | float | np.generic) else convert(value)
