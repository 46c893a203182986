"""Economic capital at some nodes of one date, each from the tail of its own inner paths.

With several levels, every node gives an estimate from a few inner paths, and ever fewer nodes correct it to twice as
many (Giles, 2008). A correction is the shortfall on all those paths less the mean of those on their two halves.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.shares import systematic_counts
from xvalib.estimators.tails import expected_shortfall, tail_weights
from xvalib.layers.capital.schedule import LossSimulator
from xvalib.layers.engine.levels import Levels

_KEPT = 8192  # about the most paths of a date's tail, for the trades' shares


@dataclass(frozen=True)
class SomeNodes:
    """Consecutive outer paths on one date."""

    index: int
    first_path: int  # that of the date's first node
    places: slice  # among the date's nodes
    batches: Ints  # of each, for the errors of the shares
    batch_count: int  # 0 if no shares are wanted
    count: int  # of the date's nodes

    @property
    def paths(self) -> slice:
        return slice(self.first_path + self.places.start, self.first_path + self.places.stop)


class NodeCapital(NamedTuple):
    """Economic capital at some nodes, which are the last axis."""

    discounts: Floats
    profiles: Floats  # [rows, nodes]: what explains capital
    scores: Floats  # whose mean is that of capital
    own: Floats  # each node's estimate of its own capital
    noise: Floats  # the variance of that estimate; zero if it is not measured
    errors: Floats  # whose mean is the method's bias
    exceeding: Floats  # losses beyond a value at risk that the nodes share, over the number expected


def nested_capital(levels: Levels, nodes: SomeNodes, simulator: LossSimulator) -> list[Floats]:
    """Return the sums of `Windows.add_tail_sums`; the paths of `kept_tail`; and then the fields of `NodeCapital`."""
    windows, inner = simulator.windows(nodes.index, nodes.paths), levels.inner_paths(nodes.places)
    confidence, starts = simulator.engine.bank.ec_confidence, inner.cumsum() - inner
    discounts, profiles, losses = windows.node_losses(inner)
    weights, own_weights = level_weights(levels, inner, losses, confidence)
    scores, own = (np.add.reduceat(each * losses, starts) for each in (weights, own_weights))

    (noise, errors), finest = np.zeros((2, len(inner))), int((inner == levels.finest).sum())
    halves = _halves(losses[: finest * levels.finest].reshape(finest, levels.finest), confidence)
    errors[:finest] = (halves.mean(axis=1) - own[:finest]) * (levels.sizes[0] / levels.sizes[-1])
    if len(levels.sizes) > 1:
        spreads = np.diff(_halves(losses.reshape(-1, levels.least), confidence))[:, 0] / 2
        noise = np.add.reduceat(spreads**2, starts // levels.least) * (levels.least / inner) ** 2

    sums = np.zeros((len(simulator.loss.tree.inputs.netting_sets) + 1, nodes.batch_count))
    if nodes.batch_count:
        windows.add_tail_sums(sums, inner, losses, weights, nodes.batches)
    tail = kept_tail(nodes, inner, weights, own_weights, simulator.loss.tree.seed)
    return [sums, tail, *NodeCapital(discounts, profiles, scores, own, noise, errors, np.ones(len(inner)))]


def kept_tail(nodes: SomeNodes, inner: Ints, weights: Floats, own_weights: Floats, seed: int) -> Floats:
    """Return the fields of a `Tail` as rows, from both weights of all the inner paths; no path if no shares are wanted.

    Of a long tail it keeps a sample, whose weights stand for the whole.
    """
    paths = np.flatnonzero((weights != 0) | (own_weights != 0)) if nodes.batch_count else inner[:0]
    chances = np.minimum(np.maximum(np.abs(weights[paths]), own_weights[paths]) * (_KEPT / nodes.count), 1.0)
    offset = np.random.default_rng([seed, nodes.index, nodes.places.start]).random()
    kept = (systematic_counts(chances, offset) > 0) | (chances == 1)
    paths, chances, starts = paths[kept], chances[kept], inner.cumsum() - inner
    node = starts.searchsorted(paths, side="right") - 1
    columns = nodes.places.start + node, paths - starts[node], weights[paths] / chances, own_weights[paths] / chances
    return np.array(columns)


def level_weights(levels: Levels, inner: Ints, losses: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Return each loss's weight in its node's multilevel score, and in the shortfall of all that node's losses.

    `losses` go node after node, and `inner` counts each node's. The counts never rise, so the paths that reach a level
    come first, and its samples are the rows of one array.
    """
    (weights, own, coarser), of_node = np.zeros((3, len(losses))), np.repeat(inner, inner)
    for level, size in enumerate(levels.sizes):
        sample = levels.least << level
        if not (paths := int(inner[inner >= sample].sum())):
            break
        samples = losses[:paths].reshape(-1, sample)
        finer = tail_weights(samples, confidence)
        finer *= np.einsum("sp,sp->s", finer, samples)[:, None] > 0  # capital is never negative
        own[:paths] = finer.ravel() * (sample / of_node[:paths])
        weights[:paths] += (own[:paths] - coarser[:paths]) * (levels.sizes[0] / size)
        coarser[:paths] = own[:paths]
    return weights, own


def _halves(samples: Floats, confidence: float) -> Floats:
    """Return the capital on each half of each row of losses. Shape `[rows, 2]`."""
    half = samples.shape[1] // 2
    return np.maximum(expected_shortfall(samples[:, : 2 * half].reshape(-1, 2, half), confidence).values, 0.0)
