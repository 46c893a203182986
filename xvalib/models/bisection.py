"""Draws of the state on days between two simulated dates, by Lévy's construction: each day is the middle of two others.

A day's draw depends on a few normals of its own and of the days above it, and not on which other days are asked for.
So all trades see one path, and a new trade changes no other's. Given the simulated dates, the draws of equities keep
their correlations with each other, and those of any other factor are independent.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.linear import Sparse, sparse_from_entries
from xvalib.models.forms import PathLaw, bridge_law
from xvalib.models.gaussian import lower_root


class _Descent(NamedTuple):
    """For each day, a factor's states in terms of those at its step's two ends, and of the normals of each level."""

    ends: Floats  # [days, state, side, state]
    noise: Floats  # [days, state, level, normal]
    middles: Ints  # [days, level]: the day whose normals those are


class Readings(NamedTuple):
    """Each adds `scale * state(day)` to a row."""

    rows: Ints
    states: Ints
    days: Ints
    scales: Floats


class Bisection:
    def __init__(self, law: PathLaw) -> None:
        self._model, self._dates = law.model, law.timeline.days
        self._descents: dict[int, _Descent] = {}
        equities = np.flatnonzero([factor.kind == "equity" for factor in law.model.factors])
        self._mixing = np.eye(len(law.model.factors))
        self._mixing[np.ix_(equities, equities)] = lower_root(law.model.correlation[np.ix_(equities, equities)])

    def forms(self, readings: Readings, constants: Floats) -> tuple[Sparse, Ints]:
        """For days within one step: a map from the states at its start, those at its end, and pairs of normals.

        Also returns the number of each pair.
        """
        model, found = self._model, []
        for factor in np.unique(model.factor_of[readings.states]).tolist():
            if factor not in self._descents:
                self._descents[factor] = self._descend(factor)
            descent, first = self._descents[factor], model.state_of[factor]
            rows, states, days, scales = (column[model.factor_of[readings.states] == factor] for column in readings)
            ends = descent.ends[days, states - first] * scales[:, None, None]
            n, side, state = np.nonzero(ends)
            found.append((rows[n], side * model.width + first + state, ends[n, side, state]))
            noise = descent.noise[days, states - first] * scales[:, None, None]
            n, level, normal = np.nonzero(noise)
            for source in np.flatnonzero(self._mixing[factor]):
                pair = descent.middles[days[n], level] * len(model.factors) + source
                weights = noise[n, level, normal] * self._mixing[factor, source]
                found.append((rows[n], 2 * (model.width + pair) + normal, weights))
        rows, columns, weights = map(np.concatenate, zip(*found, strict=True))
        drawn = columns >= 2 * model.width
        pairs, places = np.unique(columns[drawn] // 2 - model.width, return_inverse=True)
        columns[drawn] = 2 * (model.width + places) + columns[drawn] % 2
        size = 2 * (model.width + len(pairs))
        keys, entry = np.unique(rows * size + columns, return_inverse=True)
        sums = np.bincount(entry, weights).astype(float)
        return sparse_from_entries(keys // size, keys % size, sums, constants), pairs

    def _descend(self, factor: int) -> _Descent:
        dates, size = self._dates, int((self._model.factor_of == factor).sum())
        days, levels = np.arange(dates[-1] + 1), int(np.diff(dates).max(initial=1) - 1).bit_length()
        later = dates.searchsorted(days)
        low, high = dates[np.maximum(later - 1, 0)], dates[later]
        sides = np.zeros((2, len(days), size, 2 + levels, size))  # the states on `low`, and on `high`
        sides[0, :, :, 0] = sides[1, :, :, 1] = np.eye(size)
        middles = np.zeros((len(days), levels), dtype=np.int64)
        for level in range(levels):
            inside = np.flatnonzero(days < high)
            if not len(inside):
                break
            middles[inside, level] = middle = (low[inside] + high[inside]) // 2
            _, some, each = np.unique(middle, return_index=True, return_inverse=True)
            weights, covariance = bridge_law(self._model, factor, low[inside[some]], middle[some], high[inside[some]])
            drawn = np.einsum("disj,sdjkm->dikm", weights[each], sides[:, inside])
            drawn[:, :, 2 + level] = lower_root(covariance)[each]
            upper = days[inside] <= middle
            sides[upper.astype(int), inside] = drawn
            high[inside[upper]], low[inside[~upper]] = middle[upper], middle[~upper]
        return _Descent(sides[1, :, :, :2], sides[1, :, :, 2:], middles)
