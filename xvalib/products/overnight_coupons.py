"""Coupons on an overnight rate, compounded or averaged, with any lookback, observation shift and lockout."""

from datetime import date
from functools import cache

import numpy as np

from xvalib.arrays import Floats
from xvalib.market.calendars import as_dates, calendar_of
from xvalib.market.dates import ONE_DAY, Dates
from xvalib.market.indices import Index
from xvalib.market.schedules import Periods
from xvalib.products.book import FlowKind
from xvalib.products.floating import Coupons, Growths, MissingFixing, RateData, ratio
from xvalib.products.parts import CouponRule

_AVERAGED_TOGETHER = 21  # business days. Over so few, a growth is nearly linear in its rates


class _PublishedRates:
    """An index's business days from `earliest`, and the simple rate of each that has fixed, until the next one."""

    def __init__(self, index: Index, data: RateData, earliest: np.datetime64, latest: np.datetime64) -> None:
        calendar, history = calendar_of(index.calendar), data.fixings.get(index.name, {})
        # Today's rate is projected unless it is given.
        self.known_until: np.datetime64 = calendar.advance(as_dates([data.as_of]), int(data.as_of in history))[0]
        first = calendar.adjust(np.array([min(data.today, earliest)]), "preceding")[0]
        days = np.arange(first, calendar.adjust(np.array([max(latest, self.known_until)]), "following")[0] + ONE_DAY)
        self.days: Dates = days[calendar.is_open(days)]
        self.known = int(self.days.searchsorted(self.known_until))  # how many
        fixings = np.array([history.get(day, np.nan) for day in self.days[: self.known].tolist()])
        self.rates = index.simple_rates(fixings, 1 / 252)


def overnight_coupons(index: Index, rule: CouponRule, periods: Periods, accrual: Floats, data: RateData) -> Coupons:
    """Return the coupons without their spreads."""
    if rule.averaging or rule.lookback_days or rule.lockout_days:
        return _day_by_day(index, rule, periods, accrual, data)
    published = _PublishedRates(index, data, periods.start.min(), data.today)
    until, days, accrued, missing = published.known_until, published.days, np.ones(len(accrual)), []
    running = np.flatnonzero(periods.start < until)

    @cache  # many coupons start on one day
    def accrued_over(first_day: date, last_day: date) -> tuple[float, list[date]]:
        start, end = np.datetime64(first_day, "D"), np.datetime64(last_day, "D")
        first, last = int(days.searchsorted(start, "right")) - 1, int(days.searchsorted(end))
        edges, rates = np.minimum(np.maximum(days[first : last + 1], start), end), published.rates[first:last]
        growth = np.prod(1.0 + rates * index.year_fractions(edges[:-1], edges[1:]))
        return float(growth), days[first:last][np.isnan(rates)].tolist()

    starts, ends = periods.start[running].tolist(), np.minimum(periods.end[running], until).tolist()
    for at, (growth, absent) in zip(running.tolist(), map(accrued_over, starts, ends), strict=True):
        accrued[at] = growth
        missing += [MissingFixing(at, index.name, day) for day in absent]
    scale = rule.gearing * ratio(accrual, index.year_fractions(periods.start, periods.end))
    ahead, start = periods.end > until, np.maximum(periods.start, until)
    growths = Growths(FlowKind.OVERNIGHT, index.name, np.arange(len(scale)), scale * accrued, None, start, periods.end)
    return Coupons(scale * (np.where(ahead, 0.0, accrued) - 1.0), [growths.take(ahead)], missing)


def _day_by_day(index: Index, rule: CouponRule, periods: Periods, accrual: Floats, data: RateData) -> Coupons:
    count, back = len(accrual), rule.lookback_days
    earliest = calendar_of(index.calendar).advance(periods.start.min(keepdims=True), -back - 1)[0]
    published = _PublishedRates(index, data, earliest, periods.end.max())
    days, known = published.days, published.known
    lengths, growth = index.year_fractions(days[:-1], days[1:]), data.forward(index.name, days[:-1], days[1:])
    rates = np.append(published.rates, ratio(growth - 1.0, lengths)[known:])

    first, last = days.searchsorted(periods.start, "right") - 1, days.searchsorted(periods.end)
    period = np.repeat(np.arange(count), last - first)
    place = np.arange(len(period)) - period.searchsorted(period)
    own = first[period] + place  # each accruing day's place among `days`
    observed = np.minimum(own, np.maximum(last - 1 - rule.lockout_days, first)[period]) - back
    if rule.observation_shift:
        weights = lengths[own - back]
    else:
        edges = np.maximum(days[own], periods.start[period]), np.minimum(days[own + 1], periods.end[period])
        weights = index.year_fractions(*edges)
    interest, scale = rates[observed] * weights, rule.gearing * ratio(accrual, np.bincount(period, weights, count))
    if rule.averaging:
        values, slopes = scale * np.bincount(period, interest, count), scale[period] * weights
    else:
        logs = np.bincount(period, np.log1p(interest), count)
        values, slopes = scale * np.expm1(logs), (scale * np.exp(logs))[period] * weights / (1.0 + interest)
    slopes *= ratio(growth, lengths)[observed]  # in the log of the observed day's growth

    # The model's rate hardly changes from one day to the next, so a run of days moves as its whole growth does.
    start, end = days[observed], np.minimum(days[observed + 1], periods.end[period])
    daily = Growths(FlowKind.OVERNIGHT, index.name, period, slopes, None, start, end)
    ahead, locked = observed >= known, observed != own - back
    run = period << 32 | place // _AVERAGED_TOGETHER * rule.averaging
    repeats = _joined(daily.take(ahead & locked), period[ahead & locked])
    growths = [
        _joined(daily.take(ahead & ~locked), run[ahead & ~locked]),
        repeats._replace(kind=FlowKind.TERM_RATE, fixing=repeats.start),
    ]
    absent = np.isnan(interest) & ~locked
    pairs = zip(period[absent].tolist(), start[absent].tolist(), strict=True)
    return Coupons.around(values, growths, [MissingFixing(at, index.name, day) for at, day in pairs], data)


def _joined(daily: Growths, runs: np.ndarray) -> Growths:
    """Return one growth for each run of days, whose slope gives the same move in a parallel shift."""
    _, first, numbers, counts = np.unique(runs, return_index=True, return_inverse=True, return_counts=True)
    whole = daily.take(first)._replace(end=daily.end[first + counts - 1])
    moves = np.bincount(numbers, daily.amount * (daily.end - daily.start).astype(np.int64), len(first))
    return whole._replace(amount=moves / (whole.end - whole.start).astype(np.int64))
