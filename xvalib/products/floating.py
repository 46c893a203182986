"""Floating coupons on a unit of notional, as constants and growths on the indices' curves.

A coupon that is not linear in one growth is expanded around today's forward rates. Its value today is then exact, and
on a path it is a martingale that keeps each rate once that has fixed.
"""

from collections.abc import Mapping
from datetime import date
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.market.curves import Curve
from xvalib.market.dates import Dates
from xvalib.market.indices import History
from xvalib.products.book import FlowKind


class RateData(NamedTuple):
    """What coupons are worked out from. Only a coupon with several growths reads a curve."""

    as_of: date
    fixings: Mapping[str, History] = MappingProxyType({})  # by index
    curves: Mapping[str, Curve] = MappingProxyType({})
    par_coupons: bool = False

    @property
    def today(self) -> np.datetime64:
        return np.datetime64(self.as_of, "D")

    def days(self, dates: Dates) -> Ints:
        return (dates - self.today).astype(np.int64)

    def forward(self, curve: str, start: Dates, end: Dates) -> Floats:
        """Return today's forward growth of a unit from each start to its end."""
        log_at = self.curves[curve].log_at
        return np.exp(log_at(self.days(start)) - log_at(self.days(end)))


class Growths(NamedTuple):
    """Amounts times growths on one curve, in the order of the periods whose coupons they are part of."""

    kind: FlowKind
    curve: str
    period: Ints
    amount: Floats
    fixing: Dates | None  # None if overnight
    start: Dates
    end: Dates

    def take(self, chosen: Bools | Ints) -> "Growths":
        return Growths._make(each[chosen] if isinstance(each, np.ndarray) else each for each in self)

    def forwards(self, data: RateData) -> Floats:
        return data.forward(self.curve, self.start, self.end)


class MissingFixing(NamedTuple):
    period: int
    index_name: str
    day: date


class Coupons(NamedTuple):
    """Each period's coupon is its constant plus its growths."""

    constant: Floats
    growths: list[Growths]
    missing: list[MissingFixing]

    @staticmethod
    def around(values: Floats, slopes: list[Growths], missing: list[MissingFixing], data: RateData) -> "Coupons":
        """Return coupons of these `values` at today's forwards. The `slopes` are derivatives in the growths' logs."""
        constant = values - sum(np.bincount(each.period, each.amount, len(values)) for each in slopes)
        return Coupons(constant, [each._replace(amount=each.amount / each.forwards(data)) for each in slopes], missing)

    def ahead(self) -> Bools:
        """Return which coupons are not yet known."""
        ahead = np.zeros(len(self.constant), dtype=bool)
        for each in self.growths:
            ahead[each.period] = True
        return ahead

    def at_forwards(self, data: RateData) -> Floats:
        """Return each coupon if its rates fix at today's forwards."""
        worths = (np.bincount(g.period, g.amount * g.forwards(data), len(self.constant)) for g in self.growths)
        return self.constant + sum(worths)

    def with_one_growth(self, data: RateData) -> "Coupons":
        """Return coupons of at most one growth each, with the same values and the same move in a parallel shift."""
        count = len(self.constant)
        if sum(len(each.period) for each in self.growths) == self.ahead().sum():
            return self
        values, moves, seen, slopes = self.constant.copy(), np.zeros(count), np.zeros(count, dtype=bool), []
        for each in self.growths:
            values += np.bincount(each.period, worth := each.amount * each.forwards(data), count)
            moves += np.bincount(each.period, worth * (each.end - each.start).astype(np.int64), count)
        for each in self.growths:
            periods, first, counts = np.unique(each.period, return_index=True, return_counts=True)
            one = each.take(first)._replace(end=each.end[first + counts - 1]).take(~seen[periods])
            slopes.append(one._replace(amount=moves[one.period] / (one.end - one.start).astype(np.int64)))
            seen[periods] = True
        return Coupons.around(values, slopes, self.missing, data)


def ratio(numerators: Floats, denominators: Floats | Ints) -> Floats:
    """Return the quotients, and 0 where a day count gives a period no length."""
    return np.divide(numerators, denominators, out=np.zeros(len(numerators)), where=denominators != 0.0)
