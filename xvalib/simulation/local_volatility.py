"""Local volatility, as a correction to the Gaussian states that depends on the path.

The move of a price's state from one date to the next is cut into small steps by a Brownian bridge, which also knows
the move of its short rates. Each small step is then stretched by the local volatility, in a scheme of weak order two
that keeps the price a martingale. A foreign factor takes the change in its quanto drift, if it or its FX rate has
a smile. So every formula for a cash flow holds on the corrected states as it did before.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels import linear
from xvalib.kernels.backend import Backend
from xvalib.kernels.draws import KeyedRows
from xvalib.kernels.local_volatility import Bridge, Coarse, Prices, Room, SmallSteps, Tables, correct_states, look_up
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.factors import State
from xvalib.models.gaussian import GaussianModel
from xvalib.models.local_volatility import LocalVolatility, SmileSlice
from xvalib.models.smile_grid import moneyness_form
from xvalib.sampling.keys import keys_of, name_keys
from xvalib.sampling.streams import Ids, Sampler
from xvalib.simulation.block import Block, PlanCache

_STEPS, _LONGEST = 24, 31  # a small step is at most that share of the time to the next expiry, and that many days
_LONG_STEP = 190  # days between dates, beyond which the short rates' own noise in between is drawn too
_NODES, _NORMALS = 257, 256  # of a table; about the most rows of normals that are held at a time
_STEEPEST = 0.2  # of `b`


class _Cuts(NamedTuple):
    """The small steps. Each is one of some equal parts of an interval of whole days."""

    dates: Ints  # that they lead to
    starts: Ints
    ends: Ints
    parts: Ints
    part: Ints

    @property
    def lengths(self) -> Floats:
        return (self.ends - self.starts) / self.parts

    @property
    def middles(self) -> Floats:
        return self.lengths * (self.part + 0.5) + self.starts


class LocalVolatilities:
    """The model's prices with a smile, on some days from today. `numbers` key the draws of the step to each day."""

    def __init__(self, model: GaussianModel, days: Ints, numbers: Ints, sampler: Sampler, backend: Backend) -> None:
        self._model, self._days, self._numbers, self._sampler, self._backend = model, days, numbers, sampler, backend
        self.factors = np.flatnonzero([factor.smile is not None for factor in model.factors])
        self._smiles = [factor.smile for factor in model.factors if factor.smile]
        weights, constants = zip(*(moneyness_form(model, n, int(days[-1])) for n in self.factors.tolist()), strict=True)
        self._weights, self._constants = np.array(weights), np.array(constants)
        of_states = model.factor_of[: model.market_width]
        followed = np.isin(of_states, of_states[self._weights.any(axis=0)]) | np.isin(
            model.fx_of[of_states], self.factors
        )
        self._states = np.flatnonzero(followed)
        self._steps, self._draws = PlanCache(self._plan_steps), PlanCache(self._plan_draws)
        self._forms, self._ratios = PlanCache(self._plan_forms), PlanCache(self._plan_ratios)
        self.rows = 6 * len(self._states) + _NORMALS  # about how many numbers a path needs while it is corrected

    def correct(self, ids: Ids, dates: linear.DateSpan, states: Floats) -> None:
        """Correct `states[dates * width, paths]`, which are Gaussian after the origin, in place."""
        if dates.last <= dates.origin:
            return
        backend, (steps, _, _), size = self._backend, self._steps(), len(self._states)
        sizes = size, size, size, size, len(self.factors), len(self.factors) + 1
        room, width = Room._make(backend.zeros(rows, len(ids)) for rows in sizes), self._model.width
        for origin, last, first, count, keyed in self._draws(dates.origin, dates.last):
            normals = self._sampler.keyed_normals(ids, keyed, count) if count else backend.zeros(1, len(ids))
            span, resumes = linear.DateSpan(dates.first, origin, last), int(origin > dates.origin)
            backend.launch(correct_states, len(ids), steps, span, width, resumes, normals, first, room, states)

    def moneyness(self, block: Block, index: int) -> Floats:
        """Return the log of each price over today's forward to a date. Shape `[prices, paths]`."""
        block.require(index, index)
        return self._backend.combine(self._forms(index), block.states, block.offset)[:-1]

    def scales(
        self, index: int, days: int, deltas: Ints, gammas: tuple[Ints, Ints]
    ) -> Callable[[Block], Floats] | None:
        """Return what turns Greeks to these factors into those at a node's local volatility, over the next days.

        The function gives `[deltas and gammas, paths]`. It is None if none of the factors has a smile.
        """
        pairs, none = np.hstack([[deltas, np.full(len(deltas), -1)], gammas]), len(self.factors)
        if (rows := np.where(np.isin(pairs, self.factors), self.factors.searchsorted(pairs), none)).min(
            initial=none
        ) == none:
            return None
        first, second = (self._backend.put(each.copy()) for each in rows)

        def scales(block: Block) -> Floats:
            block.require(index, index)
            ratios = self._backend.combine(self._forms(index), block.states, block.offset)  # and then a row of ones
            self._backend.launch(look_up, block.size, self._ratios(index, days), ratios)
            return ratios.take(first, axis=0) * ratios.take(second, axis=0)

        return scales

    def _plan_forms(self, index: int) -> linear.Sparse:
        (rows, states), constants = np.nonzero(self._weights), np.append(self._constants[:, self._days[index]], 1.0)
        columns = index * self._model.width + states
        return self._backend.put(linear.sparse_from_entries(rows, columns, self._weights[rows, states], constants))

    def _plan_ratios(self, index: int, length: int) -> Tables:
        days = self._days[index] + np.arange(max(length, 1))
        lows, highs = np.array([_ranges(smile, days) for smile in self._smiles]).transpose(1, 0, 2)
        nodes = np.linspace(lows.min(axis=1), highs.max(axis=1), _NODES, axis=1)
        local = [smile.at(days, np.tile(own, (len(days), 1))) for smile, own in zip(self._smiles, nodes, strict=True)]
        reference = np.square(self._model.volatilities(days, self.factors)).mean(axis=0)
        return self._backend.put(
            tables_on(nodes[None], np.sqrt(np.square(local).mean(axis=1) / reference[:, None])[None, :, None])
        )

    def _plan_steps(self) -> tuple[SmallSteps, KeyedRows, Ints]:
        """Return the steps; the generator's calls, with -1 for a normal that is not wanted; and each call's date."""
        model, states, cuts = self._model, self._states, _cut(self._days, self._smiles)
        covariances = np.zeros((len(cuts.dates), len(states), len(states)))
        for i, j in zip(*np.triu_indices(len(states)), strict=True):
            covariances[:, i, j] = model.covariance(states[i], states[j], cuts.starts, cuts.ends) / cuts.parts
            covariances[:, j, i] = covariances[:, i, j]
        places, priced = states.searchsorted(model.state_of[self.factors]), self._weights[:, states].any(axis=0)
        drawn = np.append(places, np.flatnonzero(priced & (model.kinds[states] == State.INTEGRAL)) - 1)
        counts = np.where(np.diff(self._days)[cuts.dates - 1] > _LONG_STEP, len(drawn), len(places))
        starts = cuts.dates.searchsorted(np.arange(len(self._days) + 1))
        within, free = np.arange(len(counts)) - starts[cuts.dates], np.append(np.diff(cuts.dates) == 0, False)
        free |= counts > len(places)
        normals = np.where(free, (counts * free).cumsum() - counts, -1)
        small = (each[:, states].copy() for each in model.transition((cuts.ends - cuts.starts) * (cuts.part == 0)))
        bridge = Bridge(counts, normals, *self._bridge(cuts, covariances, drawn, counts, starts), *small)
        decay, accrual = (each[:, states].copy() for each in model.transition(np.diff(self._days, prepend=0)))
        steps = SmallSteps(
            Coarse(states, decay, accrual, starts), bridge, self._prices(cuts, covariances, places), self._moves(cuts)
        )

        step, shock = np.nonzero(free[:, None] & (np.arange(len(drawn)) < counts[:, None]))
        names = name_keys("small steps of " + model.factors[n].name for n in model.factor_of[states[drawn]])
        order = (cuts.dates[step] * len(drawn) + shock) * len(counts) + within[step] // 4
        _, first, call = np.unique(order, return_index=True, return_inverse=True)
        rows, dates = np.full((len(first), 4), -1), cuts.dates[step[first]]
        rows[call, within[step] % 4] = normals[step] + shock
        keys = keys_of(names[shock[first]], self._numbers[dates], within[step[first]] // 4)
        return self._backend.put(steps), KeyedRows(keys, rows), dates

    def _plan_draws(self, origin: int, last: int) -> list[tuple[int, int, int, int, KeyedRows]]:
        """Return runs of dates, each as its origin, its last date, its first normal, their count, and their calls."""
        _, keyed, dates = self._steps()
        totals = np.bincount(dates, (keyed.rows >= 0).sum(axis=1), len(self._days)).astype(np.int64).cumsum()
        edges = origin + np.flatnonzero(np.diff((totals[origin:last] - totals[origin]) // _NORMALS, prepend=-1))
        runs = []
        for start, end in pairwise([*edges.tolist(), last]):
            own, first, count = (dates > start) & (dates <= end), int(totals[start]), int(totals[end] - totals[start])
            rows = np.where(keyed.rows[own] < 0, count + np.arange(4), keyed.rows[own] - first)
            runs.append((start, end, first, count, self._backend.put(KeyedRows(keyed.keys[own], rows))))
        return runs

    def _bridge(
        self, cuts: _Cuts, covariances: Floats, drawn: Ints, counts: Ints, starts: Ints
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Return a `Bridge`'s gains, roots, `to_end` and `to_now`. Its shocks are some states' own, standardised."""
        size, deviations = len(self._states), np.sqrt(covariances[:, drawn, drawn])
        used = (deviations > 0) & (np.arange(len(drawn)) < counts[:, None])
        scales = np.divide(1.0, deviations, out=np.zeros(used.shape), where=used)
        with_shocks = covariances[:, :, drawn] * scales[:, None]
        correlations = with_shocks[:, drawn] * scales[:, :, None]
        to_now = with_shocks @ np.linalg.pinv(correlations, 1e-11, hermitian=True)
        own, above = (
            each[:, self._states, None] for each in self._model.transition(self._days[cuts.dates] - cuts.ends)
        )
        carry = own * np.eye(size) + above * np.eye(size, k=-1)
        to_end, with_end = carry @ to_now, carry @ with_shocks
        explained, left = to_end @ with_end.transpose(0, 2, 1), carry @ covariances @ carry.transpose(0, 2, 1)
        units = np.zeros((len(left), size))
        for first, end in pairwise(starts[1:].tolist()):
            whole, parts = left[first:end].sum(axis=0), explained[first:end]
            units[first:end] = np.divide(1.0, np.sqrt(whole.diagonal()), out=np.zeros(size), where=whole.diagonal() > 0)
            left[first:end] = whole - parts.cumsum(axis=0) + parts
        square = units[:, :, None] * units[:, None]
        gains = with_end.transpose(0, 2, 1) @ (np.linalg.pinv(left * square, 1e-11, hermitian=True) * square)
        values, vectors = np.linalg.eigh(correlations - gains @ with_end)
        roots = vectors * np.sqrt(values * (values > 1e-10) + 0.0)[:, None] @ vectors.transpose(0, 2, 1)
        gains, roots, to_end, to_now = map(np.ascontiguousarray, (gains, roots, to_end, to_now))
        return gains, roots, to_end, to_now

    def _prices(self, cuts: _Cuts, covariances: Floats, places: Ints) -> Prices:
        """Return the prices' terms. Their moneyness is read at a step's start, with half of the rates' drift."""
        model, states, days = self._model, self._states, np.arange(self._days[-1] + 1)
        half = model.transition(cuts.lengths / 2)[1][:, None] * self._weights
        weights, variances = (self._weights + np.roll(half, -1, axis=2))[:, :, states], covariances[:, places, places]
        constants = np.array([np.interp(cuts.middles, days, each) for each in self._constants]).T + variances / 4
        factors, none = model.factor_of[states], len(places)
        numbers = dict(zip(self.factors.tolist(), range(none), strict=True))
        owners = np.array([(numbers.get(model.fx_of[n], none), numbers.get(n, none)) for n in factors])
        quantos, fx = np.zeros((len(cuts.dates), len(states))), model.fx_of[factors]
        for n in np.flatnonzero((fx >= 0) & (fx != factors) & (owners < none).any(axis=1)).tolist():
            quantos[:, n] = model.covariance(states[n], model.state_of[fx[n]], cuts.starts, cuts.ends) / cuts.parts
        return Prices._make(
            map(np.ascontiguousarray, (places, weights, constants, np.sqrt(variances), owners, quantos))
        )

    def _moves(self, cuts: _Cuts) -> Tables:
        """Return `a` and `b`. They come from the volatility a typical move either side, which no kink upsets."""
        years, days, nodes, values = cuts.lengths[:, None] / DAYS_PER_YEAR, cuts.middles, [], []
        for smile in self._smiles:
            low, high = _ranges(smile, days)
            ends = np.column_stack([low, high])
            ends += smile.at(days, ends) * np.sqrt(years) * [-2, 2]
            nodes.append(at := np.linspace(ends[:, 0], ends[:, 1], _NODES, axis=1))
            sigma = smile.at(days, at)
            down, centre, up = (
                smile.at(days, at + sigma * (side * np.sqrt(1.5 * years) - sigma * years / 4)) for side in (-1, 0, 1)
            )
            variance = years * (down**2 + 4 * centre**2 + up**2) / 6
            limit = np.minimum(np.sqrt(variance) / 2, _STEEPEST)
            b = np.clip((up - down) * np.sqrt(years / 24), -limit, limit)
            values.append([np.sqrt(variance * (1 - 2 * b) - 2 * b**2), b])
        return tables_on(np.transpose(nodes, (1, 0, 2)), np.transpose(values, (2, 0, 1, 3)))


def tables_on(nodes: Floats, values: Floats) -> Tables:
    """Return the tables of `values` at evenly spaced `nodes[steps, prices, nodes]`."""
    return Tables._make(map(np.ascontiguousarray, (nodes[..., 0], 1 / (nodes[..., 1] - nodes[..., 0]), values)))


def _ranges(smile: LocalVolatility, days: Floats | Ints) -> Floats:
    """Return the `ends` of the slice of each day. Shape `[2, days]`."""
    return np.array([each.ends for each in smile.slices])[smile.slice_after(days)].T


def _longest_step(own: SmileSlice, day: int) -> float:
    """Return the most days of a small step that ends on a day."""
    return min(max(own.expiry, day) / _STEPS / own.refinement, _LONGEST)


def _cut(days: Ints, smiles: list[LocalVolatility]) -> _Cuts:
    expiries, intervals = np.concatenate([each.expiries for each in smiles]), list[tuple[int, int, int]]()
    for start, end in pairwise(np.union1d(days, expiries[expiries < days[-1]]).tolist()):
        longest = min(_longest_step(each.slices[each.slice_after(start)], end) for each in smiles)
        count = math.ceil((end - start) / longest)
        edges = start + np.arange(min(count, end - start) + 1) * (end - start) // min(count, end - start)
        intervals += [(first, last, -(-count // (end - start))) for first, last in pairwise(edges.tolist())]
    starts, ends, parts = np.repeat(intervals, [each[2] for each in intervals], axis=0).T
    dates = np.asarray(days.searchsorted(ends))
    return _Cuts(dates, starts, ends, parts, np.arange(len(starts)) - starts.searchsorted(starts))
