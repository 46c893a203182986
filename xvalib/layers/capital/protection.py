"""What it adds to economic capital that a close-out on the grid finds all of its step's CDS protection unpaid."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.tails import expected_shortfall
from xvalib.layers.capital.schedule import LossSimulator, Task
from xvalib.layers.capital.windows import numbered
from xvalib.layers.cva.today import late_protection
from xvalib.layers.engine.engine import Engine
from xvalib.layers.tree.tree import Tree
from xvalib.simulation.block import Block

_NODES, _TAIL = 1024, 32  # over all dates; inner paths in each one's tail
_MULTILEVEL_NODES = 16  # for each of these
_TASK = 32  # nodes


def late_protection_tasks(engine: Engine, first_paths: Ints, effects: Floats) -> Iterator[Task]:
    """Yield the tasks that fill `effects[dates, nodes]`, whose mean is then that excess of capital.

    Only each date's first nodes measure it. `first_paths` holds the outer path of each date's first node.
    """
    tree, (dates, nodes) = engine.analytic_tree, effects.shape
    if tree.cds is None or tree.timeline.integration or not dates:
        return
    count = min(max(_NODES // dates, 8), nodes)
    if engine.layers.ec.method == "multilevel":  # whose own nodes are far cheaper than these
        count = min(count, max(nodes // _MULTILEVEL_NODES, 4))

    def receive(into: Floats, found: list[Floats]) -> None:
        into[:] = found[0] * (nodes / count)

    for row, index, first in zip(effects, tree.timeline.capital_dates, first_paths.tolist(), strict=True):
        for start, stop in pairwise([*range(0, count, _TASK), count]):
            job = partial(_effects, index, slice(first + start, first + stop))
            yield Task(index, job, partial(receive, row[start:stop]))


def _effects(index: int, nodes: slice, simulator: LossSimulator) -> list[Floats]:
    loss, confidence = simulator.flat, simulator.engine.bank.ec_confidence
    windows, inner, found = simulator.windows(index, nodes, loss), round(_TAIL / (1 - confidence)), []
    for window in windows.simulate(*numbered(np.full(nodes.stop - nodes.start, inner))):
        excess = _excess(loss.tree, window.block) / windows.discounts[window.block.columns]
        found.append(np.stack([window.losses, excess]))
    losses, excess = loss.tree.backend.get(np.concatenate(found, axis=1)).reshape(2, -1, inner)
    prompt = losses - excess + excess.mean(axis=1)[:, None]  # the reserves would not hold its mean either
    late, on_time = (np.maximum(expected_shortfall(each, confidence).values, 0.0) for each in (losses, prompt))
    return [late - on_time]


def _excess(tree: Tree, block: Block) -> Floats:
    """Return the window's default losses that are due to late protection, discounted to today. Shape `[paths]`."""
    closeouts, total = [block.origin, *tree.timeline.window(block.origin)], tree.backend.zeros(block.size)
    for group in (each for each in tree.groups if each.has_unpaid):
        weights = tree.defaults.counterparty_weights(group, tree.defaults.loss_given_default(group))
        by_step = tree.defaults.sorted_defaults(block, group, closeouts)
        for (start, end), paths in zip(pairwise(closeouts), by_step, strict=True):
            if len(paths) and (excess := late_protection(tree, chosen := tree.select(block, paths), group, end)):
                tree.defaults.add_defaulting(
                    losses := tree.backend.zeros(len(paths)), chosen, weights, excess[0], start, end
                )
                total[chosen.columns] += losses * tree.scenarios.discount(chosen, end)
    return total
