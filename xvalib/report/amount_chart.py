"""One amount against another, as inline SVG."""

from collections.abc import Sequence
from typing import NamedTuple

from xvalib.report.charts import figure, tick_labels, value_ticks
from xvalib.report.markup import Markup, element

_WIDTH, _HEIGHT = 520, 260
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 22, 10, 40


class AmountSeries(NamedTuple):
    label: str
    style: str  # a CSS class
    points: Sequence[tuple[float, float]]


def amount_chart(title: str, across: str, series: Sequence[AmountSeries]) -> Markup:
    """`across` names the horizontal axis. A chart of nothing is empty."""
    if not (points := [point for each in series for point in each.points]):
        return Markup()
    xs, ys = (value_ticks(min(values), max(values)) for values in zip(*points, strict=True))
    floor, right = _HEIGHT - _BOTTOM, _WIDTH - _RIGHT

    def x(value: float) -> float:
        return round(_LEFT + (value - xs[0]) / (xs[-1] - xs[0]) * (right - _LEFT), 1)

    def y(value: float) -> float:
        return round(floor + (value - ys[0]) / (ys[-1] - ys[0]) * (_TOP - floor), 1)

    parts = [element("text", across, x=(_LEFT + right) / 2, y=_HEIGHT - 4, text_anchor="middle")]
    for tick, label in zip(ys, tick_labels(ys), strict=True):
        parts += [
            element("line", x1=_LEFT, x2=right, y1=y(tick), y2=y(tick), class_="grid" if tick else "axis"),
            element("text", label, x=_LEFT - 6, y=y(tick) + 4, text_anchor="end"),
        ]
    for tick, label in zip(xs, tick_labels(xs), strict=True):
        parts.append(element("text", label, x=x(tick), y=floor + 17, text_anchor="middle"))
    for label, style, own in series:
        corners = [f"{x(left)},{y(up)}" for left, up in own]
        stroke = f"M{corners[0]}L{' '.join(corners)}"
        parts.append(element("path", element("title", label), d=stroke, class_=f"line {style}"))
    return figure(title, parts, (_WIDTH, _HEIGHT), [(each.label, f"line {each.style}") for each in series])
