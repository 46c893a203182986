"""Today's economic capital. It is a single node, so it takes inner paths until its error is small."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.estimators.means import mean_of, mean_of_batches
from xvalib.estimators.rows import ErrorRow
from xvalib.estimators.splines import REFITS
from xvalib.estimators.tails import expected_shortfall, tail_size
from xvalib.layers.capital.kva import TODAY_ERROR, CapitalToday
from xvalib.layers.capital.schedule import Job, LossSimulator, Task
from xvalib.layers.capital.windows import refit_sums
from xvalib.layers.checks.reserves import LAYERS, reserve_gaps
from xvalib.layers.engine.engine import Engine
from xvalib.layers.engine.levels import capital_levels
from xvalib.layers.engine.work import checked_tail
from xvalib.sampling.streams import STRATA
from xvalib.simulation.resources import Progress

_ROUND, _MOST, _MOST_RECURSIVE = 2**15, 2**22, 2**16  # paths
_HALVED = 4096  # paths on which a recursive layer is halved
_TAIL = 256  # at least, in the first round
_SHARED = 20_000  # paths of the tail, for the counterparties' shares
_REFITTED = 1024  # paths of the tail, and as many of all, for the error that the fits leave
_PIECE, _PIECE_VALUES = 1024, 2**20  # the most paths that one task sums over; and those times the netting sets
_EDGE = 5  # the mildest fifth of the tail stands for its edge
_FEWEST_BATCHES = 16
# A sample with no default loss has a smooth tail and a small error, however much of the true tail they make up.
_FEWEST_DEFAULT_LOSSES = 30


class TodaysSample:
    """The losses of today's node, which are simulated at once; and the tasks that then explain and check their tail."""

    def __init__(self, simulator: LossSimulator, progress: Progress) -> None:
        self._engine, self._confidence = simulator.engine, simulator.engine.bank.ec_confidence
        self._losses, self._value, self._error = np.zeros(0), 0.0, 0.0
        self._rare: int | None = None
        self._tail, self._found = np.zeros(0, dtype=np.int64), defaultdict[str, list[Floats]](list)
        if self._engine.analytic_tree.timeline.last:
            self._simulate(simulator, progress)

    def _simulate(self, simulator: LossSimulator, progress: Progress) -> None:
        engine, confidence, ec = self._engine, self._confidence, self._engine.layers.ec
        most, dates = _MOST_RECURSIVE if engine.inner else _MOST, len(engine.analytic_tree.timeline.capital_dates)
        wanted = ec.today_paths or _ROUND * math.ceil(_TAIL / (1 - confidence) / _ROUND)
        later_paths, pieces, done = dates * capital_levels(ec, confidence, dates).paths, list[list[Floats]](), 0
        while True:
            share = (wanted - done) / (wanted - done + later_paths)
            simulator.run(_loss_tasks(engine, range(done, wanted), pieces), progress, share)
            losses, defaulted, reserved = map(np.concatenate, zip(*pieces, strict=True))
            value_at_risk, default_losses = _value_at_risk(losses, confidence), int(defaulted.sum())
            mean, error = _mean_excess(np.maximum(losses - value_at_risk, 0.0))
            value, error = value_at_risk + mean / (1 - confidence), error / (1 - confidence)

            too_rare = reserved.any() and default_losses < _FEWEST_DEFAULT_LOSSES
            growth = (error / (TODAY_ERROR * value)) ** 2 if value > 0 else 0.0
            growth = max(growth, _FEWEST_DEFAULT_LOSSES / (default_losses + 1 / 2) + 1 if too_rare else 0.0)
            if ec.today_paths or growth <= 1 or wanted >= most:
                break
            done, wanted = wanted, min(math.ceil(1.1 * growth * wanted / _ROUND) * _ROUND, most)
        self._losses, self._value, self._error = losses, max(value, 0.0), error
        self._rare = default_losses if too_rare else None
        beyond, tied = np.flatnonzero(losses > value_at_risk), np.flatnonzero(losses == value_at_risk)
        # Ties are taken from all over the sample, so that the first paths of the tail are a fair sample of it.
        spread = np.linspace(0, len(tied), tail_size(wanted, confidence) - len(beyond), endpoint=False).astype(int)
        self._tail = np.union1d(beyond, tied[spread])[:_SHARED]

    def tasks(self) -> Iterator[Task]:
        """Yield the tasks that `result` needs, the longest first."""
        for name, job in self._jobs() if len(self._losses) else ():
            yield Task(0, job, self._found[name].extend)

    def _jobs(self) -> Iterator[tuple[str, Job]]:
        engine, losses, tail, tree = self._engine, self._losses, self._tail, self._engine.analytic_tree
        for layer, whole in engine.inner.items():
            for numbers in (whole[: len(whole) // 2], whole[len(whole) // 2 :], whole):
                yield layer, partial(_recursive_scores, layer, numbers, min(len(losses), _HALVED))
        checked = tail[: checked_tail(engine.paths, len(tree.inputs.netting_sets))]
        ends_later = tree.timeline.window(0)[-1] < tree.timeline.last
        if not engine.inner and self._value > 0 and ends_later and len(checked) > 1:
            yield from (("gaps", partial(_fit_gaps, half)) for half in np.array_split(checked, 2))

        size, at_edge = min(max(_PIECE_VALUES // len(tree.inputs.netting_sets), 1), _PIECE), np.zeros(len(tail), bool)
        at_edge[np.argsort(losses[tail], kind="stable")[: -(-len(tail) // _EDGE)]] = True
        for part in (slice(n, n + size) for n in range(0, len(tail), size)):
            yield "shares", partial(_share_sums, tail[part], losses[tail[part]], at_edge[part])
        for name, paths in (("tail", tail[:_REFITTED]), ("all", np.arange(min(_REFITTED, len(losses))))):
            for n in range(0, len(paths), size):
                yield f"refits of {name}", partial(_refit_changes, paths[n : n + size], len(paths))

    def result(self) -> CapitalToday:
        """Return today's economic capital, with its errors and the counterparties' shares."""
        losses, found = self._losses, self._found
        if not len(losses):
            shares = np.zeros((2, len(self._engine.analytic_tree.inputs.credit.counterparties)))
            return CapitalToday(0.0, 0.0, 0.0, 0, None, shares, np.zeros((3, 0)))
        # A change common to all paths would be in today's reserves too, and cancels.
        changes = np.sum(found["refits of tail"], axis=0) - np.sum(found["refits of all"], axis=0)
        fit_error, errors = float(np.sqrt((REFITS - 1) * np.var(changes.sum(axis=1)))), []
        if len(losses) > 1:
            halves = expected_shortfall(losses[: len(losses) // 2 * 2].reshape(2, -1), self._confidence).values
            errors.append(ErrorRow("ec", "nested", "ec", float(np.maximum(halves, 0.0).mean() - self._value)))
        for layer in self._engine.inner:  # its noise widens the loss
            first, second, both = found[layer]
            errors.append(ErrorRow.of(layer, "nested", "ec", mean_of((first + second) / 2 - both)))
        for layer, gaps in zip(LAYERS, np.hstack(found["gaps"]), strict=True) if found["gaps"] else ():
            errors.append(ErrorRow.of(layer, "regression", "ec", mean_of(gaps)))
        shares, ladder = self._shares(changes), _ladder(losses)
        return CapitalToday(self._value, self._error, fit_error, len(losses), self._rare, shares, ladder, tuple(errors))

    def _shares(self, changes: Floats) -> Floats:
        """Return the counterparties' mean tail losses, scaled to add up to capital: a row of values, one of errors."""
        paths, (sums, squares, edge) = len(self._tail), np.sum(self._found["shares"], axis=0)
        if (shortfall := self._losses[self._tail].mean()) <= 0:
            return np.zeros((2, len(sums)))
        values = sums / paths
        variances = np.maximum(squares - sums * values, 0.0) / (paths * (paths - 1) or np.nan)
        # More or fewer paths might have fallen in the tail, and would have displaced those at its edge.
        variances += self._confidence * (values - edge / -(-paths // _EDGE)) ** 2 / paths
        variances += (REFITS - 1) * np.var(changes[:, :-1] + changes[:, -1:] * values / shortfall, axis=0)
        return np.array([values, np.sqrt(variances)]) * (self._value / shortfall)


def scores_today(engine: Engine) -> tuple[Floats, Ints]:
    """Return sums over batches of inner paths, and their sizes. Their mean is today's capital.

    The number of paths is fixed, unless the engine works `to_tolerance`.
    """
    paths, confidence = engine.layers.ec.today_paths or 4 * _ROUND, engine.bank.ec_confidence
    scores, pieces = np.zeros(paths), list[list[Floats]]()
    if engine.analytic_tree.timeline.last and engine.to_tolerance:
        scores = _scores(TodaysSample(LossSimulator(engine), lambda done, total: None)._losses, confidence)
    elif engine.analytic_tree.timeline.last:
        LossSimulator(engine).run(_loss_tasks(engine, range(paths), pieces), lambda done, total: None, 0.0)
        scores = _scores(np.concatenate([each[0] for each in pieces]), confidence)
    starts = np.arange(0, len(scores), STRATA if len(scores) >= _FEWEST_BATCHES * STRATA else 1)
    return np.add.reduceat(scores, starts) * (scores.sum() > 0), np.diff(starts, append=len(scores))


def _value_at_risk(losses: Floats, confidence: float) -> float:
    if not np.isfinite(losses).all():
        raise FloatingPointError("the trading loss of the coming year is not finite")
    rank = tail_size(len(losses), confidence)
    return float(np.partition(losses, -rank)[-rank])


def _scores(losses: Floats, confidence: float) -> Floats:
    """Return each path's score, whose mean is the expected shortfall."""
    value_at_risk = _value_at_risk(losses, confidence)
    return value_at_risk + np.maximum(losses - value_at_risk, 0.0) / (1 - confidence)


def _loss_tasks(engine: Engine, paths: range, into: list[list[Floats]]) -> list[Task]:
    """Return the tasks that append `_losses` of those paths to a list, in order."""
    tree = engine.analytic_tree
    count = -(-len(paths) // max(tree.backend.best_block(tree.working_rows), _ROUND // 8))
    count += count % 2 * (len(paths) >= _ROUND)  # an odd task would leave one of two threads idle
    parts = (paths[len(paths) * n // count : len(paths) * (n + 1) // count] for n in range(count))
    return [Task(0, partial(_losses, part), into.append) for part in parts]


def _losses(paths: range, simulator: LossSimulator) -> list[Floats]:
    """Return the paths' losses, whether each has a default loss, and today's CVA + MVA."""
    windows, numbers = simulator.todays_windows(), np.arange(paths.start, paths.stop)
    found = [window[1:] for window in windows.simulate(0 * numbers, numbers)]
    losses, default_losses = map(np.concatenate, zip(*found, strict=True))
    return list(simulator.loss.tree.backend.get((losses, default_losses > 0, windows.position.client_reserves)))


def _share_sums(numbers: Ints, losses: Floats, at_edge: Bools, simulator: LossSimulator) -> list[Floats]:
    """Return `[3, counterparties]`: the sums of their parts of those losses, of the squares, and of those `at_edge`."""
    found = simulator.todays_windows().contributions(0 * numbers, numbers, losses)
    parts = np.concatenate(list(found), axis=1)
    return [np.array([parts.sum(axis=1), np.square(parts).sum(axis=1), parts[:, at_edge].sum(axis=1)])]


def _refit_changes(numbers: Ints, paths: int, simulator: LossSimulator) -> list[Floats]:
    """Return those paths' part in the mean of `refit_sums` over that many."""
    windows = simulator.todays_windows()
    return [refit_sums(simulator.loss, windows.follow(0 * numbers, numbers).block, windows.end) / paths]


def _fit_gaps(numbers: Ints, simulator: LossSimulator) -> list[Floats]:
    """Return the fits' errors at the ends of those paths, `[LAYERS, paths]`: on the tail, their effects on capital."""
    windows = simulator.todays_windows()
    block = windows.follow(0 * numbers, numbers).block
    return [reserve_gaps(simulator.loss, simulator.engine.resources, block, windows.end)[0]]


def _recursive_scores(layer: str, inner: range, paths: int, simulator: LossSimulator) -> list[Floats]:
    """Return the scores of the first paths, when a recursive layer has those inner paths."""
    losses = _losses(range(paths), LossSimulator(simulator.engine.branching(layer, inner)))[0]
    return [_scores(losses, simulator.engine.bank.ec_confidence)]


def _ladder(losses: Floats) -> Floats:
    """Return rows of confidences, from a half until the tail has a few dozen paths, their shortfalls, and errors."""
    worst, tails = np.sort(losses)[::-1], np.unique((len(losses) / 2 ** np.arange(1, 24, 0.125)).astype(int))[::-1]
    tails = tails[tails >= _FEWEST_DEFAULT_LOSSES]
    means, squares = (np.cumsum(worst**power)[tails - 1] / tails for power in (1, 2))
    confidences = 1 - tails / len(losses)
    variances = np.maximum(squares - means**2, 0.0) + confidences * (means - worst[tails - 1]) ** 2
    return np.array([confidences, means, np.sqrt(variances / tails)])


def _mean_excess(excess: Floats) -> tuple[float, float]:
    """Return the mean and its error. Defaults are stratified in runs of paths, so only whole runs are independent.

    Too few runs are treated as independent paths, which overstates the error.
    """
    starts = np.arange(0, len(excess), STRATA)
    if len(starts) < _FEWEST_BATCHES:
        mean, error = mean_of(excess)
    else:
        mean, error = mean_of_batches(np.add.reduceat(excess, starts), np.diff(starts, append=len(excess)))
    return float(mean), float(error)
