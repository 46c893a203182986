"""The methods of economic capital on one date: nested, multilevel, and pooled over the nodes.

Each starts from the next year's losses on the inner paths of some nodes. With more than one level, the first nodes have
the most inner paths (Giles, 2008).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from xvalib.arrays import Bools, Floats
from xvalib.estimators.regression import fit_value_at_risk
from xvalib.estimators.tails import expected_shortfall, tail_weights
from xvalib.layers.capital.windows import Windows
from xvalib.layers.engine.engine import Engine
from xvalib.layers.engine.shards import sharded_map
from xvalib.layers.engine.work import LEVELS, level_sizes
from xvalib.settings import LayerSettings
from xvalib.simulation.resources import Progress

Task = tuple[int, slice, int]  # a date, its nodes, and the inner paths of each

BATCHES = 32  # of nodes, for the errors of the counterparties' shares
_TASK = 90_000  # inner paths that a thread takes at a time
_MOST_FITTED = 200_000  # samples of a date that its value at risk is fitted to
_CHECKED_NODES, _CHECKED_TAIL = 256, 32  # over all dates; and inner paths in each one's tail


@dataclass(frozen=True)
class DateCapital:
    """Economic capital on one date, by node."""

    discounts: Floats
    profiles: Floats  # [rows, nodes]: what explains capital
    scores: Floats  # whose mean is that of capital
    levels: Floats | None  # the capital itself; None if only a fit to the scores can tell
    errors: Floats  # whose mean is the method's bias
    parts: Floats  # [counterparties, batches]: their discounted losses in the tails, summed
    exceedances: float = 1.0


def _tasks(index: int, start: int, stop: int, inner: int) -> list[Task]:
    size = max(_TASK // inner, 1)
    return [(index, slice(n, min(n + size, stop)), inner) for n in range(start, stop, size)]


class _NodeLosses:
    def __init__(self, engine: Engine, settings: LayerSettings, shares: bool) -> None:
        self._loss, self._confidence, self._shares = engine.loss(), engine.bank.ec_confidence, shares
        self._outer, self._backend = engine.outer(self._loss.tree), engine.analytic_tree.backend
        self._method, self._nodes, self._inner = settings.method, settings.outer_paths or 0, settings.inner_paths or 0

    def _windows(self, task: Task) -> Windows:
        return Windows(self._outer, self._loss, *task[:2])

    def _simulate(self, task: Task) -> tuple[Windows, Floats, Floats]:
        """Return the windows; on the host, the nodes' discounts and risk profiles; and `[nodes, inner]` losses."""
        (_, nodes, inner), windows, get = task, self._windows(task), self._backend.get
        paths = range((nodes.stop - nodes.start) * inner)
        losses = np.concatenate([window.losses for window in windows.simulate(inner, paths)]).reshape(-1, inner)
        return windows, np.vstack([get(windows.discounts), get(windows.risk_profiles())]), losses

    def _tail_sums(self, windows: Windows, nodes: slice, losses: Floats, weights: Floats) -> Floats:
        """Return the counterparties' weighted losses, `[counterparties, batches]`; zeros unless shares are wanted."""
        (node, number), batches = np.nonzero(weights), min(BATCHES, self._nodes)
        sums = np.zeros((batches, len(self._outer.tree.inputs.credit.counterparties)))
        if len(node) and self._shares:
            parts = np.concatenate(list(windows.contributions(node, number, losses[node, number])), axis=1)
            parts *= weights[node, number] * self._backend.get(windows.discounts)[node]
            np.add.at(sums, (nodes.start + node) % batches, parts.T)
        return sums.T

    def _shortfalls(self, losses: Floats, parts: int) -> Floats:
        """Return each node's expected shortfall: the mean of the estimates on equal parts of its inner paths."""
        split = losses[:, : losses.shape[1] // parts * parts].reshape(len(losses), parts, -1)
        return np.maximum(expected_shortfall(split, self._confidence, self._backend).values, 0.0).mean(axis=1)


def nested_dates(
    engine: Engine, settings: LayerSettings, shares: bool, firsts: dict[int, int], progress: Progress
) -> Iterator[DateCapital]:
    """Yield each date's nested or multilevel capital. `firsts` holds each date's first node."""
    top, sizes, least = _levels(settings)
    by_date: list[list[Task]] = [[] for _ in firsts]
    for tasks, (index, first) in zip(by_date, firsts.items(), strict=True):
        for level in range(top, -1, -1):
            tasks += _tasks(index, first + sizes[level + 1], first + sizes[level], least << level)
    everything = [task for each in by_date for task in each]
    results, done = sharded_map(engine, partial(_NestedCapital, settings=settings, shares=shares), everything), 0
    for tasks in by_date:
        found = []
        for _ in tasks:
            found.append(next(results))
            progress(done := done + 1, len(everything))
        rows = np.concatenate([rows for rows, _ in found], axis=1)
        parts = np.sum([parts for _, parts in found], axis=0)
        yield DateCapital(rows[0], rows[1:-3], rows[-3], rows[-2], rows[-1], parts)


def _levels(settings: LayerSettings) -> tuple[int, list[int], int]:
    """Return the top level, the nodes of each level and then 0, and the inner paths of the first level."""
    top = LEVELS if settings.method == "multilevel" else 0
    return top, [*level_sizes(settings.outer_paths or 0)[: top + 1], 0], (settings.inner_paths or 0) >> top


class _NestedCapital(_NodeLosses):
    def __init__(self, engine: Engine, settings: LayerSettings, shares: bool) -> None:
        super().__init__(engine, settings, shares)
        self._top, self._sizes, self._least = _levels(settings)

    def __call__(self, task: Task) -> list[Floats]:
        """Return the nodes' rows, which end with their scores, capital and bias; and the counterparties' parts."""
        windows, rows, losses = self._simulate(task)
        scores, finest = self._corrected(self._shortfalls, losses)
        halving = np.zeros(len(scores))
        if task[2] == self._least << self._top:
            halving = (self._shortfalls(losses, 2) - finest) * (self._sizes[0] / self._sizes[self._top])
        on_host = self._backend.get(losses)
        weights = self._corrected(self._own_tails, on_host)[0] if self._shares else 0 * on_host
        return [np.vstack([rows, scores, finest, halving]), self._tail_sums(windows, task[1], on_host, weights)]

    def _corrected(self, estimate: Callable[[Floats, int], Floats], losses: Floats) -> tuple[Floats, Floats]:
        """Return the first level's estimate with its corrections, and the finest estimate."""
        level, sizes = (losses.shape[1] // self._least).bit_length() - 1, self._sizes
        means = [estimate(losses, 2 ** (level - n)) for n in range(level + 1)]
        corrections = (sizes[0] / sizes[n] * (means[n] - means[n - 1]) for n in range(1, level + 1))
        return means[0] + sum(corrections), means[-1]

    def _own_tails(self, losses: Floats, parts: int) -> Floats:
        """Return each loss's weight in `_shortfalls`. Shape `[nodes, inner]`."""
        split = losses.reshape(len(losses) * parts, -1)
        weights = tail_weights(split, self._confidence) / parts
        return (weights * ((weights * split).sum(axis=1, keepdims=True) > 0)).reshape(losses.shape)


class PooledCapital(_NodeLosses):
    """Capital from a few inner paths at each of many nodes, with one value at risk: a fit, or a constant."""

    def dates(self, firsts: dict[int, int], progress: Progress) -> Iterator[DateCapital]:
        """Yield each date's capital. `firsts` holds each date's first node."""
        checked = min(max(_CHECKED_NODES // max(len(firsts), 1), 4), self._nodes)
        for done, (index, first) in enumerate(firsts.items(), 1):
            few = self._gather(index, first, self._nodes, min(self._inner, max(_MOST_FITTED // self._nodes, 2)), None)
            discounts, profiles, losses = few[0], few[1:5], few[5:].T
            quantiles = self._value_at_risk(profiles, losses)
            scores, exceeding = self._measured_from(quantiles, losses)
            if losses.shape[1] < self._inner:
                scores, exceeding = self._gather(index, first, self._nodes, self._inner, quantiles)[5:7]
            parts = self._share_out(index, first, losses, quantiles, profiles[0] > 0)
            # The first nodes get enough inner paths for a value at risk of their own, to show what sharing one costs.
            inner, errors = round(_CHECKED_TAIL / (1 - self._confidence)), np.zeros(self._nodes)
            shared, _, own = self._gather(index, first, checked, inner, quantiles)[5:]
            errors[:checked] = (shared - own) * (self._nodes / checked)
            levels, counted = None, exceeding[profiles[0] > 0]
            if self._method == "unconditional":
                levels, counted = np.full(self._nodes, scores.mean()), exceeding
                scores = scores * discounts.mean() / discounts  # it is one number, and does not move with the rates
            progress(done, len(firsts))
            exceedances = counted.mean() if counted.any() else 1.0
            yield DateCapital(discounts, profiles, scores, levels, errors, parts, exceedances)

    def _share_out(self, index: int, first: int, losses: Floats, quantiles: Floats, trading: Bools) -> Floats:
        """Return `_tail_sums` on the tail of the excesses over the values at risk, so that ties count in part."""
        counted, weights = trading | (self._method == "unconditional"), np.zeros(losses.shape)
        if counted.any():
            excesses = (losses - quantiles[:, None])[counted]
            weights[counted] = tail_weights(excesses.ravel(), self._confidence).reshape(excesses.shape) * len(excesses)

        def work(task: Task) -> Floats:
            nodes, own = task[1], slice(task[1].start - first, task[1].stop - first)
            return self._tail_sums(self._windows(task), nodes, losses[own], weights[own])

        tasks = _tasks(index, first, first + self._nodes, losses.shape[1])
        return np.sum(list(self._outer.resources.map(work, tasks)), axis=0)

    def _gather(self, index: int, first: int, nodes: int, inner: int, quantiles: Floats | None) -> Floats:
        """Return `[rows, nodes]`: discounts, risk profiles, and the losses or else their measures from `quantiles`."""

        def work(task: Task) -> Floats:
            _, rows, losses = self._simulate(task)
            if quantiles is None:
                return np.vstack([rows, self._backend.get(losses).T])
            given = quantiles[task[1].start - first : task[1].stop - first]
            measured = self._measured_from(given, self._backend.get(losses))
            return np.vstack([rows, *measured, self._shortfalls(losses, 1)])

        tasks = _tasks(index, first, first + nodes, inner)
        return np.concatenate(list(self._outer.resources.map(work, tasks)), axis=1)

    def _measured_from(self, quantiles: Floats, losses: Floats) -> tuple[Floats, Floats]:
        """Return each node's expected shortfall, and its losses beyond the quantile over the number expected."""
        excess, beyond = np.maximum(losses - quantiles[:, None], 0.0), 1 - self._confidence
        return quantiles + excess.mean(axis=1) / beyond, (excess > 0).mean(axis=1) / beyond

    def _value_at_risk(self, profiles: Floats, losses: Floats) -> Floats:
        """Return each node's value at risk: a constant, or from the fit on the other half of the nodes."""
        if self._method == "unconditional":
            return np.full(len(losses), np.quantile(losses, self._confidence, method="inverted_cdf"))
        quantiles, trading = np.zeros(len(losses)), profiles[0] > 0
        for half in (0, 1):
            mine = np.arange(len(losses)) % 2 == half
            own, others = trading & mine, trading & ~mine
            if others.any():
                at = profiles[:, own]
                quantiles[own] = fit_value_at_risk(profiles[:, others], losses[others], self._confidence, at)
        return quantiles
