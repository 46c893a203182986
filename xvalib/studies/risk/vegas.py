"""Vegas of CVA and DVA along the paths: the clean values under a slightly moved model, times the adjoints.

No margin is worked out again, and nothing is stored.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from xvalib.arrays import Floats
from xvalib.inputs.validated import Inputs
from xvalib.layers.machine import Progress
from xvalib.layers.outer import OuterPaths
from xvalib.layers.tree import Tree
from xvalib.studies.risk.adjoints import METRICS, adjoints_at, values_at

_AT_ONCE = 8  # models, each with the plans of all its dates


def model_changes(outer: OuterPaths, moved: Sequence[Inputs], progress: Progress) -> Floats:
    """`[models, sets, metrics, batches]`, to first order."""
    tree = outer.tree
    changes = np.zeros((len(moved), len(tree.inputs.netting_sets), len(METRICS), len(outer.design.sizes)))
    for first in range(0, len(moved), _AT_ONCE):
        trees = [tree.with_inputs(inputs) for inputs in moved[first : first + _AT_ONCE]]
        spans = outer.spans((1 + len(trees)) * (tree.scenarios.rows + tree.formula.working_rows()) + tree.working_rows)
        for span, by_chunk in zip(spans, outer.machine.map(partial(_chunk_sums, outer, trees), spans), strict=True):
            outer.design.add_to_batches(changes[first : first + _AT_ONCE], by_chunk, span.start)
            progress(first * outer.paths + len(trees) * span.stop, len(moved) * outer.paths)
    return changes


def _chunk_sums(outer: OuterPaths, trees: list[Tree], span: slice) -> Floats:
    tree, backend = outer.tree, outer.tree.backend
    block = outer.block(span, 0, tree.timeline.last)
    twins = [each.from_today(block.ids) for each in trees]
    totals = [backend.zeros(len(trees), len(METRICS), len(group.sets), block.size) for group in tree.groups]
    for index in tree.timeline.grid[1:].tolist():
        # The longest margin period first, as a block's features move forward in time.
        for group, by_model in reversed(list(zip(tree.groups, totals, strict=True))):
            weights, base = adjoints_at(tree, block, group, index).values, values_at(tree, block, group, index)
            read = range(4) if group.has_im else range(3) if group.has_vm else (0, 2)
            for total, other, twin in zip(by_model, trees, twins, strict=True):
                moved = values_at(other, twin, other.groups[tree.groups.index(group)], index)
                for part in read:
                    total += weights[part] * (moved[part] - base[part])
        for each in (block, *twins):
            each.forget(tree.lagged(index))
    sums = np.zeros((-(-block.size // outer.chunk), len(trees), len(tree.inputs.netting_sets), len(METRICS)))
    for group, by_model in zip(tree.groups, totals, strict=True):
        sums[:, :, group.members] = outer.design.chunk_sums(by_model, backend).transpose(0, 1, 3, 2)
    return sums
