"""Which direction of a path each Sobol dimension sets. A rotation of independent normals keeps their distribution.

In time it is a Brownian bridge, whose coarsest levels are turned into their principal components. Across factors it
is the eigenvectors of the correlations. Dimensions go to the pairs of the two in the order of the variance explained.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.linear import Sparse, sparse, sparse_from_entries
from xvalib.models.gaussian import lower_root

_TURNED = 16  # levels of the bridge


class Construction(NamedTuple):
    """Two maps in turn, from independent normals in the order of their importance to those of the steps."""

    across: Sparse
    along: Sparse


def bridge_construction(days: Ints, correlation: Floats, leading: Ints, draws: int) -> Construction:
    """Return the maps for `draws` normals a step. `leading` says which moves each factor; the rest matter least."""
    steps, factors = len(days) - 1, len(leading)
    time, importance = _in_time(np.diff(days).astype(float))
    _, deviations, turn = np.linalg.svd(lower_root(correlation))
    order = np.argsort(-np.outer(importance, deviations**2).ravel(), kind="stable")
    dimension = np.argsort(order).reshape(steps, 1, factors)
    outputs = np.arange(steps * factors).reshape(steps, factors, 1)
    rows, columns, weights = np.broadcast_arrays(outputs, dimension, turn.T)
    minor = np.arange(steps * factors, steps * draws)
    entries = np.append(rows, minor), np.append(columns, minor), np.append(weights, np.ones(len(minor)))
    rows, columns, weights = (each[entries[2] != 0] for each in entries)
    across = sparse_from_entries(rows, columns, weights, np.zeros(steps * draws))

    step, level = np.nonzero(time)
    places = np.setdiff1d(np.arange(steps * draws), np.add.outer(np.arange(steps) * draws, leading))
    rows = np.append(np.add.outer(step * draws, leading), places)
    columns = np.append(np.add.outer(level * factors, np.arange(factors)), minor)
    weights, order = np.append(np.repeat(time[step, level], factors), np.ones(len(minor))), rows.argsort(kind="stable")
    along = sparse_from_entries(rows[order], columns[order], weights[order], np.zeros(steps * draws))
    return Construction(across, along)


def _in_time(lengths: Floats) -> tuple[Floats, Floats]:
    """Return an orthogonal `[steps, levels]`, and each level's variance. Late dates have less left at risk."""
    edges, roots = np.append(0.0, lengths.cumsum()), np.sqrt(lengths)
    levels, spans = [roots], [(0, len(lengths))]
    for low, high in spans:
        if high - low > 1:
            middle = low + 1 + int(np.abs(edges[low + 1 : high] - (edges[low] + edges[high]) / 2).argmin())
            levels.append(level := np.zeros(len(lengths)))
            level[low:middle] = roots[low:middle] / (edges[middle] - edges[low])
            level[middle:high] = roots[middle:high] / (edges[middle] - edges[high])
            spans += [(low, middle), (middle, high)]
    time = np.array(levels).T / np.linalg.norm(levels, axis=1)
    paths = (roots[:, None] * time).cumsum(axis=0) * (roots * (1 - edges[:-1] / edges[-1]))[:, None]
    turn = np.linalg.svd(paths[:, :_TURNED], full_matrices=False)[2].T
    time[:, :_TURNED], paths[:, :_TURNED] = time[:, :_TURNED] @ turn, paths[:, :_TURNED] @ turn
    return time, (paths**2).sum(axis=0)


def end_construction(response: Floats, weights: Floats) -> Construction:
    """Return the maps for a short path, whose first normals set its last state through `response[states, draws]`.

    They are followed by one more for each draw, which fill in the path given its end.
    """
    scaled = response * (weights / np.maximum(np.linalg.norm(response, axis=1), 1e-300))[:, None]
    directions = np.linalg.svd(scaled, full_matrices=False)[2]
    ends, draws = directions.shape
    gaps = np.block([[np.eye(ends), -directions], [np.zeros((draws, ends)), np.eye(draws)]])
    return Construction(sparse(gaps), sparse(np.column_stack([directions.T, np.eye(draws)])))
