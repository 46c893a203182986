"""The queue: it places arrays in the device's memory, records operations on them, and runs those when it must."""

import weakref
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from threading import RLock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xvalib.kernels.queued.addresses import WORD
from xvalib.kernels.queued.memory import Arenas, Memory, aligned
from xvalib.kernels.queued.operations import COPY
from xvalib.kernels.queued.programs import ELEMENTWISE, Operation
from xvalib.kernels.queued.schedule import Columns, History, Schedule, Touch

_MOST_TRANSFERRED = 2**30  # bytes at a time
_RECORD = 2**13  # bytes: more than any one record takes
_MOVE = 32 * WORD  # the same, for the record that moves an array out of the transfer area
_TRIED = 32  # spare regions, for a new array


class Region:
    """Some of the device's memory, which one buffer after another may use."""

    __slots__ = "address", "history", "size", "staged"

    def __init__(self, address: int, size: int, staged: bool = False) -> None:
        self.address, self.size, self.staged = address, size, staged
        self.history: History | None = None


class Buffer:
    """The bytes of an array and its views. They get a region at first use, and give it back with the last view."""

    __slots__ = "pitch", "queue", "region", "size", "task"

    def __init__(self, queue: "Queue", size: int, pitch: int) -> None:
        self.queue, self.size, self.pitch = queue, size, pitch  # the pitch is the bytes of a row of paths
        self.region: Region | None = None
        self.task: Hashable = None

    def __del__(self) -> None:
        if self.region:
            self.queue.released.append((self.region, self.task, self.pitch))


Access = tuple[Buffer, Touch, bool]  # and whether it writes


