"""An inner path's state on days between two simulated dates, by Lévy's construction: each is the middle of two others.

A day's draw depends on a few normals of its own and of the days above it, and not on which other days are asked for.
So all trades see one path, and a new trade changes no other's. Given the simulated dates, short rates are drawn
independently of each other, but for the two factors of one currency, whose normals have their correlation. An equity is
a multiple of its short rate's shock, plus a rest that keeps its correlation with other equities' rests: drawn apart
from that rate, it would let the rate foretell its move.

The joint distribution of a short rate and its currency's equities is exact where no volatility changes within the step.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.linear import Sparse, sparse_from_entries
from xvalib.models.factors import FactorKind
from xvalib.models.forms import PathCovariance, bridge_moments
from xvalib.models.gaussian import lower_root


class _Descent(NamedTuple):
    """For each day, a factor's states in terms of those at its step's two ends, and of the normals of each level."""

    ends: Floats  # [days, state, side, state]
    noise: Floats  # [days, state, level, normal]
    middles: Ints  # [days, level]: the day whose normals those are


class BridgeLoadings(NamedTuple):
    """Loadings on the state on days between simulated dates. Each adds `scale * state(day)` to a row."""

    rows: Ints
    states: Ints
    days: Ints
    scales: Floats


class Bisection:
    def __init__(self, covariance: PathCovariance) -> None:
        self._model, self._dates = covariance.model, covariance.timeline.days
        self._covariances = covariance.covariances
        self._equities = np.flatnonzero([factor.kind is FactorKind.EQUITY for factor in covariance.model.factors])
        self._descent = cache(self._descend)

    def forms(self, wanted: BridgeLoadings, constants: Floats) -> tuple[Sparse, Ints]:
        """Return a matrix on the market at both ends of one step and on pairs of normals, and each pair's number."""
        model = self._model
        loadings, mixing = self._split(int(self._dates.searchsorted(wanted.days.max())))
        shocks, found = self._shocks(wanted, loadings)
        wanted = BridgeLoadings._make(map(np.append, wanted, shocks))
        for factor in np.unique(model.factor_of[wanted.states]).tolist():
            descent, first = self._descent(factor), model.state_of[factor]
            rows, states, days, scales = (column[model.factor_of[wanted.states] == factor] for column in wanted)
            ends = descent.ends[days, states - first] * scales[:, None, None]
            n, side, state = np.nonzero(ends)
            found.append((rows[n], side * model.market_width + first + state, ends[n, side, state]))
            noise = descent.noise[days, states - first] * scales[:, None, None]
            n, level, normal = np.nonzero(noise)
            for source in np.flatnonzero(mixing[factor]):
                pair = descent.middles[days[n], level] * model.motions.factors + model.places[source]
                weights = noise[n, level, normal] * mixing[factor, source]
                found.append((rows[n], 2 * (model.market_width + pair) + normal, weights))
        rows, columns, weights = map(np.concatenate, zip(*found, strict=True))
        drawn = columns >= 2 * model.market_width
        pairs, places = np.unique(columns[drawn] // 2 - model.market_width, return_inverse=True)
        columns[drawn] = 2 * (model.market_width + places) + columns[drawn] % 2
        size = 2 * (model.market_width + len(pairs))
        keys, entry = np.unique(rows * size + columns, return_inverse=True)
        sums = np.bincount(entry, weights).astype(float)
        return sparse_from_entries(keys // size, keys % size, sums, constants), pairs

    def _shocks(
        self, wanted: BridgeLoadings, loadings: Floats
    ) -> tuple[BridgeLoadings, list[tuple[Ints, Ints, Floats]]]:
        """Return the equities' loadings on their short rates, and entries on the states at both ends.

        The entries take off those rates' straight lines, which the equities' own hold already.
        """
        factors, lines = self._model.factor_of[wanted.states], []
        tied, states = np.nonzero(loadings[factors])
        rows, days, factors = wanted.rows[tied], wanted.days[tied], factors[tied]
        scales = wanted.scales[tied] * loadings[factors, states]
        for factor in np.unique(factors).tolist():
            own = factors == factor
            for side, line in enumerate(self._descent(factor).ends[days[own], 0, :, 0].T):
                lines.append((rows[own], side * self._model.market_width + states[own], -scales[own] * line))
        return BridgeLoadings(rows, states, days, scales), lines

    def _split(self, index: int) -> tuple[Floats, Floats]:
        """Return each factor's loadings on its short rate's states and on the normals, over the step to a date."""
        model, equities = self._model, self._equities
        rates, identity = model.rate_of[equities], np.eye(model.market_width)
        own, x = identity[model.state_of[equities]], model.state_of[rates]
        shocks = identity[x] + model.reversions[rates, None] * identity[x + 1]
        so_far = self._covariances[index]
        step = so_far - self._covariances[index - 1]  # shocks have independent increments

        def per_variance(amounts: Floats, forms: Floats) -> Floats:
            variances, scale = ((forms @ each * forms).sum(axis=1) for each in (step, so_far))
            return np.divide(amounts, variances, out=np.zeros(len(forms)), where=variances > 1e-10 * scale)

        slopes = per_variance((own @ step * shocks).sum(axis=1), shocks)
        loadings, mixing = np.zeros((model.market_factors, model.market_width)), np.eye(model.market_factors)
        loadings[equities] = slopes[:, None] * shocks
        rests = (own - loadings[equities]) * np.sqrt(per_variance(np.ones(len(own)), own))[:, None]
        mixing[np.ix_(equities, equities)] = lower_root(rests @ step @ rests.T)
        for second in np.flatnonzero(model.is_kind(FactorKind.SECOND_RATE)).tolist():
            correlation = model.correlation[first := model.rate_of[second], second]
            mixing[second, [first, second]] = correlation, np.sqrt(1 - correlation**2)
        return loadings, mixing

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
            first = inside[some]
            weights, covariance = bridge_moments(self._model, factor, low[first], middle[some], high[first])
            drawn = np.einsum("disj,sdjkm->dikm", weights[each], sides[:, inside])
            drawn[:, :, 2 + level] = lower_root(covariance)[each]
            upper = days[inside] <= middle
            sides[upper.astype(int), inside] = drawn
            high[inside[upper]], low[inside[~upper]] = middle[upper], middle[~upper]
        return _Descent(sides[1, :, :, :2], sides[1, :, :, 2:], middles)
