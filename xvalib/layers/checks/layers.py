"""What each layer's method does to today's figures: the same fresh paths, valued with two versions of it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import mean_of
from xvalib.estimators.rows import EXCEEDANCES, RELATIVE_ERROR, ErrorRow
from xvalib.kernels.linear import sparse
from xvalib.layers.collateral.closeout import POSTED
from xvalib.layers.cva.weights import FLOWS, path_weights, step_flows, step_weights
from xvalib.layers.engine.engine import Engine
from xvalib.layers.engine.work import FITTED_LAYERS, margin_inner_paths
from xvalib.layers.fva.loss import TradingLoss
from xvalib.layers.margin import clean_gain
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.streams import Stream, root_ids
from xvalib.settings import Bank
from xvalib.simulation.block import Block

BASE_METRICS = ("cva", "dva", "mva")
_PATHS, _FEWEST_NESTED = 2000, 64
_MARGIN_NODES, _MARGIN_PATHS = 400, 128  # that branch, over all dates; and the paths that they lie on
_CHECKED = (*BASE_METRICS, "fva")


def figures(
    tree: Tree, block: Block, bank: Bank, loss: TradingLoss | None = None, metrics: Sequence[str] = BASE_METRICS
) -> tuple[Floats, Floats]:
    """Return the metrics, `[metrics, sets, paths]`, and the funding cost, which is zero without `loss`; on the host."""
    backend, timeline = tree.backend, tree.timeline
    by_set, funding = backend.zeros(len(metrics), len(tree.inputs.netting_sets), block.size), backend.zeros(block.size)
    position = loss.position(block, 0) if loss and timeline.integration else None
    for start, end in pairwise(timeline.grid.tolist()):
        discount = tree.scenarios.discount(block, end)
        for group in tree.groups:
            flows = step_flows(tree.steps, block, group, end, metrics)
            for total, metric in zip(by_set, metrics, strict=True):
                if FLOWS[metric] in flows:
                    weights = path_weights(metric, tree, block, group, end, bank)
                    total[backend.put(group.members)] += weights * discount * flows[FLOWS[metric]]
        if loss is not None:
            position = loss.position(block, end, position)
            funding += loss.funding.cost(timeline, start, end) * discount * position.funding_need
        block.forget(tree.lagged(end))
    return backend.get((by_set, funding))


def on_fresh_paths(engine: Engine, tree: Tree, paths: int, work: Callable[[Block], Floats]) -> Floats:
    """Return the work's results, `[..., paths]`, on paths that are independent of the outer ones."""

    def block_of(span: slice) -> Floats:
        return work(tree.from_today(root_ids(Stream.CHECK, span.start, span.stop)))

    spans = engine.outer(tree).first(paths).spans(tree.scenarios.rows + tree.working_rows)
    return np.concatenate(list(engine.resources.map(block_of, spans)), axis=-1)


