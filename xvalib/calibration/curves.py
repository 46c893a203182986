"""Curves on which the engine's own par swaps are worth nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.calibration.records import FittedQuotes, Misfit, ParRates, Swaps, UnfitQuotes, bucket
from xvalib.calibration.solvers import pillar_weights, settle
from xvalib.calibration.swaps import SwapTerms, rates_and_annuities, spot_date, standard_swaps, unit_values
from xvalib.market.curves import Curve
from xvalib.market.indices import Index

RATE_TOLERANCE = 1e-10  # a millionth of a basis point
_NO_FACTOR = "no discount factor reprices it after the earlier pillars. Look for a slip in it, or in the one before"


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
