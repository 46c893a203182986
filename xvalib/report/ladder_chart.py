"""A bar for each bucket, with its interval and its amount, as inline SVG."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from xvalib.report import labels
from xvalib.report.markup import Markup, element

_WIDTH, _ROW, _LETTER, _GAP = 340, 17, 7, 8


class Rung(NamedTuple):
    bucket: str
    value: float | None
    half_width: float | None  # of the 95 % interval

    def span(self) -> tuple[float, float, float] | None:
        """The low end, the value and the high end, if there is a value to draw."""
        if self.value is None or not math.isfinite(self.value):
            return None
        half = self.half_width if self.half_width is not None and math.isfinite(self.half_width) else 0.0
        return self.value - half, self.value, self.value + half


def scale_of(rungs: Sequence[Rung]) -> float:
    """The largest value or error, whose digits they all get."""
    return max((max(abs(span[1]), span[2] - span[1]) for rung in rungs if (span := rung.span())), default=0.0)


def ladder_chart(title: str, note: str, rungs: Sequence[Rung]) -> Markup:
    scale, spans = scale_of(rungs), [rung.span() for rung in rungs]
    amounts = [labels.amount(rung.value, scale) for rung in rungs]
    errors = ["" if rung.half_width is None else f"± {labels.amount(rung.half_width, scale)}" for rung in rungs]
    left, wide, wider = (
        _LETTER * max(map(len, texts)) + _GAP for texts in ([labels.visible(r.bucket) for r in rungs], amounts, errors)
    )
    width = max(_WIDTH, round(left + 100 + wide + wider))
    ends = [0.0, *(end for span in spans if span for end in span)]
    low, per_unit = min(ends), (width - left - wide - wider) / (max(ends) - min(ends) or 1.0)

    def x(value: float) -> float:
        return round(left + (value - low) * per_unit, 1)

    parts = [element("line", x1=x(0), x2=x(0), y1=0, y2=_ROW * len(rungs), class_="axis")]
    for row, (rung, span, amount, error) in enumerate(zip(rungs, spans, amounts, errors, strict=True)):
        y = _ROW * row + _ROW // 2
        if span:
            start, stop = sorted((x(0), x(span[1])))
            sign = "negative" if span[1] < 0 else "positive"
            parts.append(element("rect", x=start, y=y - 6, width=round(stop - start, 1), height=12, class_=sign))
        if span and span[0] < span[2]:
            parts.append(element("path", d=f"M{x(span[0])},{y - 3}v6m0,-3H{x(span[2])}m0,-3v6", class_="whisker"))
        parts += [
            element("text", rung.bucket, x=left - _GAP, y=y + 4, text_anchor="end"),
            element("text", amount, x=width - wider, y=y + 4, text_anchor="end", class_="amount"),
            element("text", error, x=width - wider + 4, y=y + 4),
        ]
    return element(
        "figure",
        element("figcaption", title),
        element("p", note, class_="note"),
        element("svg", *parts, viewBox=f"0 0 {width} {_ROW * len(rungs)}", role="img", aria_label=title),
    )
