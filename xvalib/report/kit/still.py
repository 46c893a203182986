"""A chart of lines as an SVG file, for the places that run no script: Prefect's UI and the manual."""

import math
from collections.abc import Callable, Sequence
from datetime import date

from xvalib.report import labels
from xvalib.report.kit.charts import EPOCH, Axis, Lines, day_numbers
from xvalib.report.kit.render import filled

_LEFT, _RIGHT, _TOP, _BOTTOM = 70, 620, 34, 300  # of the plot, in pixels


def still(chart: Lines) -> str:
    """Return the text of the file. Bands, intervals and values that are not finite are left out."""
    lines = [
        (line, [(x, y) for x, y in zip(line.x, line.y, strict=True) if y is not None and math.isfinite(y)])
        for line in chart.lines
    ]
    across, x_ticks = _scale(chart.x, [x for line in chart.lines for x in line.x], _LEFT, _RIGHT)
    up, y_ticks = _scale(chart.y, [y for _, points in lines for _, y in points] or [0.0], _BOTTOM, _TOP)
    drawn = [(line, " ".join(f"{across(x)},{up(y)}" for x, y in points)) for line, points in lines]
    box = {"left": _LEFT, "right": _RIGHT, "top": _TOP, "bottom": _BOTTOM}
    return filled("still.svg", chart=chart, lines=drawn, x_ticks=x_ticks, y_ticks=y_ticks, **box)


def _scale(
    axis: Axis, values: Sequence[float], start: int, end: int
) -> tuple[Callable[[float], float], list[tuple[float, str]]]:
    """Return the function from a value to its pixel, and each tick's pixel and label."""
    low, high = min(values), max(values)
    if axis.kind == "date":
        first, last = (date.fromordinal(EPOCH + int(each)) for each in (low, high))
        years = [date(year + 1, 1, 1) for year in range(first.year, last.year, (last.year - first.year) // 8 + 1)]
        texts = {day: str(day.year) for day in years} if len(years) > 1 else {day: str(day) for day in (first, last)}
        ticks: dict[float, str] = dict(zip(day_numbers(texts), texts.values(), strict=True))
    else:
        marks = _powers(low, high) if axis.log else _round_numbers(min(low, 0.0), max(high, 0.0))
        low, high = marks[0], marks[-1]
        ticks = {mark: f"{mark:g}" if axis.log else labels.short(mark) for mark in marks}
    warp = math.log if axis.log else float

    def pixel(value: float) -> float:
        return round(start + (end - start) * (warp(value) - warp(low)) / (warp(high) - warp(low) or 1.0), 1)

    return pixel, [(pixel(value), text + " %" * (axis.kind == "percent")) for value, text in ticks.items()]


def _powers(low: float, high: float) -> list[float]:
    return [10.0**power for power in range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 2)]


def _round_numbers(low: float, high: float) -> list[float]:
    if high - low < 1e-12:
        return [0.0, 1.0]
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(m * power for m in (1, 2, 5, 10, 20) if (high - low) / (m * power) <= 5)
    return [k * step for k in range(math.floor(low / step), math.ceil(high / step) + 1)]
