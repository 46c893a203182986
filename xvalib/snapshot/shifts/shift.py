"""One row of a scenario, and the shapes that rows with tenors make."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple, get_args

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.errors import Diagnostics, Origin, did_you_mean

ShiftedRisk = Literal["rates", "credit", "spot", "volatility", "correlation", "recovery", "funding", "default"]
RISKS: tuple[ShiftedRisk, ...] = get_args(ShiftedRisk)
SHAPED: tuple[ShiftedRisk, ...] = ("rates", "credit", "volatility", "funding")  # whose rows may have tenors
RELATIVE: tuple[ShiftedRisk, ...] = ("spot", "volatility")
ALL = "all"

_MISSED = 0.1  # of a shape's largest shift: how far its pillars may be from it at one of its tenors
_PIECES = 16  # between two tenors of a shape that the pillars miss
_IN_MEMORY = Origin("the scenario")


@dataclass(frozen=True)
class Shift:
    risk: ShiftedRisk
    factor: str  # or ALL
    size: float = 0.0  # relative for the risks of RELATIVE, and else added; 0 for a default
    day: int | None = None  # its tenor, in days after `as_of`; None: on all dates
    origin: Origin = field(default=_IN_MEMORY, compare=False)


@dataclass(frozen=True)
class Shape:
    """The shifts of one risk and factor: linear between their tenors, and flat beyond. One with no tenor adds."""

    shifts: tuple[Shift, ...]

    @property
    def factor(self) -> str:
        return self.shifts[0].factor

    @property
    def risk(self) -> ShiftedRisk:
        return self.shifts[0].risk

    @cached_property
    def size(self) -> float:
        """The shift on all dates."""
        return sum(each.size for each in self.shifts if each.day is None)

    @cached_property
    def knots(self) -> Ints:
        """The days of its tenors, increasing."""
        return np.array(sorted(each.day for each in self.shifts if each.day is not None), dtype=np.int64)

    def at(self, days: Ints | Floats) -> Floats:
        """Return the shift on each day."""
        sizes = {each.day: each.size for each in self.shifts if each.day is not None}
        knots = sorted(sizes)
        return self.size + (np.interp(days, knots, [sizes[day] for day in knots]) if knots else np.zeros(len(days)))

    def is_missed_by(self, pillars: Ints) -> bool:
        """Return whether the line through its values on those pillars is far from it at one of its tenors."""
        if not len(knots := self.knots):
            return False
        sizes = self.at(knots)
        return bool(np.abs(np.interp(knots, pillars, self.at(pillars)) - sizes).max() > _MISSED * np.abs(sizes).max())


def shapes_of(shifts: Iterable[Shift], risk: ShiftedRisk) -> list[Shape]:
    """Return the shape of each factor of one risk."""
    by_factor: dict[str, list[Shift]] = {}
    for shift in shifts:
        if shift.risk == risk:
            by_factor.setdefault(shift.factor, []).append(shift)
    return [Shape(tuple(own)) for _, own in sorted(by_factor.items())]


class Pillars(NamedTuple):
    """Those of a shifted curve."""

    days: Ints
    readings: Ints | Floats  # the days on which a rate that is flat up to each reads the shapes


def pillars_for(pillars: Ints, shapes: Sequence[Shape]) -> Pillars:
    """Return the pillars as they are, unless they miss a shape. Then they gain enough to follow all the shapes."""
    if not any(shape.is_missed_by(pillars) for shape in shapes):
        return Pillars(pillars, pillars)
    knots = np.unique(np.concatenate([shape.knots for shape in shapes]))
    cuts = [np.linspace(start, end, _PIECES + 1).round().astype(np.int64) for start, end in pairwise(knots)]
    days = np.unique(np.concatenate([pillars, *cuts, knots[-1:] + 1]))  # the last period is extrapolated: keep it flat
    days = days[days > 0]
    return Pillars(days, days - np.diff(days, prepend=0) / 2)


def added(shapes: Sequence[Shape], days: Ints | Floats) -> Floats:
    """Return the sum of the shapes on each day."""
    return sum((shape.at(days) for shape in shapes), np.zeros(len(days)))


class ShiftChecks:
    """Collects what is wrong with one scenario's rows. Its notices go to the `diagnostics` of all the scenarios."""

    def __init__(self, diagnostics: Diagnostics, needed: Collection[str]) -> None:
        """`needed` names the curves, pairs, equities, factors, credit names and shocks that the book depends on."""
        self._notices, self._problems, self.needed = diagnostics, Diagnostics(), needed

    def fail(self, shape: Shape, column: str, cause: str) -> None:
        self._problems.fail(shape.shifts[0].origin, column, cause)

    def raise_problems(self) -> None:
        self._problems.raise_problems()

    def unknown(self, shape: Shape, noun: str, known: Iterable[str], name: str | None = None) -> None:
        name = shape.factor if name is None else name
        self.fail(shape, "factor", f'the run has no {noun} "{name}"{did_you_mean(name, [*known, ALL])}')

    def note(self, shape: Shape, text: str) -> None:
        origin = shape.shifts[0].origin
        self._notices.notice_about(f"{origin.file}: {text}", f"{shape.factor} in {origin.label}")

    def note_if_idle(self, shape: Shape, moved: Iterable[str]) -> None:
        if not any(name in self.needed for name in moved):
            self.note(shape, f"the book does not depend on what these {shape.risk} rows move")
