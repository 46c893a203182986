"""Today's economic capital. It is a single node, so it takes inner paths until its error is small."""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.means import mean_of, mean_of_batches
from xvalib.estimators.rows import ErrorRow
from xvalib.estimators.splines import REFITS
from xvalib.estimators.tails import expected_shortfall, tail_size
from xvalib.layers.capital.kva import TODAY_ERROR, CapitalToday
from xvalib.layers.capital.windows import Windows, refit_sums
from xvalib.layers.checks.reserves import LAYERS, reserve_gaps
from xvalib.layers.engine.engine import Engine
from xvalib.layers.engine.shards import sharded_map
from xvalib.sampling.streams import STRATA
from xvalib.simulation.resources import Progress

_ROUND, _MOST, _MOST_RECURSIVE = 2**15, 2**22, 2**16  # paths
_HALVED = 4096  # paths on which a recursive layer is halved
_TAIL = 256  # at least, in the first round
_CHECKED, _SHARED = 400, 20_000  # paths of the tail: for the fits' errors, and for the counterparties' shares
_REFITTED, _PIECE = 512, 128  # paths of the tail, and as many of all, for the fits' errors in those shares; at a time
_EDGE = 5  # the mildest fifth of the tail stands for its edge
_FEWEST_BATCHES = 16
# A sample with no default loss has a smooth tail and a small error, however much of the true tail they make up.
_FEWEST_DEFAULT_LOSSES = 30


class _TodayNode:
    def __init__(self, engine: Engine) -> None:
        self.loss = engine.loss()
        self.outer = engine.outer(self.loss.tree)
        self._flat = engine.flat().loss()

    def windows(self) -> Windows:
        """Return new windows: each thread needs its own."""
        return Windows(self.outer, self.loss, 0, slice(0, 1), self._flat)


