"""The variance that interpolation takes out of a netting set's move over a margin period of risk.

Between two dates `h` apart, interpolation leaves a move over `d` days with `d / h` of its variance. The rest is that of
a Brownian bridge, and is drawn. The volatility comes from the set's own changes between the dates around.
"""

import math
from zlib import crc32

import numpy as np

from xvalib.arrays import Floats
from xvalib.inputs.cube.weights import GroupRows
from xvalib.models.timeline import Timeline
from xvalib.sampling.streams import Sampler, Stream, root_ids
from xvalib.simulation.groups import MporGroup

_SLAB = 2**15  # numbers worked on at a time


def add_bridges(netted: Floats, rows: GroupRows, group: MporGroup, timeline: Timeline, sampler: Sampler) -> None:
    """The draw moves the lagged value. Where that is also a grid date's, it moves the close-out amount instead."""
    gaps, paths = rows.gaps, netted.shape[1]
    calls = timeline.days.searchsorted(timeline.days[timeline.grid] - group.mpor_days)[gaps.steps]
    lagged = rows.values[np.searchsorted(timeline.closeouts_and_calls(group.mpor_days), calls), gaps.sets]
    targets = np.where(np.isin(calls, timeline.grid), rows.unpaid[gaps.steps, gaps.sets], lagged)
    # By name and day, so that a set's draws do not depend on the other sets.
    names = [crc32(each.name.encode()) for each in group.sets]
    days = timeline.days[timeline.grid[gaps.steps]].tolist()
    numbers = np.array([crc32(day.to_bytes(4), names[row]) for day, row in zip(days, gaps.sets, strict=True)])
    ids, size = root_ids(Stream.OUTER, 0, paths + 1 >> 1), max(_SLAB // paths, 1)
    for start in range(0, len(targets), size):
        part = slice(start, start + size)
        normals = np.empty((2 * len(numbers[part]), len(ids)))
        sampler.between_dates(ids, numbers[part], normals)
        level, change, move = netted[gaps.rows[:, part]]
        deviations = missing_deviations(level, change, move, gaps.shares[part])
        netted[targets[part]] += deviations * normals.reshape(len(level), -1)[:, :paths]


def missing_deviations(level: Floats, change: Floats, move: Floats, shares: Floats) -> Floats:
    """`[gaps, paths]`. A Brownian `move` would have that share of the variance of the `change` from `level`.

    What the level predicts, such as a coupon that is paid, is no volatility. The size of the rest is taken to be linear
    in the level, as for a forward. It is measured by absolute values, since exposure is linear in the deviation.
    """
    level = level - level.mean(axis=1, keepdims=True)
    squares = _dot(level, level)
    inverse = np.divide(1.0, squares, out=np.zeros_like(squares), where=squares > 0)

    def predicted(target: Floats) -> Floats:
        return target.mean(axis=1, keepdims=True) + _dot(target, level) * inverse * level

    change, move = change - predicted(change), move - predicted(move)
    missing = np.maximum(shares[:, None] - _ratio(_dot(move, move), _dot(change, change)), 0.0)
    sizes = np.abs(change)
    fitted = np.maximum(predicted(sizes), 0.0)
    scale = _ratio(sizes.sum(axis=1, keepdims=True), fitted.sum(axis=1, keepdims=True))
    return fitted * (scale * np.sqrt(missing * math.pi / 2))


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("gp,gp->g", first, second)[:, None]


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)
