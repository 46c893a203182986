"""The parts of SA-CCR that no path moves. `kernels/positions.py` and `kernels/regulatory.py` do the rest."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.regulatory import Rule
from xvalib.market.calendars import shift_months
from xvalib.market.dates import ONE_DAY
from xvalib.regulatory.ba_cva import INVESTMENT_GRADE
from xvalib.regulatory.parameters import parameters

BUCKETS = 3  # of a currency's rates
_BUSINESS_DAYS = 5 / 7  # of a calendar day


class Subclass(NamedTuple):
    factor: float
    volatility: float
    correlation: float = 1.0  # with its hedging set's systematic factor


def commodity_groups() -> dict[str, str]:
    """Return the hedging set of each group of commodities."""
    return {name: own for name, own in parameters("saccr")["commodity_groups"].items() if name != "paragraph"}


def subclass_name(asset_class: str, rating: str | None = None, is_index: bool = False, group: str | None = None) -> str:
    """Return the row of the supervisory parameters that a position takes. A commodity has a `group`."""
    if asset_class == "credit":
        assert rating is not None
        return ("investment_grade_index" if rating in INVESTMENT_GRADE else "high_yield_index") if is_index else rating
    if asset_class == "equity" and is_index:
        return "equity_index"
    return "electricity" if asset_class == "commodity" and group == "electricity" else asset_class


def subclass(name: str) -> Subclass:
    return Subclass(**parameters("saccr")["subclasses"][name])


def supervisory_duration(start: ArrayLike, end: ArrayLike) -> Floats:
    """Return the duration of a period, from the years to its start and its end. One that has passed counts as 0."""
    terms = parameters("saccr")["duration"]
    first, last = (np.exp(-terms["rate"] * np.maximum(years, 0.0)) for years in (start, end))
    return np.maximum((first - last) / terms["rate"], terms["floor_days"] / terms["days_a_year"])


def maturity_factor(years: ArrayLike) -> Floats:
    """Return the factor of a trade in a set with no margin, from the years to its last day."""
    floor = parameters("saccr")["maturity_factor"]["floor_days"] / parameters("saccr")["duration"]["days_a_year"]
    return np.sqrt(np.clip(years, floor, 1.0))


def margined_factor(mpor_days: ArrayLike, trades: ArrayLike) -> Floats:
    """Return the factor of every trade of a margined set, from its margin period in calendar days and its trades."""
    terms = parameters("saccr")["maturity_factor"]
    floor = np.where(np.greater(trades, terms["large_set_trades"]), terms["large_set_floor_days"], terms["floor_days"])
    days = np.maximum(np.multiply(mpor_days, _BUSINESS_DAYS), floor)
    return terms["margined_scale"] * np.sqrt(days / parameters("saccr")["duration"]["days_a_year"])


def bucket_changes(as_of: date, ends: Ints) -> Ints:
    """Return the first day on which each end date is in the middle bucket, and in the nearest. Shape `[2, ends]`."""
    today = np.datetime64(as_of, "D")
    days = today + ONE_DAY * np.arange(int(ends.max(initial=0)) + 1)
    near, far = (
        (shift_months(days, 12 * years) - today).astype(np.int64)
        for years in parameters("saccr")["rate_buckets"]["edges"]
    )
    return np.stack([far.searchsorted(ends, side="left"), near.searchsorted(ends, side="right")])


def cell_loadings(subclasses: Sequence[str], kinds: Ints, buckets: Ints, is_basis: Bools) -> Floats:
    """Return each cell's loadings on its hedging set's three factors, and on its own. Shape `[cells, 4]`.

    `kinds` are places in `subclasses`. `buckets` count from the nearest, and are negative outside rates.
    """
    factors, _, correlations = np.reshape([subclass(name) for name in subclasses], (-1, 3))[kinds].T
    loadings = np.column_stack([correlations, 0 * factors, 0 * factors, np.sqrt(1 - correlations**2)])
    loadings[buckets >= 0, :BUCKETS] = np.linalg.cholesky(parameters("saccr")["rate_buckets"]["correlations"])[
        buckets[buckets >= 0]
    ]
    scales = parameters("saccr")["hedging_set_scales"]
    return loadings * (factors * np.where(is_basis, scales["basis"], scales["plain"]))[:, None]


def least_rate() -> float:
    """Return the level to which a shift raises the lower of an option's forward rate and its strike."""
    return float(parameters("saccr")["rate_shift"]["least_rate"])


def exposure_rule() -> Rule:
    exposure, basic = parameters("saccr")["exposure"], parameters("ba_cva")
    rate, least = basic["capital"]["discount_rate"], basic["maturity"]["floor_years"]
    return Rule(exposure["alpha"], exposure["multiplier_floor"], rate, least)
