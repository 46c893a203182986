"""Curves from par quotes: rate curves on which the engine's own swaps are worth nothing, and survival curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.calibration.records import FittedQuotes, Misfit, ParRates, Swaps, UnfitQuotes, bucket, buckets
from xvalib.calibration.solvers import pillar_weights, settle
from xvalib.calibration.swaps import SwapTerms, rates_and_annuities, spot_date, standard_swaps, unit_values
from xvalib.market.cds import UnreachableSpread, bootstrap_survival, buyer_weights
from xvalib.market.curves import Curve
from xvalib.market.indices import Index
from xvalib.models.credit import Obligor

RATE_TOLERANCE = 1e-10  # a millionth of a basis point
_NO_FACTOR = "no discount factor reprices it after the earlier pillars. Look for a slip in it, or in the one before"
_DailyLegs = tuple[Floats, Floats, Floats]


class ParSwaps(NamedTuple):
    """The swaps of a curve's quotes, before there is a curve."""

    terms: list[SwapTerms]
    swaps: Swaps
    days: Ints  # the last that each swap reads: its pillar


def par_swaps(index: Index, as_of: date, maturities: Sequence[date], fixing: float | None) -> ParSwaps:
    """Return spot-starting swaps. They use today's fixing, as trades do, unless it leaves one no rate to project."""
    start = spot_date(index, as_of)
    terms = [SwapTerms(start, maturity, fixing) for maturity in maturities]
    swaps = standard_swaps(index, as_of, terms)
    if not (projected := np.bincount(swaps.swap, swaps.start < swaps.end)).all():
        terms = [each if count else each._replace(fixing=None) for each, count in zip(terms, projected, strict=True)]
        swaps = standard_swaps(index, as_of, terms)
    days = np.zeros(len(terms), dtype=np.int64)
    np.maximum.at(days, swaps.swap, np.maximum(swaps.end, swaps.payment))
    return ParSwaps(terms, swaps, days)


def fit_curve(
    index: Index,
    as_of: date,
    quoted: ParSwaps,
    rates: Floats,
    given: Mapping[int, float],
    discount: tuple[str, Curve] | None,
) -> tuple[Curve, ParRates]:
    """Return QuantLib's bootstrap, checked on the engine's flows. `given` holds log discount factors, by day."""
    from xvalib.calibration.bootstrap import NoDiscountFactor, bootstrap_curve  # QuantLib is slow to import

    names, days = tuple(bucket(each.start, each.maturity) for each in quoted.terms), quoted.days.tolist()
    quotes = dict(zip(days, zip(quoted.terms, rates.tolist(), strict=True), strict=True))
    try:
        curve = bootstrap_curve(index, as_of, quotes, given, discount[1] if discount else None)
    except NoDiscountFactor as error:
        at = min(int(quoted.days.searchsorted(error.day)), len(days) - 1)
        clash = f"no forward rate leads to the pillar that is given for {as_of + timedelta(error.day)}"
        raise UnfitQuotes([Misfit(index.name, at, names[at], clash if error.day in given else _NO_FACTOR)]) from None
    discounter, discount_curve = discount or (index.name, curve)
    par = ParRates(discounter, curve.days.searchsorted(days), quoted.swaps, FittedQuotes(names, rates, rates))
    return curve, _repriced(index.name, par, curve, discount_curve)


def refit_curve(name: str, par: ParRates, curves: Mapping[str, Curve]) -> tuple[Curve, ParRates]:
    """Return the curve that the bootstrap would give, reached from the one in `curves` in a few Newton steps."""
    swaps, near, own = par.swaps, curves[name], par.discount == name
    weights = pillar_weights(near.days, swaps.start) - pillar_weights(near.days, swaps.end)
    if own:
        weights += pillar_weights(near.days, swaps.payment)
    weights, firsts = weights[:, par.pillars], np.flatnonzero(np.diff(swaps.swap, prepend=-1))
    amounts = swaps.floating - par.fit.quotes[swaps.swap] * swaps.fixed
    flows = amounts * unit_values(swaps, near, curves[par.discount])

    def values(moves: Floats) -> tuple[Floats, Floats]:
        moved = flows * np.exp(weights @ moves)
        return np.add.reduceat(moved, firsts), np.add.reduceat(moved[:, None] * weights, firsts)

    curve = Curve(near.days, near.logs.copy())
    curve.logs[par.pillars] += settle(values, np.zeros(len(firsts)))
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

    def fit_of(self, obligor: Obligor, spreads: Floats) -> FittedQuotes:
        return FittedQuotes(buckets(self._as_of, obligor.survival.days), spreads, self._par_spreads(obligor))

    def refit(self, name: str, obligor: Obligor, fit: FittedQuotes) -> tuple[Curve, FittedQuotes]:
        """Return the survival curve that reprices the quotes, starting from the obligor's. Raises UnfitQuotes."""
        days = obligor.survival.days
        protection, premium, weights = self._legs(days)
        buyer = (1 - obligor.recovery) * protection - fit.quotes[:, None] * premium

        def values(logs: Floats) -> tuple[Floats, Floats]:
            daily = buyer * np.exp(weights @ logs)
            return daily.sum(axis=1), daily @ weights

        curve = Curve(days, settle(values, obligor.survival.logs))
        repriced = self._par_spreads(replace(obligor, survival=curve))
        if not ((np.abs(repriced - fit.quotes) <= RATE_TOLERANCE) & (np.diff(curve.logs, prepend=0.0) <= 0)).all():
            try:  # slower, but it finds any curve that there is, or says why there is none
                spreads = fit.quotes.tolist()
                curve = bootstrap_survival(self._as_of, days.tolist(), spreads, obligor.recovery, self._discount)
            except UnreachableSpread as error:
                raise UnfitQuotes([Misfit(name, error.pillar, fit.buckets[error.pillar], str(error))]) from None
            repriced = self._par_spreads(replace(obligor, survival=curve))
        return curve, replace(fit, repriced=repriced)

    def _par_spreads(self, obligor: Obligor) -> Floats:
        protection, premium, weights = self._legs(obligor.survival.days)
        with np.errstate(all="ignore"):
            survival = np.exp(weights @ obligor.survival.logs)
            return (1 - obligor.recovery) * (protection @ survival) / (premium @ survival)

    def _legs(self, days: Ints) -> _DailyLegs:
        return _daily_legs(self._as_of, self._discount_key, tuple(days.tolist()))


@lru_cache(maxsize=8)
def _daily_legs(as_of: date, discount_key: tuple[bytes, bytes], maturities: tuple[int, ...]) -> _DailyLegs:
    """Return each CDS's legs for a unit of loss and of spread, as weights on daily survival; and `pillar_weights`.

    Names mostly share their pillars, and a ladder of credit bumps shares its discount curve.
    """
    discount = Curve(np.frombuffer(discount_key[0], dtype=np.int64), np.frombuffer(discount_key[1]))
    protection, premium = np.zeros((2, len(maturities), maturities[-1] + 1))
    for row, day in enumerate(maturities):
        protection[row, : day + 1] = buyer_weights(as_of, day, 0.0, 0.0, discount)
        premium[row, : day + 1] = -buyer_weights(as_of, day, 1.0, 1.0, discount)
    return protection, premium, pillar_weights(np.array(maturities), np.arange(maturities[-1] + 1))
