"""A price's local volatility, as a function of the day and of its moneyness.

*Moneyness* is the log of a price or a strike over today's forward to the same day. An FX rate is in the base currency.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Floats, Ints


@dataclass(frozen=True)
class SmileSlice:
    """The local volatility up to one expiry, from the one before it."""

    expiry: int
    moneyness: Floats  # of the quotes: increasing, and at least two
    misses: Floats  # each quote over the model's implied volatility
    ends: tuple[float, float]  # the lowest and the highest moneyness of `local`, beyond which it is flat
    local: Floats  # at evenly spaced nodes
    refinement: int = 1  # the simulation's small steps are that many times shorter than on a smooth slice

    def at(self, moneyness: ArrayLike) -> Floats:
        return np.interp(np.asarray(moneyness), np.linspace(*self.ends, len(self.local)), self.local)


@dataclass(frozen=True)
class LocalVolatility:
    slices: tuple[SmileSlice, ...]  # the last one holds beyond its expiry too

    @property
    def expiries(self) -> Ints:
        return np.array([each.expiry for each in self.slices], dtype=np.int64)

    def slice_after(self, days: ArrayLike) -> Ints:
        """Return the number of the slice that holds just after each of some days, which may be fractions."""
        return self.expiries[:-1].searchsorted(np.asarray(days), side="right")

    def at(self, days: Floats, moneyness: Floats) -> Floats:
        """Return the volatility just after each day, at that day's row of `moneyness`, and in the shape of that."""
        out, numbers = np.empty(moneyness.shape), self.slice_after(days)
        for n in np.unique(numbers).tolist():
            out[numbers == n] = self.slices[n].at(moneyness[numbers == n])
        return out

    def miss(self, expiry: int, moneyness: float) -> float:
        """Return the surface's implied volatility over the model's. It is linear between quotes, and flat outside."""
        misses = [np.interp(moneyness, each.moneyness, each.misses) for each in self.slices]
        return float(np.interp(expiry, self.expiries, misses))
