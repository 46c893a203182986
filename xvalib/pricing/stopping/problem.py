"""An optimal stopping problem in its own currency, on Gaussian drivers, and its solution. Times are fractional days.

The drivers are the logs of the equities' prices less their escrows, and then the short rate less its forward. An option
on equities has no rate among them if that is certain. The *index* is the one number on which the payoff depends.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Floats
from xvalib.market.curves import Curve
from xvalib.models.gaussian import decay, hull_white_b


class DriverSteps(NamedTuple):
    """The drivers' transition from each time to the next, under the forward measure of the later one.

    A value is `exp(log_discount + rate_weights @ drivers) * E[value at (matrix @ drivers + shift + noise)]`.
    """

    matrix: Floats  # [steps, drivers, drivers]
    shift: Floats  # [steps, drivers]
    covariance: Floats  # of the noise; it may be singular
    log_discount: Floats
    rate_weights: Floats  # [steps, drivers]


@dataclass(frozen=True)
class StoppingProblem:
    """One unit of an option, to its holder: its exercise times, its drivers' distribution, and its payoff."""

    times: Floats  # of exercise: positive and increasing
    names: int  # equities; none for a swaption
    has_rate: bool
    reversion: float
    discount: Curve
    daily_means: Floats  # [days, drivers], each under that day's forward measure
    daily_covariances: Floats
    intrinsic: Callable[[Floats, Floats], Floats]  # of `times[n]` and `index[n, points]`; smooth, and may be negative

    @property
    def size(self) -> int:
        return self.names + self.has_rate

    def index(self, drivers: Floats) -> Floats:
        """Return the log of the mean price, or else the rate, from drivers `[drivers, paths]`. Shape `[paths]`."""
        return np.log(np.exp(drivers[: self.names]).mean(axis=0)) if self.names > 1 else drivers[0]

    def tilts(self, times: ArrayLike) -> Floats:
        """Return the multiple of the last driver that the index holds at each time."""
        return np.zeros(np.shape(times))

    def payoffs(self, times: Floats, index: Floats, rates: Floats) -> Floats:
        """Return `intrinsic` where the last driver is `rates[n, levels]`. Shape `[n, levels or else 1, points]`."""
        return self.intrinsic(times, index)[:, None]

    def means(self, times: ArrayLike) -> Floats:
        return _between_days(self.daily_means, times)

    def covariances(self, times: ArrayLike) -> Floats:
        """Return the drivers' covariance, seen from today. Shape `[times, drivers, drivers]`."""
        return _between_days(self.daily_covariances, times)

    def steps(self, starts: Floats, ends: Floats) -> DriverSteps:
        before, matrix = self.covariances(starts), np.tile(np.eye(self.size), (len(starts), 1, 1))
        weights = np.zeros((len(starts), self.size))
        if self.has_rate:
            weights[:, -1] = -hull_white_b(self.reversion, ends - starts)
            matrix[:, :, -1] = -weights[:, -1:]
            matrix[:, -1, -1] = decay(self.reversion, ends - starts)
        tilt = np.einsum("sij,sj->si", before, weights)  # of the earlier drivers, under the later measure
        shift = self.means(ends) - np.einsum("sij,sj->si", matrix, self.means(starts) + tilt)
        covariance = self.covariances(ends) - matrix @ before @ matrix.transpose(0, 2, 1)
        log_discount = self.discount.log_at(ends) - self.discount.log_at(starts) - (weights * tilt).sum(axis=1) / 2
        return DriverSteps(matrix, shift, covariance, log_discount, weights)


def _between_days(daily: Floats, times: ArrayLike) -> Floats:
    before = np.minimum(np.floor(times).astype(np.int64), len(daily) - 2)
    part = np.reshape(times - before, np.shape(before) + (1,) * (daily.ndim - 1))
    first = daily.take(before, axis=0)
    return first + part * (daily.take(before + 1, axis=0) - first)


class UnfitMethod(ValueError):
    """The settings cannot solve this problem. The message names the key, and leaves the trade to the caller."""


class Surface(NamedTuple):
    """A function of the drivers: tables on evenly spaced values of the index, each times a term in the rest.

    The terms are the first `powers` powers of `scale * rate`, from the zeroth. An average's go on with the share in it
    of each equity but the last, and then the deviation, the variance and the skew that those shares give it under the
    covariance `shape`; and last, if it has a rate, that deviation times the scaled rate. Tables are read by cubics, and
    go on in straight lines beyond their ends.
    """

    first: float
    spacing: float
    tables: Floats  # [terms, knots]; at least four knots
    powers: int = 1
    scale: float = 0.0
    shape: Floats = np.zeros((0, 0))  # [equities, equities], in any unit; empty if it has no terms in their shares
    tilt: float = 0.0  # of two rate factors: the index is the first plus this times the second, which is the `rate`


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
