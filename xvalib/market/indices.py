"""Interest rate indices, and the conventions of the swaps that trade on them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache
from typing import Any

import numpy as np

from xvalib.arrays import Floats
from xvalib.market.calendars import calendar_of, month_end, shifted
from xvalib.market.dates import ONE_DAY, Dates, Tenor, parse_tenor
from xvalib.market.day_counts import BUSINESS_252, year_fractions

History = Mapping[date, float]  # the fixings of one index, none of them after `as_of`
HALF_MONTH = "half_month"  # modified following, and the end may not roll past the 15th either
YEAR = Tenor(12)

_SPOT_LAGS = {"GBP": 0, "ZAR": 0, "AUD": 1, "CAD": 1}  # business days; two for any other currency


@dataclass(frozen=True)
class Index:
    name: str
    calendar: tuple[str, ...]
    day_count: str
    fixed_day_count: str  # of the fixed leg of its standard swap
    fixed_frequency: Tenor = YEAR  # empty: one period
    payment_lag: int = 0
    fixing_lag: int = 0
    end_of_month: bool = False  # a deposit from a month's last business day ends on one
    deposit_roll: str = "modified_following"  # one of ROLLS, or HALF_MONTH
    tenor: Tenor = field(default_factory=Tenor)  # empty for an overnight rate
    generic: bool = False  # not a known index: the conventions are assumed
    roll: str = "modified_following"  # of its swaps
    fixed_compounding: str = "simple"  # or "annual"
    own_spot_lag: int | None = None  # None: the currency's
    own_float_frequency: Tenor | None = None  # None: its tenor, or a year if it is overnight

    @property
    def currency(self) -> str:
        return self.name[:3]

    @property
    def is_overnight(self) -> bool:
        return not self.tenor

    @property
    def float_frequency(self) -> Tenor:
        return (self.tenor or YEAR) if self.own_float_frequency is None else self.own_float_frequency

    @property
    def spot_lag(self) -> int:
        """The business days to the start of a quoted swap."""
        usual = max(_SPOT_LAGS.get(self.currency, 2), self.fixing_lag)
        return usual if self.own_spot_lag is None else self.own_spot_lag

    def year_fractions(self, starts: Dates, ends: Dates) -> Floats:
        return year_fractions(self.day_count, starts, ends, self.calendar)

    def simple_rates(self, fixings: Floats, years: Floats | float) -> Floats:
        """Return the simple rates, over deposits of these year fractions, of some fixings. BUS/252 ones compound."""
        return np.expm1(np.log1p(fixings) * years) / years if self.day_count == BUSINESS_252 else fixings

    def fixing_dates(self, period_starts: Dates, lag: int | None = None) -> Dates:
        """Return the days `lag` business days earlier, or by the index's own lag. At 0 a holiday moves back."""
        return calendar_of(self.calendar).advance(
            period_starts, -(self.fixing_lag if lag is None else lag), "preceding"
        )

    def deposit_periods(
        self, fixing_dates: Dates, par_ends: Dates | None = None, lag: int | None = None
    ) -> tuple[Dates, Dates]:
        """Return the start and end of the deposit that a term rate quotes.

        A par coupon, which accrues up to one of `par_ends`, takes it to end where the next coupon's would start.
        `lag` is that coupon's fixing lag, if it is not the index's.
        """
        calendar = calendar_of(self.calendar)
        start = calendar.advance(fixing_dates, self.fixing_lag)
        if par_ends is None:
            return start, self.deposit_ends(start)
        next_fixing = calendar.advance(par_ends, -(self.fixing_lag if lag is None else lag))
        return start, np.maximum(calendar.advance(next_fixing, self.fixing_lag), start + ONE_DAY)

    def deposit_ends(self, starts: Dates) -> Dates:
        calendar, unadjusted = calendar_of(self.calendar), shifted(starts, self.tenor)
        end = calendar.adjust(unadjusted, self.deposit_roll.replace(HALF_MONTH, "modified_following"))
        if self.deposit_roll == HALF_MONTH:
            fifteenth = unadjusted.astype("datetime64[M]").astype("datetime64[D]") + 14 * ONE_DAY
            end = np.where((unadjusted <= fifteenth) & (end > fifteenth), calendar.adjust(unadjusted, "preceding"), end)
        if self.end_of_month and self.tenor.months:
            at_month_end = starts == calendar.adjust(month_end(starts), "preceding")
            end = np.where(at_month_end, calendar.adjust(month_end(unadjusted), "preceding"), end)
        return end


def _known(name: str, calendar: str, day_count: str, fixed_day_count: str, months: int = 12, **others: Any) -> Index:
    return Index(name, (calendar,), day_count, fixed_day_count, Tenor(months), **others)


