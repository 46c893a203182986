"""Interest rate indices, the conventions of the swaps that trade on them, and their past fixings."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cache

import numpy as np

from xvalib.market.calendars import as_dates, calendar_of, month_end, shift_months
from xvalib.market.dates import Dates, year_fractions

History = Mapping[date, float]  # the fixings of one index, none of them after `as_of`


@dataclass(frozen=True)
class Index:
    name: str
    calendar: str
    day_count: str
    fixed_day_count: str  # of the fixed leg of its standard swap
    fixed_months: int = 12
    payment_lag: int = 0
    fixing_lag: int = 0
    end_of_month: bool = False
    half_month: bool = False  # a deposit's end may not roll past the 15th, as it may not past a month's end
    months: int = 0  # 0 for an overnight rate
    generic: bool = False  # not a known index: the conventions are assumed

    @property
    def currency(self) -> str:
        return self.name[:3]

    def fixing_dates(self, period_starts: Dates) -> Dates:
        return calendar_of((self.calendar,)).advance(period_starts, -self.fixing_lag, "preceding")

    def deposit_periods(self, fixing_dates: Dates, par_ends: Dates | None = None) -> tuple[Dates, Dates]:
        """Return the start and end of the deposit that a term rate quotes.

        A par coupon, which accrues up to one of `par_ends`, takes it to end where the next coupon's would start.
        """
        calendar = calendar_of((self.calendar,))
        start = calendar.advance(fixing_dates, self.fixing_lag)
        if par_ends is not None:
            next_start = calendar.advance(calendar.advance(par_ends, -self.fixing_lag), self.fixing_lag)
            return start, np.maximum(next_start, start + 1)
        unadjusted = shift_months(start, self.months)
        end = calendar.adjust(unadjusted, "modified_following")
        if self.half_month:
            fifteenth = unadjusted.astype("datetime64[M]").astype("datetime64[D]") + 14
            end = np.where((unadjusted <= fifteenth) & (end > fifteenth), calendar.adjust(unadjusted, "preceding"), end)
        if self.end_of_month:
            at_month_end = start == calendar.adjust(month_end(start), "preceding")
            end = np.where(at_month_end, calendar.adjust(month_end(unadjusted), "preceding"), end)
        return start, end


_OVERNIGHT = (
    Index("EUR-ESTR", "TARGET", "ACT/360", "ACT/360", payment_lag=1),
    Index("USD-SOFR", "US", "ACT/360", "ACT/360", payment_lag=2),
    Index("USD-FEDFUNDS", "US-FED", "ACT/360", "ACT/360", payment_lag=2),
    Index("GBP-SONIA", "UK", "ACT/365F", "ACT/365F"),
    Index("JPY-TONA", "JP", "ACT/365F", "ACT/365F", payment_lag=2),
    Index("JPY-TONAR", "JP", "ACT/365F", "ACT/365F", payment_lag=2),
    Index("CHF-SARON", "CH", "ACT/360", "ACT/360", payment_lag=2),
    Index("CAD-CORRA", "CA", "ACT/365F", "ACT/365F", payment_lag=1),
    Index("AUD-AONIA", "AU", "ACT/365F", "ACT/365F", payment_lag=2),
    Index("NZD-NZIONA", "NZ", "ACT/365F", "ACT/365F", payment_lag=2),
    Index("SEK-SWESTR", "SE", "ACT/360", "ACT/360", payment_lag=2),
    Index("NOK-NOWA", "NO", "ACT/365F", "ACT/365F", payment_lag=2),
    Index("DKK-DESTR", "DK", "ACT/360", "ACT/360", payment_lag=2),
)
_TERM = (
    Index("EUR-EURIBOR", "TARGET", "ACT/360", "30/360", fixing_lag=2, end_of_month=True),
    Index("JPY-TIBOR", "JP", "ACT/365F", "ACT/365F", fixed_months=6, fixing_lag=2),
    Index("AUD-BBSW", "AU", "ACT/365F", "ACT/365F", fixed_months=6, end_of_month=True, half_month=True),
    Index("NZD-BKBM", "NZ", "ACT/365F", "ACT/365F", fixed_months=6, end_of_month=True),
    Index("SEK-STIBOR", "SE", "ACT/360", "30/360", fixing_lag=2),
    Index("NOK-NIBOR", "NO", "ACT/360", "30/360", fixing_lag=2),
    Index("DKK-CIBOR", "DK", "ACT/360", "30/360", fixing_lag=2),
    Index("PLN-WIBOR", "PL", "ACT/365F", "ACT/ACT", fixing_lag=2),
    Index("CZK-PRIBOR", "CZ", "ACT/360", "ACT/360", fixing_lag=2),
    Index("ZAR-JIBAR", "ZA", "ACT/365F", "ACT/365F", fixed_months=3),
)
# For past dates. They set no currency's conventions. LIBOR's deposit dates here follow London's holidays alone.
_CEASED_OVERNIGHT = (Index("EUR-EONIA", "TARGET", "ACT/360", "ACT/360", payment_lag=1),)
_CEASED_TERM = (
    Index("USD-LIBOR", "UK", "ACT/360", "30/360", fixed_months=6, fixing_lag=2, end_of_month=True),
    Index("GBP-LIBOR", "UK", "ACT/365F", "ACT/365F", fixed_months=6, end_of_month=True),
    Index("CHF-LIBOR", "UK", "ACT/360", "30/360", fixing_lag=2, end_of_month=True),
    Index("JPY-LIBOR", "UK", "ACT/360", "ACT/365F", fixed_months=6, fixing_lag=2, end_of_month=True),
)
_NAME = re.compile(r"([A-Z]{3}-[A-Za-z][A-Za-z0-9_]*)(?:-(?:([1-9]|1[0-2])M|(1Y)))?")


@cache
def find_index(name: str) -> Index:
    """Return the index called `CCY-NAME` (overnight) or `CCY-NAME-TENOR`. Raises ValueError for any other name."""
    match = _NAME.fullmatch(name)
    if not match:
        raise ValueError(f'"{name}" is not an index. Write CCY-NAME if overnight, or CCY-NAME-TENOR with 1M to 12M')
    family, months = match[1], 12 if match[3] else int(match[2] or 0)
    for known in _TERM + _CEASED_TERM if months else _OVERNIGHT + _CEASED_OVERNIGHT:
        if known.name == family.upper():
            return replace(known, name=name, months=months)
    if not months and any(known.name == family.upper() for known in _TERM + _CEASED_TERM):
        raise ValueError(f'"{name}" needs a tenor, as in "{name}-6M"')
    home = currency_conventions(name[:3])
    lag = 2 if months else 0
    return Index(name, home.calendar, home.day_count, home.day_count, fixing_lag=lag, months=months, generic=True)


@cache
def currency_conventions(currency: str) -> Index:
    """Return the conventions of a fixed leg with no index: the currency's term rate swap's, or else its OIS's."""
    for known in (*_TERM, *_OVERNIGHT):
        if known.currency == currency:
            return replace(known, payment_lag=0)
    return Index(currency, "WEEKENDS", "ACT/360", "ACT/360", generic=True)


