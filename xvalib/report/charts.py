"""Lines and bands over time, as inline SVG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import NamedTuple

from xvalib.market.dates import add_months
from xvalib.report.markup import Markup, element, joined

_LEFT, _RIGHT, _TOP, _BOTTOM = 50, 18, 10, 24
_UNITS = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))

Curve = Sequence[tuple[date, float | None]]


class Line(NamedTuple):
    label: str
    style: str  # a CSS class
    curve: Curve


class Band(NamedTuple):
    label: str  # blank: not in the legend
    style: str
    low: Curve
    high: Curve


@dataclass(frozen=True)
class Frame:
    """Maps dates and amounts to pixels."""

    width: int
    height: int
    first: date
    last: date
    low: float
    high: float

    def x(self, day: date) -> float:
        share = (day - self.first).days / max((self.last - self.first).days, 1)
        return round(_LEFT + share * (self.width - _LEFT - _RIGHT), 1)

    def y(self, value: float) -> float:
        share = (self.high - value) / (self.high - self.low)
        return round(_TOP + share * (self.height - _TOP - _BOTTOM), 1)


def value_ticks(low: float, high: float, zero: bool = True) -> list[float]:
    """Round amounts that span `low` and `high`; zero too if asked, or if the two are too close to label."""
    if zero or high - low <= 1e-4 * abs(high):
        low, high = min(low, 0.0), max(high, 0.0)
    if high - low < 1e-12:
        return [0.0, 1.0]
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(m * power for m in (1, 2, 2.5, 5, 10, 20) if (high - low) / (m * power) <= 5)
    return [k * step for k in range(math.floor(low / step), math.ceil(high / step) + 1)]


def date_ticks(first: date, last: date, most: int) -> list[tuple[date, str]]:
    """Starts of years, or of months on a short axis; the two ends where even those are too few."""
    months = (last - first).days / 30.4
    step = next((m for m in (1, 2, 3, 6, 12, 24, 60, 120) if months / m <= most), 240)
    origin = date(first.year - first.year % max(step // 12, 1), 1, 1)
    starts = (add_months(origin, k) for k in range(0, (last.year - origin.year + 1) * 12, step))
    ticks = [(day, str(day.year) if step >= 12 else f"{day:%Y-%m}") for day in starts if first <= day <= last]
    return ticks if len(ticks) > 1 else [(day, str(day)) for day in sorted({first, last})]


def _finite(curve: Curve) -> list[tuple[date, float]]:
    return [(day, value) for day, value in curve if value is not None and math.isfinite(value)]


def tick_labels(ticks: list[float]) -> list[str]:
    unit, suffix = next(((u, s) for u, s in _UNITS if max(-ticks[0], ticks[-1]) >= u), (1.0, ""))
    return [f"{tick / unit:g}{suffix}" if tick else "0" for tick in ticks]


def _axes(frame: Frame, ticks: list[float]) -> list[Markup]:
    floor, parts = frame.height - _BOTTOM, []
    for tick, amount in zip(ticks, tick_labels(ticks), strict=True):
        y = frame.y(tick)
        parts += [
            element("line", x1=_LEFT, x2=frame.width - _RIGHT, y1=y, y2=y, class_="grid" if tick else "axis"),
            element("text", amount, x=_LEFT - 6, y=y + 4, text_anchor="end"),
        ]
    for day, label in date_ticks(frame.first, frame.last, frame.width // 65):
        x = frame.x(day)
        anchor = "end" if x + 3.5 * len(label) > frame.width else "middle"
        parts += [
            element("line", x1=x, x2=x, y1=floor, y2=floor + 4, class_="axis"),
            element("text", label, x=x, y=floor + 17, text_anchor=anchor),
        ]
    return parts


def _line(frame: Frame, line: Line) -> Markup:
    """A missing value leaves a gap. Each stretch starts with a zero-length stroke, which shows a lone point."""
    strokes = []
    for _, stretch in groupby(line.curve, key=lambda point: point[1] is not None and math.isfinite(point[1])):
        if points := [f"{frame.x(day)},{frame.y(value)}" for day, value in _finite(list(stretch))]:
            strokes.append(f"M{points[0]}L{' '.join(points)}")
    return element("path", element("title", line.label), d="".join(strokes), class_=f"line {line.style}")


def _band(frame: Frame, band: Band) -> Markup:
    outline = [*_finite(band.high), *reversed(_finite(band.low))]
    points = " ".join(f"{frame.x(day)},{frame.y(value)}" for day, value in outline)
    return element("polygon", points=points, class_=f"band {band.style}")


def chart(
    title: str,
    lines: Sequence[Line],
    bands: Sequence[Band] = (),
    *,
    width: int,
    height: int,
    zero: bool = True,
    blank: str = "",
) -> Markup:
    """A captioned figure with a legend. Empty curves are left out, and a chart of nothing is empty.

    `zero` keeps zero on the axis. `blank` says what a missing value means, where it is no fault.
    """
    lines = [line for line in lines if line.curve]
    bands = [band for band in bands if band.low and band.high]
    points = [point for line in lines for point in line.curve]
    if not points:
        return Markup()
    blanks = sum(value is None for _, value in points) if blank else 0
    broken = len(points) - len(_finite(points)) - blanks
    gaps = f"Not drawn, because missing or not finite: {broken} of {len(points)} values."
    points += [point for band in bands for point in (*band.low, *band.high)]
    values = [value for _, value in _finite(points)]
    ticks = value_ticks(min(values, default=0.0), max(values, default=0.0), zero)
    days = [day for day, _ in points]
    frame = Frame(width, height, min(days), max(days), ticks[0], ticks[-1])
    drawing = joined(*_axes(frame, ticks), *(_band(frame, b) for b in bands), *(_line(frame, x) for x in lines))
    keys = [(line.label, f"line {line.style}") for line in lines] + [(b.label, f"band {b.style}") for b in bands]
    notes = element("p", gaps, class_="failed") if broken else "", element("p", blank, class_="note") if blanks else ""
    return figure(title, [drawing], (width, height), keys, *notes)


def figure(
    title: str, drawing: Sequence[Markup], size: tuple[int, int], keys: Sequence[tuple[str, str]], *notes: str
) -> Markup:
    """`keys` are the legend's labels, with their CSS classes."""
    return element(
        "figure",
        element("figcaption", title),
        element("svg", *drawing, viewBox=f"0 0 {size[0]} {size[1]}", role="img", aria_label=title),
        element("p", *(element("span", element("i", class_=s), label) for label, s in keys if label), class_="legend"),
        *notes,
    )
