"""How far the fitted reserves are from the expectations that they stand for."""

from collections.abc import Iterator

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import mean_of
from xvalib.estimators.rows import RELATIVE_ERROR, ErrorRow
from xvalib.layers.fva.loss import TradingLoss
from xvalib.layers.tree.branching import Branching
from xvalib.sampling.streams import Stream, root_ids
from xvalib.simulation.block import Block
from xvalib.simulation.resources import ComputeResources

LAYERS = ("cva", "fva")
_NODES, _TASKS, _INNER = 400, 2, 16


def reserve_gaps(loss: TradingLoss, resources: ComputeResources, block: Block, index: int) -> Floats:
    """Return moments of the fit less what is paid along each inner path, on the host. Shape `[2, LAYERS, nodes]`.

    First its mean. Then its mean product over pairs of independent paths, which is the squared error without bias.
    """
    tree = loss.tree

    def moments(paths: Block, inner: int) -> Floats:
        gaps = -sum(loss.averaged_steps(paths, index), tree.backend.zeros(2, paths.size)).reshape(2, -1, inner)
        total = gaps.sum(axis=2)
        return np.stack([total / inner, (total * total - (gaps * gaps).sum(axis=2)) / (inner * (inner - 1))])

    dates = index, tree.timeline.last
    return tree.backend.get(Branching(tree, resources, range(_INNER)).reduce(block, dates, Stream.CHECK, moments))


def reserve_errors(loss: TradingLoss, resources: ComputeResources, fva: float, paths: int) -> Iterator[ErrorRow]:
    """Yield the fits' errors a year on, where capital reads them, and halfway through the book's life.

    All amounts are discounted to today.
    """
    tree, timeline = loss.tree, loss.tree.timeline
    dates = sorted({int(timeline.window_ends[0]), int(timeline.grid[len(timeline.grid) // 2])} - {0, timeline.last})
    size = max(min(paths // 8, _NODES) // _TASKS, 1)

    def work(task: tuple[int, int]) -> Floats:
        index, first = task
        block = tree.from_today(root_ids(Stream.CHECK, first, first + size))
        for earlier in timeline.grid[timeline.grid < index].tolist():
            for group in tree.groups:
                tree.steps.balance(block, group, earlier)
        now = loss.position(block, index)
        held = tree.scenarios.discount(block, index) * np.stack([now.client_reserves, now.fva, now.funding_need])
        return np.vstack([*reserve_gaps(loss, resources, block, index), tree.backend.get(held)])

    tasks = [(index, size * (n * _TASKS + part)) for n, index in enumerate(dates) for part in range(_TASKS)]
    if not tasks:
        return
    found = np.concatenate(list(resources.map(work, tasks)), axis=1)
    for layer, gaps, squares, held in zip(LAYERS, found[:2], found[2:4], found[4:6], strict=True):
        if held.any():
            distance = np.sqrt(max(squares.mean(), 0.0) / (held**2).mean())
            yield ErrorRow(layer, "regression", measure=RELATIVE_ERROR, size=float(distance))
            if (funding_need := found[6]).mean() > 0:
                # A reserve that is too high takes as much off the borrowing, wherever there is any.
                effect, error = mean_of(-gaps * (funding_need != 0) * fva / funding_need.mean())
                yield ErrorRow(layer, "regression", "fva", float(effect), float(error))
