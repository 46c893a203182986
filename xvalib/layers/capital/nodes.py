"""Economic capital on the grid dates after today: the expected shortfall of the next year's trading loss.

Every method starts from the losses on the inner paths of some nodes. The nested one takes each node's own tail; with
more than one level, the first nodes have the most inner paths (Giles, 2008). The others pool a date's nodes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.estimators.regression import fit_value_at_risk
from xvalib.estimators.splines import Fit, fit_row
from xvalib.estimators.tails import expected_shortfall, tail_weights
from xvalib.kernels.backend import Backend
from xvalib.layers.capital.kva import Capital, CapitalNodes
from xvalib.layers.capital.protection import late_protection_effects
from xvalib.layers.capital.today import capital_today
from xvalib.layers.capital.windows import Windows
from xvalib.layers.engine.engine import Engine
from xvalib.layers.engine.shards import sharded_map
from xvalib.layers.engine.work import LEVELS, level_sizes
from xvalib.layers.fva.clients import capital_from
from xvalib.layers.fva.loss import on_dates
from xvalib.models.timeline import Timeline
from xvalib.settings import LayerSettings
from xvalib.simulation.block import Block
from xvalib.simulation.resources import Progress

Task = tuple[int, slice, int]  # a date, its nodes, and the inner paths of each

_BATCHES = 32  # of nodes, for the errors of the counterparties' shares
_TASK = 90_000  # inner paths that a thread takes at a time
_MOST_FITTED = 200_000  # samples of a date that its value at risk is fitted to
_CHECKED_NODES, _CHECKED_TAIL = 256, 32  # over all dates; and inner paths in each one's tail
_CHARTED = 2000  # outer paths for the chart of KVA over time
_HOST = Backend()


@dataclass(frozen=True)
class _DateCapital:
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
        (node, number), batches = np.nonzero(weights), min(_BATCHES, self._nodes)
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


def _nested_dates(
    engine: Engine, settings: LayerSettings, shares: bool, firsts: dict[int, int], progress: Progress
) -> Iterator[_DateCapital]:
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
        yield _DateCapital(rows[0], rows[1:-3], rows[-3], rows[-2], rows[-1], parts)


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


class _PooledCapital(_NodeLosses):
    """Capital from a few inner paths at each of many nodes, with one value at risk: a fit, or a constant."""

    def dates(self, firsts: dict[int, int], progress: Progress) -> Iterator[_DateCapital]:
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
            yield _DateCapital(discounts, profiles, scores, levels, errors, parts, exceedances)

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


def capital_at_nodes(
    engine: Engine, settings: LayerSettings, progress: Progress, shares: bool = False
) -> tuple[CapitalNodes, dict[int, Fit]]:
    """Return economic capital at sampled nodes, and for each date its fit on the clients' risk profile."""
    timeline, nodes = engine.analytic_tree.timeline, settings.outer_paths or 0
    dates = timeline.capital_dates
    # Each date takes the next outer paths: the dates' errors are then nearly independent, and average out in KVA.
    first_paths = np.arange(len(dates)) % (engine.paths // nodes) * nodes
    firsts = dict(zip(dates, first_paths.tolist(), strict=True))
    if settings.branches:
        by_date = _nested_dates(engine, settings, shares, firsts, progress)
    else:
        by_date = _PooledCapital(engine, settings, shares).dates(firsts, progress)
    found, exceedances, fits = [], [], {}
    parts = np.zeros((len(dates), len(engine.analytic_tree.inputs.credit.counterparties), min(_BATCHES, nodes)))
    for index, date, sums in zip(dates, by_date, parts, strict=True):
        sums += date.parts
        trading = date.profiles[0] > 0
        shared, own = date.profiles[:-1, trading], date.profiles[-1, trading]
        target = (date.scores if date.levels is None else date.levels)[trading]
        fits[index] = Fit.of([fit_row(shared, np.arange(len(shared)), own, target, _HOST)], 0.0)
        levels = fits[index].predict(date.profiles[:-1], date.profiles[-1:], _HOST)[0] * trading
        found.append([date.scores, levels if date.levels is None else date.levels, date.errors, date.discounts])
        exceedances.append(date.exceedances)
    scores, levels, errors, discounts = np.reshape(found, (len(dates), 4, nodes)).transpose(1, 0, 2).copy()
    days, exceeded = timeline.days[_with_ends(timeline)], float(np.mean(exceedances or [1.0]))
    if timeline.integration:
        days[-1] = timeline.integration.horizon
    inner, continuous = settings.inner_paths or 0, bool(timeline.integration)
    at_nodes, share = (scores, levels, errors, discounts), _last_share(engine, days) if continuous else 0.5
    return CapitalNodes(inner, days, first_paths, *at_nodes, exceeded, parts, continuous, share), fits


def _last_share(engine: Engine, days: Ints) -> float:
    """Return the mean of capital between the last two `days`, as a share of that on the first of them.

    It stays level while the last counterparty's default is likely enough to fill the tail, and then falls in a line.
    """
    tree = engine.analytic_tree
    name = tree.inputs.netting_sets[int(tree.analytic.last_payments.max(axis=1).argmax())].counterparty
    logs = tree.inputs.credit.counterparties[name].survival.log_at(days[-2:])
    return 1 - 0.5 / max(float(logs[0] - logs[1]) / (1 - engine.bank.ec_confidence), 1.0)


def _with_ends(timeline: Timeline) -> list[int]:
    """Return today, the dates of capital, and the last date."""
    return sorted({0, *timeline.capital_dates, timeline.last})


def sample_capital(engine: Engine, progress_of: Callable[[str], Progress]) -> Capital:
    """Return all that the capital stage simulates, which is the same for any hurdle rate."""
    flat = engine.flat().loss()
    today = capital_today(engine, progress_of("today"))
    later, fits = capital_at_nodes(engine, engine.layers.ec, progress_of("later dates"), shares=True)
    tree = flat.tree

    def values(index: int, block: Block) -> list[Floats]:
        profile = flat.clients.risk_profile(block, index)
        capital = capital_from(tree.backend.put(fits[index]), profile, tree) if index in fits else 0 * profile[0]
        return [tree.scenarios.discount(block, index), capital, *profile]

    charted = engine.outer(tree).first(min(engine.paths, _CHARTED))
    along_paths = np.array(list(on_dates(charted, _with_ends(tree.timeline), 6, values)))
    return Capital(today, later, along_paths, late_protection_effects(engine, later))
