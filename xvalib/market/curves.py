"""Today's market. A *day* is a whole number of calendar days after `as_of`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Floats, Ints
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
    spot: float
    currency: str
    dividend_yield: float  # continuous


@dataclass(frozen=True)
class Market:
    """The curves and spots that the book uses, and no others."""

    base_currency: str
    discounting: dict[str, str]  # currency -> curve name
    curves: dict[str, Curve]
    fx: dict[str, float]  # units of the base currency per unit of each currency; 1 for the base itself
    equities: dict[str, Equity]

    def discount_curve(self, currency: str) -> Curve:
        return self.curves[self.discounting[currency]]


def accrued(spread: Spread, first: ArrayLike, last: ArrayLike) -> Floats:
    """Return the cost of borrowing a unit at that spread, from one day to another."""
    if not isinstance(spread, TermSpread):
        return spread * (np.subtract(last, first) / DAYS_PER_YEAR)
    curve = Curve(np.array(spread.days), np.multiply(spread.days, spread.spreads) / DAYS_PER_YEAR)
    return curve.log_at(last) - curve.log_at(first)