class OvernightHistory:
    """The published rates of an overnight index. Each one runs until the next business day."""

    def __init__(self, index: Index, history: History, as_of: date, earliest: np.datetime64) -> None:
        calendar = calendar_of((index.calendar,))
        today = as_dates([as_of])
        self._day_count = index.day_count
        # Today's rate is projected unless it is given.
        self.known_until: np.datetime64 = calendar.advance(today, 1 if as_of in history else 0)[0]
        first = calendar.adjust(np.minimum(today, earliest), "preceding")[0]
        days = np.arange(first, self.known_until + 1)
        self._days = days[calendar.is_open(days)]
        self._rates = np.array([history.get(day, np.nan) for day in self._days.tolist()])

    def growth(self, start: np.datetime64, end: np.datetime64) -> tuple[float, Dates]:
        """Return a unit compounded from `start` to `end`, at most `known_until`, and the dates that lack a rate."""
        first, last = int(np.searchsorted(self._days, start, "right")) - 1, int(np.searchsorted(self._days, end))
        edges = np.minimum(np.maximum(self._days[first : last + 1], start), end)
        rates = self._rates[first:last]
        growth = np.prod(1.0 + rates * year_fractions(self._day_count, edges[:-1], edges[1:]))
        return float(growth), self._days[first:last][np.isnan(rates)]
