"""Whether the reserves are right: if they are, nothing known on one date predicts the trading loss after it.

On the paths of the fit that holds by construction, so the test draws fresh ones. Each date's market factors, reserves
and default indicators are tried against the loss of the next step, and against the loss to the end of the book: an
error that is the same on every date cancels in the first, and adds up in the second.
"""

from collections import deque
from collections.abc import Iterator
from functools import partial
from statistics import NormalDist

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.fva.loss import TradingLoss
from xvalib.layers.tree.tree import Tree
from xvalib.models.intensities import level_moments
from xvalib.results import MartingaleTest
from xvalib.sampling.streams import Stream, root_ids
from xvalib.simulation.resources import ComputeResources, Progress

_CHUNK, _FEWEST_CHUNKS, _MOST_CHUNKS = 1000, 2, 10  # of paths; sums go chunk by chunk, whatever the size of a block
_NESTED_CHUNK = 100
_FALSE_ALARMS = 1e-3  # over all the dates and variables of a run
_MATERIAL = 0.02  # of today's reserves; any regression has errors that enough paths would find
_ROUNDING = 1e-15  # of a state, so that a factor with no volatility makes no move
_FEWEST_EVENTS = 50  # for the mean over them to be about normal


def martingale_test(
    loss: TradingLoss, resources: ComputeResources, fit_paths: int, fitted: TradingLoss | None, progress: Progress
) -> MartingaleTest | None:
    """Return the test's verdict and its worst case, or None if there is no loss to test.

    Where layers of `loss` branch, `fitted` has their fits. The test then takes few paths, and the fitted reserves as
    its variable, since a nested reserve's noise would predict the loss that it is a part of.
    """
    tree, timeline = loss.tree, loss.tree.timeline
    if not timeline.last:
        return None
    chunk = min(_CHUNK, 2 * fit_paths)
    chunk, chunks = (min(chunk, _NESTED_CHUNK), 0) if fitted else (chunk, fit_paths // chunk)
    paths, sums = chunk * min(max(chunks, _FEWEST_CHUNKS), _MOST_CHUNKS), np.zeros(1)
    fitting = resources.block_size(tree.scenarios.rows + tree.working_rows) // chunk
    size = chunk * max(min(fitting, paths // chunk // resources.threads), 1)
    spans = [range(start, min(start + size, paths), chunk) for start in range(0, paths, size)]
    for done, parts in enumerate(resources.map(partial(_moment_sums, loss, fitted), spans), 1):
        sums = sum(parts, sums)
        progress(done, len(spans))
    # moments[i][j] is the mean of loss**i * variable**j: [dates, horizons, variables]. Variable 0 is a constant.
    moments = np.moveaxis(sums / paths, (3, 4), (0, 1))
    mean, variance = moments[0, 1].copy(), moments[0, 2] - moments[0, 1] ** 2
    reserves, first_event = mean[0, 0, 1], 2 + len(tree.model.factors)
    varies = variance > 1e-12 * moments[0, 2]
    varies[..., first_event:] &= paths * np.minimum(mean, 1 - mean)[..., first_event:] >= _FEWEST_EVENTS
    mean[..., 0], variance[..., 0], varies[..., 0] = 0.0, 1.0, True

    covariance = moments[1, 1] - mean * moments[1, 0]
    spread = moments[2, 2] - 2 * mean * moments[2, 1] + mean**2 * moments[2, 0] - covariance**2
    if tree.credit_sets:
        # A joint default is a rare, large loss that stays simulated. The few paths on which a name has defaulted often
        # hold none, and their own spread would then make a certain drift of it.
        defaults = np.s_[..., -len(tree.defaults.names) :]
        spread[defaults] = np.maximum(spread, (moments[2, 0] - moments[1, 0] ** 2) * variance)[defaults]
    variance = np.where(varies, variance, np.inf)
    # The fit's own sampling error drifts too, and is in the reported error bars already.
    errors = np.sqrt(np.maximum(spread, 0.0) * (1 / paths + 1 / fit_paths) / variance)
    drifts = np.abs(covariance) / np.sqrt(variance)
    unit = reserves if reserves > 0 else drifts.max() or 1.0
    scores, drifts = drifts / np.maximum(errors, 1e-9 * unit), drifts / unit
    critical = NormalDist().inv_cdf(1 - _FALSE_ALARMS / (2 * varies.sum()))
    evidence = np.minimum(scores / critical, drifts / _MATERIAL)
    worst = np.unravel_index(evidence.argmax(), evidence.shape)
    names = ["a constant", "the reserves", *(factor.name for factor in tree.model.factors)]
    names += [f"a large move in {factor.name}" for factor in tree.model.factors]
    names += [f"the default of {name}" for name in tree.defaults.names]
    return MartingaleTest(
        bool(evidence[worst] <= 1), paths, timeline.date(int(timeline.grid[worst[0]])), names[worst[2]],
        float(scores[worst]), critical, float(drifts[worst]), _MATERIAL,
    )  # fmt: skip


def _moment_sums(loss: TradingLoss, fitted: TradingLoss | None, chunks: range) -> Floats:
    """Return sums over paths, as `[chunks, dates, horizons, variables, power of the loss, power of the variable]`."""
    tree, model, chunk = loss.tree, loss.tree.model, chunks.step
    block = tree.from_today(root_ids(Stream.MARTINGALE_TEST, chunks.start, chunks.stop))
    assert block.default_dates is not None
    held: list[Floats] = []
    by_step = [parts[0] + parts[1] for parts in loss.averaged_steps(block, 0, held)]
    if fitted:
        held.clear()
        deque(fitted.averaged_steps(block.blank(), 0, held), maxlen=0)
    starts, sums = tree.timeline.grid[:-1].tolist(), []
    steps, reserves, default_dates = tree.backend.get((np.stack(by_step), np.stack(held), block.default_dates))
    to_end, firsts = steps[::-1].cumsum(axis=0)[::-1], tree.backend.put(model.state_of)

    def market(start: int) -> Iterator[Floats]:
        yield block.states[start * block.width : (start + 1) * block.width].take(firsts, axis=0)
        yield tree.scenarios.drivers(block, start)
        block.forget(start + 1)

    for step, start in enumerate(starts):
        if not step % (run := max(tree.backend.slab // (len(model.factors) * block.size), 1)):
            fetched = iter(tree.backend.get(tuple(each for date in starts[step : step + run] for each in market(date))))
        # The fits are orthogonal to their own regressors, so only a variable that is not one can show a missed curve.
        (centres, deviations), states, drivers = _spreads(tree, start), next(fetched), next(fetched)
        losses = np.stack([steps[step], to_end[step]])
        powers = np.concatenate([np.ones_like(losses), losses, losses * losses])
        levels = np.vstack([np.ones(block.size), reserves[step], drivers])
        events = np.concatenate([np.abs(states - centres) > deviations, default_dates <= start]).astype(float)
        plain, squared, counted = (_products(powers, each, chunk) for each in (levels, levels * levels, events))
        once, twice = (np.concatenate([each, counted], axis=-1) for each in (plain, squared))
        moments = np.stack([np.broadcast_to(plain[..., :1], once.shape), once, twice], axis=-1)
        sums.append(moments.reshape(len(chunks), 3, 2, -1, 3).transpose(0, 2, 3, 1, 4))
    return np.stack(sums, axis=1)


def _spreads(tree: Tree, index: int) -> tuple[Floats, Floats]:
    """Return the mean and the deviation of each factor's first state on a date. Each is `[factors, 1]`."""
    parameters, market = tree.defaults.intensities.parameters, tree.model.market_factors
    means, variances = level_moments(parameters, tree.timeline.days[index])
    deviations = np.append(tree.scenarios.path_covariance.deviations(index)[:market], np.sqrt(variances))
    return np.append(np.zeros(market), means - parameters[2])[:, None], deviations[:, None] + _ROUNDING


def _products(left: Floats, right: Floats, chunk: int) -> Floats:
    """Return the sums of the rows' products over each chunk of paths. Shape `[chunks, left, right]`."""
    return left.reshape(len(left), -1, chunk).transpose(1, 0, 2) @ right.reshape(len(right), -1, chunk).transpose(
        1, 2, 0
    )
