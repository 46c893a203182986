"""What a layer works out once for a date, and then uses on every block."""

from collections.abc import Callable, Hashable
from threading import Lock
from typing import Generic, TypeVar

Plan = TypeVar("Plan")


class PlanCache(Generic[Plan]):
    """A cache whose threads wait for a plan that another is making, rather than make it too."""

    def __init__(self, make: Callable[..., Plan]) -> None:
        self._make, self._lock = make, Lock()
        self._made: dict[tuple[Hashable, ...], Plan] = {}

    def __call__(self, *key: Hashable) -> Plan:
        if key not in self._made:
            with self._lock:
                if key not in self._made:
                    self._made[key] = self._make(*key)
        return self._made[key]
