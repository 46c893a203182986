"""An index's standard swap, with the flows that the same trade would have in the book."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.calibration.records import Swaps
from xvalib.calibration.solvers import roots
from xvalib.market.calendars import as_dates, calendar_of
from xvalib.market.curves import Curve
from xvalib.market.indices import Index
from xvalib.products.coupons import LegBatch
from xvalib.products.floating import RateData
from xvalib.products.legs import LegTerms
from xvalib.products.parts import Leg

_WIDEST_RATES = -0.99, 20.0


class SwapTerms(NamedTuple):
    start: date
    maturity: date  # not yet rolled
    fixing: float | None = None  # today's, if it is known and the swap is to use it


def rolled(index: Index, day: date) -> date:
    return calendar_of(index.calendar).adjust(as_dates([day]), index.roll)[0].item()


def spot_date(index: Index, dealt: date) -> date:
    """Return when a swap starts. Its first rate is never one that fixed before it was dealt."""
    calendar, day = calendar_of(index.calendar), as_dates([dealt])
    earliest = calendar.advance(calendar.adjust(day, "following"), index.fixing_lag)
    return max(calendar.advance(day, index.spot_lag)[0].item(), earliest[0].item())


def standard_swaps(index: Index, as_of: date, terms: Sequence[SwapTerms]) -> Swaps:
    """Return the flows of the index's payer swaps, with the conventions that fill a trade's blanks."""
    today, parts = np.datetime64(as_of, "D"), []
    compounds, index = index.fixed_compounding == "annual", replace(index, fixed_compounding="simple")
    for fixing in dict.fromkeys(each.fixing for each in terms):
        numbers = np.flatnonzero([each.fixing == fixing for each in terms])
        for floats in (True, False):
            legs = [_leg(index, terms[number], floats) for number in numbers.tolist()]
            for flows in LegBatch(
                legs, RateData(as_of, {} if fixing is None else {index.name: {as_of: fixing}})
            ).flows():
                dates = (flows.payment if each is None else each for each in (flows.start, flows.end, flows.payment))
                days = [(each - today).astype(np.int64) for each in dates]
                amounts = flows.amount * floats, flows.amount * (not floats)
                parts.append((numbers[flows.leg], *amounts, *days, np.full(len(flows.leg), compounds and not floats)))
    return joined(parts)


def joined(parts: Iterable[Sequence[np.ndarray]]) -> Swaps:
    """Return the flows of several parts, each with the columns of `Swaps`, in the order of their swaps."""
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return Swaps._make(column[order] for column in columns)


def _leg(index: Index, terms: SwapTerms, floats: bool) -> Leg:
    legs = LegTerms(index.currency, 1.0, terms.start, terms.maturity, index)
    return legs.floating(1.0) if floats else legs.fixed(1.0, 1.0)


def unit_values(swaps: Swaps, projection: Curve, discount: Curve) -> Floats:
    """Return today's value of each flow, for an amount of one."""
    return np.exp(projection.log_at(swaps.start) - projection.log_at(swaps.end) + discount.log_at(swaps.payment))


def net_amounts(swaps: Swaps, rates: Floats) -> Floats:
    """Return what each flow pays, given each swap's fixed rate."""
    return swaps.floating - _fixed_coupons(swaps, rates)[0]


def rates_and_annuities(swaps: Swaps, units: Floats) -> tuple[Floats, Floats]:
    """Return each swap's par rate, and the derivative of its fixed leg's value in the rate there."""

    def values(amounts: Floats) -> Floats:
        return np.bincount(swaps.swap, amounts * units).astype(float)

    annuities, floating = values(swaps.fixed), values(swaps.floating)
    if not swaps.annual.any():
        return floating / annuities, annuities

    def excess(rates: Floats) -> tuple[Floats, Floats]:
        coupons, slopes = _fixed_coupons(swaps, rates)
        return values(coupons) - floating, values(slopes)

    rates = roots(excess, floating / annuities, *_WIDEST_RATES)
    return rates, excess(rates)[1]


def _fixed_coupons(swaps: Swaps, rates: Floats) -> tuple[Floats, Floats]:
    """Return each flow's fixed coupon, and its derivative in the rate."""
    rate, years = rates[swaps.swap], swaps.fixed
    if not swaps.annual.any():
        return rate * years, years
    with np.errstate(all="ignore"):
        earned = np.expm1(years * np.log1p(rate))
        slopes = years * (1 + earned) / (1 + rate)
    return np.where(swaps.annual, earned, rate * years), np.where(swaps.annual, slopes, years)
