"""The CPU standing in for a GPU, to test the queue and to count what a device would be asked."""

import ctypes
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from xvalib.kernels.queued import programs
from xvalib.kernels.queued.addresses import WORD, storer, word
from xvalib.kernels.queued.memory import Bytes, Launch
from xvalib.kernels.queued.table import ARGUMENTS, lane_of, walker


@dataclass
class Counts:
    """What a device was asked to do."""

    launches: list[Launch] = field(default_factory=list)
    allocations: int = 0
    uploads: int = 0
    waits: int = 0


class HostMemory:
    """A device's memory, in the host's. If `soiled`, it starts as NaN: a device hands out used memory."""

    def __init__(self, size: int, soiled: bool = True) -> None:
        self._size, self._soiled, self.counts = size, soiled, Counts()

    def free_bytes(self) -> int:
        return self._size

    def allocate(self, size: int, managed: bool) -> tuple[int, Any]:
        self.counts.allocations += 1
        owner = np.full(size, 255, np.uint8) if self._soiled else np.empty(size, np.uint8)
        return owner.ctypes.data, owner

    def upload(self, address: int, data: Bytes) -> None:
        self.counts.uploads += 1
        ctypes.memmove(address, data.ctypes.data, data.nbytes)

    def download(self, address: int, into: Bytes) -> None:
        self.counts.waits += 1
        ctypes.memmove(into.ctypes.data, address, into.nbytes)


class StandIn(HostMemory):
    """The CPU on a GPU's tables, with the same operations and the same walk.

    It takes `together` threads through their whole lane before it starts the next, from the launch's first thread or
    from its last. A thread that needs another's result in the same launch gets a wrong number in one of those orders.
    """

    threads = 256

    def __init__(self, size: int = 2**27, backward: bool = False, together: int = 1, soiled: bool = True) -> None:
        super().__init__(size, soiled)
        self._backward, self._together = backward, together

    def code(self, operation: programs.Operation) -> int:
        return 0 if operation is programs.SELECT else int(programs.callback(operation).address)

    def launch(self, launch: Launch) -> None:
        self.counts.launches.append(launch)
        if programs.SELECT in launch.operations:
            _select(launch)
        else:
            _interpreter()(launch.table, launch.blocks, self.threads, self._together, self._backward)


@intrinsic
def _call(typing_context: Any, code: Any, start: Any, stop: Any, record: Any) -> Any:
    """Call the C function whose address is the code. A GPU's interpreter has a switch in its place."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 3)
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), arguments[1:])
        return context.get_dummy_value()

    return numba.void(*[numba.int64] * 4), generate


@cache
def _interpreter() -> Any:
    walk = walker(_call)

    @numba.njit
    def interpret(table: int, blocks: int, threads: int, together: int, backward: bool) -> None:
        for n in range(0, blocks * threads, together):
            block, thread = divmod(blocks * threads - together - n if backward else n, threads)
            record, place = lane_of(table, block)
            walk(place * threads + thread, place * threads + thread + together, record)

    return interpret


def _select(launch: Launch) -> None:
    """Do the work of `cuda.kth_largest`, whose threads wait for each other."""
    for block in range(launch.blocks):
        record, row = lane_of(launch.table, block)
        out, rows, length, k = (word(record, ARGUMENTS + n) for n in range(4))
        values = np.frombuffer(ctypes.string_at(int(rows + WORD * row * length), int(WORD * length)))
        storer("float64")(out + WORD * row, np.partition(values, -k)[-k])
