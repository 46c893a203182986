"""Error against time on logarithmic axes, as inline SVG."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from xvalib.report.charts import Axis, figure, gridline, legend, svg
from xvalib.report.markup import Markup, element

_WIDTH, _HEIGHT = 520, 330


class LogPoint(NamedTuple):
    label: str
    seconds: float
    error: float  # in per cent
    on_line: bool  # if not, it is drawn hollow and alone


class LogSeries(NamedTuple):
    label: str
    style: str  # a CSS class
    points: Sequence[LogPoint]


class AxisLabels(NamedTuple):
    """The texts of the axes and of a point's tooltip. A cost other than time stands in a point's `seconds`."""

    x: str = "Seconds from scratch"
    y: str = "One standard error, with bias"
    point: str = "{label}: {error:.3g} % in {x:.3g} s"


_TIME = AxisLabels()


def _log_ticks(low: float, high: float) -> list[float]:
    """Return two or more round numbers that span `low` and `high`: 1, 2 and 5, or powers of ten on a long axis."""
    powers = range(math.floor(math.log10(low)) - 1, math.ceil(math.log10(high)) + 2)
    ticks = [float(f"{digit}e{power}") for power in powers for digit in ((1,) if high > 500 * low else (1, 2, 5))]
    first, last = max(tick for tick in ticks if tick <= low), min(tick for tick in ticks if tick > high)
    return [tick for tick in ticks if first <= tick <= last]


def log_chart(title: str, series: Sequence[LogSeries], labels: AxisLabels = _TIME) -> Markup:
    """Return a figure of the points that have both a time and an error, or nothing if none has."""
    series = [each._replace(points=[p for p in each.points if p.seconds > 0 and p.error > 0]) for each in series]
    if not (points := [point for each in series for point in each.points]):
        return Markup()
    xs, ys = (_log_ticks(min(each), max(each)) for each in zip(*((p.seconds, p.error) for p in points), strict=True))
    x, y = Axis(xs[0], xs[-1], 66, _WIDTH - 22, log=True), Axis(ys[0], ys[-1], _HEIGHT - 42, 12, log=True)
    parts = [
        element("text", labels.x, x=(x.start + x.end) / 2, y=_HEIGHT - 6, text_anchor="middle"),
        element("text", labels.y, x=-(y.start + y.end) / 2, y=13, transform="rotate(-90)", text_anchor="middle"),
    ]
    for tick in xs:
        parts.append(element("line", x1=x.at(tick), x2=x.at(tick), y1=y.start, y2=y.end, class_="grid"))
        parts.append(element("text", f"{tick:g}", x=x.at(tick), y=y.start + 16, text_anchor="middle"))
    parts += [part for tick in ys for part in gridline(x, y, tick, f"{tick:g} %")]
    parts += [_series(x, y, each, labels) for each in series]
    return figure(title, svg(title, parts, _WIDTH, _HEIGHT), legend(each for each in series if each.points))


def _series(x: Axis, y: Axis, series: LogSeries, labels: AxisLabels) -> Markup:
    corners = " ".join(f"{x.at(point.seconds)},{y.at(point.error)}" for point in series.points if point.on_line)
    dots = []
    for label, seconds, error, on_line in sorted(series.points, key=lambda point: point.on_line):
        tip, style = labels.point.format(label=label, error=error, x=seconds), "dot" if on_line else "dot hollow"
        dots.append(element("circle", element("title", tip), cx=x.at(seconds), cy=y.at(error), r=3.5, class_=style))
    return element("g", element("path", d=f"M{corners}", class_="line") if corners else "", *dots, class_=series.style)
