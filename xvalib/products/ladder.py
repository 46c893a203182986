"""The days to simulate so that the paths keep a physical swaption's value.

Its holder decides on a draw of the short rate between two simulated dates. The coupon that then fixes is its
expectation given those dates, as in any swap, so the holder misses the part of the option that lies in their gap. Dates
near the decision close that gap. They are *rungs* of a ladder that halves the grid's steps again and again. So
swaptions share them, and which ones a swaption takes depends on no other trade, curve or quoted volatility. Of two rate
factors, the faster would lose more if it were alone, and so chooses them.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.gaussian import hull_white_b

_TOLERANCE = 0.002  # of an option's value at the money
_FIRST_DECISION = 3.0  # its weight: far out of the money, a European loses that much more than an American does
_FINEST = 128  # a step is halved only if it is longer than its distance from today over this. That bounds the rungs
_OVERNIGHT = 1 / 8  # of a step: the tenor of the term rate that loses as much as an overnight one
_DENSITY = 0.8  # of a normal at its mean, over the probability beyond


class Decisions(NamedTuple):
    """The floating coupons that each exercise day of a swaption enters. Risks are per unit of the short rate."""

    days: Ints
    fixings: Ints  # of the first coupon
    term_risks: Floats  # of the first coupon, if it is on a term rate
    notionals: Floats
    swap_risks: Floats


class Rungs(NamedTuple):
    days: Ints
    missed: float  # about the share of the value that the paths lose even so


def rungs_for(decisions: Decisions, grid: Ints, reversion: float) -> Rungs:
    """Return the ends of steps around the exercise days, halved until the loss is immaterial or they are the finest."""
    days, later = decisions.days, grid.searchsorted(decisions.days)
    low, high = grid[later - 1], grid[later]
    variances = hull_white_b(2 * reversion, days)  # of the short rate, per unit of its variance in a year
    value = _DENSITY / 2 * (decisions.swap_risks * np.sqrt(variances)).max()
    if not value > 0:
        return Rungs(days[:0], 0.0)
    fresh = hull_white_b(2 * reversion, np.diff(days, prepend=0))  # since the decision before
    fresh[0] /= _FIRST_DECISION**2
    while True:
        years, place = (high - low) / DAYS_PER_YEAR, (days - low) * (high - days) / (high - low) ** 2
        unseen = years * place * (1 - 3 * place)  # the rate's variance given it and its integral at both ends
        risks = np.maximum(decisions.term_risks, decisions.notionals * years * _OVERNIGHT) * (decisions.fixings < high)
        # Half the paths exercise, as many on each day. On those, the draw exceeds its expectation by about this much.
        shares = risks * _DENSITY * unseen / np.sqrt(unseen + fresh) / (2 * len(days) * value)
        steps = np.unique(low, return_inverse=True)[1]
        by_step = np.bincount(steps, shares)[steps] * ((high - low) * _FINEST > low)
        if shares.sum() <= _TOLERANCE or not by_step.any():
            return Rungs(np.setdiff1d(np.append(low[days < high], high), grid), float(shares.sum()))
        halved, middle = by_step >= by_step.max() / 2, (low + high) // 2
        low, high = np.where(halved & (days > middle), middle, low), np.where(halved & (days <= middle), middle, high)
