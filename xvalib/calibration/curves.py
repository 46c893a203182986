"""Curves from par quotes: rate curves on which the engine's own swaps are worth nothing, and survival curves."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.calibration.futures import with_convexity
from xvalib.calibration.records import FittedQuotes, Futures, Misfit, ParRates, Swaps, UnfitQuotes, bucket, buckets
from xvalib.calibration.solvers import pillar_weights, settle
from xvalib.calibration.swaps import (
    SwapTerms,
    joined,
    net_amounts,
    rates_and_annuities,
    spot_date,
    standard_swaps,
    unit_values,
)
from xvalib.market.calendars import as_dates, calendar_of
from xvalib.market.cds import UnreachableSpread, bootstrap_survival, buyer_weights
from xvalib.market.curves import DAYS_PER_YEAR, Curve
from xvalib.market.day_counts import BUSINESS_252
from xvalib.market.indices import Index, built_in_index
from xvalib.models.credit import Obligor
from xvalib.models.factors import Dynamics

RATE_TOLERANCE = 1e-10  # a millionth of a basis point
_NO_FACTOR = "no discount factor reprices it after the earlier pillars. Look for a slip in it, or in the one before"
_DailyLegs = tuple[Floats, Floats, Floats]


class Period(NamedTuple):
    """One period of an index, which a deposit, an FRA or a future quotes."""

    instrument: str
    bucket: str
    fixing: date
    start: date
    end: date

    @staticmethod
    def of(index: Index, start: date, instrument: str, bucket: str) -> "Period":
        days = as_dates([start])
        end = index.deposit_ends(days) if index.tenor else calendar_of(index.calendar).advance(days, 1)
        return Period(instrument, bucket, index.fixing_dates(days)[0].item(), start, end[0].item())


class ParSwaps(NamedTuple):
    """The instruments of a curve's quotes, before there is a curve."""

    terms: list[SwapTerms | Period]
    swaps: Swaps
    days: Ints  # the last that each swap reads: its pillar


def par_swaps(index: Index, as_of: date, quoted: Sequence[date | Period], fixing: float | None) -> ParSwaps:
    """Return a spot-starting swap for each maturity, and a swap of one period for each `Period`.

    The former use today's fixing, as trades do, unless it leaves one no rate to project.
    """
    start, terms, parts = spot_date(index, as_of), dict[int, SwapTerms | Period](), []
    if maturities := {n: each for n, each in enumerate(quoted) if isinstance(each, date)}:
        own = [SwapTerms(start, maturity, fixing) for maturity in maturities.values()]
        swaps = standard_swaps(index, as_of, own)
        if not (projected := np.bincount(swaps.swap, swaps.start < swaps.end)).all():
            own = [each if count else each._replace(fixing=None) for each, count in zip(own, projected, strict=True)]
            swaps = standard_swaps(index, as_of, own)
        terms |= zip(maturities, own, strict=True)
        parts.append(swaps._replace(swap=np.array(list(maturities))[swaps.swap]))
    for number, each in enumerate(quoted):
        if isinstance(each, Period):
            terms[number] = each
            parts.append(_one_period(index, as_of, each, number))
    swaps, days = joined(parts), np.zeros(len(quoted), dtype=np.int64)
    np.maximum.at(days, swaps.swap, np.maximum(swaps.end, swaps.payment))
    return ParSwaps([terms[number] for number in range(len(quoted))], swaps, days)


def _one_period(index: Index, as_of: date, period: Period, number: int) -> Swaps:
    """Return the period's growth, and then a flow that takes from it one plus the quote's interest."""
    start, end = (period.start - as_of).days, (period.end - as_of).days
    years = index.year_fractions(as_dates([period.start]), as_dates([period.end]))[0]
    annual = index.is_overnight and index.day_count == BUSINESS_252
    columns = (number, number), (1.0, -1.0), (0.0, years), (start, end), (end, end), (end, end), (False, annual)
    return Swaps._make(map(np.array, columns))


