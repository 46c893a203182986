"""The words and number formats that the HTML report and the terminal summary share."""

import math

from xvalib.metrics import METRICS, RISKY_VALUES
from xvalib.results import MartingaleTest, StageRun

# The metrics of the XVA table, in its order. Exposure and the risky values have tables of their own.
METRIC_NAMES = {name: each.description for name, each in METRICS.items() if name not in ("exposure", *RISKY_VALUES)}
PROBABILITIES = tuple(name for name, each in METRICS.items() if each.probability)
EXPOSURES = {"epe": "EPE", "ene": "ENE", "pfe": "PFE"}
MISSING = "-"
_UNITS = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))


def visible(text: str) -> str:
    """Return `text` with control and direction characters escaped, so that a name cannot rewrite what is around it."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\N{NO-BREAK SPACE}" else ascii(c)[1:-1] for c in text)


def exposures(confidence: float) -> dict[str, str]:
    """Return `EXPOSURES`, with the level of the PFE."""
    return EXPOSURES | {"pfe": f"PFE ({100 * confidence:.10g} %)"}


def heading(metric: str) -> str:
    return METRICS[metric].heading if metric in METRICS else metric.upper()


def title(metric: str, change: bool) -> str:
    """Return a metric's heading, which says so if its figure is a change. The transfer price has no level."""
    return f"Change in {heading(metric)}" if change and metric != "ftp" else heading(metric)


def meaning(metric: str) -> str:
    return METRIC_NAMES.get(metric, "")


def rounded(value: float, decimals: int) -> str:
    """Return a number with so many decimals. A half goes up in size, as in the page's script."""
    return f"{math.copysign(math.floor(abs(value) * 10**decimals + 0.5) / 10**decimals, value):z,.{decimals}f}"


def short(value: float | None, scale: float = 0.0) -> str:
    """Return an amount with three significant digits, as in 1.23m. Beside a `scale` of thousands, units are whole."""
    if value is None or not math.isfinite(value):
        return amount(value)
    if (size := abs(value)) < 999.5 and (abs(scale) >= 1000 or not size):
        return rounded(value, 0)
    if size < 1e-4:
        return f"{value:.2e}"
    unit, suffix = next((each for each in _UNITS if size >= 0.9995 * each[0]), (1.0, ""))
    return rounded(value / unit, max(2 - math.floor(math.log10(size / unit / 0.9995)), 0)) + suffix


def signed(value: float | None) -> str:
    """Return a change, as in +1.23m."""
    return "+" * (value is not None and value > 0) + short(value)


def plus_minus(value: float | None, half_width: float | None, scale: float | None = None) -> str:
    """Return an amount and half its interval, if it has one. Both have the digits of `scale`, or of the amount."""
    scale = value if scale is None else scale
    return amount(value, scale) + (f" ± {amount(half_width, scale)}" if half_width else "")


def amount(value: float | None, scale: float | None = None) -> str:
    """Return an amount in whole units, but with at least four significant digits of `scale` (by default itself)."""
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
    """Return an amount; or a probability in per cent, with two significant digits of the gap from `scale` to 1."""
    if metric not in PROBABILITIES or value is None:
        return amount(value, scale)
    tail = 1 - (value if scale is None else scale)
    decimals = max(-1 - math.floor(math.log10(tail)), 2) if 0 < tail < 1 else 2
    return f"{100 * value:z.{decimals}f} %"


def interval(value: float | None, low: float | None, high: float | None, metric: str = "") -> str:
    if low is None or high is None or low == high:
        return MISSING
    return f"{figure(metric, low, value)} to {figure(metric, high, value)}"


def percent(part: float | None, whole: float | None) -> str:
    """Return `part` in per cent of the size of `whole`, with the sign of the part."""
    return MISSING if part is None or not whole else f"{100 * part / abs(whole):+z.2f} %"


def movement(before: float | None, after: float | None) -> str:
    return f"from {short(before)} to {short(after)}"


def among(shown: int, count: int) -> str:
    """Return the end of a note that says how many are shown; blank if all are."""
    return f"; the largest {shown:,} of {count:,}" * (shown < count)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def relative_error(value: float | None, std_error: float | None, metric: str = "") -> str:
    """Return the error in per cent of the value; a probability's in points, which per cent would be taken for."""
    if not value or not std_error:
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
    """Return the test's figures in words. A pass starts with its reason, as one may be far beyond its limit."""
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
