"""Caches of the plans that grow with the book, within a limit on their memory."""

import pickle
import tempfile
from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import Lock
from typing import IO, Any

from xvalib.kernels.backend import keeping_turn
from xvalib.simulation.block import Plan, PlanCache

Key = tuple[Hashable, ...]
FEWEST_PLANS = 16  # that a run keeps, whatever their size: those of a year are used together


class PlanMemory:
    """The plans last used, up to `limit` bytes but at least the `fewest`.

    An older one is made again, or else waits in a temporary file.
    """

    def __init__(self, limit: int, fewest: int = 2) -> None:
        self.limit, self._fewest = limit, fewest
        self.folder: str | None = None  # of that file
        self._lock, self._bytes = Lock(), 0
        self._held: OrderedDict[Key, tuple[Any, int, bool]] = OrderedDict()
        self._places: dict[Key, int] = {}
        self._file: IO[bytes] | None = None

    def find(self, key: Key) -> tuple[Any] | None:
        """Return the plan in a tuple, or None if it must be made."""
        with self._lock:
            if key in self._held:
                self._held.move_to_end(key)
                return self._held[key][:1]
            if self._file is None or key not in self._places:
                return None
            self._file.seek(self._places[key])
            self._hold(key, plan := pickle.load(self._file), False)
            return (plan,)

    def trim(self) -> None:
        """Let go of the plans beyond a limit that has been lowered."""
        with self._lock:
            self._trim()

    def keep(self, key: Key, plan: object, spills: bool) -> None:
        with self._lock:
            self._hold(key, plan, spills)

    def _hold(self, key: Key, plan: object, spills: bool) -> None:
        self._held[key] = plan, (size := _bytes_of(plan)), spills
        self._bytes += size
        self._trim()

    def _trim(self) -> None:
        while self._bytes > self.limit and len(self._held) > self._fewest:
            oldest, (plan, size, spills) = self._held.popitem(last=False)
            self._bytes -= size
            if spills:
                self._file = self._file or tempfile.TemporaryFile(dir=self.folder)  # noqa: SIM115 (it lives as long as we do)
                self._places[oldest] = self._file.seek(0, 2)
                pickle.dump(plan, self._file, protocol=5)


class LargePlans(PlanCache[Plan]):
    """A cache whose plans share a `PlanMemory`. Those that `spills` chooses must be host arrays, in tuples."""

    def __init__(
        self, make: Callable[..., Plan], memory: PlanMemory, spills: Callable[[Plan], bool] = lambda plan: False
    ) -> None:
        super().__init__(make)
        self._memory, self._spills, self._name = memory, spills, object()

    def __call__(self, *key: Hashable) -> Plan:
        name = self._name, *key
        if found := self._memory.find(name):
            return found[0]
        with self._lock, keeping_turn():
            if found := self._memory.find(name):
                return found[0]
            plan = self._make(*key)
            self._memory.keep(name, plan, self._spills(plan))
            return plan

    def offer(self, plan: Plan, *key: Hashable) -> None:
        """Keep a plan that was made on the way to something else."""
        with self._lock:
            if not self._memory.find(name := (self._name, *key)):
                self._memory.keep(name, plan, self._spills(plan))


def _bytes_of(plan: object) -> int:
    """Return the bytes of a plan's arrays, but for views of a larger one, which outlives it."""
    if isinstance(plan, tuple | list | dict):
        return sum(map(_bytes_of, plan.values() if isinstance(plan, dict) else plan))
    size = getattr(plan, "nbytes", 0)
    return 0 if getattr(getattr(plan, "base", None), "nbytes", 0) > size else size
