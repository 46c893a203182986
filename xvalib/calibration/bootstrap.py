"""A curve from par rates, by QuantLib, whose process-wide date and fixings are put back as they were."""

import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from typing import Any

import numpy as np
import QuantLib as ql

from xvalib.calibration.swaps import SwapTerms
from xvalib.market.calendars import quantlib_calendar
from xvalib.market.curves import DAYS_PER_YEAR, Curve
from xvalib.market.day_counts import quantlib_day_count
from xvalib.market.indices import HALF_MONTH, Index

_MODEL_TIME = ql.Actual365Fixed()
_ACCURACY = 1e-15  # of a discount factor. A one-day swap's rate is 360 times less accurate.
_SETTINGS = threading.Lock()


class NoDiscountFactor(ValueError):
    """No discount factor on this pillar's day reprices its quote, after the pillars before it."""

    def __init__(self, day: int) -> None:
        super().__init__(day)
        self.day = day


def bootstrap_curve(
    index: Index,
    as_of: date,
    swaps: Mapping[int, tuple[SwapTerms, float]],
    given: Mapping[int, float],
    discount: Curve | None,
) -> Curve:
    """Return the curve that reprices `swaps` at their par rates and has the `given` log discount factors, by pillar.

    A swap's pillar is the last day that it reads. With no `discount`, the curve discounts its own swaps.
    """
    today, days = _date(as_of), sorted({*swaps, *given})
    with _market_on(today, index, [terms.fixing for terms, _ in swaps.values()]) as (projected, fixed):
        handle = _handle(today, discount)
        helpers = {day: _deposit(day, log) for day, log in given.items()}
        for day, (terms, rate) in swaps.items():
            twin = projected if terms.fixing is None else fixed
            helpers[day] = _swap(index, twin, terms, rate, handle, today + day)
        if (logs := _solve(today, days, helpers)) is None:
            # QuantLib names the culprit only in prose, so it is found as the end of the shortest curve that fails.
            raise NoDiscountFactor(next(day for n, day in enumerate(days) if not _solve(today, days[: n + 1], helpers)))
    logs = [given.get(day, log) for day, log in zip(days, logs, strict=True)]
    return Curve(np.array(days, dtype=np.int64), np.array(logs))


def _solve(today: Any, days: Sequence[int], helpers: Mapping[int, Any]) -> list[float] | None:
    chosen = [helpers[day] for day in days]
    curve = ql.PiecewiseLogLinearDiscount(today, chosen, _MODEL_TIME, ql.IterativeBootstrap(_ACCURACY))
    try:
        return [math.log(curve.discount(today + day)) for day in days]
    except RuntimeError:
        return None


@contextmanager
def _market_on(today: Any, index: Index, fixings: Sequence[float | None]) -> Iterator[tuple[Any, Any]]:
    """Set QuantLib's date, and yield two copies of the index: one projects today's rate, and one knows it."""
    with _SETTINGS, ql.SavedSettings():
        settings = ql.Settings.instance()
        settings.evaluationDate, settings.enforcesTodaysHistoricFixings = today, False
        projected, fixed = _index(index, "xvalib projected"), _index(index, "xvalib fixed")
        try:
            if fixed.isValidFixingDate(today):
                for fixing in {each for each in fixings if each is not None}:
                    fixed.addFixing(today, fixing)
            yield projected, fixed
        finally:
            fixed.clearFixings()
            projected.clearFixings()  # merely asking for a rate leaves an empty history


def _index(index: Index, name: str) -> Any:
    calendar = quantlib_calendar(*index.calendar)
    day_count = quantlib_day_count(index.day_count, calendar)
    if index.is_overnight:
        return ql.OvernightIndex(name, 0, ql.Currency(), calendar, day_count)
    tenor = ql.Period(index.tenor.months, ql.Months)
    roll = ql.HalfMonthModifiedFollowing if index.deposit_roll == HALF_MONTH else ql.ModifiedFollowing
    return ql.IborIndex(name, tenor, index.fixing_lag, ql.Currency(), calendar, roll, index.end_of_month, day_count)


def _swap(index: Index, twin: Any, terms: SwapTerms, rate: float, discount: Any, pillar: Any) -> Any:
    start, maturity, calendar = _date(terms.start), _date(terms.maturity), twin.fixingCalendar()
    shared = {"discountingCurve": discount, "pillar": ql.Pillar.CustomDate, "customPillarDate": pillar}
    quote = ql.QuoteHandle(ql.SimpleQuote(rate))
    if index.is_overnight:
        return ql.OISRateHelper.forDates(
            start, maturity, quote, twin, telescopicValueDates=True, paymentLag=index.payment_lag,
            paymentCalendar=calendar, endOfMonth=False, **shared,
        )  # fmt: skip
    return ql.SwapRateHelper.forDates(
        quote, start, maturity, calendar, ql.Period(index.fixed_frequency.months, ql.Months).frequency(),
        ql.ModifiedFollowing, quantlib_day_count(index.fixed_day_count, calendar), twin, withIndexedCoupons=True,
        floatConvention=ql.ModifiedFollowing, **shared,
    )  # fmt: skip


def _deposit(day: int, log: float) -> Any:
    """Return a deposit that pins a discount factor that is given outright."""
    rate = math.expm1(-log) * DAYS_PER_YEAR / day
    return ql.DepositRateHelper(rate, ql.Period(day, ql.Days), 0, ql.NullCalendar(), ql.Unadjusted, False, _MODEL_TIME)


def _handle(today: Any, curve: Curve | None) -> Any:
    if curve is None:
        return ql.YieldTermStructureHandle()
    dates = [today + day for day in (0, *curve.days.tolist())]
    twin = ql.DiscountCurve(dates, [1.0, *np.exp(curve.logs).tolist()], _MODEL_TIME)
    twin.enableExtrapolation()
    return ql.YieldTermStructureHandle(twin)


def _date(day: date) -> Any:
    return ql.Date(day.day, day.month, day.year)
