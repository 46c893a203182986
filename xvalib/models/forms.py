"""Linear forms in the state on any days, as they are known on one simulated date."""

from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Floats, Ints
from xvalib.kernels.forms import FormEntries, StateLaw, add_form_moments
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

    @cached_property
    def law(self) -> StateLaw:
        """What gives the covariance of the market's states across dates."""
        model, days = self.model, self.timeline.days
        kinds, factors = model.kinds[: model.market_width], model.factor_of[: model.market_width]
        rows = (np.where(kinds == kind, factors, -1) for kind in (State.RATE, State.INTEGRAL))
        reversions = model.reversions[: factors[kinds == State.RATE].max() + 1, None]
        tables = (of(reversions, np.arange(days[-1] + 1)) for of in (decay, hull_white_b))
        return StateLaw._make((days, np.ascontiguousarray(self.covariances), *rows, *tables))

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
        if self.model.factors[factor].smile:  # no mix of the two sides would keep its prices martingales
            return np.tile([[[0.0], [1.0]]], (len(days), 1, 1, 1))
        return bridge_moments(self.model, factor, dates[np.maximum(later - 1, 0)], days, dates[later])[0]


def bridge_moments(model: GaussianModel, factor: int, start: Ints, days: Ints, end: Ints) -> tuple[Floats, Floats]:
    """Return the mean's weights and the covariance of a factor's states on some days, given them before and after."""
    states = np.flatnonzero(model.factor_of == factor).tolist()

    def carried(length: Ints) -> Floats:
        if len(states) == 1:
            return decay(model.reversions[factor], length).reshape(-1, 1, 1)
        left, accrued = decay(model.reversions[factor], length), hull_white_b(model.reversions[factor], length)
        return np.moveaxis(np.array([[left, 0 * left], [accrued, 1 + 0 * left]]), -1, 0)

    blocks = ([[model.covariance(i, j, start, until) for j in states] for i in states] for until in (days, end))
    so_far, whole = (np.moveaxis(np.array(each), -1, 0) for each in blocks)
    explained = carried(end - days) @ so_far
    gain = (_inverses(whole) @ explained).transpose(0, 2, 1)
    gain[days == end] = np.eye(len(states))
    return np.stack([carried(days - start) - gain @ carried(end - start), gain], axis=2), so_far - gain @ explained


def _inverses(covariances: Floats) -> Floats:
    """Return the inverse of each covariance of one or two states; zeros for a step without volatility."""
    a, b, d = covariances[:, 0, 0], covariances[:, 0, -1], covariances[:, -1, -1]
    two = covariances.shape[1] == 2
    adjugates, determinants = (np.array([[d, -b], [-b, a]]), a * d - b * b) if two else (np.ones((1, 1, len(a))), a)
    return np.moveaxis(adjugates / np.where(determinants > 0, determinants, np.inf), -1, 0)


class Forms:
    """Sums of the market's states on any days. A later one is its forecast, and one between two dates its bridge."""

    def __init__(self, covariance: PathCovariance, index: int, count: int) -> None:
        self._path_covariance, self._index, self._count = covariance, index, count
        self._model, self._days = covariance.model, covariance.timeline.days
        self._parts = [FormEntries._make((*np.zeros((3, 0), dtype=np.int64), np.zeros(0)))]

    def add(self, forms: ArrayLike, states: ArrayLike, days: ArrayLike, scales: ArrayLike) -> None:
        """Add `scale * state(day)` to each form."""
        arrays = [array.ravel() for array in np.broadcast_arrays(forms, states, days, scales)]
        ahead = arrays[2] >= self._days[self._index]
        if (chosen := ahead & (arrays[3] != 0)).any():
            self._add_forecasts(*(array[chosen] for array in arrays))
        if (chosen := ~ahead & (arrays[3] != 0)).any():
            self._add_bridges(*(array[chosen] for array in arrays))

    def _add_forecasts(self, forms: Ints, states: Ints, days: Ints, scales: Floats) -> None:
        model, now = self._model, np.full(len(forms), self._index)
        factors, ahead = model.factor_of[states], days - self._days[self._index]
        kinds, reversions = model.kinds[states], model.reversions[factors]
        left = np.where(kinds == State.RATE.value, decay(reversions, ahead), 1.0)
        accrued = hull_white_b(reversions, ahead) * (kinds == State.INTEGRAL.value)
        self._parts.append(FormEntries(forms, now, states, scales * left))
        self._parts.append(FormEntries(forms, now, model.state_of[factors], scales * accrued))

    def _add_bridges(self, forms: Ints, states: Ints, days: Ints, scales: Floats) -> None:
        model, later = self._model, self._days.searchsorted(days)
        sides, factors = np.stack([np.maximum(later - 1, 0), later], axis=1), model.factor_of[states]
        for factor in sorted(set(factors.tolist())):
            chosen, first = np.flatnonzero(factors == factor), model.state_of[factor]
            weights = self._path_covariance.bridge(factor)[days[chosen], states[chosen] - first]
            n, side, own = np.nonzero(weights)
            taken = chosen[n]
            self._parts.append(
                FormEntries(forms[taken], sides[taken, side], first + own, weights[n, side, own] * scales[taken])
            )

    def _entries(self) -> FormEntries:
        """Return the terms in order, with those of one state and date added up."""
        if len(self._parts) > 1:
            forms, dates, states, weights = map(np.concatenate, zip(*self._parts, strict=True))
            keys = (forms * len(self._days) + dates) * self._model.market_width + states
            _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
            sums = np.bincount(places, weights, len(firsts)).astype(float)
            kept = firsts[sums != 0]
            self._parts = [FormEntries(forms[kept], dates[kept], states[kept], sums[sums != 0])]
        return self._parts[0]

    def moments(self) -> tuple[Floats, Floats]:
        """Return each form's variance, and its covariance with each state on the date itself, `[forms, states]`."""
        variance, covariance = np.zeros(self._count), np.zeros((self._count, self._model.market_width))
        add_form_moments(self._entries(), self._path_covariance.law, int(self._index), variance, covariance)
        return variance, covariance

    def matrix(self, constants: Floats) -> Sparse:
        """Return the forms as a matrix whose columns number the states of all dates, date by date."""
        forms, dates, states, weights = self._entries()
        return sparse_from_entries(forms, dates * self._model.width + states, weights, constants)

    @property
    def earliest(self) -> int:
        """The first date whose state the forms read."""
        return int(self._entries().dates.min(initial=self._index))
