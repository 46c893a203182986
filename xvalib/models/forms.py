"""Linear forms in the state on any days, as they are known on one simulated date."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Floats, Ints
from xvalib.kernels.linear import Sparse, sparse_from_entries
from xvalib.models.factors import State
from xvalib.models.gaussian import GaussianModel, decay, hull_white_b
from xvalib.models.timeline import Timeline


class PathCovariance:
    """The model on a timeline: the market's covariance at each date, and the bridges between dates."""

    def __init__(self, model: GaussianModel, timeline: Timeline) -> None:
        self.model, self.timeline = model, timeline
        self.covariances = model.covariances(0, timeline.days)
        self.bridge = cache(self._bridge)

    def deviations(self, index: int) -> Floats:
        """Return the deviation of each market factor's first state on a date, and of each credit factor's `sigma W`."""
        model, years = self.model, self.timeline.years(0, index)
        market = self.covariances[index].diagonal()[model.state_of[: model.market_factors]]
        return np.sqrt(np.append(market, [factor.volatilities[0] ** 2 * years for factor in model.intensities]))

    def _bridge(self, factor: int) -> Floats:
        """Return the weights of a factor's expected states on each day, on those at the simulated dates either side.

        Shape `[day, state, side, state at that side]`. A simulated day is the later side of its own step.
        """
        dates = self.timeline.days
        days = np.arange(dates[-1] + 1)
        later = dates.searchsorted(days)
        return bridge_moments(self.model, factor, dates[np.maximum(later - 1, 0)], days, dates[later])[0]


def bridge_moments(model: GaussianModel, factor: int, start: Ints, days: Ints, end: Ints) -> tuple[Floats, Floats]:
    """Return the mean's weights and the covariance of a factor's states on some days, given them before and after."""
    states = np.flatnonzero(model.factor_of == factor).tolist()

    def carried(length: Ints) -> Floats:
        if len(states) == 1:
            return np.ones((len(days), 1, 1))
        left, accrued = decay(model.reversions[factor], length), hull_white_b(model.reversions[factor], length)
        return np.moveaxis(np.array([[left, 0 * left], [accrued, 1 + 0 * left]]), -1, 0)

    blocks = ([[model.covariance(i, j, start, until) for j in states] for i in states] for until in (days, end))
    so_far, whole = (np.moveaxis(np.array(each), -1, 0) for each in blocks)
    whole[np.linalg.det(whole) <= 0] = np.eye(len(states))  # a step without volatility has nothing to explain
    explained = carried(end - days) @ so_far
    gain = np.linalg.solve(whole, explained).transpose(0, 2, 1)
    gain[days == end] = np.eye(len(states))
    return np.stack([carried(days - start) - gain @ carried(end - start), gain], axis=2), so_far - gain @ explained


class Forms:
    """Sums of the market's states on any days. A later one is its forecast, and one between two dates its bridge."""

    def __init__(self, covariance: PathCovariance, index: int, count: int) -> None:
        self._path_covariance, self._index, self._count = covariance, index, count
        self._model, self._days = covariance.model, covariance.timeline.days
        self._weights: dict[int, Floats] = {index: np.zeros((count, covariance.model.market_width))}  # by date

    def add(self, forms: ArrayLike, states: ArrayLike, days: ArrayLike, scales: ArrayLike) -> None:
        """Add `scale * state(day)` to each form."""
        arrays = [array.ravel() for array in np.broadcast_arrays(forms, states, days, scales)]
        ahead = arrays[2] >= self._days[self._index]
        if (chosen := ahead & (arrays[3] != 0)).any():
            self._add_forecasts(*(array[chosen] for array in arrays))
        if (chosen := ~ahead & (arrays[3] != 0)).any():
            self._add_bridges(*(array[chosen] for array in arrays))

    def _add_forecasts(self, forms: Ints, states: Ints, days: Ints, scales: Floats) -> None:
        model, now = self._model, self._weights[self._index]
        factors, ahead = model.factor_of[states], days - self._days[self._index]
        left = np.where(model.kinds[states] == State.RATE, decay(model.reversions[factors], ahead), 1.0)
        np.add.at(now, (forms, states), scales * left)
        accrued = hull_white_b(model.reversions[factors], ahead) * (model.kinds[states] == State.INTEGRAL)
        np.add.at(now, (forms, model.state_of[factors]), scales * accrued)

    def _add_bridges(self, forms: Ints, states: Ints, days: Ints, scales: Floats) -> None:
        model = self._model
        later = self._days.searchsorted(days)
        sides = np.stack([np.maximum(later - 1, 0), later], axis=1)
        dates = np.unique(sides)
        added = np.zeros((len(dates), self._count, model.market_width))
        for factor in np.unique(model.factor_of[states]):
            chosen, first = model.factor_of[states] == factor, model.state_of[factor]
            weights = self._path_covariance.bridge(factor)[days[chosen], states[chosen] - first]
            weights = weights * scales[chosen, None, None]
            own = first + np.arange(weights.shape[2])
            np.add.at(added, (dates.searchsorted(sides[chosen])[:, :, None], forms[chosen, None, None], own), weights)
        for date, weights in zip(dates.tolist(), added, strict=True):
            self._weights[date] = self._weights.get(date, 0.0) + weights

    def moments(self) -> tuple[Floats, Floats]:
        """Return each form's variance, and its covariance with each state on the date itself, `[forms, states]`."""
        dates = sorted(self._weights)
        own, above = self._model.transition(np.diff(self._days[dates], prepend=0))
        variance, covariance = np.zeros(self._count), np.zeros((self._count, self._model.market_width))
        for step, date in enumerate(dates):
            carried = covariance * own[step]
            carried[:, 1:] += covariance[:, :-1] * above[step, 1:]
            covariance = carried + self._weights[date] @ self._path_covariance.covariances[date]
            variance += (self._weights[date] * (carried + covariance)).sum(axis=1)
        return variance, covariance

    def matrix(self, constants: Floats) -> Sparse:
        """Return the forms as a matrix whose columns number the states of all dates, date by date."""
        dates, width = np.array(sorted(self._weights)), self._model.width
        weights = np.stack([self._weights[date] for date in dates], axis=1)
        forms, places, states = np.nonzero(weights)
        return sparse_from_entries(forms, dates[places] * width + states, weights[forms, places, states], constants)

    @property
    def earliest(self) -> int:
        """The first date whose state the forms read."""
        return min(self._weights)
