"""What every method makes of a stopping problem."""

from typing import NamedTuple, Protocol

import numpy as np

from xvalib.arrays import Floats


class UnfitMethod(ValueError):
    """The settings cannot solve this problem. The message names the key, and leaves the trade to the caller."""


class Surface(NamedTuple):
    """A function of the drivers: tables on evenly spaced values of the index, each times a term in the rest.

    The terms are the first `powers` powers of `scale * rate`, from the zeroth, and then, for an average, the share in
    it of each equity but the last. Tables are read by cubics, and go on in straight lines beyond their ends.
    """

    first: float
    spacing: float
    tables: Floats  # [terms, knots]; at least four knots
    powers: int = 1
    scale: float = 0.0


class OptionPrice(NamedTuple):
    """The price of one unit to its holder, with standard errors, which are NaN for a deterministic method."""

    direct: float  # from the backward pass
    direct_error: float = np.nan
    out_of_sample: float = np.nan  # from following its exercise rule on fresh paths
    out_of_sample_error: float = np.nan


class Costs(Protocol):
    """The costs of default and funding that turn a clean value into a risky one."""

    def over(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """Return `kept` and `earned` for each step, which has no exercise inside it.

        The risky continuation value is `kept * discounted expected risky value + earned * clean continuation value`.
        """


class Solution(Protocol):
    @property
    def value(self) -> float:
        """The value today, by the direct estimate."""

    def surface(self, time: float) -> Surface:
        """Return the continuation value: that of exercise strictly after a time, which is before the last exercise."""

    def price(self) -> OptionPrice:
        """Return the value today with its errors, which may take longer to find."""
