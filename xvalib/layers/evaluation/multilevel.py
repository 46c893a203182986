"""Multilevel initial margin: today's figures corrected from few inner paths to many, on ever fewer outer paths.

The margin from twice the inner paths, against the mean of the figures from each half of them, differs so little that
few outer paths measure it (Giles, 2008).
"""

from dataclasses import replace

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.checks.figures import figures
from xvalib.layers.engine.engine import Engine
from xvalib.layers.engine.work import level_sizes
from xvalib.layers.tree.outer import OuterPaths
from xvalib.simulation.resources import Progress


def add_levels(engine: Engine, by_path: dict[str, Floats], progress: Progress) -> Floats:
    """Add the corrections to `[sets, paths]` of each metric. Returns the last level's, as `[metrics, paths]`."""
    settings, spread = engine.layers.im, engine.bank.im_funding_spread
    sizes = level_sizes(settings.outer_paths or 0)[1:]
    for level, size in enumerate(sizes, 1):
        inner = (settings.inner_paths or 0) << level
        versions = [
            replace(engine.branching("im", part).outer(), hidden="im").first(size)
            for part in (range(inner), range(inner // 2), range(inner // 2, inner))
        ]
        whole, first, second = (_figures(outer, spread, list(by_path)) for outer in versions)
        correction = whole - (first + second) / 2
        for metric, change in zip(by_path, correction, strict=True):
            by_path[metric][:, :size] += engine.resources.backend.put(change * (engine.paths / size))
        progress(level, len(sizes))
    return correction.sum(axis=1)


def _figures(outer: OuterPaths, im_spread: float, metrics: list[str]) -> Floats:
    def work(span: slice) -> Floats:
        return figures(outer.tree, outer.block(span, 0, outer.tree.timeline.last), im_spread, None, metrics)[0]

    spans = outer.spans(outer.tree.scenarios.rows + outer.tree.working_rows)
    return np.concatenate(list(outer.resources.map(work, spans)), axis=-1)
