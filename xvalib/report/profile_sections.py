"""The report's charts over time: exposure, margin, capital and the adjustments; and exposure as an image alone."""

import math

import pyarrow as pa

from xvalib.metrics import RESERVES
from xvalib.report.charts import Band, Line, TimeSeries, chart, time_plot
from xvalib.report.labels import EXPOSURES, METRIC_NAMES, exposures
from xvalib.report.markup import Markup, element, joined, noted
from xvalib.report.selection import Z_95, ProfilePoint, Profiles

NETTING_SETS_SHOWN = 6
_BANK = ("bank", "total")
_PICTURE_WIDTH, _PICTURE_HEIGHT, _LEGEND = 640, 320, 28
_PICTURE_STYLE = (
    "svg { color: #5b6876 } text { fill: currentColor; font: 12px sans-serif } .grid { stroke: #e9edf1 } "
    ".axis { stroke: #9aa5b1 } .line { fill: none; stroke: currentColor; stroke-width: 1.7 } "
    ".epe { color: #1763aa } .ene { color: #c8611a } .pfe { color: #7651a8 }"
)


def _values(points: list[ProfilePoint], errors: float = 0.0, signed: bool = False) -> TimeSeries:
    """Return the profile, moved by so many standard errors. Unless it is `signed`, its interval stops at zero."""
    if not errors:
        return [(p.day, p.value) for p in points]
    known = [(day, value, error) for day, value, error in points if value is not None and error is not None]
    return [(day, max(value + errors * error, -math.inf if signed else min(value, 0.0))) for day, value, error in known]


def mean_chart(
    profiles: Profiles, scope: str, name: str, title: str, labels: dict[str, str], width: int, height: int = 0
) -> Markup:
    """Return a chart of profiles with their 95 % intervals. `labels` maps each profile's metric to its legend."""
    curves = {metric: profiles.curve(scope, name, metric) for metric in labels}
    lines = [Line(labels[metric], metric, _values(points)) for metric, points in curves.items()]
    bands = [Band("", metric, _values(points, -Z_95), _values(points, Z_95)) for metric, points in curves.items()]
    return chart(title, lines, bands, width=width, height=height or round(width * 0.55))


def _has_margin(profiles: Profiles, scope: str, name: str) -> bool:
    return any(profiles.peak(scope, name, metric) > 0 for metric in ("posted_im", "received_im"))


def _largest_sets(profiles: Profiles, metrics: tuple[str, ...], names: list[str]) -> list[str]:
    peaks = {name: max(profiles.peak("netting_set", name, metric) for metric in metrics) for name in names}
    return sorted(names, key=lambda name: (-peaks[name], name))[:NETTING_SETS_SHOWN]


def exposure(profiles: Profiles, confidence: float) -> Markup:
    legends = exposures(confidence)
    means, tail = ({metric: legends[metric] for metric in each} for each in (("epe", "ene"), ("pfe",)))
    bank = joined(
        mean_chart(profiles, *_BANK, "Bank: expected exposure", means, 520),
        mean_chart(profiles, *_BANK, "Bank: potential future exposure", tail, 520),
    )
    names = profiles.names("netting_set", "epe")
    shown = _largest_sets(profiles, ("epe",), names)
    if not bank and not shown:
        return Markup()
    sets = [mean_chart(profiles, "netting_set", name, name, legends, 340) for name in shown]
    note = (
        "After collateral. EPE and ENE are discounted to today and both shown as positive amounts; PFE is not "
        "discounted. Shading is the 95 % interval. Each chart has its own scale."
    )
    return noted(
        note,
        element("div", bank, class_="two"),
        element("h3", f"Largest netting sets by peak EPE ({len(shown)} of {len(names):,})") if sets else "",
        element("div", *sets, class_="three"),
    )


