"""The metrics that depend on what the tables hold."""

from xvalib.inputs.errors import Findings, Problem, name_some
from xvalib.inputs.settings import ALL_METRICS, RISKY_VALUES, Settings, Sources
from xvalib.inputs.validated import Inputs


def run_metrics(settings: Settings, inputs: Inputs) -> tuple[str, ...]:
    """All that the run reports: `Settings.metrics`, and those that the book turns on."""
    metrics = set(settings.metrics)
    if not settings.metrics_listed and inputs.book.rights and inputs.credit.bank is not None:
        metrics.update(RISKY_VALUES)
    if "cva" in metrics and _has_stochastic_credit(inputs):
        metrics.add("cva_independent")
    return tuple(metric for metric in ALL_METRICS if metric in metrics)


def check_metrics(sources: Sources, inputs: Inputs, findings: Findings) -> None:
    """Report those that the run file asks for and the tables cannot give."""
    right = "a live swaption, or an equity option with early exercise or on an average"
    lacking = {
        **dict.fromkeys(RISKY_VALUES, "" if inputs.book.rights else right),
        **dict.fromkeys(("reduced_cva", "reduced_fva"), "" if inputs.book.protections else "a live cds"),
        "cva_independent": "" if _has_stochastic_credit(inputs) else "a credit factor with a volatility above 0",
    }
    for metric in sources.book_metrics:
        if lacking[metric]:
            cause = f"{metric} needs {lacking[metric]}, and the book has none"
            findings.add(Problem(sources.run_name, None, "metrics", cause))
    if (stress := sources.stress_confidence) is not None:
        members = [each for each in inputs.netting_sets if each.im in ("receive", "both") and not each.im_threshold]
        if covered := [each.name for each in members if each.im_confidence >= stress]:
            findings.notice(
                f"clearing_house.stress_confidence, {stress:g}, is not above the im_confidence of "
                f"{name_some(covered)}: their initial margin covers the stressed move, which adds nothing to Cover 2."
            )


def _has_stochastic_credit(inputs: Inputs) -> bool:
    return any(factor.kind == "credit" and factor.volatilities.any() for factor in inputs.dynamics.factors)
