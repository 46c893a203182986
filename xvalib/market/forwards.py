"""Today's forward curves of commodities and of inflation indices. Both have `quotes`, which a bump replaces."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Floats, Ints
from xvalib.market.catalogue import Catalogue, TableInfo
from xvalib.market.dates import ONE_DAY

USUAL_ROLL = ("WEEKENDS",), "modified_following"  # the calendar and the roll of the payments of swaps on them
_JUMP, _MONTHLY = 0.05, 0.01  # the most that the log of an inflation index usually moves: at once, and in a month


@dataclass(frozen=True)
class Commodity:
    """Forward prices: log-linear in time from the spot, and flat beyond the last."""

    currency: str
    days: Ints  # increasing, from 0 for the spot
    quotes: Floats  # the prices

    @property
    def spot(self) -> float:
        return float(self.quotes[0])

    def log_at(self, days: ArrayLike) -> Floats:
        return np.interp(np.asarray(days), self.days, np.log(self.quotes))


@dataclass(frozen=True)
class InflationIndex:
    """The zero-coupon swaps that are quoted on an index, and what has been published of it.

    A month is numbered as by `month_number`. Its index is known on its first day.
    """

    currency: str
    as_of: date
    days: Ints  # on which the swaps pay; increasing
    quotes: Floats  # their fixed rates, compounded once a year
    years: Floats  # that they accrue
    months: Ints  # that they read at their ends; increasing, and after the last published one
    base_months: Ints  # that they read at their start
    base_levels: Floats  # of those; NaN if it is not published
    last_month: int  # that is published
    last_level: float
    seasonality: Floats  # twelve factors, from January's

    @property
    def spot(self) -> float:
        return self.last_level

    def first_days(self, months: ArrayLike) -> Ints:
        """Return the days after `as_of` on which some months begin."""
        firsts = np.asarray(months, dtype=np.int64).astype("datetime64[M]").astype("datetime64[D]")
        return (firsts - np.datetime64(self.as_of, "D")).astype(np.int64)

    def months_on(self, days: Ints) -> Ints:
        return (np.datetime64(self.as_of, "D") + ONE_DAY * days).astype("datetime64[M]").astype(np.int64)

    def log_forwards(self, months: Ints, convexities: Floats | float = 0.0) -> Floats:
        """Return the log forward index of some unpublished months, on the curve that reprices every swap.

        `convexities` are the logs of what the delay from its last month to its payment multiplies each swap's index by.
        """
        seasons = np.log(self.seasonality)
        last, unpublished = np.log(self.last_level) - seasons[self.last_month % 12], np.isnan(self.base_levels)
        bases = self._weights(self.base_months) * unpublished[:, None]
        known = np.where(unpublished, last + seasons[self.base_months % 12], np.log(self.base_levels))
        targets = known + self.years * np.log1p(self.quotes) - convexities - seasons[self.months % 12] - last
        trend = np.linalg.solve(np.eye(len(self.months)) - bases, targets)  # since the last published month
        return last + self._weights(months) @ trend + seasons[months % 12]

    def _weights(self, months: Ints) -> Floats:
        """Return the weights of the pillars in straight lines through them, which keep their last slope."""
        knots, rows = np.append(self.last_month, self.months), np.arange(len(months))
        later = np.clip(knots.searchsorted(months), 1, len(knots) - 1)
        share = (months - knots[later - 1]) / (knots[later] - knots[later - 1])
        weights = np.zeros((len(months), len(knots)))
        weights[rows, later - 1], weights[rows, later] = 1 - share, share
        return weights[:, 1:]


ForwardCurve = Commodity | InflationIndex
Kind = TypeVar("Kind", Commodity, InflationIndex)
NO_FORWARDS = Catalogue[ForwardCurve](TableInfo("curves"), "forward curve", frozenset(), {})


def of_kind(curves: Mapping[str, ForwardCurve], kind: type[Kind]) -> dict[str, Kind]:
    """Return the commodities among some curves, or the inflation indices."""
    return {name: each for name, each in curves.items() if isinstance(each, kind)}


def requoted(curves: Catalogue[ForwardCurve], quotes: Mapping[str, Floats]) -> Catalogue[ForwardCurve]:
    """Return the curves, with other quotes on the pillars of some."""
    moved = {name: replace(curves.values[name], quotes=own) for name, own in quotes.items()}
    return replace(curves, values=curves.values | moved) if moved else curves


def is_implausible(level: float, other: float, months: int) -> bool:
    """Return whether two levels of an inflation index, some months apart, look like those of different series."""
    return bool(abs(np.log(level / other)) > _JUMP + _MONTHLY * abs(months))


def month_number(day: date) -> int:
    """Return the number of a date's month, counted from January 1970."""
    return 12 * (day.year - 1970) + day.month - 1


def first_of(month: int) -> date:
    return date(1970 + month // 12, month % 12 + 1, 1)
