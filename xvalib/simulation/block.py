"""A batch of nodes and what is known at them, and a cache of what a layer works out once a date for every batch."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from threading import Lock
from typing import Generic, NamedTuple, TypeVar

from xvalib.arrays import Floats, Ints
from xvalib.kernels.backend import keeping_turn
from xvalib.kernels.credit import DefaultDates
from xvalib.kernels.linear import Survivors
from xvalib.sampling.streams import Ids

Plan = TypeVar("Plan")


class Days(NamedTuple):
    """How a block's paths sample the steps of continuous time."""

    run: int = 16  # consecutive paths that share a day, so that a loop over them vectorises
    inner: bool = False  # whether that holds however few the outer paths are
    skipped: frozenset[int] = frozenset()  # the ends of steps in which nothing but a close-out is valued


@dataclass
class Block:
    """Some paths over some dates. Outer paths, inner paths and a choice from either are all blocks.

    A layer asks for its values through `recall`, so it need not know which kind of block it has: a stored value is
    read, one from before the block branched is its parent's, and any other is computed once.
    """

    ids: Ids
    first: int  # the first date whose states are held
    width: int  # states a date
    states: Floats  # [dates * width, paths]
    default_dates: DefaultDates | None = None  # [names, paths]: the first date on which each is in default
    stored: Callable[[str, int], Floats | None] | None = None
    parent: "Block | None" = None
    columns: Ints | None = None  # each path's place in the parent
    origin: int = -1  # up to this date, the paths are the parent's
    lineage: Ids | None = None  # whose draws a nested clean value uses, if not the path's own
    source: "Block | None" = None  # of which this is a blank copy
    averaged: bool = False  # whether defaults after the origin count by their probabilities, and are not drawn
    survivors: dict[int, Survivors] = field(default_factory=dict)  # by group: the only sets worth valuing
    days: Days = Days()  # noqa: RUF009 (it is immutable)
    _known: dict[tuple[str, int], Floats] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.ids)

    @property
    def last(self) -> int:
        """The last date whose states are held."""
        return self.first + len(self.states) // self.width - 1

    @property
    def offset(self) -> int:
        """The number, among the states of all dates, of the first row held."""
        return self.first * self.width

    def require(self, first: int, last: int) -> None:
        """Raise unless the block holds the states of these dates. Kernels do not check their indices."""
        if first < self.first or last > self.last:
            raise IndexError(f"the block does not hold the states of dates {first} to {last}")

    def recall(self, name: str, index: int, compute: Callable[[], Floats]) -> Floats:
        """Return a quantity on a date, computing it only if it is not known. The array is shared: do not change it."""
        value = self._find(name, index)
        if value is None:
            value = self._known[name, index] = compute()
        return value

    def knows(self, name: str, index: int) -> bool:
        """Return whether `recall` would find a quantity without computing it."""
        return self._find(name, index) is not None

    def _find(self, name: str, index: int) -> Floats | None:
        value = self._known.get((name, index))
        if value is None and self.stored is not None:
            value = self.stored(name, index)
        if value is None and self.parent is not None and self.columns is not None and index <= self.origin:
            inherited = self.parent._find(name, index)
            value = None if inherited is None else inherited.take(self.columns, axis=-1)
        if value is not None:
            self._known[name, index] = value
        return value

    def forget(self, before: int, name: str | None = None) -> None:
        """Free the values of earlier dates: all of them, or those of one name."""
        for key in [key for key in self._known if key[1] < before and name in (None, key[0])]:
            del self._known[key]

    def blank(self) -> "Block":
        """Return the same paths, with no value known on them. They keep their defaults and their exercises."""
        return Block(self.ids, self.first, self.width, self.states, self.default_dates, source=self, days=self.days)


class PlanCache(Generic[Plan]):
    """A cache whose threads wait for a plan that another is making, rather than make it too."""

    def __init__(self, make: Callable[..., Plan]) -> None:
        self._make, self._lock = make, Lock()
        self._made: dict[tuple[Hashable, ...], Plan] = {}

    def __call__(self, *key: Hashable) -> Plan:
        if key not in self._made:
            with self._lock, keeping_turn():
                if key not in self._made:
                    self._made[key] = self._make(*key)
        return self._made[key]
