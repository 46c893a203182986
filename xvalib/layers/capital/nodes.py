"""Economic capital on the grid dates after today: the expected shortfall of the next year's trading loss."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from xvalib.arrays import Bools, Floats
from xvalib.estimators.quantile_regression import fit_value_at_risk
from xvalib.estimators.regression import Fit, fit_row
from xvalib.estimators.tails import expected_shortfall, tail_weights
from xvalib.inputs.settings import LayerSettings
from xvalib.kernels.backend import Backend
from xvalib.layers.capital.kva import CapitalNodes
from xvalib.layers.capital.windows import Windows
from xvalib.layers.loss import TradingLoss
from xvalib.layers.machine import Progress
from xvalib.layers.outer import OuterPaths
from xvalib.layers.work import LEVELS, level_sizes

_TASK = 90_000  # inner paths that a thread takes at a time
_MOST_FITTED = 200_000  # samples of a date that its value at risk is fitted to
_CHECKED_NODES, _CHECKED_TAIL = 256, 32  # over all dates; and inner paths in each one's tail
_BATCHES = 32  # of nodes, for the errors of the counterparties' shares
_HOST = Backend()


@dataclass(frozen=True)
class _Date:
    """By node."""

    discounts: Floats
    profiles: Floats  # [rows, nodes]: what explains capital
    scores: Floats  # whose mean is that of capital
    levels: Floats | None  # the capital itself; None if only a fit to the scores can tell
    errors: Floats  # whose mean is the method's bias
    exceedances: float = 1.0


def capital_at_nodes(
    outer: OuterPaths,
    loss: TradingLoss,
    confidence: float,
    settings: LayerSettings,
    progress: Progress,
    shares: bool = False,
) -> tuple[CapitalNodes, dict[int, Fit]]:
    """And for each date, capital as a fit on the clients' risk profile."""
    timeline, nodes = outer.tree.timeline, settings.outer_paths or 0
    dates = timeline.grid[1:-1].tolist()
    # Each date takes the next outer paths: the dates' errors are then nearly independent, and average out in KVA.
    first_paths = np.arange(len(dates)) % (outer.paths // nodes) * nodes
    sampler = _Sampler(outer, loss, confidence, settings, max(_CHECKED_NODES // max(len(dates), 1), 4), shares)
    method = sampler.on_levels if settings.branches else sampler.pooled
    found, exceedances, fits = [], [], {}
    for index, date in zip(dates, method(dates, first_paths.tolist(), progress), strict=True):
        trading = date.profiles[0] > 0
        shared, own = date.profiles[:-1, trading], date.profiles[-1, trading]
        target = (date.scores if date.levels is None else date.levels)[trading]
        fits[index] = Fit.of([fit_row(shared, np.arange(len(shared)), own, target, _HOST)], 0.0)
        levels = fits[index].predict(date.profiles[:-1], date.profiles[-1:], _HOST)[0] * trading
        found.append([date.scores, levels if date.levels is None else date.levels, date.errors, date.discounts])
        exceedances.append(date.exceedances)
    scores, levels, errors, discounts = np.reshape(found, (len(dates), 4, nodes)).transpose(1, 0, 2).copy()
    days, exceeded = timeline.days[timeline.grid], float(np.mean(exceedances or [1.0]))
    parts = np.zeros((len(dates), len(outer.tree.inputs.credit.counterparties), min(_BATCHES, nodes)))
    for (index, _), sums in sorted(sampler.parts.items()):
        parts[dates.index(index)] += sums
    inner = settings.inner_paths or 0
    return CapitalNodes(inner, days, first_paths, scores, levels, errors, discounts, exceeded, parts), fits


class _Sampler:
    def __init__(
        self,
        outer: OuterPaths,
        loss: TradingLoss,
        confidence: float,
        settings: LayerSettings,
        checked: int,
        shares: bool,
    ) -> None:
        self._outer, self._loss, self._confidence, self._backend = outer, loss, confidence, outer.tree.backend
        self._method, self._nodes, self._inner = settings.method, settings.outer_paths or 0, settings.inner_paths or 0
        self._checked = min(checked, self._nodes)
        self._shares = shares
        self.parts: dict[tuple[int, int], Floats] = {}  # by date and first node

    def _simulate(
        self,
        reduce: Callable[[Floats], Floats],
        task: tuple[int, slice, int],
        tails: Callable[[Floats], Floats] | None = None,
    ) -> Floats:
        """On the host: the discounts, the risk profiles and then what `reduce` gives, with a column a node.

        `tails` gives each loss its weight in its node's capital, for the counterparties' shares.
        """
        index, nodes, inner = task
        windows, get = Windows(self._outer, self._loss, index, nodes), self._backend.get
        paths = range((nodes.stop - nodes.start) * inner)
        losses = np.concatenate([window.losses for window in windows.simulate(inner, paths)]).reshape(-1, inner)
        if tails and self._shares:
            self.parts[index, nodes.start] = self._tail_sums(windows, nodes, get(losses), tails(get(losses)))
        return np.vstack([get(windows.discounts), get(windows.risk_profiles()), reduce(losses)])

    def _tail_sums(self, windows: Windows, nodes: slice, losses: Floats, weights: Floats) -> Floats:
        (node, number), batches = np.nonzero(weights), min(_BATCHES, self._nodes)
        sums = np.zeros((batches, len(self._outer.tree.inputs.credit.counterparties)))
        if len(node):
            parts = np.concatenate(list(windows.contributions(node, number, losses[node, number])), axis=1)
            parts *= weights[node, number] * self._backend.get(windows.discounts)[node]
            np.add.at(sums, (nodes.start + node) % batches, parts.T)
        return sums.T

    def _own_tails(self, losses: Floats, parts: int) -> Floats:
        """Each loss's weight in `_shortfalls`."""
        split = losses.reshape(len(losses) * parts, -1)
        weights = tail_weights(split, self._confidence) / parts
        return (weights * ((weights * split).sum(axis=1, keepdims=True) > 0)).reshape(losses.shape)

    @staticmethod
    def _tasks(index: int, start: int, stop: int, inner: int) -> list[tuple[int, slice, int]]:
        size = max(_TASK // inner, 1)
        return [(index, slice(n, min(n + size, stop)), inner) for n in range(start, stop, size)]

    def _shortfalls(self, losses: Floats, parts: int) -> Floats:
        """The mean of the estimates on equal parts of each node's inner paths."""
        split = losses[:, : losses.shape[1] // parts * parts].reshape(len(losses), parts, -1)
        return np.maximum(expected_shortfall(split, self._confidence, self._backend).values, 0.0).mean(axis=1)

    def on_levels(self, dates: list[int], firsts: list[int], progress: Progress) -> Iterator[_Date]:
        """Nested. With more than one level, the first nodes have the most inner paths (Giles, 2008)."""
        top = LEVELS if self._method == "multilevel" else 0
        sizes, least = [*level_sizes(self._nodes)[: top + 1], 0], self._inner >> top

        def corrected(estimate: Callable[[Floats, int], Floats], losses: Floats) -> tuple[Floats, Floats]:
            """The first level's estimate with its corrections; and the finest estimate."""
            level = (losses.shape[1] // least).bit_length() - 1
            means = [estimate(losses, 2 ** (level - n)) for n in range(level + 1)]
            corrections = (sizes[0] / sizes[n] * (means[n] - means[n - 1]) for n in range(1, level + 1))
            return means[0] + sum(corrections), means[-1]

        def reduce(losses: Floats) -> Floats:
            (scores, finest), on_top = corrected(self._shortfalls, losses), losses.shape[1] == least << top
            halving = (self._shortfalls(losses, 2) - finest) * (sizes[0] / sizes[top]) if on_top else 0 * scores
            return np.stack([scores, finest, halving])

        def tails(losses: Floats) -> Floats:
            return corrected(self._own_tails, losses)[0]

        by_date = [
            [
                task
                for level in range(top, -1, -1)
                for task in self._tasks(index, first + sizes[level + 1], first + sizes[level], least << level)
            ]
            for index, first in zip(dates, firsts, strict=True)
        ]
        results = self._outer.machine.map(
            partial(self._simulate, reduce, tails=tails), [task for each in by_date for task in each]
        )
        done, total = 0, sum(map(len, by_date))
        for tasks in by_date:
            parts = []
            for _ in tasks:
                parts.append(next(results))
                progress(done := done + 1, total)
            rows = np.concatenate(parts, axis=1)
            yield _Date(rows[0], rows[1:-3], *rows[-3:])

    def pooled(self, dates: list[int], firsts: list[int], progress: Progress) -> Iterator[_Date]:
        """A few inner paths from each of many nodes, and one value at risk for them all: a fit, or a constant."""
        for done, (index, first) in enumerate(zip(dates, firsts, strict=True), 1):
            few = self._gather(index, first, self._nodes, min(self._inner, max(_MOST_FITTED // self._nodes, 2)), None)
            discounts, profiles, losses = few[0], few[1:5], few[5:].T
            quantiles = self._value_at_risk(profiles, losses)
            scores, exceeding = self._measured_from(quantiles, losses)
            if losses.shape[1] < self._inner:
                scores, exceeding = self._gather(index, first, self._nodes, self._inner, quantiles)[5:7]
            if self._shares:
                self._share_out(index, first, losses, quantiles, profiles[0] > 0)
            # The first nodes get enough inner paths for a value at risk of their own, to show what sharing one costs.
            inner, errors = round(_CHECKED_TAIL / (1 - self._confidence)), np.zeros(self._nodes)
            shared, _, own = self._gather(index, first, self._checked, inner, quantiles)[5:]
            errors[: self._checked] = (shared - own) * (self._nodes / self._checked)
            levels, counted = None, exceeding[profiles[0] > 0]
            if self._method == "unconditional":
                levels, counted = np.full(self._nodes, scores.mean()), exceeding
                scores = scores * discounts.mean() / discounts  # it is one number, and does not move with the rates
            progress(done, len(dates))
            yield _Date(discounts, profiles, scores, levels, errors, counted.mean() if counted.any() else 1.0)

    def _share_out(self, index: int, first: int, losses: Floats, quantiles: Floats, trading: Bools) -> None:
        """The tail is of the excesses over the nodes' values at risk, so that losses tied with those count in part."""
        counted, weights = trading | (self._method == "unconditional"), np.zeros(losses.shape)
        if counted.any():
            excesses = (losses - quantiles[:, None])[counted]
            weights[counted] = tail_weights(excesses.ravel(), self._confidence).reshape(excesses.shape) * len(excesses)

        def work(task: tuple[int, slice, int]) -> None:
            nodes, own = task[1], slice(task[1].start - first, task[1].stop - first)
            windows = Windows(self._outer, self._loss, index, nodes)
            self.parts[index, nodes.start] = self._tail_sums(windows, nodes, losses[own], weights[own])

        self._outer.machine.each(work, self._tasks(index, first, first + self._nodes, losses.shape[1]))

    def _gather(self, index: int, first: int, nodes: int, inner: int, quantiles: Floats | None) -> Floats:
        def work(task: tuple[int, slice, int]) -> Floats:
            def reduce(losses: Floats) -> Floats:
                if quantiles is None:
                    return self._backend.get(losses).T
                given = quantiles[task[1].start - first : task[1].stop - first]
                return np.stack([*self._measured_from(given, self._backend.get(losses)), self._shortfalls(losses, 1)])

            return self._simulate(reduce, task)

        tasks = self._tasks(index, first, first + nodes, inner)
        return np.concatenate(list(self._outer.machine.map(work, tasks)), axis=1)

    def _measured_from(self, quantiles: Floats, losses: Floats) -> tuple[Floats, Floats]:
        """Each node's shortfall, and its losses beyond the quantile over those expected."""
        excess, beyond = np.maximum(losses - quantiles[:, None], 0.0), 1 - self._confidence
        return quantiles + excess.mean(axis=1) / beyond, (excess > 0).mean(axis=1) / beyond

    def _value_at_risk(self, profiles: Floats, losses: Floats) -> Floats:
        """Each node's comes from the fit on the other half of the nodes."""
        if self._method == "unconditional":
            return np.full(len(losses), np.quantile(losses, self._confidence, method="inverted_cdf"))
        quantiles, trading = np.zeros(len(losses)), profiles[0] > 0
        for half in (0, 1):
            mine = np.arange(len(losses)) % 2 == half
            if (taught := trading & ~mine).any():
                at = profiles[:, trading & mine]
                quantiles[trading & mine] = fit_value_at_risk(profiles[:, taught], losses[taught], self._confidence, at)
        return quantiles
