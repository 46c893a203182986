"""The report's charts over time: exposure, margin, capital and the adjustments."""

from collections.abc import Sequence

import pyarrow as pa

from xvalib.metrics import RESERVES
from xvalib.report import labels
from xvalib.report.kit.charts import BLUE, GREEN, GREY, ORANGE, VIOLET, Band, Line, Lines
from xvalib.report.kit.parts import Heading, Part, charts, noted, present
from xvalib.report.kit.registers import ProfileChart
from xvalib.report.selection import BANK, Z_95, Profiles

NETTING_SETS_SHOWN = 6
_MEANS = ProfileChart(
    "Expected exposure",
    "After collateral, discounted; both as positive amounts",
    [("epe", "EPE", BLUE), ("ene", "ENE", ORANGE)],
)
MARGIN = ProfileChart(
    "Initial margin",
    "Mean with no default, not discounted",
    [("posted_im", "Posted", BLUE), ("received_im", "Received", ORANGE)],
    optional=True,
)
EAD = ProfileChart("Exposure at default", "Mean by SA-CCR, not discounted", [("saccr_ead", "SA-CCR EAD", GREEN)], True)
SHADING = "Shading is the 95 % interval, and each chart has its own scale."


def _tail(confidence: float) -> ProfileChart:
    line = "pfe", labels.exposures(confidence)["pfe"], VIOLET
    return ProfileChart("Potential future exposure", "After collateral, not discounted", [line])


def row_charts(confidence: float) -> list[ProfileChart]:
    """Return the charts in the view of a counterparty or a netting set."""
    return [_MEANS, _tail(confidence), MARGIN, EAD]


def line(profiles: Profiles, scope: str, name: str, metric: str, label: str, style: int, signed: bool = False) -> Line:
    """Return a profile with its 95 % interval."""
    days, values, errors = profiles.curve(scope, name, metric)
    halves = (Z_95 * errors).tolist() if (errors > 0).any() else []
    return Line(label, style, days.tolist(), values.tolist(), halves, signed)


def mean_chart(
    profiles: Profiles, scope: str, name: str, title: str, lines: Sequence[tuple[str, str, int]], note: str = ""
) -> Lines:
    """Return a chart of profiles. Each of the `lines` is a metric, its label and its style."""
    found = (line(profiles, scope, name, *each) for each in lines)
    return Lines(title, [each for each in found if each.x], note=note)


def bank_chart(profiles: Profiles, chart: ProfileChart) -> Lines:
    return mean_chart(profiles, *BANK, chart.title, chart.lines, chart.note)


def bank_exposure(profiles: Profiles, confidence: float) -> list[Lines]:
    return [bank_chart(profiles, chart) for chart in (_MEANS, _tail(confidence))]


def largest_sets(profiles: Profiles, metrics: Sequence[str]) -> list[str]:
    """Return the netting sets in which one of these profiles is not zero, the highest first."""
    names = profiles.names("netting_set")
    peaks = {name: max(profiles.peak("netting_set", name, metric) for metric in metrics) for name in names}
    return sorted((name for name in names if peaks[name]), key=lambda name: (-peaks[name], name))


def set_exposures(profiles: Profiles, confidence: float) -> list[Part]:
    """Return the exposure of the netting sets with the highest EPE; nothing if the bank has only one."""
    if (count := len(profiles.names("netting_set", "epe"))) < 2:
        return []
    lines, shown = [*_MEANS.lines, *_tail(confidence).lines], largest_sets(profiles, ["epe"])[:NETTING_SETS_SHOWN]
    found = [mean_chart(profiles, "netting_set", name, name, lines) for name in shown]
    note = f"After collateral. EPE and ENE are discounted, and both shown as positive amounts; PFE is not. {SHADING}"
    parts = noted(note, charts(*found))
    return parts and [Heading(f"Highest peak EPE ({len(shown)} of {count:,})"), *parts]


def exposure(profiles: Profiles, confidence: float) -> list[Part]:
    return present(charts(*bank_exposure(profiles, confidence)), *set_exposures(profiles, confidence))


def initial_margin(profiles: Profiles) -> list[Part]:
    metrics = [metric for metric, _, _ in MARGIN.lines]
    if not (names := largest_sets(profiles, metrics)) and not any(profiles.peak(*BANK, each) for each in metrics):
        return []
    shown = names[: NETTING_SETS_SHOWN - 1] if len(names) > 1 else []
    found = [mean_chart(profiles, "netting_set", name, name, MARGIN.lines) for name in shown]
    note = f"Means over the paths, not discounted, if no counterparty defaults. {SHADING}"
    note += f" The bank, then the largest netting sets ({len(shown)} of {len(names):,})." * bool(shown)
    bank = mean_chart(profiles, *BANK, "Bank", MARGIN.lines)
    return noted(note, charts(bank, *found))


def fan(profiles: Profiles, metric: str, title: str) -> Lines:
    """Return the mean of a figure on later dates, and its quantiles across the paths."""
    quantiles = {level: profiles.curve(*BANK, f"{metric}_q{level:02}") for level in (5, 25, 75, 95)}
    signed = any((each.values < 0).any() for each in (profiles.curve(*BANK, f"expected_{metric}"), quantiles[5]))
    lines = [
        line(profiles, *BANK, f"expected_{metric}", "Mean", BLUE, signed),
        line(profiles, *BANK, f"{metric}_q50", "Median", GREY),
    ]
    bands = [
        Band(f"{low} % to {100 - low} % of paths", own.days.tolist(), own.values.tolist(), other.values.tolist())
        for low in (5, 25)
        for own, other in [(quantiles[low], quantiles[100 - low])]
        if len(own.days)
    ]
    return Lines(title, [each for each in lines if each.x], bands)


def adjustments(profiles: Profiles) -> list[Part]:
    metrics = [metric for metric in (*RESERVES, "kva") if profiles.has(*BANK, f"expected_{metric}")]
    zero = [m for m in metrics if not any(profiles.peak(*BANK, each) for each in (f"expected_{m}", f"{m}_q95"))]
    fans = [fan(profiles, m, f"{m.upper()}: {labels.meaning(m).lower()}") for m in metrics if m not in zero]
    note = (
        "What each adjustment will be at a later date, across the paths: not discounted, defaults included. The two "
        "quantile bands are not error bars. Each chart has its own scale."
    )
    if zero:
        note += f" Zero throughout, and not drawn: {', '.join(zero).upper()}."
    return noted(note, charts(*fans))


def exposure_picture(profiles: pa.Table) -> str:
    """Return the bank's exposure as the text of an SVG file, or "" if the run has none."""
    from xvalib.report.kit.still import still

    lines = [*_MEANS.lines, ("pfe", "PFE", VIOLET)]
    chart = mean_chart(Profiles(profiles), *BANK, "Exposure after collateral", lines)
    return still(chart) if chart.has_points else ""
