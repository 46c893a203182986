"""What it adds to economic capital that a close-out on the grid finds all of its step's CDS protection unpaid."""

from functools import partial
from itertools import pairwise

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.tails import expected_shortfall
from xvalib.layers.capital.kva import CapitalNodes
from xvalib.layers.capital.windows import Windows
from xvalib.layers.cva.today import late_protection
from xvalib.layers.engine.engine import Engine
from xvalib.layers.engine.shards import sharded_map
from xvalib.layers.tree.tree import Tree
from xvalib.simulation.block import Block

_NODES, _TAIL = 1024, 32  # over all dates; inner paths in each one's tail
_SHARE = 0.2  # of the stage's work
_TASK = 32  # nodes


def late_protection_effects(engine: Engine, nodes: CapitalNodes) -> Floats:
    """Return `[dates, nodes]` whose mean is that excess of capital. Only each date's first nodes measure it."""
    tree, effects = engine.analytic_tree, np.zeros_like(nodes.scores)
    if tree.cds is None or tree.timeline.integration or not effects.size:
        return effects
    count, dates = min(max(_NODES // len(effects), 8), effects.shape[1]), tree.timeline.capital_dates
    tasks = [
        (index, slice(first + n, first + min(n + _TASK, count)))
        for index, first in zip(dates, nodes.first_paths.tolist(), strict=True)
        for n in range(0, count, _TASK)
    ]
    found = np.concatenate([each for (each,) in sharded_map(engine.flat(), _prepared, tasks, _SHARE)])
    effects[:, :count] = found.reshape(len(dates), count) * (effects.shape[1] / count)
    return effects


def _prepared(engine: Engine) -> "partial[list[Floats]]":
    return partial(_effects, engine)


def _effects(engine: Engine, task: tuple[int, slice]) -> list[Floats]:
    (index, nodes), loss, confidence = task, engine.loss(), engine.bank.ec_confidence
    windows, inner, found = Windows(engine.outer(loss.tree), loss, index, nodes), round(_TAIL / (1 - confidence)), []
    for window in windows.simulate(inner, range((nodes.stop - nodes.start) * inner)):
        excess = _excess(loss.tree, window.block) / windows.discounts[window.block.columns]
        found.append(np.stack([window.losses, excess]))
    losses, excess = np.concatenate(found, axis=1).reshape(2, -1, inner)
    prompt = losses - excess + excess.mean(axis=1)[:, None]  # the reserves would not hold its mean either
    backend = loss.tree.backend
    late, on_time = (np.maximum(expected_shortfall(each, confidence, backend).values, 0.0) for each in (losses, prompt))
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
