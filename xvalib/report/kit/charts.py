"""What a chart shows. `static/charts.js` draws it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

from xvalib.report import labels

Numbers = Sequence[float | None]
EPOCH = date(1970, 1, 1).toordinal()
BLUE, ORANGE, VIOLET, GREEN, GOLD, GREY = range(6)  # styles: each is a colour with its own dashes and marks


def day_numbers(dates: Iterable[date]) -> list[int]:
    """Return dates as an axis takes them: in days since 1970."""
    return [day.toordinal() - EPOCH for day in dates]


def is_finite(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


@dataclass(frozen=True)
class Axis:
    kind: Literal["date", "amount", "number", "percent"] = "amount"  # an amount is in the page's currency
    title: str = ""
    log: bool = False
    zero: bool = True  # whether it must hold zero


@dataclass(frozen=True)
class Line:
    label: str
    style: int
    x: Sequence[float]
    y: Numbers
    half_widths: Numbers = ()  # of the 95 % intervals, which are shaded
    signed: bool = False  # if not, an interval stops at zero
    names: Sequence[str] = ()  # of the points, which then have marks
    joined: bool = True  # if not, the marks are hollow and stand alone


@dataclass(frozen=True)
class Band:
    label: str
    x: Sequence[float]
    low: Numbers
    high: Numbers


@dataclass(frozen=True)
class Lines:
    """Lines, over bands that lie one inside the other. A missing value leaves a gap."""

    title: str
    lines: Sequence[Line]
    bands: Sequence[Band] = ()
    x: Axis = Axis("date")
    y: Axis = Axis()
    note: str = ""
    may_be_blank: bool = False  # whether a value of None is no fault

    @property
    def has_points(self) -> bool:
        return any(line.x for line in self.lines)

    @property
    def gaps(self) -> str:
        """How many values are not drawn, in words."""
        values = [value for line in self.lines for value in line.y]
        broken = sum(not is_finite(value) for value in values if value is not None or not self.may_be_blank)
        return f"Not drawn, because missing or not finite: {broken} of {len(values)} values." if broken else ""

    @property
    def summary(self) -> str:
        """Each line's extreme, for those who cannot see the chart."""
        texts = []
        for line in self.lines:
            if points := [(x, y) for x, y in zip(line.x, line.y, strict=True) if y is not None and math.isfinite(y)]:
                x, y = max(points, key=lambda point: abs(point[1]))
                where = f"on {date.fromordinal(EPOCH + int(x))}" if self.x.kind == "date" else f"at {labels.short(x)}"
                texts.append(f"{line.label} reaches {labels.short(y)}{' %' * (self.y.kind == 'percent')} {where}.")
        return " ".join(texts)


@dataclass(frozen=True)
class BarSeries:
    label: str
    values: Numbers
    half_widths: Numbers = ()  # of the 95 % intervals
    fill: int = 0  # the number of its colour in a stack


@dataclass(frozen=True)
class Bars:
    """Amounts as horizontal bars. Several series are stacked, and a single one has whiskers."""

    title: str
    names: Sequence[str]
    series: Sequence[BarSeries]
    note: str = ""
    scope: str = ""  # of the register whose rows the bars lead to

    @property
    def has_points(self) -> bool:
        return bool(self.names and self.series)

    @property
    def gaps(self) -> str:
        """Which bars are not drawn, in words."""
        broken = [n for each in self.series for n, v in enumerate(each.values) if v is not None and not is_finite(v)]
        names = ", ".join(self.names[n] for n in sorted(set(broken)))
        return f"Not drawn, because not finite: {names}." if broken else ""

    @property
    def summary(self) -> str:
        """Each bar's amounts, for those who cannot see the chart."""
        return " ".join(
            f"{name}: {', '.join(f'{each.label} {labels.short(each.values[n])}' for each in self.series)}."
            for n, name in enumerate(self.names)
        )
