"""The checks of a resolved book against its settings, its curves and its grid."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from datetime import timedelta

import numpy as np

from xvalib.arrays import Ints
from xvalib.errors import Diagnostics, Problem, name_some
from xvalib.market.curves import Market
from xvalib.market.forwards import InflationIndex
from xvalib.models.factors import SECOND, Dynamics, FactorKind
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Average, Book, Exercisable, Swap
from xvalib.products.path_payoffs import PathPayoff
from xvalib.products.trade import ReferenceData
from xvalib.settings import EarlyExercise, Sources
from xvalib.snapshot.model import SHORT_EXTRAPOLATION

_LONG_BARRIER = 1100  # days


def check_discounting(currencies: list[str], data: ReferenceData, diagnostics: Diagnostics) -> None:
    sources = data.sources
    for currency in currencies:
        curve, key = sources.discounting.get(currency), f"discounting.{currency}"
        if curve is None:
            diagnostics.add(
                Problem(sources.run_name, None, key, f"is missing. Name the curve that discounts {currency}")
            )
        elif data.curves.lacks(curve):
            diagnostics.add(Problem(sources.run_name, None, key, data.curves.absence(curve)))
        elif curve[3:4] == "-" and curve[:3] in sources.discounting and currency not in curve:
            diagnostics.notice(f"{currency} is discounted on {curve}, which looks like a {curve[:3]} curve.")


def note_curves(
    book: Book, market: Market, quoted: Collection[str], data: ReferenceData, diagnostics: Diagnostics
) -> None:
    """Note unused and short curves: a misspelt name or a truncated file loses pillars, and is otherwise valid."""
    file, parts = data.curves.table.file, book.columns
    if unused := sorted((data.curves.names | data.forwards.names) - {*market.curves, *market.forwards, *quoted}):
        diagnostics.notice(f"{file}: no live trade uses {name_some(unused)}.")
    needed_until: dict[str, int] = defaultdict(int)
    for each in book.contracts:
        name = market.discounting[each.currency]
        needed_until[name] = max(needed_until[name], each.last_day())
    for number, name in enumerate(book.names):
        if name in market.discounting:
            days = np.concatenate([part.payment[part.currency == number] for part in parts])
            name = market.discounting[name]
        elif name in market.curves:
            days = np.concatenate([np.maximum(part.start, part.end)[part.reference == number] for part in parts])
        else:
            continue
        needed_until[name] = max(needed_until[name], int(days.max(initial=0)))
    for name, curve in market.curves.items():
        if len(curve.days) > 1 and needed_until[name] > curve.days[-1] + SHORT_EXTRAPOLATION:
            ends, needed = (data.as_of + timedelta(int(day)) for day in (curve.days[-1], needed_until[name]))
            diagnostics.notice(f"{file}: {name} ends on {ends}. Its last forward rate is held flat to {needed}.")
    for name, forwards in market.forwards.items():
        number = [*book.names, name].index(name)
        last, held = forwards.days[-1], "price"
        if isinstance(forwards, InflationIndex):
            last, held = forwards.first_days(forwards.months[-1]), "rate of inflation"
        until = max(part.end[part.reference == number].max(initial=0) for part in parts)
        if until > last + SHORT_EXTRAPOLATION:
            ends, needed = (data.as_of + timedelta(int(day)) for day in (last, until))
            diagnostics.notice(f"{file}: {name} ends on {ends}. Its last {held} is held flat to {needed}.")


def note_idle(
    book: Book, netting_sets: tuple[NettingSet, ...], last_payments: Ints, grid: Ints | None, diagnostics: Diagnostics
) -> None:
    """Name the trades and netting sets that add nothing. `grid` is None in continuous time, which sees every trade."""
    live = last_payments > 0
    if not live.any():
        diagnostics.notice("The book has no live trade, so every result is zero.")
    if matured := [book.ids[number] for number in np.flatnonzero(~live)]:
        diagnostics.notice(f"Matured trades are worth zero: {name_some(matured)}.")
    in_use = set(book.netting_set[live].tolist())
    if empty := [each.name for number, each in enumerate(netting_sets) if number not in in_use]:
        diagnostics.notice(f"Netting sets with no live trade: {name_some(empty)}.")
    if grid is None or not live.any():
        return
    if unseen := [book.ids[number] for number in np.flatnonzero(live & (last_payments <= grid[1]))]:
        diagnostics.notice(
            f"No grid date after today sees these trades, as they end by the first one: {name_some(unseen, 50)}. "
            'A finer simulation.grid would measure their exposure, as would simulation.time_integration = "continuous".'
        )


def note_long_barriers(book: Book, dynamics: Dynamics, diagnostics: Diagnostics) -> None:
    """Name the continuous barriers that live long enough for random rates to put the method of images off."""
    moving = {each.currency for each in dynamics.factors if each.kind.has_integral and each.is_stochastic}
    watched = (each for each in book.of_class(PathPayoff) if each.continuous_barrier)
    watched = (each for each in watched if dynamics.smiles.isdisjoint(each.equities))  # or else it is regressed
    long = (each for each in watched if each.last_day() > _LONG_BARRIER and moving & {each.currency, *each.equities})
    if ids := [*dict.fromkeys(book.ids[each.trade] for each in long)]:
        diagnostics.notice(
            f"These continuous barriers run for over three years under random rates: {name_some(ids)}. Their formula "
            'can be off by several percent. layers.mtm.method = "nested" values them on the paths.'
        )


def check_exercise(
    sources: Sources, book: Book, netting_sets: Mapping[int, NettingSet], dynamics: Dynamics, diagnostics: Diagnostics
) -> None:
    """Refuse `[early_exercise]` settings that do not suit the book's options."""
    settings = sources.early_exercise
    if not book.exercisables and settings != EarlyExercise():
        diagnostics.notice("[early_exercise] has no effect: no live trade has early exercise.")
    moving = {factor.name for factor in dynamics.factors if factor.kind.is_short_rate and factor.is_stochastic}
    doubled = {name[:3] for name in dynamics.named(FactorKind.SECOND_RATE)}
    for currency in sorted(doubled):
        if ids := [book.ids[each.trade] for each in book.exercisables if each.equities and each.currency == currency]:
            cause = (
                f"two rate factors in {currency} cannot be combined with early exercise on equities in it, as in "
                f"{name_some(ids)}. Remove the row {currency}{SECOND} from the model, or run those trades apart"
            )
            diagnostics.add(Problem(sources.run_name, cause=cause))
    for key, method in (("method", settings.method), ("clean_value", settings.clean_value)):
        trades = defaultdict(list)
        for option in book.exercisables:
            if reason := _why_not(method, option, option.currency in moving, option.currency in doubled):
                trades[reason].append(book.ids[option.trade])
        for reason, ids in trades.items():
            cause = f"{method} cannot price {name_some(ids)}: {reason}. Use auto"
            diagnostics.add(Problem(sources.run_name, None, f"early_exercise.{key}", cause))
    if not settings.extinguish:
        held = [
            (book.ids[option.trade], netting_sets.get(int(book.netting_set[option.trade])))
            for option in book.exercisables
        ]
        # Initial margin needs a margin period, so this finds both.
        if lagged := [f"{trade} (in {terms.name})" for trade, terms in held if terms and terms.mpor_days]:
            cause = (
                "cannot be false for an option whose netting set has a margin period of risk or initial margin, "
                f"as what it pays in that period would be undefined: {name_some(lagged)}"
            )
            diagnostics.add(Problem(sources.run_name, None, "early_exercise.extinguish", cause))
        swaps = [(book.ids[each.trade], each.underlying) for each in book.exercisables]
        if cancelled := [trade for trade, swap in swaps if isinstance(swap, Swap) and swap.cancels]:
            cause = f"cannot be false for a callable swap, which no path would then cancel: {name_some(cancelled)}"
            diagnostics.add(Problem(sources.run_name, None, "early_exercise.extinguish", cause))


def _why_not(method: str, option: Exercisable, rate_moves: bool, has_two_factors: bool) -> str:
    if has_two_factors and method not in ("auto", "grid", "own"):
        return f"{option.currency} has two rate factors, which only the grid takes"
    if method not in ("grid", "cos") or not isinstance(option.underlying, Average):
        return ""
    if len(option.underlying.equities) > 1:
        return "it takes a swaption or one equity, not an average of several"
    if method == "cos" and rate_moves:
        return f"it takes one driver, and the {option.currency} short rate has a volatility as well as the equity"
    return ""
