"""What each layer's method does to today's figures: the same fresh paths, valued with two versions of it."""

from collections.abc import Iterator

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import mean_of
from xvalib.estimators.rows import RELATIVE_ERROR, ErrorRow
from xvalib.layers.checks.figures import METRICS, figures, on_fresh_paths
from xvalib.layers.checks.margin import margin_errors
from xvalib.layers.engine.engine import Engine
from xvalib.simulation.block import Block

_PATHS, _FEWEST_NESTED = 2000, 64
_ALL_METRICS = (*METRICS, "fva")


def layer_errors(engine: Engine) -> Iterator[ErrorRow]:
    """The fits of the layers above are held as they are."""
    flat, layers, paths = engine.flat(), engine.layers, min(engine.paths, _PATHS)
    if not engine.analytic_tree.timeline.last:
        return
    for name in ("mtm", "im", "cva", "fva"):
        settings = getattr(layers, name)
        if settings.method == "nested" and (name in ("mtm", "im") or engine.fits.fva):
            whole, size = settings.inner_paths, min(max(settings.outer_paths // 8, _FEWEST_NESTED), paths)
            first, second, both = (
                _totals(flat.branching(name, part), size)
                for part in (range(whole // 2), range(whole // 2, whole), range(whole))
            )
            affected = _ALL_METRICS if name in ("mtm", "im") else ("fva",)
            yield from _effects(engine, name, "nested", (first + second) / 2 - both, affected)
    if engine.fits.mtm and (layers.mtm.method == "regression" or not engine.only_branches("mtm")):
        yield ErrorRow("mtm", "regression", measure=RELATIVE_ERROR, size=_value_error(flat, paths))
        yield from _effects(
            engine, "mtm", "regression", _totals(flat, paths) - _totals(flat.with_fits(mtm=None), paths)
        )
    if any(group.has_im for group in engine.analytic_tree.groups) and not engine.only_branches("im"):
        yield from margin_errors(flat, paths)


def _totals(engine: Engine, paths: int) -> Floats:
    """The bank's figures, `[metrics, paths]`."""
    tree = engine.tree()
    loss = engine.loss(tree) if engine.fits.fva else None

    def work(block: Block) -> Floats:
        by_set, funding = figures(tree, block, engine.bank.im_funding_spread, loss)
        return np.vstack([sum(by_set.transpose(1, 0, 2)), funding])

    return on_fresh_paths(engine, tree, paths, work)


def _effects(
    engine: Engine, layer: str, source: str, changes: Floats, metrics: tuple[str, ...] = _ALL_METRICS
) -> Iterator[ErrorRow]:
    for metric, value, error in zip(_ALL_METRICS, *mean_of(changes), strict=True):
        if metric in metrics and (metric != "fva" or engine.fits.fva):
            yield ErrorRow(layer, source, metric, float(value), float(error))


def _value_error(engine: Engine, paths: int) -> float:
    """The formula is the truth here, so no inner paths are needed."""
    tree = engine.tree()

    def work(block: Block) -> Floats:
        squares, twin = tree.backend.zeros(2, block.size), block.blank()
        for index in tree.timeline.grid.tolist():
            for group in tree.groups:
                true = tree.analytic.value(twin, group, index)
                for fitted_row, true_row in zip(tree.mtm.value(block, group, index), true, strict=True):
                    squares += np.stack([(fitted_row - true_row) * (fitted_row - true_row), true_row * true_row])
            for each in (block, twin):
                each.forget(index + 1)
        return tree.backend.get(squares)

    error, value = on_fresh_paths(engine, tree, paths, work).sum(axis=1)
    return float(np.sqrt(error / value)) if value else 0.0
