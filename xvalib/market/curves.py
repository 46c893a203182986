"""Today's market. A *day* is a whole number of calendar days after `as_of`."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Floats, Ints
from xvalib.market.forwards import ForwardCurve
from xvalib.settings import Spread, TermSpread

DAYS_PER_YEAR = 365.0  # model time is ACT/365F


@dataclass(frozen=True)
class Curve:
    """Discount factors or survival probabilities: 1 today, log-linear between pillars, flat forward beyond."""

    days: Ints  # increasing, all positive
    logs: Floats

    def log_at(self, days: ArrayLike) -> Floats:
        knots, logs = np.append(0, self.days), np.append(0.0, self.logs)
        last_slope = (logs[-1] - logs[-2]) / (knots[-1] - knots[-2])
        return np.interp(np.asarray(days), knots, logs) + last_slope * np.maximum(np.asarray(days) - knots[-1], 0)

    def at(self, days: ArrayLike) -> Floats:
        return np.exp(self.log_at(days))


@dataclass(frozen=True)
class Equity:
    """Its price is a lognormal part, plus the value of the cash dividends that are still to come: the *escrow*."""

    spot: float  # the whole price
    currency: str
    dividend_yield: float  # continuous, on the lognormal part
    dividends: tuple[tuple[int, float], ...] = ()  # each one's day, which is positive, and amount; in order

    def escrow(self, discount: Curve, days: ArrayLike, *, cum_dividend: bool = False) -> Floats:
        """Return the forward value, on each day, of the dividends after it; and of that day's, if `cum_dividend`."""
        if not self.dividends:
            return np.zeros(np.shape(days))
        paid, amounts = np.array(self.dividends).T
        to_come = np.append((amounts * discount.at(paid))[::-1].cumsum()[::-1], 0.0)
        return to_come[paid.searchsorted(np.asarray(days), "left" if cum_dividend else "right")] / discount.at(days)


@dataclass(frozen=True)
class Market:
    """The curves and spots that the book uses, and no others."""

    base_currency: str
    discounting: dict[str, str]  # currency -> curve name
    curves: dict[str, Curve]
    fx: dict[str, float]  # units of the base currency per unit of each currency; 1 for the base itself
    equities: dict[str, Equity]
    forwards: dict[str, ForwardCurve] = field(default_factory=dict)  # of commodities and inflation indices

    def discount_curve(self, currency: str) -> Curve:
        return self.curves[self.discounting[currency]]

    def escrow(self, name: str, days: ArrayLike, *, cum_dividend: bool = False) -> Floats:
        """Return `Equity.escrow` on the discount curve of that equity's currency."""
        equity = self.equities[name]
        return equity.escrow(self.discount_curve(equity.currency), days, cum_dividend=cum_dividend)

    def lognormal_spot(self, name: str) -> float:
        """Return an equity's price today, less its escrow."""
        return self.equities[name].spot - float(self.escrow(name, 0))


def accrued(spread: Spread, first: ArrayLike, last: ArrayLike) -> Floats:
    """Return the cost of borrowing a unit at that spread, from one day to another."""
    if not isinstance(spread, TermSpread):
        return spread * (np.subtract(last, first) / DAYS_PER_YEAR)
    curve = Curve(np.array(spread.days), np.multiply(spread.days, spread.spreads) / DAYS_PER_YEAR)
    return curve.log_at(last) - curve.log_at(first)
