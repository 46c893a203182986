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
}
MISSING = "-"


def visible(text: str) -> str:
    """`text` with control and direction characters spelt out, so that a name cannot rewrite what is around it."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\N{NO-BREAK SPACE}" else ascii(c)[1:-1] for c in text)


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


def interval(value: float | None, low: float | None, high: float | None) -> str:
    if low is None or high is None:
        return MISSING
    return f"{amount(low, value)} to {amount(high, value)}"


def relative_error(value: float | None, std_error: float | None) -> str:
    if not value or std_error is None:
        return MISSING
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
