"""Today's figures path by path, in one pass forward: for setting two versions of a layer side by side."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.block import Block
from xvalib.layers.closeout import POSTED
from xvalib.layers.cva.today import step_weights
from xvalib.layers.engine import Engine
from xvalib.layers.loss import TradingLoss
from xvalib.layers.tree import Tree
from xvalib.sampling.streams import Stream, root_ids

METRICS = ("cva", "dva", "mva")


def figures(tree: Tree, block: Block, im_spread: float, loss: TradingLoss | None = None) -> tuple[Floats, Floats]:
    """On the host: METRICS as `[metrics, sets, paths]`, and the funding cost, which is zero without `loss`."""
    backend, timeline = tree.backend, tree.timeline
    by_set, funding = np.zeros((len(METRICS), len(tree.inputs.netting_sets), block.size)), backend.zeros(block.size)
    for step, (start, end) in enumerate(pairwise(timeline.grid.tolist()), 1):
        discount, weights = tree.scenarios.discount(block, end), step_weights(tree, step, im_spread)
        for group in tree.groups:
            flows = [tree.closeout.exposure(block, group, end), tree.closeout.negative_exposure(block, group, end)]
            if (margins := tree.im.margins(block, group, end)) is not None:
                flows.append(margins[POSTED])
            for metric, flow in enumerate(flows):
                by_set[metric, group.members] += weights[metric, group.members, None] * backend.get(discount * flow)
        if loss is not None:
            funding += timeline.years(start, end) * loss.funding.spread * discount * loss.position(block, end).need
        block.forget(tree.lagged(end))
    return by_set, backend.get(funding)


def on_fresh_paths(engine: Engine, tree: Tree, paths: int, work: Callable[[Block], Floats]) -> Floats:
    def block_of(span: slice) -> Floats:
        block = tree.scenarios.from_today(root_ids(Stream.CHECK, span.start, span.stop))
        block.deaths = tree.defaults.simulate(block.ids)
        return work(block)

    spans = engine.outer(tree).first(paths).spans(tree.scenarios.rows + tree.working_rows)
    return np.concatenate(list(engine.machine.map(block_of, spans)), axis=-1)
