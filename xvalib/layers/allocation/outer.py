"""The trades' shares of the figures that are means over the outer paths: the netting sets' own, and FVA."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise, product

import numpy as np

from xvalib.arrays import Bools, Floats
from xvalib.layers.allocation.projection import Term, TradeSums
from xvalib.layers.allocation.reserves import StepWeights, add_terms, fva_weights, reserve_terms
from xvalib.layers.cva.weights import FLOWS, path_weights
from xvalib.layers.engine.engine import Engine
from xvalib.layers.engine.footprint import SHARE_NUMBERS, SHARE_ROWS
from xvalib.layers.tree.outer import OuterPaths
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import Progress

_STEPS = 12  # that share one reading of the states


def trade_sums(engine: Engine, metrics: Sequence[str], progress: Progress, borrows: Bools | None = None) -> Floats:
    """Return the sums of each trade's share over each batch of paths. Shape `[trades, metrics, batches]`.

    FVA needs to know on which `[steps, paths]` the bank `borrows`. The shares leave out what no trade's size moves.
    """
    outer = engine.outer()
    ends, size = outer.tree.timeline.grid[1:].tolist(), 1 if outer.direct else _STEPS
    runs, total = [ends[n : n + size] for n in range(0, len(ends), size)], _nothing(outer, metrics)
    for done, sums in enumerate(outer.resources.map(partial(_over_steps, engine, outer, metrics, borrows), runs), 1):
        total += sums
        progress(done, len(runs))
    return total


def _nothing(outer: OuterPaths, metrics: Sequence[str]) -> Floats:
    return np.zeros((len(outer.tree.inputs.book.ids), len(metrics), len(outer.scheme.sizes)))


def _over_steps(
    engine: Engine, outer: OuterPaths, metrics: Sequence[str], borrows: Bools | None, ends: list[int]
) -> Floats:
    tree, timeline, out = outer.tree, outer.tree.timeline, _nothing(outer, metrics)
    first, sets = tree.earliest(timeline.previous_on_grid(ends[0])), len(tree.inputs.netting_sets)
    rows = tree.working_rows + (ends[-1] + 1 - first) * tree.model.width + SHARE_ROWS * (len(metrics) - 1) * sets
    size = max(SHARE_NUMBERS // rows, 256)  # the book's own, so that no sum depends on threads or memory

    def terms(block: Block, group: MporGroup, end: int, funding: dict[int, StepWeights]) -> list[Term]:
        found, discount = list[Term](), tree.scenarios.discount(block, end)
        for figure, metric in enumerate(metrics):
            if metric == "fva":
                found += reserve_terms(tree, block, group, end, figure, funding[end], engine.bank.im_funding_spread)
            else:
                weights = path_weights(metric, tree, block, group, end, engine.bank) * discount
                found.append(Term(figure, FLOWS[metric], tree.backend.get(weights)))
        return found

    for span in (slice(start, min(start + size, outer.paths)) for start in range(0, outer.paths, size)):
        block = outer.block(span, first, ends[-1], defaults=borrows is not None)
        sums = TradeSums(out, outer.scheme.batch_of(np.arange(span.start, span.stop) // outer.chunk))
        funding = {} if borrows is None else _funding_weights(engine, borrows[:, span], ends)
        for end, group in product(ends, tree.groups):
            block.forget(tree.lagged(timeline.previous_on_grid(end)))
            add_terms(tree, block, group, end, terms(block, group, end, funding), sums)
    return out


def _funding_weights(engine: Engine, borrows: Bools, ends: list[int]) -> dict[int, StepWeights]:
    """Return the weights of today's FVA on the steps that have these ends."""
    tree, left, found = engine.analytic_tree, np.ones(borrows.shape[1]), {}
    for (start, end), borrowing in zip(pairwise(tree.timeline.grid.tolist()), borrows, strict=True):
        weights = fva_weights(tree, left, engine.funding.cost(tree.timeline, start, end), borrowing)
        left = left - weights.funding_need
        if end in ends:
            found[end] = weights
        if end == ends[-1]:
            break
    return found