def fit_curve(
    index: Index, as_of: date, quoted: ParSwaps, rates: Floats, given: Mapping[int, float],
    discount: tuple[str, Curve] | None, short_rate: Dynamics | None = None,
) -> tuple[Curve, ParRates]:  # fmt: skip
    """Return the curve on which the engine's flows reprice the quotes. Raises UnfitQuotes.

    `given` holds log discount factors, by day. Futures have the convexity of `short_rate`, if there is one.
    """
    names = tuple(each.bucket if isinstance(each, Period) else bucket(*each[:2]) for each in quoted.terms)
    days, fit = np.union1d(quoted.days, list(given)).astype(np.int64), FittedQuotes(names, rates, rates)
    discounter, other = discount or (index.name, None)
    par = ParRates(discounter, days.searchsorted(quoted.days), quoted.swaps, fit, _futures(as_of, quoted))
    par = with_convexity(par, short_rate) if short_rate else par
    terms = [each for each in quoted.terms if isinstance(each, SwapTerms)]
    if len(terms) < len(names) or not _is_quantlibs(index):
        curve = _bootstrap(par, Curve(days, np.array([given.get(day, 0.0) for day in days.tolist()])), other)
        return curve, _repriced(index.name, par, curve, other or curve)
    from xvalib.calibration.bootstrap import NoDiscountFactor, bootstrap_curve  # QuantLib is slow to import

    quotes = dict(zip(quoted.days.tolist(), zip(terms, rates.tolist(), strict=True), strict=True))
    try:
        curve = bootstrap_curve(index, as_of, quotes, given, other)
    except NoDiscountFactor as error:
        at = min(int(quoted.days.searchsorted(error.day)), len(names) - 1)
        clash = f"no forward rate leads to the pillar that is given for {as_of + timedelta(error.day)}"
        raise UnfitQuotes([Misfit(index.name, at, names[at], clash if error.day in given else _NO_FACTOR)]) from None
    return curve, _repriced(index.name, par, curve, other or curve)


def _is_quantlibs(index: Index) -> bool:
    """Return whether QuantLib's helpers have this index's swaps: it is built in, unchanged, and counts in months."""
    try:
        return index == built_in_index(index.name) and not index.tenor.days
    except ValueError:
        return False


def _futures(as_of: date, quoted: ParSwaps) -> Futures | None:
    found = [
        (quoted.swaps.swap.searchsorted(number), *((day - as_of).days for day in (each.fixing, each.start, each.end)))
        for number, each in enumerate(quoted.terms)
        if isinstance(each, Period) and each.instrument == "future"
    ]
    return Futures._make(map(np.array, zip(*found, strict=True))) if found else None


def _log_weights(days: Ints, swaps: Swaps, discounts: bool) -> Floats:
    """Return the `[flows, pillars]` derivatives of the logs of the flows' values in a curve's `logs`."""
    weights = pillar_weights(days, swaps.start) - pillar_weights(days, swaps.end)
    return weights + pillar_weights(days, swaps.payment) if discounts else weights


def _bootstrap(par: ParRates, given: Curve, discount: Curve | None) -> Curve:
    """Return `given` with each quote's pillar solved in turn. With no `discount`, it discounts its own swaps."""
    swaps, days, logs = par.swaps, given.days, given.logs.copy()
    weights = _log_weights(days, swaps, discount is None)
    amounts = net_amounts(swaps, par.fit.quotes) * (discount.at(swaps.payment) if discount else 1.0)
    for number in np.argsort(par.pillars).tolist():
        own, pillar = swaps.swap == number, par.pillars[number]
        day, log = (days[pillar - 1], logs[pillar - 1]) if pillar else (0, 0.0)
        logs[pillar] = log - par.fit.quotes[number] * (days[pillar] - day) / DAYS_PER_YEAR
        with np.errstate(all="ignore"):
            flows = amounts[own] * np.exp(weights[own] @ logs)
        move = settle(partial(_moved_values, flows, weights[own, pillar, None], np.zeros(1, np.int64)), np.zeros(1))[0]
        logs[pillar] += move if np.isfinite(move) else 0.0  # repricing then names this quote, and no earlier one
    return Curve(days, logs)


def _moved_values(flows: Floats, weights: Floats, firsts: Ints, moves: Floats) -> tuple[Floats, Floats]:
    """Return the values of the swaps whose flows begin at `firsts` after these moves of logs, and their derivatives."""
    moved = flows * np.exp(weights @ moves)
    return np.add.reduceat(moved, firsts), np.add.reduceat(moved[:, None] * weights, firsts)


def refit_curves(curves: dict[str, Curve], par_rates: dict[str, ParRates], stale: Iterable[str]) -> set[str]:
    """Fit the `stale` curves again in both dicts, and then those that they discount. Return all their names."""
    moved = set(stale)
    for name, par in sorted(par_rates.items(), key=lambda item: item[1].discount != item[0]):
        if name in moved or par.discount in moved:
            curves[name], par_rates[name] = refit_curve(name, par, curves)
            moved.add(name)
    return moved


