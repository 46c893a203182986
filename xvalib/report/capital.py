"""Capital on the page: economic capital through time, regulatory capital beside it, and who uses each."""

from dataclasses import replace

from xvalib.report import labels
from xvalib.report.kit.charts import BLUE, GREEN, Bars, BarSeries, Lines
from xvalib.report.kit.parts import Heading, Note, Part, charts, noted, present
from xvalib.report.profile_sections import EAD, bank_chart, fan, mean_chart
from xvalib.report.selection import BANK, ByMetric, Listing, Profiles, difference, estimate, largest, value_of

_BARS, _SETS_SHOWN = 8, 12
_PAIRS = {"Capital today": ("ec", "regulatory_capital"), "KVA": ("kva", "regulatory_kva")}
_OF_SETS = ("saccr_rc", "saccr_addon", "saccr_ead", "scva")


def economic(profiles: Profiles, clients: dict[str, ByMetric]) -> list[Part]:
    chart = fan(profiles, "ec", "Economic capital across the paths")
    note = (
        "Economic capital is the expected shortfall of the next year's trading loss, at each date and on each path, "
        "not discounted. KVA is the cost of holding it. The two quantile bands show how it differs between paths; they "
        "are not error bars, and with few nested paths they are ragged."
    )
    if users := _users(clients):
        note += " A share is a contribution to the shortfall, and not what the bank would save without that name."
    return noted(note, charts(replace(chart, note="The blue shading is the 95 % interval of the mean"), users))


def _users(rows: dict[str, ByMetric]) -> Bars | None:
    """Return the counterparties' shares of capital, ranked apart, as a large CVA need not use much capital."""
    metric = next((each for each in ("ec", "kva") if any(each in figures for figures in rows.values())), None)
    if metric is None or len(rows) < 2:
        return None
    names = [name for name in largest(rows, metric, _BARS) if metric in rows[name]]
    found = [rows[name][metric] for name in names]
    series = BarSeries(labels.heading(metric), [each.value for each in found], [each.half_width for each in found])
    note = f"Shares of {series.label} today, with their 95 % intervals{labels.among(len(names), len(rows))}"
    return Bars("Who uses the capital", names, [series], note, "counterparty")


def against_regulatory(profiles: Profiles) -> Lines | None:
    """Return both kinds of capital through time; None if the run did not project regulatory capital."""
    if not profiles.has(*BANK, "regulatory_capital"):
        return None
    lines = [("expected_ec", "Economic", BLUE), ("regulatory_capital", "Regulatory", GREEN)]
    chart = mean_chart(profiles, *BANK, "Regulatory capital", lines, "Means over the paths, not discounted")
    return replace(chart, title="Economic against regulatory capital") if len(chart.lines) > 1 else chart


def regulatory(profiles: Profiles, bank: ByMetric, sets: dict[str, ByMetric]) -> list[Part]:
    rows = [
        [name, estimate(bank, own), estimate(bank, ruled), labels.amount(gap), labels.percent(gap, bank[own].value)]
        for name, (own, ruled) in _PAIRS.items()
        if own in bank and ruled in bank
        for gap in [difference(bank[ruled].value, bank[own].value)]
    ]
    columns = {"Figure": "stage"} | dict.fromkeys(("Economic", "Regulatory", "Difference", "Relative"), "number")
    pairs = noted("The difference is regulatory less economic. ± is the 95 % interval.", Listing("", columns, rows))
    parts = present(charts(against_regulatory(profiles), bank_chart(profiles, EAD)), *pairs, _sets(sets))
    if "saccr_ead" in bank:
        parts.append(Note("The workings of SA-CCR are in saccr_trades.csv, saccr_hedging_sets.csv and saccr_sets.csv."))
    return parts and [Heading("Regulatory capital"), *parts]


def _sets(sets: dict[str, ByMetric]) -> Listing:
    metrics = [metric for metric in _OF_SETS if any(metric in figures for figures in sets.values())]
    names = largest(sets, "saccr_ead", _SETS_SHOWN) if metrics else []
    rows = [[name, *(labels.amount(value_of(sets[name], metric)) for metric in metrics)] for name in names]
    columns = {"Netting set": "name"} | dict.fromkeys(map(labels.heading, metrics), "number")
    return Listing(f"Largest exposures at default today ({len(names)} of {len(sets):,})", columns, rows)
