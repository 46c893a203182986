"""The stopping problem of a swaption in a currency with two rate factors.

The index is `x + tilt * y`, with the tilt of the swap that the next exercise enters. So that swap's value, and the kink
that exercise makes, depend on the index and hardly on `y`, in which a polynomial then serves.

Here `y` is the factor that reverts faster, whichever the model names first. Were it the slower, later exercises would
depend on `y` rather than on the index, with kinks that no polynomial follows.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Floats
from xvalib.market.curves import Market
from xvalib.models.gaussian import GaussianModel, decay, hull_white_b
from xvalib.pricing.stopping.problem import DriverSteps, StoppingProblem
from xvalib.pricing.stopping.underlyings import at_par_yield, daily_moments
from xvalib.products.book import Exercisable, Swap

# The flows that exercise on a day enters: their values today in its currency, and their logs' slopes `[2, flows]`.
Entered = Callable[[int], tuple[Floats, Floats]]


@dataclass(frozen=True)
class TwoRateProblem(StoppingProblem):
    """Its daily moments are those of `x` and `y`, and all else is in terms of the index and `y`."""

    reversions: Floats
    exercise_tilts: Floats
    values: Callable[[int, Floats, float], Floats]  # of exercise on a day, at some indices and one `y`

    @property
    def size(self) -> int:
        return 2

    def tilts(self, times: ArrayLike) -> Floats:
        return self.exercise_tilts[np.minimum(self.times.searchsorted(np.asarray(times)), len(self.times) - 1)]

    def payoffs(self, times: Floats, index: Floats, rates: Floats) -> Floats:
        by_day = zip(times.astype(np.int64).tolist(), index, rates, strict=True)
        return np.array([[self.values(day, points, level) for level in levels] for day, points, levels in by_day])

    def _turns(self, times: ArrayLike, sign: float = 1.0) -> Floats:
        """Return the matrices from the factors to the drivers, or with a `sign` of -1 the other way."""
        turns = np.zeros((*np.shape(times), 2, 2)) + np.eye(2)
        turns[..., 0, 1] = sign * self.tilts(times)
        return turns

    def covariances(self, times: ArrayLike) -> Floats:
        turns = self._turns(times)
        return turns @ super().covariances(times) @ turns.swapaxes(-1, -2)

    def steps(self, starts: Floats, ends: Floats) -> DriverSteps:
        lengths, back, before = (ends - starts)[:, None], self._turns(starts, -1.0), self.covariances(starts)
        matrix = self._turns(ends) @ (decay(self.reversions, lengths)[:, :, None] * back)
        weights = -np.einsum("si,sij->sj", hull_white_b(self.reversions, lengths), back)
        moved = np.einsum("sij,sj->si", before, weights)  # the earlier drivers' mean, under the later measure
        covariance = self.covariances(ends) - matrix @ before @ matrix.transpose(0, 2, 1)
        log_discount = self.discount.log_at(ends) - self.discount.log_at(starts) - (weights * moved).sum(axis=1) / 2
        return DriverSteps(matrix, -np.einsum("sij,sj->si", matrix, moved), covariance, log_discount, weights)


def two_rate_problem(
    option: Exercisable, factors: list[int], market: Market, model: GaussianModel, entered: Entered
) -> TwoRateProblem:
    assert isinstance(option.underlying, Swap)
    means, covariances = daily_moments(factors, market, model, option.times[-1])
    discount, reversions, fixed = (
        market.discount_curve(option.currency),
        model.reversions[factors],
        option.underlying.par_yield,
    )
    flows = {day: entered(day) for day in (0, *option.times.astype(np.int64).tolist())}
    gradients = np.array([flows[int(day)][1] @ flows[int(day)][0] for day in option.times])
    tilts = np.divide(gradients[:, 1], gradients[:, 0], out=np.ones(len(gradients)), where=gradients[:, 0] != 0)

    def values(day: int, index: Floats, second: float) -> Floats:
        first = index - tilts[min(option.times.searchsorted(day), len(tilts) - 1)] * second

        def worth(todays: Floats, slopes: Floats) -> Floats:
            variances = np.einsum("if,ij,jf->f", slopes, covariances[day], slopes)
            scales = todays * np.exp(slopes[1] * second - variances / 2 - discount.log_at(day))
            return scales[:, None] * np.exp(slopes[0][:, None] * first)

        swap = worth(*flows[day]).sum(axis=0)
        if fixed is None:
            return swap
        days = np.append(fixed.start, fixed.payments)
        return at_par_yield(swap, fixed, worth(discount.at(days), -hull_white_b(reversions[:, None], days - day)))

    def intrinsic(times: Floats, index: Floats) -> Floats:
        return np.array([values(int(day), points, 0.0) for day, points in zip(times, index, strict=True)])

    terms = option.times, 0, True, float(reversions[0]), discount, means, covariances, intrinsic
    return TwoRateProblem(*terms, reversions, tilts, values)
