"""The bank's exposure as an SVG image that stands alone, for pages that are not ours."""

import pyarrow as pa

from xvalib.report.charts import Line, time_plot
from xvalib.report.labels import EXPOSURES
from xvalib.report.markup import element
from xvalib.report.selection import Profiles

_WIDTH, _HEIGHT, _LEGEND = 640, 320, 28
_STYLE = (
    "svg { color: #5b6876 } text { fill: currentColor; font: 12px sans-serif } .grid { stroke: #e9edf1 } "
    ".axis { stroke: #9aa5b1 } .line { fill: none; stroke: currentColor; stroke-width: 1.7 } "
    ".epe { color: #1763aa } .ene { color: #c8611a } .pfe { color: #7651a8 }"
)


def exposure_picture(profiles: pa.Table) -> str:
    """Return the text of the SVG file, or "" if the run has no exposure."""
    found = Profiles(profiles)
    curves = {metric: [point[:2] for point in found.curve("bank", "total", metric)] for metric in EXPOSURES}
    if not (lines := [Line(EXPOSURES[metric], metric, curve) for metric, curve in curves.items() if curve]):
        return ""
    legend = [
        element("text", f"\N{EM DASH} {label}", x=230 + 70 * place, y=_HEIGHT + 18, class_=metric)
        for place, (metric, label) in enumerate(EXPOSURES.items())
    ]
    paper = element("rect", width="100%", height="100%", fill="#fff")
    size = {"width": _WIDTH, "height": _HEIGHT + _LEGEND, "viewBox": f"0 0 {_WIDTH} {_HEIGHT + _LEGEND}"}
    parts = element("style", _STYLE), paper, *time_plot(lines, [], _WIDTH, _HEIGHT), *legend
    return element("svg", *parts, xmlns="http://www.w3.org/2000/svg", **size)