_OVERNIGHT = (
    _known("EUR-ESTR", "TARGET", "ACT/360", "ACT/360", payment_lag=1),
    _known("USD-SOFR", "US", "ACT/360", "ACT/360", payment_lag=2),
    _known("USD-FEDFUNDS", "US-FED", "ACT/360", "ACT/360", payment_lag=2),
    _known("GBP-SONIA", "UK", "ACT/365F", "ACT/365F"),
    _known("JPY-TONA", "JP", "ACT/365F", "ACT/365F", payment_lag=2),
    _known("JPY-TONAR", "JP", "ACT/365F", "ACT/365F", payment_lag=2),
    _known("CHF-SARON", "CH", "ACT/360", "ACT/360", payment_lag=2),
    _known("CAD-CORRA", "CA", "ACT/365F", "ACT/365F", payment_lag=1),
    _known("AUD-AONIA", "AU", "ACT/365F", "ACT/365F", payment_lag=2),
    _known("NZD-NZIONA", "NZ", "ACT/365F", "ACT/365F", payment_lag=2),
    _known("SEK-SWESTR", "SE", "ACT/360", "ACT/360", payment_lag=2),
    _known("NOK-NOWA", "NO", "ACT/365F", "ACT/365F", payment_lag=2),
    _known("DKK-DESTR", "DK", "ACT/360", "ACT/360", payment_lag=2),
)
_TERM = (
    _known("EUR-EURIBOR", "TARGET", "ACT/360", "30/360", fixing_lag=2, end_of_month=True),
    _known("JPY-TIBOR", "JP", "ACT/365F", "ACT/365F", 6, fixing_lag=2),
    _known("AUD-BBSW", "AU", "ACT/365F", "ACT/365F", 6, end_of_month=True, deposit_roll=HALF_MONTH),
    _known("NZD-BKBM", "NZ", "ACT/365F", "ACT/365F", 6, end_of_month=True),
    _known("SEK-STIBOR", "SE", "ACT/360", "30/360", fixing_lag=2),
    _known("NOK-NIBOR", "NO", "ACT/360", "30/360", fixing_lag=2),
    _known("DKK-CIBOR", "DK", "ACT/360", "30/360", fixing_lag=2),
    _known("PLN-WIBOR", "PL", "ACT/365F", "ACT/ACT", fixing_lag=2),
    _known("CZK-PRIBOR", "CZ", "ACT/360", "ACT/360", fixing_lag=2),
    _known("ZAR-JIBAR", "ZA", "ACT/365F", "ACT/365F", 3),
)
# For past dates. They set no currency's conventions. LIBOR's deposit dates here follow London's holidays alone.
_CEASED_OVERNIGHT = (_known("EUR-EONIA", "TARGET", "ACT/360", "ACT/360", payment_lag=1),)
_CEASED_TERM = (
    _known("USD-LIBOR", "UK", "ACT/360", "30/360", 6, fixing_lag=2, end_of_month=True),
    _known("GBP-LIBOR", "UK", "ACT/365F", "ACT/365F", 6, end_of_month=True),
    _known("CHF-LIBOR", "UK", "ACT/360", "30/360", fixing_lag=2, end_of_month=True),
    _known("JPY-LIBOR", "UK", "ACT/360", "ACT/365F", 6, fixing_lag=2, end_of_month=True),
)
_FIXED_FREQUENCIES = {("AUD-BBSW", Tenor(3)): Tenor(3)}  # where one tenor's swap differs from its family's
_TENORS = r"(?:[1-9]|1[0-2])M|1Y|(?:[1-9]|[1-4]\d|5[0-2])W|(?:[2-9]|[1-9]\d|[1-3]\d\d)D"
_NAME = re.compile(rf"([A-Z]{{3}}-[A-Za-z][A-Za-z0-9_]*)(?:-({_TENORS}))?")


@dataclass(frozen=True)
class Indices:
    """The user's own indices, and behind them the built-in ones."""

    own: dict[str, Index] = field(default_factory=dict)

    def find(self, name: str) -> Index:
        """Return the index of that name. Raises ValueError if it can be no index's."""
        if name not in self.own:
            for written, index in self.own.items():  # whatever its case, like a built-in one
                if written.upper() == name.upper():
                    return replace(index, name=name)
        return self.own.get(name) or built_in_index(name)

    def of_currency(self, currency: str) -> Index:
        """Return the conventions of a fixed leg with no index: the currency's term rate swap's, or else its OIS's."""
        if (usual := _currency_conventions(currency)).generic:
            own = [each for _, each in sorted(self.own.items()) if each.currency == currency]
            return replace(min(own, key=lambda each: each.is_overnight), payment_lag=0) if own else usual
        return usual


@cache
def built_in_index(name: str) -> Index:
    """Return the index called `CCY-NAME` (overnight) or `CCY-NAME-TENOR`. Raises ValueError for any other name."""
    if not (match := _NAME.fullmatch(name)):
        advice = "Write CCY-NAME if overnight, or CCY-NAME-TENOR with 1M to 12M, or weeks or days such as 28D"
        raise ValueError(f'"{name}" is not an index. {advice}')
    family, tenor = match[1].upper(), parse_tenor(match[2]) if match[2] else Tenor()
    for known in _TERM + _CEASED_TERM if tenor else _OVERNIGHT + _CEASED_OVERNIGHT:
        if known.name == family:
            fixed = _FIXED_FREQUENCIES.get((family, tenor), known.fixed_frequency)
            roll = "following" if tenor.days else known.deposit_roll
            return replace(known, name=name, tenor=tenor, fixed_frequency=fixed, deposit_roll=roll)
    if not tenor and any(known.name == family for known in _TERM + _CEASED_TERM):
        raise ValueError(f'"{name}" needs a tenor, as in "{name}-6M"')
    home, lag = _currency_conventions(name[:3]), 2 if tenor else 0
    return Index(name, home.calendar, home.day_count, home.day_count, fixing_lag=lag, tenor=tenor, generic=True)


@cache
def _currency_conventions(currency: str) -> Index:
    for known in (*_TERM, *_OVERNIGHT):
        if known.currency == currency:
            return replace(known, payment_lag=0)
    return Index(currency, ("WEEKENDS",), "ACT/360", "ACT/360", generic=True)
