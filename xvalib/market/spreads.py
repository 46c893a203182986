"""A funding spread, as one number or as a term structure."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Floats
from xvalib.market.curves import DAYS_PER_YEAR, Curve


@dataclass(frozen=True)
class TermSpread:
    """Each is the spread of a loan from today to its day. Forward spreads are flat between those, and beyond."""

    days: tuple[int, ...]  # increasing, all positive
    spreads: tuple[float, ...]


Spread = float | TermSpread


def accrued(spread: Spread, first: ArrayLike, last: ArrayLike) -> Floats:
    """What a unit that is borrowed from one day to another costs."""
    if not isinstance(spread, TermSpread):
        return spread * (np.subtract(last, first) / DAYS_PER_YEAR)
    curve = Curve(np.array(spread.days), np.multiply(spread.days, spread.spreads) / DAYS_PER_YEAR)
    return curve.log_at(last) - curve.log_at(first)
