"""How far initial margin, by formula or by a fit, is from the quantile that it stands for."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import mean_of
from xvalib.estimators.rows import EXCEEDANCES, ErrorRow
from xvalib.layers.checks.figures import on_fresh_paths
from xvalib.layers.collateral.closeout import POSTED
from xvalib.layers.cva.weights import step_weights
from xvalib.layers.engine.engine import Engine
from xvalib.layers.engine.work import margin_inner_paths
from xvalib.layers.margin.nested import clean_gain
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.streams import Stream, root_ids
from xvalib.simulation.block import Block

_NODES, _PATHS = 400, 128  # that branch, over all dates; and the paths that they lie on


def margin_errors(engine: Engine, paths: int) -> Iterator[ErrorRow]:
    tree, source = engine.tree(), "regression" if engine.fits.im else "formula"
    found, expected = on_fresh_paths(engine, tree, paths, partial(_exceedances, tree)).sum(axis=1)
    if expected:
        yield ErrorRow("im", source, measure=EXCEEDANCES, size=float(found / expected))
    if engine.bank.im_funding_spread:
        yield ErrorRow.of("im", source, "mva", mean_of(_mva_gaps(engine, tree, min(_NODES, paths // 4))))


def _exceedances(tree: Tree, block: Block) -> Floats:
    """By path, over the dates, sets and sides with any margin: how many outcomes exceed it, and how many should."""
    exact, twin = tree.with_layers(mtm=tree.analytic), block if tree.mtm is tree.analytic else block.blank()
    counts, get = np.zeros((2, block.size)), tree.backend.get
    for index in tree.timeline.grid[:-1].tolist():
        for group in tree.groups:
            if (margins := tree.im.margins(block, group, index)) is not None:
                margins, gain = get(margins), get(clean_gain(exact, twin, group, index))
                scaled = np.stack([-gain, gain]) * tree.delta_gamma.scales(group)[..., None]
                beyond = scaled > margins + group.im_thresholds[..., None]
                counts[0] += (beyond & (margins > 0)).sum(axis=(0, 1))
                counts[1] += sum((margins > 0).sum(axis=0) * (1 - group.terms("im_confidence"))[:, None])
        for each in (block, twin):
            each.forget(index + 1)
    return counts


def _mva_gaps(engine: Engine, tree: Tree, nodes: int) -> Floats:
    """By path: MVA less that of a nested margin, from a few nodes on each date, weighted up to stand for all."""
    inner = range(margin_inner_paths(tree.inputs.netting_sets))
    nested, grid = engine.with_fits(mtm=None).branching("im", inner).tree(), tree.timeline.grid.tolist()
    block = tree.from_today(root_ids(Stream.CHECK, 0, _PATHS))
    count = min(max(nodes // len(grid), 1), _PATHS)

    def work(step: int) -> Floats:
        index, chosen = grid[step], (step * count + np.arange(count)) % _PATHS
        weights, gaps = step_weights(tree, step, engine.bank.im_funding_spread)[2], np.zeros(_PATHS)
        for group in tree.groups:
            ours, true = (each.im.margins(tree.select(block, chosen), group, index) for each in (tree, nested))
            if ours is not None and true is not None:
                discount = tree.scenarios.discount(tree.select(block, chosen), index)
                gaps[chosen] += weights[group.members] @ tree.backend.get(discount * (ours - true)[POSTED])
        return gaps * (_PATHS / count)

    return sum(engine.resources.map(work, range(1, len(grid))), np.zeros(_PATHS))
