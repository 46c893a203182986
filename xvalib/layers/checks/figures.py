"""Today's figures path by path, in one pass forward: for setting two versions of a layer side by side."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.cva.weights import FLOWS, path_weights, step_flows
from xvalib.layers.engine.engine import Engine
from xvalib.layers.fva.loss import TradingLoss
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.streams import Stream, root_ids
from xvalib.simulation.block import Block

BASE_METRICS = ("cva", "dva", "mva")


def figures(
    tree: Tree, block: Block, im_spread: float, loss: TradingLoss | None = None, metrics: Sequence[str] = BASE_METRICS
) -> tuple[Floats, Floats]:
    """Return the metrics, `[metrics, sets, paths]`, and the funding cost, which is zero without `loss`; on the host."""
    backend, timeline = tree.backend, tree.timeline
    by_set, funding = np.zeros((len(metrics), len(tree.inputs.netting_sets), block.size)), backend.zeros(block.size)
    for start, end in pairwise(timeline.grid.tolist()):
        discount = tree.scenarios.discount(block, end)
        for group in tree.groups:
            flows = step_flows(tree, block, group, end)
            for total, metric in zip(by_set, metrics, strict=True):
                if FLOWS[metric] < len(flows):
                    weights = path_weights(metric, tree, block, group, end, im_spread)
                    total[group.members] += backend.get(weights * discount * flows[FLOWS[metric]])
        if loss is not None:
            funding += loss.funding.cost(timeline, start, end) * discount * loss.position(block, end).funding_need
        block.forget(tree.lagged(end))
    return by_set, backend.get(funding)


def on_fresh_paths(engine: Engine, tree: Tree, paths: int, work: Callable[[Block], Floats]) -> Floats:
    """Return the work's results, `[..., paths]`, on paths that are independent of the outer ones."""

    def block_of(span: slice) -> Floats:
        return work(tree.from_today(root_ids(Stream.CHECK, span.start, span.stop)))

    spans = engine.outer(tree).first(paths).spans(tree.scenarios.rows + tree.working_rows)
    return np.concatenate(list(engine.resources.map(block_of, spans)), axis=-1)
