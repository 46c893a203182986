"""Whether the `[early_exercise]` settings suit the book's options."""

from collections import defaultdict
from collections.abc import Mapping

from xvalib.errors import Findings, Problem, name_some
from xvalib.models.factors import Dynamics
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Average, Book, Right
from xvalib.settings import EarlyExercise, Sources


def check_exercise(
    sources: Sources, book: Book, netting_sets: Mapping[int, NettingSet], dynamics: Dynamics, findings: Findings
) -> None:
    settings = sources.early_exercise
    if not book.rights and settings != EarlyExercise():
        findings.notice("[early_exercise] has no effect: no live trade has early exercise.")
    moving = {factor.name for factor in dynamics.factors if factor.kind == "rate" and factor.volatilities.any()}
    for key, method in (("method", settings.method), ("clean_value", settings.clean_value)):
        trades = defaultdict(list)
        for right in book.rights:
            if reason := _why_not(method, right, right.currency in moving):
                trades[reason].append(book.ids[right.trade])
        for reason, ids in trades.items():
            cause = f"{method} cannot price {name_some(ids)}: {reason}. Use auto"
            findings.add(Problem(sources.run_name, None, f"early_exercise.{key}", cause))
    if not settings.extinguish:
        held = [(book.ids[right.trade], netting_sets.get(int(book.netting_set[right.trade]))) for right in book.rights]
        # Initial margin needs a margin period, so this finds both.
        if lagged := [f"{trade} (in {terms.name})" for trade, terms in held if terms and terms.mpor_days]:
            cause = (
                "cannot be false for an option whose netting set has a margin period of risk or initial margin, "
                f"as what it pays in that period would be undefined: {name_some(lagged)}"
            )
            findings.add(Problem(sources.run_name, None, "early_exercise.extinguish", cause))


def _why_not(method: str, right: Right, rate_moves: bool) -> str:
    if method not in ("grid", "cos") or not isinstance(right.underlying, Average):
        return ""
    if len(right.underlying.equities) > 1:
        return "it takes a swaption or one equity, not an average of several"
    if method == "cos" and rate_moves:
        return f"it takes one driver, and the {right.currency} short rate has a volatility as well as the equity"
    return ""
