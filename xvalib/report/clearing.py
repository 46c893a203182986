"""A clearing house's default fund over time, and what each member pays."""

from xvalib.report import labels
from xvalib.report.markup import Markup, noted, table, titled
from xvalib.report.profile_sections import mean_chart
from xvalib.report.selection import MEMBER_METRICS, ByMetric, Listing, Profiles, largest, value_of
from xvalib.report.table_sections import estimate, share

MEMBERS_SHOWN, MEMBERS_PRINTED = 30, 10
_COLUMNS = {  # the headings of a metric and of its share of the fund
    "default_fund": ("Fund by shortfall", "Share"),
    "default_fund_by_im": ("Fund by IM", "Share by IM"),
    "member_mva": ("Member MVA", ""),
}
_RULES = {
    "emir": "the larger of the largest stressed exposure and the sum of the next two",
    "cover2": "the sum of the two largest stressed exposures",
}
_CURVES = {
    "default_fund": "Expected shortfall, given the path",
    "default_fund_unconditional": "Unconditional proxy",
    "cover2": "Cover 2",
}


def _metrics(rows: dict[str, ByMetric]) -> list[str]:
    return [metric for metric in MEMBER_METRICS if any(metric in figures for figures in rows.values())]


def members(rows: dict[str, ByMetric], bank: ByMetric) -> Listing:
    """Return the largest members' shares of the fund, for the terminal."""
    metrics, fund = _metrics(rows), value_of(bank, "default_fund")
    names = largest(rows, metrics[0], MEMBERS_PRINTED) if metrics else []

    def cells(figures: ByMetric, metric: str) -> list[str]:
        value = value_of(figures, metric)
        part = labels.MISSING if value is None or not fund else f"{100 * value / fund:z.1f} %"
        return [labels.amount(value), part] if _COLUMNS[metric][1] else [labels.amount(value)]

    columns = {"Member": "name"} | {each: "number" for metric in metrics for each in _COLUMNS[metric] if each}
    body = [[name, *(cell for metric in metrics for cell in cells(rows[name], metric))] for name in names]
    return Listing(f"Largest members by their share of the fund ({len(names)} of {len(rows):,})", columns, body)


def _members(rows: dict[str, ByMetric], bank: ByMetric) -> Markup:
    if not (metrics := _metrics(rows)):
        return Markup()
    names, columns = largest(rows, metrics[0], MEMBERS_SHOWN), {"Member": "name"}
    body = [[name] for name in names]
    for metric in metrics:
        amount, part = _COLUMNS[metric]
        columns |= {amount: "estimate"} | ({part: "number"} if part else {})
        for row, name in zip(body, names, strict=True):
            row.append(estimate(rows[name], metric))
            row += [share(rows[name], {metric: bank["default_fund"]}, metric)] if part else []
    note = (
        "Today's fund, shared in two ways: by each member's contribution to the shortfall, and in proportion to its "
        "initial margin. A member funds that margin at its own credit spread, which is its MVA. "
        "± is half the 95 % interval."
    )
    title = f"Members ({len(names)} of {len(rows):,})"
    return titled(title, noted(note), table(columns, body))


def section(rows: dict[str, ByMetric], bank: ByMetric, profiles: Profiles) -> Markup:
    if "default_fund" not in bank:
        return Markup()
    note = (
        "The fund is the house's economic capital: the expected shortfall of the next year's loss. The lines are means "
        "over the paths, not discounted. Shading is the 95 % interval."
    )
    if "cover2" in bank and (rule := _RULES.get(bank["cover2"].method or "")):
        note += f" Cover 2 is {rule}, after collateral."
    chart = mean_chart(profiles, "bank", "total", "Default fund over time", _CURVES, 1060, 320)
    return noted(note, chart, _members(rows, bank))
