"""The parts of the HTML report that are drawn over time: exposure, initial margin and economic capital."""

from xvalib.report.charts import Band, Curve, Line, chart
from xvalib.report.markup import Markup, element, joined
from xvalib.report.selection import Point, Profiles

NETTING_SETS_SHOWN = 6
_Z_95 = 1.959964
_BANK = ("bank", "total")


def _values(points: list[Point], errors: float = 0.0) -> Curve:
    """The profile, moved by so many standard errors. No profile is negative, so neither is its interval."""
    if not errors:
        return [(p.day, p.value) for p in points]
    known = [(day, value, error) for day, value, error in points if value is not None and error is not None]
    return [(day, max(value + errors * error, min(value, 0.0))) for day, value, error in known]


def _mean_chart(profiles: Profiles, scope: str, name: str, title: str, labels: dict[str, str], width: int) -> Markup:
    curves = {metric: profiles.curve(scope, name, metric) for metric in labels}
    lines = [Line(labels[metric], metric, _values(points)) for metric, points in curves.items()]
    bands = [Band("", metric, _values(points, -_Z_95), _values(points, _Z_95)) for metric, points in curves.items()]
    return chart(title, lines, bands, width=width, height=round(width * 0.55))


def _has_margin(profiles: Profiles, scope: str, name: str) -> bool:
    return any(profiles.peak(scope, name, metric) > 0 for metric in ("posted_im", "received_im"))


def _largest_sets(profiles: Profiles, metrics: tuple[str, ...], names: list[str]) -> list[str]:
    peaks = {name: max(profiles.peak("netting_set", name, metric) for metric in metrics) for name in names}
    return sorted(names, key=lambda name: (-peaks[name], name))[:NETTING_SETS_SHOWN]


def exposure(profiles: Profiles) -> Markup:
    means, tail = {"epe": "EPE", "ene": "ENE"}, {"pfe": "PFE (95 %)"}
    bank = joined(
        _mean_chart(profiles, *_BANK, "Bank: expected exposure", means, 520),
        _mean_chart(profiles, *_BANK, "Bank: potential future exposure", tail, 520),
    )
    names = [name for name in profiles.names("netting_set") if profiles.curve("netting_set", name, "epe")]
    shown = _largest_sets(profiles, ("epe",), names)
    if not bank and not shown:
        return Markup()
    sets = [_mean_chart(profiles, "netting_set", name, name, means | tail, 340) for name in shown]
    note = (
        "After collateral. EPE and ENE are discounted to today and both shown as positive amounts; PFE is not "
        "discounted. Shading is the 95 % interval. Each chart has its own scale."
    )
    return joined(
        element("p", note, class_="note"),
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
    charts = [_mean_chart(profiles, "netting_set", name, name, labels, 340) for name in shown]
    bank = _mean_chart(profiles, *_BANK, "Bank", labels, 340)
    return joined(element("p", note, class_="note"), element("div", bank, *charts, class_="three"))


def capital(profiles: Profiles) -> Markup:
    def curve(metric: str, errors: float = 0.0) -> Curve:
        return _values(profiles.curve(*_BANK, metric), errors)

    lines = [Line("Mean", "mean", curve("expected_ec")), Line("Median", "median", curve("ec_q50"))]
    bands = [
        Band("5 % to 95 % of paths", "outer", curve("ec_q05"), curve("ec_q95")),
        Band("25 % to 75 % of paths", "inner", curve("ec_q25"), curve("ec_q75")),
        Band("95 % interval of the mean", "mean", curve("expected_ec", -_Z_95), curve("expected_ec", _Z_95)),
    ]
    fan = chart("Economic capital across the paths", lines, bands, width=1060, height=340)
    note = (
        "At each date and on each path, the expected shortfall of the next year's trading loss, not discounted. "
        "KVA is the cost of holding it. The two quantile bands show how it differs between paths; they are not error "
        "bars, and with few nested paths they are ragged."
    )
    return joined(element("p", note, class_="note"), fan) if fan else fan