def initial_margin(profiles: Profiles) -> Markup:
    labels = {"posted_im": "Posted", "received_im": "Received"}
    names = [name for name in profiles.names("netting_set") if _has_margin(profiles, "netting_set", name)]
    if not names and not _has_margin(profiles, *_BANK):
        return Markup()
    shown = _largest_sets(profiles, tuple(labels), names)[: NETTING_SETS_SHOWN - 1]
    note = (
        "Means over the paths, not discounted, if no counterparty defaults. "
        f"The bank, then the largest netting sets with initial margin ({len(shown)} of {len(names):,})."
    )
    charts = [mean_chart(profiles, "netting_set", name, name, labels, 340) for name in shown]
    bank = mean_chart(profiles, *_BANK, "Bank", labels, 340)
    return noted(note, element("div", bank, *charts, class_="three"))


def _fan(profiles: Profiles, metric: str, title: str, width: int, height: int) -> Markup:
    mean = profiles.curve(*_BANK, f"expected_{metric}")
    quantiles = {level: _values(profiles.curve(*_BANK, f"{metric}_q{level:02}")) for level in (5, 25, 50, 75, 95)}
    signed = any(value is not None and value < 0 for _, value in (*_values(mean), *quantiles[5]))
    lines = [Line("Mean", "mean", _values(mean)), Line("Median", "median", quantiles[50])]
    bands = [
        Band("5 % to 95 % of paths", "outer", quantiles[5], quantiles[95]),
        Band("25 % to 75 % of paths", "inner", quantiles[25], quantiles[75]),
        Band("95 % interval of the mean", "mean", _values(mean, -Z_95, signed), _values(mean, Z_95, signed)),
    ]
    return chart(title, lines, bands, width=width, height=height)


def adjustments(profiles: Profiles) -> Markup:
    metrics = [metric for metric in (*RESERVES, "kva") if profiles.curve(*_BANK, f"expected_{metric}")]
    if not metrics:
        return Markup()
    zero = [m for m in metrics if not any(profiles.peak(*_BANK, each) for each in (f"expected_{m}", f"{m}_q95"))]
    fans = [_fan(profiles, m, f"{m.upper()}: {METRIC_NAMES[m].lower()}", 520, 286) for m in metrics if m not in zero]
    note = (
        "What each adjustment will be at a later date, across the paths: not discounted, defaults included. The two "
        "quantile bands are not error bars. Each chart has its own scale."
    )
    if zero:
        note += f" Zero throughout, and not drawn: {', '.join(zero).upper()}."
    return noted(note, element("div", *fans, class_="two"))


def capital(profiles: Profiles) -> Markup:
    fan = _fan(profiles, "ec", "Economic capital across the paths", 1060, 340)
    note = (
        "At each date and on each path, the expected shortfall of the next year's trading loss, not discounted. "
        "KVA is the cost of holding it. The two quantile bands show how it differs between paths; they are not error "
        "bars, and with few nested paths they are ragged."
    )
    return noted(note, fan) if fan else fan


def exposure_picture(profiles: pa.Table) -> str:
    """Return the text of the SVG file, or "" if the run has no exposure."""
    found = Profiles(profiles)
    curves = {metric: [point[:2] for point in found.curve("bank", "total", metric)] for metric in EXPOSURES}
    if not (lines := [Line(EXPOSURES[metric], metric, curve) for metric, curve in curves.items() if curve]):
        return ""
    legend = [
        element("text", f"\N{EM DASH} {label}", x=230 + 70 * place, y=_PICTURE_HEIGHT + 18, class_=metric)
        for place, (metric, label) in enumerate(EXPOSURES.items())
    ]
    paper = element("rect", width="100%", height="100%", fill="#fff")
    size = {
        "width": _PICTURE_WIDTH,
        "height": _PICTURE_HEIGHT + _LEGEND,
        "viewBox": f"0 0 {_PICTURE_WIDTH} {_PICTURE_HEIGHT + _LEGEND}",
    }
    parts = element("style", _PICTURE_STYLE), paper, *time_plot(lines, [], _PICTURE_WIDTH, _PICTURE_HEIGHT), *legend
    return element("svg", *parts, xmlns="http://www.w3.org/2000/svg", **size)
