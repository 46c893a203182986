"""Economic capital at a node: the expected shortfall of the next year's trading loss, over its inner paths."""

import numpy as np

from xvalib.estimators.tails import expected_shortfall
from xvalib.inputs.settings import LayerSettings
from xvalib.layers.capital.kva import CapitalNodes
from xvalib.layers.capital.windows import Windows
from xvalib.layers.loss import TradingLoss
from xvalib.layers.machine import Progress
from xvalib.layers.outer import OuterPaths

_NODES, _FEWEST_NODES, _MOST_NODES = 5120, 64, 1024  # by default: over all dates, and on each
_TAIL, _FEWEST_INNER = 32, 1024  # by default: inner paths in a node's tail, and in all
_TASK = 90_000  # inner paths that a thread takes at a time


def capital_at_nodes(
    outer: OuterPaths, loss: TradingLoss, confidence: float, settings: LayerSettings, progress: Progress
) -> CapitalNodes:
    timeline, backend = outer.tree.timeline, outer.tree.backend
    dates = timeline.grid[1:-1].tolist()
    nodes = min(settings.outer_paths or min(max(_NODES // max(len(dates), 1), _FEWEST_NODES), _MOST_NODES), outer.paths)
    inner = settings.inner_paths or max(_FEWEST_INNER, round(_TAIL / (1 - confidence)))
    # Each date takes the next outer paths: the dates' errors are then nearly independent, and average out in KVA.
    first_paths = np.arange(len(dates)) % (outer.paths // nodes) * nodes
    values, on_halves, discounts = np.empty((3, len(dates), nodes))
    size = max(_TASK // inner, 1)
    tasks = [(row, slice(n, min(n + size, nodes))) for row in range(len(dates)) for n in range(0, nodes, size)]

    def work(task: tuple[int, slice]) -> None:
        row, chosen = task
        windows = Windows(outer, loss, dates[row], slice(*(first_paths[row] + [chosen.start, chosen.stop]).tolist()))
        paths = range(len(windows.discounts) * inner)
        losses = np.concatenate([window.losses for window in windows.simulate(inner, paths)]).reshape(-1, inner)
        halves = losses[:, : inner // 2 * 2].reshape(len(losses), 2, -1) if inner > 1 else losses[:, None]
        values[task] = np.maximum(expected_shortfall(losses, confidence, backend).values, 0.0)
        on_halves[task] = np.maximum(expected_shortfall(halves, confidence, backend).values, 0.0).mean(axis=1)
        discounts[task] = backend.get(windows.discounts)

    for done, _ in enumerate(outer.machine.map(work, tasks), 1):
        progress(done, len(tasks))
    days = timeline.days[timeline.grid]
    return CapitalNodes(inner, days[1:-1], np.diff(days)[:-1], first_paths, values, on_halves, discounts)
