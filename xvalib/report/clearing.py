"""A clearing house's default fund over time, and what each member pays."""

from xvalib.report import labels
from xvalib.report.kit.charts import BLUE, ORANGE, VIOLET
from xvalib.report.kit.parts import Part, charts, noted
from xvalib.report.profile_sections import mean_chart
from xvalib.report.selection import BANK, MEMBER_METRICS, ByMetric, Listing, Profiles, estimate, largest, value_of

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
_CURVES = (
    ("default_fund", "Expected shortfall, given the path", BLUE),
    ("default_fund_unconditional", "Unconditional proxy", ORANGE),
    ("cover2", "Cover 2", VIOLET),
)


def _metrics(rows: dict[str, ByMetric]) -> list[str]:
    return [metric for metric in MEMBER_METRICS if any(metric in figures for figures in rows.values())]


def members(rows: dict[str, ByMetric], bank: ByMetric, on_page: bool = False) -> Listing:
    """Return the largest members' shares of the fund. The page has more of them, with their intervals."""
    metrics, fund = _metrics(rows), value_of(bank, "default_fund")
    names = largest(rows, metrics[0], MEMBERS_SHOWN if on_page else MEMBERS_PRINTED) if metrics else []

    def cells(figures: ByMetric, metric: str) -> list[str]:
        value = value_of(figures, metric)
        part = labels.MISSING if value is None or not fund else f"{100 * value / fund:z.1f} %"
        amount = estimate(figures, metric) if on_page else labels.amount(value)
        return [amount, part] if _COLUMNS[metric][1] else [amount]

    columns = {"Member": "name"} | {each: "number" for metric in metrics for each in _COLUMNS[metric] if each}
    body = [[name, *(cell for metric in metrics for cell in cells(rows[name], metric))] for name in names]
    return Listing(f"Largest members by their share of the fund ({len(names)} of {len(rows):,})", columns, body)


def section(rows: dict[str, ByMetric], bank: ByMetric, profiles: Profiles) -> list[Part]:
    if "default_fund" not in bank:
        return []
    note = (
        "The fund is the house's economic capital: the expected shortfall of the next year's loss. The lines are means "
        "over the paths, not discounted. Shading is the 95 % interval."
    )
    if "cover2" in bank and (rule := _RULES.get(bank["cover2"].method or "")):
        note += f" Cover 2 is {rule}, after collateral."
    shares = (
        "Today's fund, shared in two ways: by each member's contribution to the shortfall, and in proportion to its "
        "initial margin. A member funds that margin at its own credit spread, which is its MVA. "
        "± is half the 95 % interval."
    )
    chart = mean_chart(profiles, *BANK, "Default fund over time", _CURVES)
    return [*noted(note, charts(chart)), *noted(shares, members(rows, bank, on_page=True))]