def capital_today(engine: Engine, progress: Progress) -> CapitalToday:
    """Return today's economic capital, with its errors and the counterparties' shares."""
    tree, ec = engine.analytic_tree, engine.layers.ec
    if not tree.timeline.last:
        shares = np.zeros((2, len(tree.inputs.credit.counterparties)))
        return CapitalToday(0.0, 0.0, 0.0, 0, None, shares, np.zeros((3, 0)))
    node, confidence, paths = _TodayNode(engine), engine.bank.ec_confidence, ec.today_paths
    outer, backend, most = node.outer, tree.backend, _MOST_RECURSIVE if engine.inner else _MOST
    reserved = bool(node.windows().position.client_reserves.any())
    first = _ROUND * math.ceil(_TAIL / (1 - confidence) / _ROUND)
    wanted, size = paths or first, max(backend.best_block(outer.tree.working_rows), _ROUND // 8)
    later_paths = len(tree.timeline.grid) * (ec.outer_paths or 0) * (ec.inner_paths or 0)
    pieces: list[Floats] = []
    changes: list[Floats] = []
    done = default_losses = 0
    while True:
        edges = sorted({*range(done, wanted, size), wanted, min(max(first, done), wanted)})
        parts = [range(*ends) for ends in pairwise(edges)]
        share = (wanted - done) / (wanted - done + later_paths)
        for losses, defaulted, *change in sharded_map(engine, partial(_Losses, first=first), parts, share):
            pieces, changes = [*pieces, losses], [*changes, *change]
            default_losses += int(defaulted.sum())
            progress(done := done + len(losses), wanted)
        sample = backend.put(np.concatenate(pieces))
        value_at_risk = backend.kth_largest(sample, tail_size(wanted, confidence))
        mean, error = _mean_excess(backend.get(np.maximum(sample - value_at_risk, 0.0)))
        value, error = float(backend.get(value_at_risk)) + mean / (1 - confidence), error / (1 - confidence)

        too_rare = reserved and default_losses < _FEWEST_DEFAULT_LOSSES
        growth = (error / (TODAY_ERROR * value)) ** 2 if value > 0 else 0.0
        growth = max(growth, _FEWEST_DEFAULT_LOSSES / (default_losses + 1 / 2) + 1 if too_rare else 0.0)
        if paths or growth <= 1 or wanted >= most:
            break
        wanted = min(math.ceil(1.1 * growth * wanted / _ROUND) * _ROUND, most)

    in_tail = backend.get(sample[:first] >= value_at_risk)
    fit_error = _jackknife(np.concatenate(changes, axis=1), in_tail)
    errors = []
    if wanted > 1:
        halves = expected_shortfall(sample[: wanted // 2 * 2].reshape(2, -1), confidence, backend).values
        errors.append(ErrorRow("ec", "nested", "ec", float(np.maximum(halves, 0.0).mean() - max(value, 0.0))))
    errors += [_recursion_bias(engine, layer, min(wanted, _HALVED)) for layer in engine.inner]
    if not engine.inner and value > 0:
        errors += _fit_effects(node, np.flatnonzero(in_tail)[: min(_CHECKED, outer.paths // 8)])
    rare, on_host = default_losses if too_rare else None, backend.get(sample)
    shares, ladder = _shares(node, on_host, confidence, max(value, 0.0)), _ladder(on_host)
    return CapitalToday(max(value, 0.0), error, fit_error, wanted, rare, shares, ladder, tuple(errors))


def scores_today(engine: Engine) -> tuple[Floats, Ints]:
    """Return sums over batches of a fixed number of inner paths, and their sizes. Their mean is today's capital."""
    paths, confidence = engine.layers.ec.today_paths or 4 * _ROUND, engine.bank.ec_confidence
    starts = np.arange(0, paths, STRATA if paths >= _FEWEST_BATCHES * STRATA else 1)
    scores = np.zeros(paths)
    if engine.analytic_tree.timeline.last:
        parts = [range(n, min(n + _ROUND // 2, paths)) for n in range(0, paths, _ROUND // 2)]
        losses = np.concatenate([found[0] for found in engine.resources.map(_Losses(engine, 0), parts)])
        value_at_risk = np.sort(losses)[-tail_size(paths, confidence)]
        scores = value_at_risk + np.maximum(losses - value_at_risk, 0.0) / (1 - confidence)
    return np.add.reduceat(scores, starts) * (scores.sum() > 0), np.diff(starts, append=paths)


def _shares(node: _TodayNode, losses: Floats, confidence: float, capital: float) -> Floats:
    """Return the counterparties' mean tail losses, scaled to add up to the capital: a row of values, one of errors."""
    tail = np.sort(np.argsort(-losses, kind="stable")[: tail_size(len(losses), confidence)])[:_SHARED]

    def work(numbers: Ints) -> Floats:
        return np.concatenate(list(node.windows().contributions(0 * numbers, numbers, losses[numbers])), axis=1)

    parts = np.concatenate(list(node.outer.resources.map(work, np.split(tail, range(2000, len(tail), 2000)))), axis=1)
    if (shortfall := losses[tail].mean()) <= 0:
        return np.zeros((2, len(parts)))
    values, errors = mean_of(parts)
    # More or fewer paths might have fallen in the tail, and would have displaced those at its edge.
    edge = parts[:, np.argsort(losses[tail], kind="stable")[: -(-len(tail) // _EDGE)]].mean(axis=1)
    variances = errors**2 + confidence * (values - edge) ** 2 / len(tail)
    changes = _mean_refits(node, tail[:_REFITTED]) - _mean_refits(node, np.arange(min(_REFITTED, len(losses))))
    variances += (REFITS - 1) * np.var(changes[:, :-1] + changes[:, -1:] * values / shortfall, axis=0)
    return np.array([values, np.sqrt(variances)]) * (capital / shortfall)


def _mean_refits(node: _TodayNode, paths: Ints) -> Floats:
    def work(numbers: Ints) -> Floats:
        windows = node.windows()
        return refit_sums(node.loss, windows.follow(0 * numbers, numbers).block, windows.end)

    pieces = np.split(paths, range(_PIECE, len(paths), _PIECE))
    return np.sum(list(node.outer.resources.map(work, pieces)), axis=0) / len(paths)


def _ladder(losses: Floats) -> Floats:
    """Return rows of confidences, from a half until the tail has a few dozen paths, their shortfalls, and errors."""
    worst, tails = np.sort(losses)[::-1], np.unique((len(losses) / 2 ** np.arange(1, 24, 0.125)).astype(int))[::-1]
    tails = tails[tails >= _FEWEST_DEFAULT_LOSSES]
    means, squares = (np.cumsum(worst**power)[tails - 1] / tails for power in (1, 2))
    confidences = 1 - tails / len(losses)
    variances = np.maximum(squares - means**2, 0.0) + confidences * (means - worst[tails - 1]) ** 2
    return np.array([confidences, means, np.sqrt(variances / tails)])


def _recursion_bias(engine: Engine, layer: str, paths: int) -> ErrorRow:
    """Return the bias from a layer's noise, which widens the loss. It values the same paths with half its sample."""
    whole, backend, confidence = engine.inner[layer], engine.analytic_tree.backend, engine.bank.ec_confidence

    def scores(numbers: range) -> Floats:
        """Return each path's score, whose mean is the expected shortfall."""
        windows = _TodayNode(engine.branching(layer, numbers)).windows().simulate(paths, range(paths))
        losses = np.concatenate([window.losses for window in windows])
        value_at_risk = backend.kth_largest(losses, tail_size(paths, confidence))
        return backend.get(value_at_risk + np.maximum(losses - value_at_risk, 0.0) / (1 - confidence))

    first, second, both = engine.resources.map(scores, [whole[: len(whole) // 2], whole[len(whole) // 2 :], whole])
    return ErrorRow.of(layer, "nested", "ec", mean_of((first + second) / 2 - both))


def _fit_effects(node: _TodayNode, tail: Ints) -> list[ErrorRow]:
    """Return the fitted reserves' effects: to first order, their mean errors at the ends of the tail's paths."""
    outer, loss, windows = node.outer, node.loss, node.windows()
    if windows.end == outer.tree.timeline.last or len(tail) < 2:
        return []

    def work(numbers: Ints) -> Floats:
        return reserve_gaps(loss, outer.resources, node.windows().follow(0 * numbers, numbers).block, windows.end)[0]

    parts = [part for part in np.array_split(tail, 4) if len(part)]
    gaps = np.concatenate(list(outer.resources.map(work, parts)), axis=1)
    return [ErrorRow.of(layer, "regression", "ec", mean_of(gap)) for layer, gap in zip(LAYERS, gaps, strict=True)]


class _Losses:
    def __init__(self, engine: Engine, first: int) -> None:
        self._node, self._first = _TodayNode(engine), first

    def __call__(self, paths: range) -> list[Floats]:
        """Return the losses, whether each has a default loss, and on the first paths what each refit changes."""
        node, found = self._node, []
        windows, get = node.windows(), node.outer.tree.backend.get
        for window in windows.simulate(paths.stop, paths):
            found.append([get(window.losses), get(window.default_losses > 0)])
            if paths.start < self._first:
                found[-1].append(get(node.loss.refit_changes(window.block, windows.end)))
        return [np.concatenate(column, axis=-1) for column in zip(*found, strict=True)]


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


def _jackknife(changes: Floats, in_tail: np.ndarray) -> float:
    """Return the error that the outer paths leave in the shortfall, through the reserves fitted a year on.

    A change common to all paths would be in today's reserves too, and cancels.
    """
    if not in_tail.any():
        return 0.0
    return float(np.sqrt((REFITS - 1) * np.var(changes[:, in_tail].mean(axis=1) - changes.mean(axis=1))))
