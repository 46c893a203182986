"""Whether the `[early_exercise]` settings suit the book's options."""

from collections import defaultdict
from collections.abc import Mapping

from xvalib.errors import Diagnostics, Problem, name_some
from xvalib.models.factors import Dynamics
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Average, Book, Exercisable
from xvalib.settings import EarlyExercise, Sources


def check_exercise(
    sources: Sources, book: Book, netting_sets: Mapping[int, NettingSet], dynamics: Dynamics, diagnostics: Diagnostics
) -> None:
    settings = sources.early_exercise
    if not book.exercisables and settings != EarlyExercise():
        diagnostics.notice("[early_exercise] has no effect: no live trade has early exercise.")
    moving = {factor.name for factor in dynamics.factors if factor.kind.is_short_rate and factor.is_stochastic}
    for key, method in (("method", settings.method), ("clean_value", settings.clean_value)):
        trades = defaultdict(list)
        for exercisable in book.exercisables:
            if reason := _why_not(method, exercisable, exercisable.currency in moving):
                trades[reason].append(book.ids[exercisable.trade])
        for reason, ids in trades.items():
            cause = f"{method} cannot price {name_some(ids)}: {reason}. Use auto"
            diagnostics.add(Problem(sources.run_name, None, f"early_exercise.{key}", cause))
    if not settings.extinguish:
        held = [
            (book.ids[exercisable.trade], netting_sets.get(int(book.netting_set[exercisable.trade])))
            for exercisable in book.exercisables
        ]
        # Initial margin needs a margin period, so this finds both.
        if lagged := [f"{trade} (in {terms.name})" for trade, terms in held if terms and terms.mpor_days]:
            cause = (
                "cannot be false for an option whose netting set has a margin period of risk or initial margin, "
                f"as what it pays in that period would be undefined: {name_some(lagged)}"
            )
            diagnostics.add(Problem(sources.run_name, None, "early_exercise.extinguish", cause))


def _why_not(method: str, exercisable: Exercisable, rate_moves: bool) -> str:
    if method not in ("grid", "cos") or not isinstance(exercisable.underlying, Average):
        return ""
    if len(exercisable.underlying.equities) > 1:
        return "it takes a swaption or one equity, not an average of several"
    if method == "cos" and rate_moves:
        return f"it takes one driver, and the {exercisable.currency} short rate has a volatility as well as the equity"
    return ""
