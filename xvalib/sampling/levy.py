"""A Brownian motion within the steps between anchors, by a Lévy tree that is the same whichever days are asked for.

An interval is described by independent standard normals, its *modes*: the Brownian move over it and, for a motion that
drives a short rate, the area between the path and its chord. A node of the tree cuts an interval in two, and takes as
many new normals as there are modes. Days are offsets back from the step's end, so the tree near the end does not depend
on the step's length.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints

WHOLE_STEP, AFTER_START = 0, -1  # nodes. Any other is named by its offset
MARGIN_PERIOD = 14  # days: the usual one, which the top of the tree serves
FINE_DAYS = 23  # at most, in a step of a CIR factor
_NEAR_END = (MARGIN_PERIOD, 8, 10)


class Terms(NamedTuple):
    """Entries of a matrix from the normals of the tree's nodes to the modes of some intervals."""

    intervals: Ints
    modes: Ints
    steps: Ints
    nodes: Ints
    normals: Ints  # which of the node's own
    weights: Floats


def interval_terms(anchors: Ints, days: Ints, modes: int) -> Terms:
    """Return the modes of the intervals between `days`, none of which may have an anchor inside it.

    The matrix has orthonormal rows, so the intervals' modes are independent standard normals too.
    """
    steps, parts = anchors.searchsorted(days[1:]) - 1, []
    for step, first, count in zip(*np.unique(steps, return_index=True, return_counts=True), strict=True):
        offsets = tuple((anchors[step + 1] - days[first : first + count + 1]).tolist())
        own = _step_terms(int(anchors[step + 1] - anchors[step]), offsets, modes)
        parts.append(own._replace(intervals=own.intervals + first, steps=own.steps + step))
    return Terms._make(map(np.concatenate, zip(*parts, strict=True)))


def fine_days(anchors: Ints) -> Ints:
    """Return the anchors and the top nodes of their steps, which leave no more than `FINE_DAYS` between two days."""

    def cuts(far: int, near: int, length: int) -> list[int]:
        if far - near <= (FINE_DAYS if near else MARGIN_PERIOD):
            return [near]
        offset, _ = _cut(far, near, length)
        return cuts(far, offset, length) + cuts(offset, near, length)

    steps = zip(anchors[1:].tolist(), np.diff(anchors).tolist(), strict=True)
    return np.unique([0, *(end - offset for end, length in steps for offset in cuts(length, 0, length))])


def _cut(far: int, near: int, length: int) -> tuple[int, int]:
    """Return the offset at which an interval is cut, and its node.

    When a step grows by a day, a node that it gains lies at the edge of its interval, and so moves little else.
    """
    for offset in _NEAR_END:
        if near < offset < far:
            return offset, offset
    if MARGIN_PERIOD <= near < length - MARGIN_PERIOD < far:
        return length - MARGIN_PERIOD, AFTER_START
    first, last = (near - MARGIN_PERIOD) // FINE_DAYS + 1, (far - 1 - MARGIN_PERIOD) // FINE_DAYS
    offset = MARGIN_PERIOD + FINE_DAYS * _roundest(first, last) if first <= last else _roundest(near + 1, far - 1)
    return offset, offset


def _roundest(first: int, last: int) -> int:
    """Return the number from `first` to `last` that is divisible by the highest power of two."""
    zeros = ((first - 1) ^ last).bit_length() - 1
    return last >> zeros << zeros


def _halves(share: float, modes: int) -> Floats:
    """Return `[half, mode, normal]`: the modes of an interval's two parts, on its own and then on the node's."""
    early, late = sqrt(share), sqrt(1 - share)
    if modes == 1:
        return np.array([[[early, late]], [[late, -early]]])
    sine, cosine = sqrt(3) * early * late, sqrt(early**6 + late**6)
    first, second = early**3 / cosine, late**3 / cosine
    return np.array([
        [[early, late * sine, late * cosine, 0.0], [0.0, first * cosine, -first * sine, second]],
        [[late, -early * sine, -early * cosine, 0.0], [0.0, second * cosine, -second * sine, -first]],
    ])  # fmt: skip


@lru_cache(maxsize=256)
def _step_terms(length: int, offsets: tuple[int, ...], modes: int) -> Terms:
    """Return the terms of the intervals between falling offsets, as those of step 0."""
    rising = np.array(offsets[::-1])

    def leaves(far: int, near: int, nodes: list[int], weights: Floats) -> Iterator[tuple[int, list[int], Floats]]:
        above = int(rising.searchsorted(near, side="right"))
        if far <= offsets[-1] or near >= offsets[0]:
            return
        if rising[above] >= far:
            whole = rising[above] - rising[above - 1]
            share, tilt = (far - near) / whole, (far + near - rising[above] - rising[above - 1]) / whole
            joined = sqrt(share) * np.array([[1.0, 0.0], [sqrt(3) * tilt, share]])[:modes, :modes]
            yield len(offsets) - 1 - above, nodes, joined @ weights
            return
        offset, node = _cut(far, near, length)
        halves = _halves((far - offset) / (far - near), modes)
        early, late = np.concatenate([halves[..., :modes] @ weights, halves[..., modes:]], axis=-1)
        yield from leaves(far, offset, [*nodes, node], early)
        yield from leaves(offset, near, [*nodes, node], late)

    sums: dict[tuple[int, int], Floats] = {}
    for interval, nodes, weights in leaves(length, 0, [WHOLE_STEP], np.eye(modes)):
        for node, block in zip(nodes, weights.reshape(modes, -1, modes).transpose(1, 0, 2), strict=True):
            sums[interval, node] = sums[interval, node] + block if (interval, node) in sums else block
    (intervals, names), blocks = np.array(list(sums)).T, np.array(list(sums.values()))
    pair, mode, normal = np.nonzero(np.abs(blocks) > 1e-14)
    return Terms(intervals[pair], mode, np.zeros_like(pair), names[pair], normal, blocks[pair, mode, normal])
