"""Error against time on logarithmic axes, as inline SVG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from xvalib.report.markup import Markup, element

_WIDTH, _HEIGHT = 520, 330
_LEFT, _RIGHT, _TOP, _BOTTOM = 66, 22, 12, 42


class LogPoint(NamedTuple):
    label: str
    seconds: float
    error: float  # in per cent
    on_line: bool  # if not, it is drawn hollow and alone


class LogSeries(NamedTuple):
    label: str
    style: str  # a CSS class
    points: Sequence[LogPoint]


class Labels(NamedTuple):
    """For a cost other than time, which then stands in a point's `seconds`."""

    x: str = "Seconds from scratch"
    y: str = "One standard error, with bias"
    point: str = "{label}: {error:.3g} % in {x:.3g} s"


_TIME = Labels()


@dataclass(frozen=True)
class _Axis:
    ticks: list[float]
    start: float  # pixels
    end: float

    def at(self, value: float) -> float:
        share = math.log(value / self.ticks[0]) / math.log(self.ticks[-1] / self.ticks[0])
        return round(self.start + share * (self.end - self.start), 1)


def log_ticks(low: float, high: float) -> list[float]:
    """At least two round numbers that span `low` and `high`: 1, 2 and 5, or only powers of ten on a long axis."""
    powers = range(math.floor(math.log10(low)) - 1, math.ceil(math.log10(high)) + 2)
    ticks = [float(f"{digit}e{power}") for power in powers for digit in ((1,) if high > 500 * low else (1, 2, 5))]
    first, last = max(tick for tick in ticks if tick <= low), min(tick for tick in ticks if tick > high)
    return [tick for tick in ticks if first <= tick <= last]


def log_chart(title: str, series: Sequence[LogSeries], labels: Labels = _TIME) -> Markup:
    """A point with no error or no time has no place on such axes, and a chart of nothing is empty."""
    series = [each._replace(points=[p for p in each.points if p.seconds > 0 and p.error > 0]) for each in series]
    if not (points := [point for each in series for point in each.points]):
        return Markup()
    seconds, errors = [point.seconds for point in points], [point.error for point in points]
    x = _Axis(log_ticks(min(seconds), max(seconds)), _LEFT, _WIDTH - _RIGHT)
    y = _Axis(log_ticks(min(errors), max(errors)), _HEIGHT - _BOTTOM, _TOP)
    drawing = [*_axes(x, y, labels), *(_series(x, y, each, labels) for each in series)]
    keys = (element("span", element("i", class_=f"line {each.style}"), each.label) for each in series if each.points)
    return element(
        "figure",
        element("figcaption", title),
        element("svg", *drawing, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img", aria_label=title),
        element("p", *keys, class_="legend"),
    )


def _axes(x: _Axis, y: _Axis, labels: Labels) -> list[Markup]:
    parts = [
        element("text", labels.x, x=(x.start + x.end) / 2, y=_HEIGHT - 6, text_anchor="middle"),
        element(
            "text",
            labels.y,
            x=-(y.start + y.end) / 2,
            y=13,
            transform="rotate(-90)",
            text_anchor="middle",
        ),
    ]
    for tick in x.ticks:
        parts += [
            element("line", x1=x.at(tick), x2=x.at(tick), y1=y.start, y2=y.end, class_="grid"),
            element("text", f"{tick:g}", x=x.at(tick), y=y.start + 16, text_anchor="middle"),
        ]
    for tick in y.ticks:
        parts += [
            element("line", x1=x.start, x2=x.end, y1=y.at(tick), y2=y.at(tick), class_="grid"),
            element("text", f"{tick:g} %", x=x.start - 6, y=y.at(tick) + 4, text_anchor="end"),
        ]
    return parts


def _series(x: _Axis, y: _Axis, series: LogSeries, labels: Labels) -> Markup:
    corners = " ".join(f"{x.at(point.seconds)},{y.at(point.error)}" for point in series.points if point.on_line)
    dots = (
        element(
            "circle",
            element("title", labels.point.format(label=point.label, error=point.error, x=point.seconds)),
            cx=x.at(point.seconds),
            cy=y.at(point.error),
            r=3.5,
            class_="dot" if point.on_line else "dot hollow",
        )
        for point in sorted(series.points, key=lambda point: point.on_line)
    )
    return element("g", element("path", d=f"M{corners}", class_="line") if corners else "", *dots, class_=series.style)
