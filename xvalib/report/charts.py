"""Charts as inline SVG: lines and bands over time, one amount against another, ladders, and errors on log axes."""

import math
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import groupby
from typing import NamedTuple

from xvalib.market.dates import add_months
from xvalib.report import labels
from xvalib.report.markup import Markup, element, noted

_UNITS = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))
_LADDER_WIDTH, _ROW, _LETTER, _GAP = 340, 17, 7, 8  # pixels

TimeSeries = Sequence[tuple[date, float | None]]
_WIDTH, _HEIGHT = 520, 330


class Axis(NamedTuple):
    """A scale that puts the value `first` at pixel `start`, and `last` at `end`."""

    first: float
    last: float
    start: int
    end: int
    log: bool = False

    def at(self, value: float) -> float:
        first, last, start, end, log = self
        share = math.log(value / first) / math.log(last / first) if log else (value - first) / (last - first)
        return round(start + share * (end - start), 1)


class Line(NamedTuple):
    label: str
    style: str  # a CSS class
    curve: TimeSeries


class Band(NamedTuple):
    label: str  # blank: not in the legend
    style: str
    low: TimeSeries
    high: TimeSeries


class AmountSeries(NamedTuple):
    label: str
    style: str
    points: Sequence[tuple[float, float]]


class Rung(NamedTuple):
    """One bucket of a ladder."""

    bucket: str
    value: float | None
    half_width: float | None  # of the 95 % interval

    def span(self) -> tuple[float, float, float] | None:
        """Return the low end, the value and the high end, if there is a value to draw."""
        if self.value is None or not math.isfinite(self.value):
            return None
        half = self.half_width if self.half_width is not None and math.isfinite(self.half_width) else 0.0
        return self.value - half, self.value, self.value + half


def figure(title: str, *children: str) -> Markup:
    return element("figure", element("figcaption", title), *children)


def svg(title: str, parts: Iterable[Markup], width: int, height: int) -> Markup:
    return element("svg", *parts, viewBox=f"0 0 {width} {height}", role="img", aria_label=title)


def legend(lines: Iterable[tuple[str, str, object]], bands: Iterable[Band] = ()) -> Markup:
    """Return a key for each line and band that has a label. A line is its label, its CSS class and its points."""
    keys = [(label, f"line {style}") for label, style, _ in lines] + [(b.label, f"band {b.style}") for b in bands]
    return element("p", *(element("span", element("i", class_=s), text) for text, s in keys if text), class_="legend")


def gridline(x: Axis, y: Axis, tick: float, label: str) -> list[Markup]:
    """Return the horizontal line at a tick of `y`, darker at zero, and its label."""
    line = element("line", x1=x.start, x2=x.end, y1=y.at(tick), y2=y.at(tick), class_="grid" if tick else "axis")
    return [line, element("text", label, x=x.start - 6, y=y.at(tick) + 4, text_anchor="end")]


def value_ticks(low: float, high: float, zero: bool = True) -> list[float]:
    """Return round amounts that span `low` and `high`; zero too if asked, or if the two are too close to label."""
    if zero or high - low <= 1e-4 * abs(high):
        low, high = min(low, 0.0), max(high, 0.0)
    if high - low < 1e-12:
        return [0.0, 1.0]
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(m * power for m in (1, 2, 2.5, 5, 10, 20) if (high - low) / (m * power) <= 5)
    return [k * step for k in range(math.floor(low / step), math.ceil(high / step) + 1)]