def layer_errors(engine: Engine) -> Iterator[ErrorRow]:
    """Yield each approximate layer's effects on the bank's figures. The fits of the layers above are held fixed."""
    flat, layers, paths = engine.flat(), engine.layers, min(engine.paths, _PATHS)
    if not engine.analytic_tree.timeline.last:
        return
    for name in FITTED_LAYERS:
        settings = getattr(layers, name)
        if settings.method == "nested" and (name in ("mtm", "im") or engine.fits.fva):
            whole, size = settings.inner_paths, min(max(settings.outer_paths // 8, _FEWEST_NESTED), paths)
            samples = range(whole // 2), range(whole // 2, whole), range(whole)
            first, second, both = (_totals(flat.branching(name, sample), size) for sample in samples)
            affected = _CHECKED if name in ("mtm", "im") else ("fva",)
            yield from _effects(engine, name, "nested", (first + second) / 2 - both, affected)
    if engine.fits.mtm and (layers.mtm.method == "regression" or not engine.only_branches("mtm")):
        yield ErrorRow("mtm", "regression", measure=RELATIVE_ERROR, size=_value_error(flat, paths))
        changes = _totals(flat, paths) - _totals(flat.with_fits(mtm=None), paths)
        yield from _effects(engine, "mtm", "regression", changes)
    if any(group.has_var for group in engine.analytic_tree.groups) and not engine.only_branches("im"):
        yield from _margin_errors(flat, paths)


def _totals(engine: Engine, paths: int) -> Floats:
    """Return the bank's figures on fresh paths. Shape `[metrics, paths]`."""
    tree = engine.tree()
    loss = engine.loss(tree) if engine.fits.fva else None

    def work(block: Block) -> Floats:
        by_set, funding = figures(tree, block, engine.bank, loss)
        return np.vstack([sum(by_set.transpose(1, 0, 2)), funding])

    return on_fresh_paths(engine, tree, paths, work)


def _effects(
    engine: Engine, layer: str, source: str, changes: Floats, metrics: tuple[str, ...] = _CHECKED
) -> Iterator[ErrorRow]:
    for metric, value, error in zip(_CHECKED, *mean_of(changes), strict=True):
        if metric in metrics and (metric != "fva" or engine.fits.fva):
            yield ErrorRow(layer, source, metric, float(value), float(error))


def _value_error(engine: Engine, paths: int) -> float:
    """Return the relative error of the fitted values. The analytic pricer is the truth, so nothing branches."""
    tree = engine.tree()

    def work(block: Block) -> Floats:
        squares, twin = tree.backend.zeros(2, block.size), block.blank()
        for index in tree.timeline.grid.tolist():
            for group in tree.groups:
                true = tree.analytic.value(twin, group, index)
                gap = tree.mtm.value(block, group, index) - true
                for total, rows in zip(squares, (gap, true), strict=True):
                    total += _column_sums(tree, rows * rows)
            for each in (block, twin):
                each.forget(index + 1)
        return tree.backend.get(squares)

    error, value = on_fresh_paths(engine, tree, paths, work).sum(axis=1)
    return float(np.sqrt(error / value)) if value else 0.0


def _margin_errors(engine: Engine, paths: int) -> Iterator[ErrorRow]:
    """Yield how far initial margin, by formula or by a fit, is from the quantile that it stands for, if any."""
    tree, source = engine.tree(), "regression" if engine.fits.im else "formula"
    found, expected = on_fresh_paths(engine, tree, paths, partial(_exceedances, tree)).sum(axis=1)
    if expected:
        yield ErrorRow("im", source, measure=EXCEEDANCES, size=float(found / expected))
    if engine.bank.im_funding_spread:
        yield ErrorRow.of("im", source, "mva", mean_of(_mva_gaps(engine, tree, min(_MARGIN_NODES, paths // 4))))


def _exceedances(tree: Tree, block: Block) -> Floats:
    """Return `[2, paths]`: how many outcomes exceed a margin, over all dates, sets and sides, and how many should."""
    exact, twin = tree.with_layers(mtm=tree.analytic), block if tree.mtm is tree.analytic else block.blank()
    counts, put = tree.backend.zeros(2, block.size), tree.backend.put
    for index in tree.timeline.grid[:-1].tolist():
        for group in tree.groups:
            if group.has_var and (margins := tree.var_im.margins(block, group, index)) is not None:
                gain = clean_gain(exact, twin, group, index)
                scaled = np.stack([-gain, gain]) * put(tree.delta_gamma.scales(group)[..., None])
                held = (np.sign(margins) * put(1.0 * group.by_var[:, None])).reshape(-1, block.size)
                beyond = (scaled > margins + put(group.im_thresholds[..., None])).reshape(held.shape)
                counts[0] += _column_sums(tree, held * beyond)
                counts[1] += _column_sums(tree, held, np.tile(1 - group.terms("im_confidence"), 2))
        for each in (block, twin):
            each.forget(index + 1)
    return tree.backend.get(counts)


def _column_sums(tree: Tree, rows: Floats, weights: Floats | None = None) -> Floats:
    """Return the weighted sum of the rows, `[paths]`, in an order that does not depend on the block."""
    weights = np.ones(len(rows)) if weights is None else weights
    return tree.backend.combine(tree.backend.put(sparse(weights[None])), rows)[0]


def _mva_gaps(engine: Engine, tree: Tree, nodes: int) -> Floats:
    """Return MVA less that of a nested margin, by path, from a few nodes on each date that stand for all."""
    inner = range(margin_inner_paths(tree.inputs.netting_sets))
    nested, grid = engine.with_fits(mtm=None).branching("im", inner).tree(), tree.timeline.grid.tolist()
    block = tree.from_today(root_ids(Stream.CHECK, 0, _MARGIN_PATHS))
    count = min(max(nodes // len(grid), 1), _MARGIN_PATHS)

    def work(step: int) -> Floats:
        index, chosen = grid[step], (step * count + np.arange(count)) % _MARGIN_PATHS
        weights, gaps = step_weights(tree, step, engine.bank.im_funding_spread)[2], np.zeros(_MARGIN_PATHS)
        for group in (each for each in tree.groups if each.has_var):
            ours, true = (each.var_im.margins(tree.select(block, chosen), group, index) for each in (tree, nested))
            if ours is not None and true is not None:
                discount = tree.scenarios.discount(tree.select(block, chosen), index)
                gaps[chosen] += (weights[group.members] * group.by_var) @ tree.backend.get(
                    discount * (ours - true)[POSTED]
                )
        return gaps * (_MARGIN_PATHS / count)

    return sum(engine.resources.map(work, range(1, len(grid))), np.zeros(_MARGIN_PATHS))
