"""The words and number formats that the HTML report and the terminal summary share."""

import math

from xvalib.results import MartingaleTest, StageRun

METRIC_NAMES = {
    "cva": "Credit valuation adjustment",
    "dva": "Debit valuation adjustment",
    "mva": "Margin valuation adjustment",
    "fva": "Funding valuation adjustment",
    "ca": "Reserves: CVA + MVA + FVA",
    "ec": "Economic capital today",
    "kva": "Capital valuation adjustment",
    "ftp": "Transfer price: the change in reserves and KVA",
    "cva_independent": "CVA with default probabilities from the curves, whatever the path",
    "ftd_cva": "CVA of the defaults that come before the bank's",
    "ftd_dva": "DVA of the bank's default, if it comes first",
    "reduced_cva": "CVA by the reduced equation, not from simulated defaults",
    "reduced_fva": "FVA by the reduced equation, not from simulated defaults",
    "kva_unconditional": "KVA if capital on each date is the same on all paths",
    "default_fund": "One-year expected shortfall",
    "default_fund_by_im": "Default fund, shared by initial margin",
    "cover2": "Default fund by the Cover 2 rule",
    "cover2_confidence": "At which the two funds match",
    "member_mva": "Members' cost of initial margin",
}
_HEADINGS = {
    "cva_independent": "Independent CVA",
    "ftd_cva": "First-to-default CVA",
    "ftd_dva": "First-to-default DVA",
    "reduced_cva": "Reduced CVA",
    "reduced_fva": "Reduced FVA",
    "kva_unconditional": "Unconditional KVA",
    "default_fund": "Default fund",
    "default_fund_by_im": "Default fund by IM",
    "cover2": "Cover 2",
    "cover2_confidence": "Cover 2 confidence",
    "member_mva": "Member MVA",
}
PROBABILITIES = ("cover2_confidence",)
MISSING = "-"


def visible(text: str) -> str:
    """`text` with control and direction characters spelt out, so that a name cannot rewrite what is around it."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\N{NO-BREAK SPACE}" else ascii(c)[1:-1] for c in text)


def heading(metric: str) -> str:
    return _HEADINGS.get(metric, metric.upper())


def amount(value: float | None, scale: float | None = None) -> str:
    """Whole units, but at least four significant digits of `scale`, which is the value itself by default."""
    if value is None:
        return MISSING
    if not math.isfinite(value):
        return str(value)
    size = abs(value if scale is None or scale == 0 or not math.isfinite(scale) else scale)
    if 0 < size < 1e-4:
        return f"{value:.3g}"
    decimals = max(3 - math.floor(math.log10(size)), 0) if size else 0
    return f"{value:z,.{decimals}f}"


def figure(metric: str, value: float | None, scale: float | None = None) -> str:
    """An amount; or a probability in per cent, with two significant digits of the gap from `scale` to certainty."""
    if metric not in PROBABILITIES or value is None:
        return amount(value, scale)
    tail = 1 - (value if scale is None else scale)
    decimals = max(-1 - math.floor(math.log10(tail)), 2) if 0 < tail < 1 else 2
    return f"{100 * value:z.{decimals}f} %"


def interval(value: float | None, low: float | None, high: float | None, metric: str = "") -> str:
    if low is None or high is None:
        return MISSING
    return f"{figure(metric, low, value)} to {figure(metric, high, value)}"


def percent(part: float | None, whole: float | None) -> str:
    """With the sign of the part."""
    return MISSING if part is None or not whole else f"{100 * part / abs(whole):+z.2f} %"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def relative_error(value: float | None, std_error: float | None, metric: str = "") -> str:
    """That of a probability is in percentage points, as a share of it would be taken for those."""
    if not value or std_error is None:
        return MISSING
    if metric in PROBABILITIES:
        return figure(metric, std_error, value).replace("%", "points")
    return f"{100 * std_error / abs(value):.2f} %"


def duration(seconds: float) -> str:
    return f"{seconds:,.2f} s"


def path_counts(stage: StageRun) -> str:
    if stage.inner_paths:
        return f"{stage.paths:,} x {stage.inner_paths:,}"
    return f"{stage.paths:,}" if stage.paths else ""


def martingale_evidence(test: MartingaleTest) -> str:
    """A pass starts with its reason, as one of the two figures may be far beyond its limit."""
    if not test.passed:
        reason = ""
    elif test.score <= test.critical_score:
        reason = "The drift found is not significant. "
    else:
        reason = "The drift found is too small to matter, though it can be measured. "
    return (
        f"{reason}On {test.paths:,} fresh paths, the strongest sign of drift in the trading loss is on {test.date}, "
        f"against {test.against}: {test.score:.2f} standard errors (limit {test.critical_score:.2f}) and "
        f"{100 * test.drift:.3g} % of today's reserves (limit {100 * test.material_drift:.3g} %). "
        "The test fails only when both limits are exceeded."
    )