def date_ticks(first: date, last: date, most: int) -> list[tuple[date, str]]:
    """Return labelled starts of years, or of months on a short axis; the two ends where even those are too few."""
    months = (last - first).days / 30.4
    step = next((m for m in (1, 2, 3, 6, 12, 24, 60, 120) if months / m <= most), 240)
    origin = date(first.year - first.year % max(step // 12, 1), 1, 1)
    starts = (add_months(origin, k) for k in range(0, (last.year - origin.year + 1) * 12, step))
    ticks = [(day, str(day.year) if step >= 12 else f"{day:%Y-%m}") for day in starts if first <= day <= last]
    return ticks if len(ticks) > 1 else [(day, str(day)) for day in sorted({first, last})]


def _labelled(ticks: list[float]) -> list[tuple[float, str]]:
    unit, suffix = next(((u, s) for u, s in _UNITS if max(-ticks[0], ticks[-1]) >= u), (1.0, ""))
    return [(tick, f"{tick / unit:g}{suffix}" if tick else "0") for tick in ticks]


def _finite(curve: Iterable[tuple[date, float | None]]) -> list[tuple[int, float]]:
    return [(day.toordinal(), value) for day, value in curve if value is not None and math.isfinite(value)]


def _pixels(x: Axis, y: Axis, points: Iterable[tuple[float, float]]) -> list[str]:
    return [f"{x.at(across)},{y.at(up)}" for across, up in points]


def _path(label: str, style: str, stretches: Iterable[list[str]]) -> Markup:
    """Return a line with gaps. Each stretch starts with a zero-length stroke, which shows a lone point."""
    strokes = "".join(f"M{pixels[0]}L{' '.join(pixels)}" for pixels in stretches if pixels)
    return element("path", element("title", label), d=strokes, class_=f"line {style}")


def time_plot(lines: Sequence[Line], bands: Sequence[Band], width: int, height: int, zero: bool = True) -> list[Markup]:
    """Return the SVG elements of axes, bands and lines over time. No curve may be empty."""
    curves = [line.curve for line in lines] + [edge for band in bands for edge in (band.low, band.high)]
    days = [day for curve in curves for day, _ in curve]
    values = [value for curve in curves for _, value in _finite(curve)]
    ticks, first, floor = value_ticks(min(values, default=0.0), max(values, default=0.0), zero), min(days), height - 24
    x = Axis(first.toordinal(), max(max(days).toordinal(), first.toordinal() + 1), 50, width - 18)
    y = Axis(ticks[-1], ticks[0], 10, floor)
    parts = [part for tick in _labelled(ticks) for part in gridline(x, y, *tick)]
    for day, label in date_ticks(first, max(days), width // 65):
        at = x.at(day.toordinal())
        anchor = "end" if at + 3.5 * len(label) > width else "middle"
        parts.append(element("line", x1=at, x2=at, y1=floor, y2=floor + 4, class_="axis"))
        parts.append(element("text", label, x=at, y=floor + 17, text_anchor=anchor))
    for band in bands:
        outline = _pixels(x, y, [*_finite(band.high), *reversed(_finite(band.low))])
        parts.append(element("polygon", points=" ".join(outline), class_=f"band {band.style}"))
    for label, style, curve in lines:
        stretches = groupby(curve, key=lambda point: point[1] is not None and math.isfinite(point[1]))
        parts.append(_path(label, style, (_pixels(x, y, _finite(stretch)) for _, stretch in stretches)))
    return parts


def chart(
    title: str, lines: Sequence[Line], bands: Sequence[Band] = (), *,
    width: int, height: int, zero: bool = True, blank: str = "",
) -> Markup:  # fmt: skip
    """Return a figure of lines and bands over time. Empty curves are left out, and a chart of nothing is empty.

    `zero` keeps zero on the axis. A missing value leaves a gap, and `blank` says what that means where it is no fault.
    """
    lines, bands = [line for line in lines if line.curve], [band for band in bands if band.low and band.high]
    if not (points := [point for line in lines for point in line.curve]):
        return Markup()
    blanks = sum(value is None for _, value in points) if blank else 0
    broken = len(points) - len(_finite(points)) - blanks
    gaps = f"Not drawn, because missing or not finite: {broken} of {len(points)} values."
    notes = element("p", gaps, class_="failed") if broken else "", noted(blank) if blanks else ""
    drawing = svg(title, time_plot(lines, bands, width, height, zero), width, height)
    return figure(title, drawing, legend(lines, bands), *notes)


def amount_chart(title: str, across: str, series: Sequence[AmountSeries]) -> Markup:
    """Return a figure of one amount against another, or nothing without points. `across` names the horizontal axis."""
    if not (points := [point for each in series for point in each.points]):
        return Markup()
    xs, ys = (value_ticks(min(values), max(values)) for values in zip(*points, strict=True))
    width, height = 520, 260
    x, y = Axis(xs[0], xs[-1], 56, width - 22), Axis(ys[0], ys[-1], height - 40, 10)
    parts = [element("text", across, x=(x.start + x.end) / 2, y=height - 4, text_anchor="middle")]
    parts += [part for tick in _labelled(ys) for part in gridline(x, y, *tick)]
    parts += [
        element("text", label, x=x.at(tick), y=y.start + 17, text_anchor="middle") for tick, label in _labelled(xs)
    ]
    parts += [_path(label, style, [_pixels(x, y, own)]) for label, style, own in series]
    return figure(title, svg(title, parts, width, height), legend(series))


def scale_of(rungs: Sequence[Rung]) -> float:
    """Return the largest value or error, whose digits they all get."""
    return max((max(abs(span[1]), span[2] - span[1]) for rung in rungs if (span := rung.span())), default=0.0)


def ladder_chart(title: str, note: str, rungs: Sequence[Rung]) -> Markup:
    """Return a figure with a bar for each bucket, its 95 % interval and its amount."""
    scale, spans = scale_of(rungs), [rung.span() for rung in rungs]
    amounts = [labels.amount(rung.value, scale) for rung in rungs]
    errors = ["" if rung.half_width is None else f"± {labels.amount(rung.half_width, scale)}" for rung in rungs]
    left, wide, wider = (
        _LETTER * max(map(len, texts)) + _GAP for texts in ([labels.visible(r.bucket) for r in rungs], amounts, errors)
    )
    width = max(_LADDER_WIDTH, round(left + 100 + wide + wider))
    ends = [0.0, *(end for span in spans if span for end in span)]
    low, per_unit = min(ends), (width - left - wide - wider) / (max(ends) - min(ends) or 1.0)

    def x(value: float) -> float:
        return round(left + (value - low) * per_unit, 1)

    parts = [element("line", x1=x(0), x2=x(0), y1=0, y2=_ROW * len(rungs), class_="axis")]
    for row, (rung, span, amount, error) in enumerate(zip(rungs, spans, amounts, errors, strict=True)):
        y = _ROW * row + _ROW // 2
        if span:
            start, end = sorted((x(0), x(span[1])))
            sign = "negative" if span[1] < 0 else "positive"
            parts.append(element("rect", x=start, y=y - 6, width=round(end - start, 1), height=12, class_=sign))
        if span and span[0] < span[2]:
            parts.append(element("path", d=f"M{x(span[0])},{y - 3}v6m0,-3H{x(span[2])}m0,-3v6", class_="whisker"))
        parts += [
            element("text", rung.bucket, x=left - _GAP, y=y + 4, text_anchor="end"),
            element("text", amount, x=width - wider, y=y + 4, text_anchor="end", class_="amount"),
            element("text", error, x=width - wider + 4, y=y + 4),
        ]
    return figure(title, noted(note), svg(title, parts, width, _ROW * len(rungs)))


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
