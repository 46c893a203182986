"""Phases and lanes: the earliest launch in which an operation may run, and the operations that it must follow."""

from array import array
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Ints
from xvalib.kernels.queued.addresses import WORD
from xvalib.kernels.queued.memory import Launch
from xvalib.kernels.queued.programs import Operation
from xvalib.kernels.queued.table import NEXT, THREADS


class Columns(NamedTuple):
    """Thread `p` touches only the bytes whose offset is `first + p * itemsize`, modulo the pitch."""

    pitch: int
    first: int
    itemsize: int
    threads: int


Touch = tuple[int, int, Columns | None]  # from one offset up to another; with no columns, by any thread
Latest = tuple[int, list[int]]  # a phase, and operations of it


class History:
    """The queued operations that touch some memory: for each way of touching it, those of the latest phase."""

    __slots__ = "reads", "writes"

    def __init__(self) -> None:
        self.reads: dict[Touch, Latest] = {}
        self.writes: dict[Touch, Latest] = {}

    def order(self, touch: Touch, writing: bool, phase: int, follows: list[int]) -> tuple[int, list[int]]:
        """Return an operation's phase, and those that it follows in its lane, once this touch is counted too."""
        low, high, columns = touch
        for earlier in (self.writes, self.reads) if writing else (self.writes,):
            for (start, stop, others), (then, operations) in earlier.items():
                if then < phase or start >= high or stop <= low:
                    continue
                if columns and others and columns[:3] == others[:3]:
                    phase, follows = then, operations if then > phase else follows + operations
                elif not (columns and others and _apart(columns, others)):
                    phase, follows = then + 1, []
        return phase, follows

    def note(self, touch: Touch, writing: bool, phase: int, operation: int) -> None:
        if writing:
            self.writes[touch] = phase, [operation]
            self.reads.pop(touch, None)
        elif (latest := self.reads.get(touch)) is None or latest[0] < phase:
            self.reads[touch] = phase, [operation]
        elif latest[0] == phase and touch[2]:
            latest[1].append(operation)

    def close(self, size: int) -> None:
        """Reduce it to one write of all the memory, which whatever uses that memory next must follow."""
        if not self.reads and len(self.writes) == 1 and next(iter(self.writes))[:2] == (0, size):
            return
        entries = [*self.reads.items(), *self.writes.items()]
        phase = max((then for _, (then, _) in entries), default=0)
        last = [(touch[2], operations) for touch, (then, operations) in entries if then == phase]
        ways = {columns and columns._replace(threads=columns.pitch // columns.itemsize) for columns, _ in last}
        self.reads, self.writes = {}, {}
        if last:
            self.writes[0, size, ways.pop() if len(ways) == 1 else None] = phase, [n for _, each in last for n in each]


def _apart(one: Columns, other: Columns) -> bool:
    gap = (other.first - one.first) % one.pitch
    return one.pitch == other.pitch and one.threads * one.itemsize <= gap <= one.pitch - other.threads * other.itemsize


class Schedule:
    """The records of the queued operations, and their places."""

    def __init__(self) -> None:
        self._words = array("q")
        self._starts: list[int] = []
        self._launches: list[tuple[int, str]] = []  # a phase, and which of its launches
        self._operations: dict[tuple[int, str], dict[Operation, int]] = {}
        self._joined: list[int] = []  # each operation's link toward the one that names its lane

    def __len__(self) -> int:
        return len(self._starts)

    @property
    def size(self) -> int:
        """The most bytes that the tables can take."""
        return WORD * (len(self._words) + 3 * len(self._starts))

    def add(self, operation: Operation, record: list[int], phase: int, follows: Iterable[int]) -> int:
        """Append a record, and return its number."""
        number, launch = len(self._starts), (phase, operation.launch)
        self._starts.append(len(self._words))
        self._words.extend(record)
        self._launches.append(launch)
        threads = self._operations.setdefault(launch, {})
        threads[operation] = threads.get(operation, 0) + record[THREADS]
        self._joined.append(number)
        for earlier in follows:
            self._joined[self._lane(earlier)] = number
        return number

    def _lane(self, number: int) -> int:
        joined = self._joined
        while joined[number] != number:
            joined[number] = number = joined[joined[number]]
        return number

    def tables(self, address: int, block: int) -> tuple[Ints, list[Launch]]:
        """Return the words that go to `address`, and the launches in order, for blocks of that many threads."""
        kinds = sorted(self._operations)
        places = {kind: n for n, kind in enumerate(kinds)}
        launch, lane = np.array([(places[kind], self._lane(n)) for n, kind in enumerate(self._launches)]).T
        order = np.lexsort((lane, launch))
        words, starts = np.array(self._words), np.array(self._starts)[order]
        heads = np.flatnonzero(np.diff(lane[order], prepend=-1))
        words[starts[:-1] + NEXT] = address + WORD * starts[1:]
        words[starts[heads - 1] + NEXT] = 0
        threads = np.maximum.reduceat(words[starts + THREADS], heads)
        edges = launch[order][heads].searchsorted(np.arange(len(kinds) + 1))
        parts, launches, table = [words], [], address + words.nbytes
        for kind, first, stop in zip(kinds, edges, edges[1:], strict=False):
            blocks = -(-threads[first:stop] // block)
            lanes = np.column_stack([blocks.cumsum() - blocks, address + WORD * starts[heads[first:stop]]])
            parts.append(np.append(len(lanes), lanes))
            launches.append(Launch(self._operations[kind], table, int(blocks.sum()), int(threads[first:stop].sum())))
            table += parts[-1].nbytes
        return np.concatenate(parts), launches