class Queue:
    """Operations that wait for `flush`.

    One area of the device takes all that a flush transfers: new arrays and then the tables from its start, in one
    upload, and results from its end, in one download. An array that outlives the flush is moved out of it.
    """

    def __init__(self, memory: Memory, task: Callable[[], Hashable]) -> None:
        self._memory, self._task, self._lock = memory, task, RLock()
        self.capacity = memory.free_bytes() * 3 // 4  # the rest is for the driver, and for other programs
        self._room = self._area = aligned(min(self.capacity // 8, _MOST_TRANSFERRED))
        self._start, self._owner = memory.allocate(self._area, False)
        self._host = np.empty(self._area, np.uint8)
        self._arenas = Arenas(memory, self.capacity - self._area)
        self._codes: dict[Operation, int] = {}
        self.released: deque[tuple[Region, Hashable, int]] = deque()
        self._live, self._held, self._broken = 0, 0, False  # bytes of arrays in use, and of results on the host
        self._clear()

    def _clear(self) -> None:
        self._schedule, self._incoming, self._outgoing, self._dead = Schedule(), 0, 0, 0
        self._touched: list[Region] = []
        self._staged: dict[Region, None] = {}  # in the transfer area, and still in use
        self._spares: dict[tuple[Hashable, int], list[Region]] = {}  # by task and pitch
        self._wanted: list[tuple[int, NDArray[Any], list[bool]]] = []

    def limit_transfers(self, size: int) -> None:
        """Let a flush transfer at most so many bytes, all of which pass through the host's memory."""
        self._room = min(max(size, 8 * _RECORD), self._area)

    @property
    def crowded(self) -> bool:
        """Whether the arrays in use take half of the device's memory, or the results more than a transfer."""
        with self._lock:
            self._collect()
            return self._live > self.capacity // 2 or self._held > self._room

    def _collect(self) -> None:
        while self.released:
            region, task, pitch = self.released.popleft()
            if region.staged:
                self._staged.pop(region, None)
                continue
            self._live, self._dead = self._live - region.size, self._dead + region.size
            self._spares.setdefault((task, pitch), []).append(region)

    def _make_room(self, transferred: int, allocated: int) -> None:
        self._collect()
        tables = self._schedule.size + _MOVE * len(self._staged) + _RECORD
        full = self._incoming + tables + transferred + self._outgoing > self._room
        if full or (allocated and self._dead > self.capacity // 64 and not self._arenas.fits(allocated)):
            self.flush()

    def _new_region(self, size: int) -> Region:
        self._live += (size := aligned(size))
        return Region(self._arenas.take(size), size)

    def put(self, array: NDArray[Any], buffer: Buffer) -> None:
        """Give a new buffer the values that a host array has now."""
        with self._lock:
            if (size := aligned(buffer.size)) > self._room // 2:
                self._make_room(0, size)
                buffer.region = self._new_region(size)
                self._memory.upload(buffer.region.address, np.ascontiguousarray(array).reshape(-1).view(np.uint8))
                return
            self._make_room(size + _MOVE, 0)
            np.ndarray(array.shape, array.dtype, self._host, self._incoming)[...] = array
            buffer.region = Region(self._start + self._incoming, size, staged=True)
            self._staged[buffer.region] = None
            self._incoming += size

    def fetch(self, result: NDArray[Any], copy_to: Callable[[Buffer], None], pitch: int) -> list[bool]:
        """Have the next flush fill `result`, with what `copy_to` writes. Return a list that is empty until it has."""
        with self._lock:
            size, buffer, done = aligned(result.nbytes), Buffer(self, result.nbytes, pitch), list[bool]()
            self._held += size
            weakref.finalize(result, self._let_go, size)
            if size > self._room // 2:
                copy_to(buffer)
                self.flush()
                assert buffer.region
                self._memory.download(buffer.region.address, result.reshape(-1).view(np.uint8))
                return [True]
            self._make_room(size + _RECORD, 1)  # so that the copy itself causes no flush
            self._outgoing += size
            buffer.region = Region(self._start + self._area - self._outgoing, size, staged=True)
            copy_to(buffer)
            self._wanted.append((buffer.region.address, result, done))
            return done

    def _let_go(self, size: int) -> None:
        self._held -= size

    def submit(
        self, operation: Operation, threads: int, words: list[int], places: Sequence[int], accesses: Sequence[Access]
    ) -> None:
        """Queue an operation. Its arguments are `words`, which at `places` hold an offset for each of its accesses."""
        with self._lock:
            new = [access for access in accesses if access[0].region is None]
            self._make_room(0, sum([aligned(buffer.size) for buffer, _, _ in new]))
            phase, follows = 0, list[int]()
            for buffer, touch, writing in accesses:
                if (region := buffer.region) and (history := region.history) and (writing or history.writes):
                    phase, follows = history.order(touch, writing, phase, follows)
            for buffer, touch, _ in new:
                if buffer.region is None:
                    buffer.task = self._task()
                    buffer.region = self._spare(buffer, touch, phase) or self._new_region(buffer.size)
                if buffer.region.history:
                    phase, follows = buffer.region.history.order(touch, True, phase, follows)
            regions = [buffer.region for buffer, _, _ in accesses if buffer.region]
            for place, region in zip(places, regions, strict=True):
                words[place] += region.address
            number = self._schedule.add(operation, [self._code(operation), threads, 0, *words], phase, follows)
            for region, (_, touch, writing) in zip(regions, accesses, strict=True):
                if region.history is None:
                    region.history = History()
                    self._touched.append(region)
                region.history.note(touch, writing, phase, number)

    def _code(self, operation: Operation) -> int:
        if operation not in self._codes:
            self._codes[operation] = self._memory.code(operation)
        return self._codes[operation]

    def _spare(self, buffer: Buffer, touch: Touch, phase: int) -> Region | None:
        """Return a region that the same task has done with, if using it puts off no operation to a later phase.

        It may join two lanes into one, and so it is not tried while memory is plentiful.
        """
        spares = self._spares.get((buffer.task, buffer.pitch), []) if self._dead > self.capacity // 8 else []
        for n in range(len(spares) - 1, max(len(spares) - _TRIED, 0) - 1, -1):
            region = spares[n]
            if not buffer.size <= region.size <= 2 * aligned(buffer.size):
                continue
            if region.history:
                region.history.close(region.size)
            if not region.history or region.history.order(touch, True, phase, [])[0] == phase:
                self._live, self._dead = self._live + region.size, self._dead - region.size
                return spares.pop(n)
        return None

    def _move_out(self, region: Region) -> int:
        """Queue the copy of a staged array to a place of its own, and return that address."""
        address, count = self._new_region(region.size).address, region.size // WORD
        whole = 0, region.size, Columns(region.size, 0, WORD, count)
        phase, follows = region.history.order(whole, False, 0, []) if region.history else (0, [])
        operands = [address, 0, 0, 0, 0, WORD, region.address, 0, 0, 0, 0, WORD]
        record = [self._code(ELEMENTWISE), count, 0, COPY, 1, 1, 1, count, 1, 1, 1, *operands]
        self._schedule.add(ELEMENTWISE, record, phase, follows)
        return address

    def flush(self) -> None:
        """Launch all that is queued. It waits for the device only if some result is wanted."""
        with self._lock:
            if self._broken:
                raise RuntimeError("the CUDA back end failed earlier, and its arrays are lost")
            self._broken = True
            self._collect()
            moved = [(region, self._move_out(region)) for region in self._staged]
            if len(self._schedule):
                tables, launches = self._schedule.tables(self._start + self._incoming, self._memory.threads)
                end = self._incoming + tables.nbytes
                assert end + self._outgoing <= self._area
                self._host[self._incoming : end] = tables.view(np.uint8)
                self._memory.upload(self._start, self._host[:end])
                for launch in launches:
                    self._memory.launch(launch)
            if self._wanted:
                first = self._start + self._area - self._outgoing
                self._memory.download(first, self._host[: self._outgoing])
                for address, result, done in self._wanted:
                    result[...] = np.ndarray(result.shape, result.dtype, self._host, address - first)
                    done.append(True)
            for region, address in moved:
                region.address, region.staged = address, False
            for region in self._touched:
                region.history = None
            self._arenas.give_back([(each.size, each.address) for spares in self._spares.values() for each in spares])
            self._clear()
            self._broken = False
