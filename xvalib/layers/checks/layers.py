"""What each layer's method does to today's figures: the same fresh paths, valued with two versions of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import mean_of
from xvalib.estimators.rows import EXCEEDANCES, RELATIVE_ERROR, ErrorRow
from xvalib.layers.block import Block
from xvalib.layers.checks.figures import METRICS, figures
from xvalib.layers.engine import Engine
from xvalib.layers.groups import Group
from xvalib.layers.interfaces import ImLayer
from xvalib.layers.margin.gains import clean_gain
from xvalib.layers.tree import Tree
from xvalib.sampling.streams import Stream, root_ids

_PATHS, _FEWEST_NESTED = 2000, 64
_ALL_METRICS = (*METRICS, "fva")


def layer_errors(engine: Engine) -> Iterator[ErrorRow]:
    """The fits of the layers above are held as they are."""
    flat, layers, paths = engine.flat(), engine.layers, min(engine.paths, _PATHS)
    if not engine.formulas.timeline.last:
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
    if any(group.has_im for group in engine.formulas.groups) and not engine.only_branches("im"):
        yield from _margin_errors(flat, paths)


def _on_fresh_paths(engine: Engine, tree: Tree, paths: int, work: Callable[[Block], Floats]) -> Floats:
    def block_of(span: slice) -> Floats:
        block = tree.scenarios.from_today(root_ids(Stream.CHECK, span.start, span.stop))
        block.deaths = tree.defaults.simulate(block.ids)
        return work(block)

    spans = engine.outer(tree).first(paths).spans(tree.scenarios.rows + tree.working_rows)
    return np.concatenate(list(engine.machine.map(block_of, spans)), axis=-1)


def _totals(engine: Engine, paths: int, tree: Tree | None = None) -> Floats:
    """The bank's figures, `[metrics, paths]`."""
    tree = tree or engine.tree()
    loss = engine.loss(tree) if engine.fits.fva else None

    def work(block: Block) -> Floats:
        by_set, funding = figures(tree, block, engine.bank.im_funding_spread, loss)
        return np.vstack([sum(by_set.transpose(1, 0, 2)), funding])

    return _on_fresh_paths(engine, tree, paths, work)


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
                true = tree.formula.value(twin, group, index)
                for fitted_row, true_row in zip(tree.mtm.value(block, group, index), true, strict=True):
                    squares += np.stack([(fitted_row - true_row) * (fitted_row - true_row), true_row * true_row])
            for each in (block, twin):
                each.forget(index + 1)
        return tree.backend.get(squares)

    error, value = _on_fresh_paths(engine, tree, paths, work).sum(axis=1)
    return float(np.sqrt(error / value)) if value else 0.0


@dataclass(frozen=True)
class _Rescaled:
    """Margins whose quantiles, before the thresholds, are multiplied by a factor for each side and set."""

    layer: ImLayer
    factors: dict[int, Floats]  # by lag
    tree: Tree

    def margins(self, block: Block, group: Group, index: int) -> Floats | None:
        if (margins := self.layer.margins(block, group, index)) is None:
            return None
        factors, thresholds = (
            self.tree.backend.put(each[..., None]) for each in (self.factors[group.lag], _cut(group))
        )
        return np.maximum((margins + thresholds * (margins > 0)) * factors - thresholds, 0.0)


def _cut(group: Group) -> Floats:
    return np.where(np.isfinite(group.im_thresholds), group.im_thresholds, 0.0)


def _margin_errors(engine: Engine, paths: int) -> Iterator[ErrorRow]:
    """How often fresh gains exceed the margin, and what the figures would be if it were scaled to put that right."""
    tree, source = engine.tree(), "regression" if engine.fits.im else "formula"
    exact = tree.with_layers(mtm=tree.formula)
    factors: list[dict[int, Floats]] = [{}, {}]  # from each half of the paths, whose gap gives the effect an error
    found = expected = 0.0
    for group in (group for group in tree.groups if group.has_im):
        ratios = _on_fresh_paths(engine, tree, paths, partial(_ratios, tree, exact, group))
        for half, by_lag in enumerate(factors):
            by_lag[group.lag] = np.ones(ratios.shape[:2])
            for side, row in np.ndindex(ratios.shape[:2]):
                sample, level = ratios[side, row, :, half::2], group.sets[row].im_confidence
                if len(sample := sample[~np.isnan(sample)]) * (1 - level) >= 1:
                    by_lag[group.lag][side, row] = max(np.quantile(sample, level), 0.0)
                found, expected = found + (sample > 1).sum(), expected + len(sample) * (1 - level)
    if not expected:
        return
    yield ErrorRow("im", source, measure=EXCEEDANCES, size=float(found / expected))
    base = _totals(engine, paths)
    first, second = (
        base - _totals(engine, paths, tree.with_layers(im=_Rescaled(tree.im, each, tree))) for each in factors
    )
    for row, gap in zip(_effects(engine, "im", source, (first + second) / 2, METRICS), first - second, strict=False):
        yield row._replace(std_error=float(np.hypot(row.std_error or 0.0, gap.mean() / 2)))


def _ratios(tree: Tree, exact: Tree, group: Group, block: Block) -> Floats:
    """Of each loss and gain to its quantile, or NaN where there is no margin: `[2, sets, dates, paths]`."""
    by_date, twin = [], block if tree.mtm is tree.formula else block.blank()
    for index in tree.timeline.grid[:-1].tolist():
        margins = tree.im.margins(block, group, index)
        assert margins is not None
        margins, gain = tree.backend.get(margins), tree.backend.get(clean_gain(exact, twin, group, index))
        by_date.append(np.stack([-gain, gain]) / np.where(margins > 0, margins + _cut(group)[..., None], np.nan))
        for each in (block, twin):
            each.forget(index + 1)
    return np.stack(by_date, axis=2)
