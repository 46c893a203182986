"""Survival curves from par CDS spreads.

A quote is for protection from `as_of` to its pillar. The premium is quarterly ACT/360, counted backward from the
pillar with no holidays. Protection and the accrued premium are paid at default. A *standard* quote is that of
a booked CDS: its premium dates roll off weekends, and its last premium accrues one more day.
"""

from collections.abc import Callable, Sequence
from datetime import date

import numpy as np

from xvalib.market.calendars import as_dates, calendar_of, shift_months
from xvalib.market.curves import DAYS_PER_YEAR, Curve
from xvalib.market.dates import Tenor, add_months

_HIGHEST_HAZARD = 256.0  # half of the survivors default every day


class UnreachableSpread(ValueError):
    """No hazard rate after the previous pillar reprices this one."""

    def __init__(self, pillar: int, cause: str) -> None:
        super().__init__(cause)
        self.pillar = pillar


def standard_maturity(as_of: date, tenor: Tenor) -> date:
    """Return the maturity of the CDS of this tenor that is on the run. It moves on 20 March and 20 September."""
    rolls = (date(year, month, 20) for year in (as_of.year - 1, as_of.year) for month in (3, 9))
    return tenor.after(add_months(max(day for day in rolls if day <= as_of), 3))


def bootstrap_survival(
    as_of: date, days: Sequence[int], spreads: Sequence[float], recovery: float, discount: Curve, standard: bool = False
) -> Curve:
    """Return the curve with piecewise flat hazard rates on which each CDS is worth nothing."""
    logs = np.zeros(1)  # of survival, for each day up to the last pillar solved
    for pillar, (day, spread) in enumerate(zip(days, spreads, strict=True)):
        years = np.arange(1, day - len(logs) + 2) / DAYS_PER_YEAR
        weights = buyer_weights(as_of, day, spread, recovery, discount, standard)
        settled, ahead = weights[: len(logs)] @ np.exp(logs), weights[len(logs) :] * np.exp(logs[-1])

        def value(hazard: float, years: np.ndarray = years, a: float = settled, b: np.ndarray = ahead) -> float:
            return float(a + b @ np.exp(-hazard * years))

        logs = np.append(logs, logs[-1] - _solve_hazard(value, pillar) * years)
    return Curve(np.array(days, dtype=np.int64), logs[list(days)])


def buyer_weights(
    as_of: date, maturity: int, spread: float, recovery: float, discount: Curve, standard: bool = False
) -> np.ndarray:
    """Return the weights on the survival probabilities of days 0 to `maturity` that give the buyer's value."""
    today, last = as_dates([as_of, Tenor(days=maturity).after(as_of)])[:, None]
    coupons = (shift_months(last, -3 * np.arange(maturity // 89, -1, -1)) - today).astype(np.int64)
    payments = coupons[coupons > 0]
    if standard:
        payments = (calendar_of(("WEEKENDS",)).adjust(today + payments, "following") - today).astype(np.int64)
    edges = np.concatenate([[0], payments[:-1], [maturity]])
    midday, accrual_days = np.arange(maturity) + 0.5, np.diff(edges) + standard * (edges[1:] == maturity)
    period = np.searchsorted(edges, midday) - 1
    accrued = (midday - edges[period]) / 360.0 * (accrual_days / np.diff(edges))[period]
    on_default = (1.0 - recovery - spread * accrued) * discount.at(midday)
    weights = np.append(on_default, 0.0) - np.append(0.0, on_default)
    weights[edges[1:]] -= spread * accrual_days / 360.0 * discount.at(payments)
    return weights


def _solve_hazard(value: Callable[[float], float], pillar: int) -> float:
    low, high = 0.0, 1.0 / 16
    if (at_zero := value(low)) > 1e-12:
        raise UnreachableSpread(pillar, "it is too low after the earlier ones: the hazard rate would be negative")
    if at_zero >= -1e-15:
        return 0.0
    while value(high) < 0.0:
        low, high = high, 2.0 * high
        if high > _HIGHEST_HAZARD:
            raise UnreachableSpread(pillar, "it is too high for this recovery, even if default is immediate")
    while high - low > 1e-13 * max(high, 1.0):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if value(middle) < 0.0 else (low, middle)
    return 0.5 * (low + high)