def refit_curve(name: str, par: ParRates, curves: Mapping[str, Curve]) -> tuple[Curve, ParRates]:
    """Return the curve that the bootstrap would give, reached from the one in `curves` in a few Newton steps."""
    swaps, near, own = par.swaps, curves[name], par.discount == name
    weights = _log_weights(near.days, swaps, own)[:, par.pillars]
    firsts = np.flatnonzero(np.diff(swaps.swap, prepend=-1))
    flows = net_amounts(swaps, par.fit.quotes) * unit_values(swaps, near, curves[par.discount])
    curve = Curve(near.days, near.logs.copy())
    curve.logs[par.pillars] += settle(partial(_moved_values, flows, weights, firsts), np.zeros(len(firsts)))
    return curve, _repriced(name, par, curve, curve if own else curves[par.discount])


def _repriced(name: str, par: ParRates, curve: Curve, discount: Curve) -> ParRates:
    with np.errstate(all="ignore"):
        rates, _ = rates_and_annuities(par.swaps, unit_values(par.swaps, curve, discount))
    if missed := np.flatnonzero(~(np.abs(rates - par.fit.quotes) <= RATE_TOLERANCE)).tolist():
        raise UnfitQuotes([Misfit(name, missed[0], par.fit.buckets[missed[0]], _NO_FACTOR)])
    return replace(par, fit=replace(par.fit, repriced=rates))


class QuotedCds:
    """The CDS of the credit table, on one discount curve."""

    def __init__(self, as_of: date, discount: Curve) -> None:
        self._as_of, self._discount = as_of, discount
        self._discount_key = discount.days.tobytes(), discount.logs.tobytes()

    def fit_of(self, obligor: Obligor, spreads: Floats, standard: bool) -> FittedQuotes:
        names = buckets(self._as_of, obligor.survival.days)
        return FittedQuotes(names, spreads, self._par_spreads(obligor, standard), standard)

    def refit(self, name: str, obligor: Obligor, fit: FittedQuotes) -> tuple[Curve, FittedQuotes]:
        """Return the survival curve that reprices the quotes, starting from the obligor's. Raises UnfitQuotes."""
        days, standard = obligor.survival.days, fit.standard
        protection, premium, weights = self._legs(days, standard)
        buyer = (1 - obligor.recovery) * protection - fit.quotes[:, None] * premium

        def values(logs: Floats) -> tuple[Floats, Floats]:
            daily = buyer * np.exp(weights @ logs)
            return daily.sum(axis=1), daily @ weights

        curve = Curve(days, settle(values, obligor.survival.logs))
        repriced = self._par_spreads(replace(obligor, survival=curve), standard)
        if not ((np.abs(repriced - fit.quotes) <= RATE_TOLERANCE) & (np.diff(curve.logs, prepend=0.0) <= 0)).all():
            try:  # slower, but it finds any curve that there is, or says why there is none
                quotes = days.tolist(), fit.quotes.tolist()
                curve = bootstrap_survival(self._as_of, *quotes, obligor.recovery, self._discount, standard)
            except UnreachableSpread as error:
                raise UnfitQuotes([Misfit(name, error.pillar, fit.buckets[error.pillar], str(error))]) from None
            repriced = self._par_spreads(replace(obligor, survival=curve), standard)
        return curve, replace(fit, repriced=repriced)

    def _par_spreads(self, obligor: Obligor, standard: bool) -> Floats:
        protection, premium, weights = self._legs(obligor.survival.days, standard)
        with np.errstate(all="ignore"):
            survival = np.exp(weights @ obligor.survival.logs)
            return (1 - obligor.recovery) * (protection @ survival) / (premium @ survival)

    def _legs(self, days: Ints, standard: bool) -> _DailyLegs:
        return _daily_legs(self._as_of, self._discount_key, tuple(days.tolist()), standard)


@lru_cache(maxsize=8)
def _daily_legs(
    as_of: date, discount_key: tuple[bytes, bytes], maturities: tuple[int, ...], standard: bool
) -> _DailyLegs:
    """Return each CDS's legs for a unit of loss and of spread, as weights on daily survival; and `pillar_weights`.

    Names mostly share their pillars, and a ladder of credit bumps shares its discount curve.
    """
    discount = Curve(np.frombuffer(discount_key[0], dtype=np.int64), np.frombuffer(discount_key[1]))
    protection, premium = np.zeros((2, len(maturities), maturities[-1] + 1))
    for row, day in enumerate(maturities):
        protection[row, : day + 1] = buyer_weights(as_of, day, 0.0, 0.0, discount, standard)
        premium[row, : day + 1] = -buyer_weights(as_of, day, 1.0, 1.0, discount, standard)
    return protection, premium, pillar_weights(np.array(maturities), np.arange(maturities[-1] + 1))
