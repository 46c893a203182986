"""Fang and Oosterlee's COS method, for one driver: the value at each exercise date is a series of cosines.

The coefficients come from a discrete transform with a correction at the kink, not from a formula for one payoff, so a
swaption and the earnings of a clean close-out need nothing special.
"""

import numpy as np
from scipy import fft

from xvalib.arrays import Floats
from xvalib.kernels.convolution import fill_larger
from xvalib.pricing.stopping.paths import StoppingStep, steps_between
from xvalib.pricing.stopping.problem import Costs, OptionPrice, StoppingProblem, Surface, UnfitMethod
from xvalib.pricing.stopping.underlyings import MARGIN_DAYS

_REACH, _SURFACE_REACH = 9.0, 6.0  # deviations either side
_POINTS_A_STEP, _POINTS_A_DAY = 4.0, 2.5  # in the deviation of the shortest step, and of an average day
_FEWEST, _MOST = 512, 2**14  # points
_NARROWEST = 2.2  # points: a deviation that damps the last cosine to nothing
_MOST_WIDENED = 1e-4  # the share of the variance that may come from widening steps to that
_DAMPED = 7.5  # a frequency times the deviation, beyond which a term is dropped
_SURFACE_KNOTS = 6.0, 128, 1500  # in the deviation of the step to the next exercise; at least; at most
_LEAST_DEVIATION = 1e-7
_WIDEST_RANGE = 1e9  # of a series' values over the usual ones, beyond which rounding shows in the price


class CosSolution:
    """The solution by cosine series. All exercise dates have a range of the same width, about that date's mean."""

    def __init__(self, problem: StoppingProblem, costs: Costs | None = None, points: int | None = None) -> None:
        self._problem, self._costs, times = problem, costs, problem.times
        starts = np.append(0.0, times[:-1])
        steps = steps_between(problem, starts, times)
        self._width = 2 * float(self._reach(times, _REACH).max())
        variances = np.maximum([step.covariance[0, 0] for step in steps], 1e-300)
        apart = min(np.sqrt(variances.min()) / _POINTS_A_STEP, np.sqrt(variances.sum() / times[-1]) / _POINTS_A_DAY)
        points = points or fft.next_fast_len(int(np.clip(self._width / apart, _FEWEST, _MOST)), real=True)
        self._spacing, self._lows = self._width / points, problem.means(times)[:, 0] - self._width / 2
        widened = np.maximum((_NARROWEST * self._spacing) ** 2 - variances, 0.0).sum()
        if widened > _MOST_WIDENED * variances.sum() + _LEAST_DEVIATION**2:
            raise UnfitMethod('early_exercise: "cos" cannot resolve so many steps of almost no variance. Use "grid".')
        index = self._lows[:, None] + self._spacing * (np.arange(points) + 0.5)
        means, reach = problem.means(times)[:, :1], self._reach(times, _REACH)[:, None]
        payoffs = np.ascontiguousarray(problem.intrinsic(times, np.clip(index, means - reach, means + reach)))
        # A call grows so fast that rounding at the top would swamp the rest. So its series is of value over price.
        self._growth = float(problem.names and payoffs[-1, -1] > payoffs[-1, 0])

        kept, earned = costs.over(starts, times) if costs else (np.ones(len(times)), np.zeros(len(times)))
        self._series = np.empty((len(times), 1 + bool(earned.any()), points))  # its own value last; before it the clean
        shape = self._series.shape[1:]
        continuation, values, room = np.zeros(shape), np.empty(shape), np.empty(points)
        for date in range(len(times) - 1, -1, -1):
            for held, value in zip(continuation, values, strict=True):
                fill_larger(payoffs[date], held, room, value)
            self._series[date] = fft.dct(values * np.exp(-self._growth * index[date])) / points
            self._series[date, :, 0] /= 2
            first, count = (index[date - 1, 0], points) if date else (problem.means(0.0)[0], 1)
            continuation = self._continuation(date, steps[date], first, self._spacing, count, kept[date], earned[date])
        self.value = max(float(continuation[-1, 0]), 0.0)
        usual = self.value + np.abs(problem.intrinsic(times, means + reach / _REACH * np.array([-1, 1]))).max()
        if not np.abs(self._series).max() * np.exp(self._growth * problem.means(0.0)[0]) <= _WIDEST_RANGE * usual:
            raise UnfitMethod('early_exercise: "cos" would lose its digits at so high a volatility. Use "grid".')

    def price(self) -> OptionPrice:
        return OptionPrice(self.value)

    def _reach(self, times: Floats, deviations: float) -> Floats:
        variance = self._problem.covariances(times + MARGIN_DAYS)[:, 0, 0]
        return deviations * np.maximum(np.sqrt(variance), _LEAST_DEVIATION) + variance * self._problem.names

    def _continuation(
        self, date: int, step: StoppingStep, first: float, spacing: float, count: int, kept: float, earned: float
    ) -> Floats:
        """Return each series' continuation value at evenly spaced drivers, at the start of a step to that date."""
        deviation, lowest = np.sqrt(max(step.covariance[0, 0], (_NARROWEST * self._spacing) ** 2)), np.pi / self._width
        series = self._series[date, :, : int(_DAMPED / (deviation * lowest)) + 1]
        frequencies, slope = lowest * np.arange(series.shape[1]), step.matrix[0, 0]
        drivers, tilt = first + spacing * np.arange(count)[None], self._growth * deviation**2
        start = slope * first + step.shift[0] + tilt - self._lows[date]
        terms = series * np.exp(frequencies * (1j * start - frequencies * deviation**2 / 2))
        out = _sums(terms, lowest * slope * spacing, count) * step.discount(drivers)
        if self._growth:
            out *= np.exp(step.expected(drivers) + tilt / 2)
        out[-1] = kept * out[-1] + earned * out[0]
        return out

    def surface(self, time: float) -> Surface:
        problem, start = self._problem, np.array([time], dtype=np.float64)
        following = int(problem.times.searchsorted(time, side="right"))
        end, reach = problem.times[[following]], float(self._reach(start, _SURFACE_REACH)[0])
        (step,) = steps_between(problem, start, end)
        wanted = _SURFACE_KNOTS[0] * 2 * reach / np.sqrt(max(step.covariance[0, 0], 1e-300))
        knots = int(np.clip(wanted, *_SURFACE_KNOTS[1:])) | 1
        first, spacing = float(problem.means(time)[0]) - reach, 2 * reach / (knots - 1)
        (kept,), (earned,) = self._costs.over(start, end) if self._costs else ((1.0,), (0.0,))
        return Surface(first, spacing, self._continuation(following, step, first, spacing, knots, kept, earned)[-1:])


def _sums(terms: Floats, angle: float, count: int) -> Floats:
    """Return the real part of the sum of `terms[:, k] exp(i angle j k)` for `j < count`, by Bluestein's chirp."""
    length = terms.shape[1]
    size, chirp = fft.next_fast_len(length + count - 1), np.exp(0.5j * angle * np.arange(max(length, count)) ** 2)
    against = np.concatenate([chirp[length - 1 : 0 : -1], chirp[:count]]).conj()
    sums = fft.ifft(fft.fft(terms * chirp[:length], size) * fft.fft(against, size))
    return (sums[:, length - 1 : length - 1 + count] * chirp[:count]).real
