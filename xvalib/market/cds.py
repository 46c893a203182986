"""Survival curves from par CDS spreads.

A quote is for protection from `as_of` to its pillar. The premium is quarterly ACT/360, counted backward from the
pillar with no holidays. Protection and the accrued premium are paid at default.
"""

from collections.abc import Callable, Sequence
from datetime import date

import numpy as np

from xvalib.market.calendars import as_dates, shift_months
from xvalib.market.curves import DAYS_PER_YEAR, Curve
from xvalib.market.dates import Tenor

_HIGHEST_HAZARD = 256.0  # half of the survivors default every day


class UnreachableSpread(ValueError):
    """No hazard rate after the previous pillar reprices this one."""

    def __init__(self, pillar: int, cause: str) -> None:
        super().__init__(cause)
        self.pillar = pillar


def bootstrap_survival(
    as_of: date, days: Sequence[int], spreads: Sequence[float], recovery: float, discount: Curve
) -> Curve:
    """Return the curve with piecewise flat hazard rates on which each CDS is worth nothing."""
    logs = np.zeros(1)  # of survival, for each day up to the last pillar solved
    for pillar, (day, spread) in enumerate(zip(days, spreads, strict=True)):
        years = np.arange(1, day - len(logs) + 2) / DAYS_PER_YEAR
        weights = buyer_weights(as_of, day, spread, recovery, discount)
        settled, ahead = weights[: len(logs)] @ np.exp(logs), weights[len(logs) :] * np.exp(logs[-1])

        def value(hazard: float, years: np.ndarray = years, a: float = settled, b: np.ndarray = ahead) -> float:
            return float(a + b @ np.exp(-hazard * years))

        logs = np.append(logs, logs[-1] - _solve_hazard(value, pillar) * years)
    return Curve(np.array(days, dtype=np.int64), logs[list(days)])


def buyer_weights(as_of: date, maturity: int, spread: float, recovery: float, discount: Curve) -> np.ndarray:
    """Return the weights on the survival probabilities of days 0 to `maturity` that give the buyer's value."""
    today, last = as_dates([as_of, Tenor(days=maturity).after(as_of)])[:, None]
    coupons = (shift_months(last, -3 * np.arange(maturity // 89, -1, -1)) - today).astype(np.int64)
    edges = np.append(0, coupons[coupons > 0])
    midday = np.arange(maturity) + 0.5
    accrued = (midday - edges[np.searchsorted(edges, midday) - 1]) / 360.0
    on_default = (1.0 - recovery - spread * accrued) * discount.at(midday)
    weights = np.append(on_default, 0.0) - np.append(0.0, on_default)
    weights[edges[1:]] -= spread * np.diff(edges) / 360.0 * discount.at(edges[1:])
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
