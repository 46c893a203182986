"""A device as the queue sees it, and the arenas into which its memory is cut."""

from bisect import bisect_left, insort
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from xvalib.kernels.queued.programs import Operation

Bytes = NDArray[np.uint8]

_ALIGNMENT = 256  # bytes
_ARENAS = 8  # that fill the capacity


class Launch(NamedTuple):
    operations: dict[Operation, int]  # and the threads of all the records of each
    table: int  # its address
    blocks: int
    threads: int  # that have work


class Memory(Protocol):
    """All that the queue asks of a device. It does these things in the order in which they are asked."""

    threads: int  # in a block

    def free_bytes(self) -> int: ...

    def allocate(self, size: int, managed: bool) -> tuple[int, Any]:
        """Return the address of new memory, and what keeps it allocated. Managed memory may be paged to the host."""

    def upload(self, address: int, data: Bytes) -> None: ...
    def download(self, address: int, into: Bytes) -> None: ...

    def code(self, operation: Operation) -> int:
        """Return the number that stands for an operation in a table."""

    def launch(self, launch: Launch) -> None: ...


def aligned(size: int) -> int:
    return size + -size % _ALIGNMENT or _ALIGNMENT


class Arenas:
    """A few large allocations, handed out by best fit. Beyond the capacity, memory is managed."""

    def __init__(self, memory: Memory, capacity: int) -> None:
        self._memory, self._capacity = memory, capacity
        self._arenas: dict[tuple[int, int], Any] = {}  # by size and address
        self._holes: list[tuple[int, int]] = []  # the same, in order

    def _unreserved(self) -> int:
        return self._capacity - sum(size for size, _ in self._arenas)

    def fits(self, size: int) -> bool:
        return bool(self._holes and self._holes[-1][0] >= size) or size <= self._unreserved()

    def take(self, size: int) -> int:
        """Return the address of `size` bytes, which must be `aligned`."""
        if not self._holes or self._holes[-1][0] < size:
            self._grow(size)
        room, address = self._holes.pop(bisect_left(self._holes, (size, 0)))
        if room > size:
            insort(self._holes, (room - size, address + size))
        return address

    def _grow(self, least: int) -> None:
        for unused in [hole for hole in self._holes if hole in self._arenas]:
            self._holes.remove(unused)
            del self._arenas[unused]
        size = max(least, self._capacity // _ARENAS // _ALIGNMENT * _ALIGNMENT)
        # The spare end keeps a hole from joining one in the next allocation.
        address, owner = self._memory.allocate(size + _ALIGNMENT, size > self._unreserved())
        self._arenas[size, address] = owner
        insort(self._holes, (size, address))

    def give_back(self, pieces: list[tuple[int, int]]) -> None:
        """Make holes of these sizes and addresses."""
        joined: list[tuple[int, int]] = []
        for size, address in sorted(self._holes + pieces, key=lambda hole: hole[1]):
            if joined and sum(joined[-1]) == address:
                joined[-1] = joined[-1][0] + size, joined[-1][1]
            else:
                joined.append((size, address))
        self._holes = sorted(joined)
