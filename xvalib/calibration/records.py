"""The instruments that were fitted: all that is needed to price them again, with no file and no calendar."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import NamedTuple

from xvalib.arrays import Bools, Floats, Ints
from xvalib.market.curves import Curve
from xvalib.market.dates import add_months


class Swaps(NamedTuple):
    """The flows of some payer swaps on a unit of notional, in the order of their swaps.

    A flow pays `floating - rate * fixed`, times the index's growth from `start` to `end`, which may be the same day.
    Where it is `annual`, `(1 + rate) ** fixed - 1` takes the place of `rate * fixed`.
    """

    swap: Ints
    floating: Floats
    fixed: Floats
    start: Ints
    end: Ints
    payment: Ints
    annual: Bools


class Futures(NamedTuple):
    """The futures among a curve's quotes."""

    flows: Ints  # the place of each one's growth among the swaps' flows. Its amount is the exponential of the convexity
    fixing: Ints
    start: Ints
    end: Ints


@dataclass(frozen=True)
class FittedQuotes:
    """One term structure of quotes, and what the fitted model would quote in their place."""

    buckets: tuple[str, ...]
    quotes: Floats
    repriced: Floats
    standard: bool = False  # of CDS spreads: those of booked CDS to the standard maturities


@dataclass(frozen=True)
class ParRates:
    discount: str  # the curve that discounts the swaps, which may be the one that they make
    pillars: Ints  # for each swap, its position among the curve's pillars. The others were given outright.
    swaps: Swaps  # a deposit, an FRA or a future is a swap of one period
    fit: FittedQuotes
    futures: Futures | None = None


@dataclass(frozen=True)
class Swaptions:
    index: str
    expiries: Ints  # increasing; in a matrix, repeated for each tenor
    swaps: Swaps
    strikes: Floats  # NaN at the money, wherever the curves put that
    normal: Bools  # else the quote is lognormal
    fit: FittedQuotes
    tenors: Floats | None = None  # of a matrix: its swaps' years, increasing within each expiry


@dataclass(frozen=True)
class SwaptionMatrix:
    """The quotes from which a currency's fitted swaptions are interpolated."""

    cells: Swaptions
    weights: Floats  # [fitted swaptions, cells]


@dataclass(frozen=True)
class SmileQuotes:
    """Where each quote of a smile is struck, in the price as it is written."""

    strikes: Floats  # NaN for a quote by delta
    deltas: Floats  # negative for a put, and 0 at the money
    delta_types: tuple[str, ...]  # at the money, an empty one stands for the forward
    inverted: bool  # whether the pair is written with the base currency first
    moneyness: Floats  # in the model's price, when they were last fitted


@dataclass(frozen=True)
class SpotOptions:
    """Options on an FX rate or an equity: at the money, or a smile."""

    expiries: Ints  # increasing; in a smile, repeated for each strike
    fit: FittedQuotes
    cross: str = ""  # the quoted pair, if it lacks the base currency
    smile: SmileQuotes | None = None

    def other_currency(self, currency: str) -> str:
        """Return the other currency of a cross that fits this one; empty if the pair has the base currency."""
        return self.cross[3:] if self.cross[:3] == currency else self.cross[:3]


@dataclass(frozen=True)
class Calibration:
    """The quotes that the book depends on, sorted by name. A value given outright is in the market or the model."""

    par_rates: dict[str, ParRates] = field(default_factory=dict)  # by curve
    cds_spreads: dict[str, FittedQuotes] = field(default_factory=dict)  # by credit name, one for each pillar
    swaptions: dict[str, Swaptions] = field(default_factory=dict)  # by currency
    spot_options: dict[str, SpotOptions] = field(default_factory=dict)  # by factor
    curves: dict[str, Curve] = field(default_factory=dict)  # those that quoted swaptions use, and no trade does
    matrices: dict[str, SwaptionMatrix] = field(default_factory=dict)  # by currency
    # By currency whose spot is quoted for a later day: the curve, day and power of each discount factor in its rate.
    value_dates: dict[str, tuple[tuple[str, int, int], ...]] = field(default_factory=dict)


class Misfit(NamedTuple):
    name: str  # of the curve, credit name or factor
    position: int  # among its quotes
    bucket: str
    cause: str


class UnfitQuotes(ValueError):
    """No curve or volatility reprices these quotes."""

    def __init__(self, misfits: Iterable[Misfit]) -> None:
        self.misfits = list(misfits)
        super().__init__(self.misfits)

    def __str__(self) -> str:
        return "\n".join(f"{each.name} {each.bucket} cannot be fitted, as {each.cause}" for each in self.misfits)


def bucket(start: date, end: date) -> str:
    """Return a pillar's name, from its dates alone: the tenor between them if it is round, or else the second date."""
    months, days = 12 * (end.year - start.year) + end.month - start.month, (end - start).days
    if months > 0 and add_months(start, months) == end:
        return f"{months}M" if months % 12 else f"{months // 12}Y"
    if days <= 28:
        return f"{days}D" if days % 7 else f"{days // 7}W"
    return end.isoformat()


def buckets(as_of: date, days: Iterable[int]) -> tuple[str, ...]:
    return tuple(bucket(as_of, as_of + timedelta(int(day))) for day in days)
