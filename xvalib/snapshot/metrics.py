"""The metrics that depend on what the tables hold."""

from collections.abc import Callable

import numpy as np

from xvalib.errors import Diagnostics, Problem, name_some
from xvalib.metrics import LISTABLE, METRICS, RISKY_VALUES, BookFeature
from xvalib.models.factors import FactorKind
from xvalib.models.intensities import Intensities
from xvalib.settings import Settings, Sources
from xvalib.snapshot.inputs import Inputs


def _has_stochastic_credit(inputs: Inputs) -> bool:
    return any(factor.is_stochastic for factor in inputs.dynamics.intensities)


def _has_model(inputs: Inputs, im_model: str) -> bool:
    return any(each.im_model == im_model for each in inputs.netting_sets)


_BOOK_FEATURES: dict[BookFeature | None, tuple[str, Callable[[Inputs], object]]] = {
    "early exercise": (
        "a live swaption, or an equity option with early exercise or on an average", lambda each: each.book.exercisables
    ),
    "cds": ("a live cds", lambda each: each.book.cds),
    "stochastic credit": ("a credit factor with a volatility above 0", _has_stochastic_credit),
    "simm": ("a netting set whose im_model is simm", lambda each: _has_model(each, "simm")),
    "schedule": ("a netting set whose im_model is schedule", lambda each: _has_model(each, "schedule")),
}  # fmt: skip


def run_metrics(settings: Settings, inputs: Inputs) -> tuple[str, ...]:
    """Return all that the run reports: `Settings.metrics`, and those that the book turns on."""
    metrics = set(settings.metrics)
    if not settings.metrics_listed and inputs.book.exercisables and inputs.credit.bank is not None:
        metrics.update(RISKY_VALUES)
    if not settings.metrics_listed:
        priced = settings.bank.hurdle_rate > 0
        metrics.update(name for name in inputs.regulatory.metrics if priced or not METRICS[name].keys)
    metrics.update(
        name for name, each in METRICS.items() if each.stage == "im" and _has_model(inputs, each.needs or "")
    )
    if inputs.limits:
        metrics.add("exposure")
    if "cva" in metrics and _has_stochastic_credit(inputs):
        metrics.add("cva_independent")
    return tuple(metric for metric in LISTABLE if metric in metrics)


def check_metrics(sources: Sources, inputs: Inputs, diagnostics: Diagnostics) -> None:
    """Report the metrics that the run file asks for and the tables cannot give."""
    for metric in sources.book_metrics:
        description, is_held = _BOOK_FEATURES[METRICS[metric].needs]
        if not is_held(inputs):
            cause = f"{metric} needs {description}, and the book has none"
            diagnostics.add(Problem(sources.run_name, None, "metrics", cause))
    if cause := _unfit_for_reduction(sources.book_metrics, inputs):
        diagnostics.add(Problem(sources.run_name, None, "metrics", cause))
    _notice_ignored_correlations(inputs, diagnostics)
    if (stress := sources.stress_confidence) is not None:
        members = [each for each in inputs.netting_sets if each.im in ("receive", "both") and not each.im_threshold]
        if covered := [each.name for each in members if each.im_by_var and each.im_confidence >= stress]:
            diagnostics.notice(
                f"clearing_house.stress_confidence, {stress:g}, is not above the im_confidence of "
                f"{name_some(covered)}: their initial margin covers the stressed move, which adds nothing to Cover 2."
            )


def _unfit_for_reduction(metrics: tuple[str, ...], inputs: Inputs) -> str:
    sets, book = inputs.netting_sets, inputs.book
    clients = {sets[book.netting_set[each.trade]].counterparty for each in book.cds}
    secured = [
        each.name
        for each in sets
        if each.counterparty in clients and (each.csa, each.im, each.independent_amount) != ("none", "none", 0)
    ]
    if secured and {"reduced_cva", "reduced_fva"} & set(metrics):
        return f"the reduced equation has no collateral, unlike {name_some(secured)}"
    gross = [each.name for each in sets if each.counterparty in clients and not each.netting_enforceable]
    if gross and {"reduced_cva", "reduced_fva"} & set(metrics):
        return f"the reduced equation nets each set's trades, and netting_enforceable is false for {name_some(gross)}"
    if "reduced_fva" in metrics and clients and len(inputs.credit.counterparties) > 1:
        return f"reduced_fva is for one counterparty, and the book has {len(inputs.credit.counterparties)}. Use fva"
    return ""


def _notice_ignored_correlations(inputs: Inputs, diagnostics: Diagnostics) -> None:
    if not inputs.book.cds:
        return
    factors, intensities, trades = inputs.dynamics.factors, Intensities(inputs.credit, inputs.dynamics), []
    market, kinds = len(factors) - len(intensities.factors), (FactorKind.RATE, FactorKind.SECOND_RATE, FactorKind.FX)
    for each in inputs.book.cds:
        own = [n for n in range(market) if factors[n].kind in kinds and factors[n].currency == each.currency]
        behind = market + intensities.whole_loadings.row(intensities.place[each.name])[0]
        moving = np.array([n for n in (*own, *behind) if factors[n].is_stochastic], dtype=np.int64)
        if inputs.dynamics.correlations(moving)[np.ix_(moving < market, moving >= market)].any():
            trades.append(inputs.book.ids[each.trade])
    if trades:
        diagnostics.notice(
            f"The formula for {name_some(trades)} leaves out the correlation of the name's intensity with the "
            'rates of the currency. layers.mtm.method = "nested" keeps it in the exposures.'
        )
