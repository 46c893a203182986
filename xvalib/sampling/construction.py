"""Which direction of a path each Sobol dimension sets. A rotation of independent normals keeps their distribution.

Over the anchors it is a Brownian bridge, whose coarsest levels are turned into their principal components. Dimensions
go to the pairs of a level and a motion in the order of the variance explained. Nothing here depends on the book, and
no choice on the exact length of a step, so that neither a trade nor a roll of the date moves a dimension.
"""

from functools import lru_cache
from itertools import pairwise
from math import sqrt
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.linear import Sparse, sparse
from xvalib.models.timeline import Anchors

# Years. The levels that are turned are the moves between these.
_KNOTS = np.concatenate([[0.25, 0.5, 0.75], np.arange(1, 5, 0.5), range(5, 12), range(12, 20, 2), [20, 25, 30, 40]])
_EARLY = 3  # days by which a knot's anchor may come before it
_HORIZONS = np.geomspace(6, 30, 12)  # years: the books for which the levels are ordered
_MAIN_DIMENSIONS = 512


class Construction(NamedTuple):
    """Two maps in turn, from independent normals in the order of their importance to those of the steps."""

    across: Sparse
    along: Sparse


class Bridge(NamedTuple):
    """Each step's normal as a sum over levels, in compressed rows."""

    starts: Ints
    levels: Ints
    weights: Floats
    importance: Floats  # by level. A step after the last knot is a level of its own, and is not listed


def anchor_bridge(anchors: Anchors, steps: int) -> Bridge:
    """Return the bridge's rows for the first steps between the anchors."""
    days, last_anchor = anchors.days, min(map(len, anchors)) - 1
    found = np.minimum(anchors.nominal.searchsorted(_KNOTS * 365.25 - _EARLY), last_anchor)
    ends, last = np.unique(found[::-1], return_index=True)
    edges, years = np.append(0, ends).tolist(), np.append(0.0, _KNOTS[::-1][last])
    years[-1] = _KNOTS[found.searchsorted(found[-1])]  # for anchors that end early
    turn, variances = _principal_components(years)
    spans, middles = np.zeros((2, edges[-1]))
    rows: list[dict[int, float]] = [{step: 1.0} for step in range(steps)]

    def descend(low: int, high: int, start: float, span: float, terms: dict[int, float]) -> None:
        if high - low == 1:
            rows[low : low + 1] = [terms] * (low < steps)
            return
        middle = (low + high) // 2
        level = len(ends) + middle - 1 - int(ends.searchsorted(middle))
        spans[level], middles[level], part = span, start + span / 2, span * (middle - low) / (high - low)
        share = (days[middle] - days[low]) / max(days[high] - days[low], 1)
        early, late = sqrt(share), sqrt(1 - share)
        for first, stop, at, length, kept, own in (
            (low, middle, start, part, early, late), (middle, high, start + part, span - part, late, -early),
        ):  # fmt: skip
            scaled = {each: weight * kept for each, weight in terms.items()} if first < steps else {}
            descend(first, stop, at, length, scaled | {level: own})

    for n, (low, high) in enumerate(pairwise(edges)):
        descend(low, high, years[n], years[n + 1] - years[n], dict(enumerate(turn[n].tolist())))
    importance = spans**2 / 12 * _weight(middles)
    importance[: len(ends)] = variances
    levels, weights = [level for row in rows for level in row], [weight for row in rows for weight in row.values()]
    return Bridge(np.cumsum([0, *map(len, rows)]), np.array(levels), np.array(weights), importance)


def bridge_dimensions(importance: Floats, factors: int, levels: Ints, places: Ints) -> Ints:
    """Return the Sobol dimension of each level for the motion at each place in the model table; -1 for a minor one."""
    dimensions = _main_dimensions(importance.tobytes(), factors)
    return np.array([dimensions.get(pair, -1) for pair in zip(levels.tolist(), places.tolist(), strict=True)])


@lru_cache(maxsize=4)
def _main_dimensions(by_level: bytes, factors: int) -> dict[tuple[int, int], int]:
    importance = np.frombuffer(by_level)
    best = np.argsort(-importance, kind="stable")[:_MAIN_DIMENSIONS]
    shares = 1 / np.arange(1, min(factors, _MAIN_DIMENSIONS) + 1)  # a later motion drives fewer factors
    order = np.argsort(-np.outer(importance[best], shares).ravel(), kind="stable")[:_MAIN_DIMENSIONS]
    pairs = zip(best[order // len(shares)].tolist(), (order % len(shares)).tolist(), strict=True)
    return {pair: n for n, pair in enumerate(pairs)}


def _weight(years: Floats) -> Floats:
    """Return how much the state matters at each time, over all the horizons. Late dates have less left at risk."""
    return (np.maximum(1 - years[:, None] / _HORIZONS, 0.0) ** 2 / _HORIZONS**2).sum(axis=1) + 1e-9


def _principal_components(years: Floats) -> tuple[Floats, Floats]:
    """Return an orthogonal `[intervals, levels]` for the intervals between knots, and each level's variance."""
    lengths = np.diff(years)
    times = (years[:-1, None] + lengths[:, None] * (np.arange(8) + 0.5) / 8).ravel()
    paths = np.clip((times[:, None] - years[:-1]) / lengths, 0, 1) * np.sqrt(lengths)
    _, deviations, turn = np.linalg.svd(paths * np.sqrt(_weight(times) * lengths.repeat(8) / 8)[:, None], False)
    largest = turn[np.arange(len(turn)), np.abs(turn).argmax(axis=1)]
    return turn.T * np.sign(largest), deviations**2


def end_construction(response: Floats, weights: Floats) -> Construction:
    """Return the maps for a short path, whose first normals set its last state through `response[states, draws]`.

    They are followed by one more for each draw, which fill in the path given its end.
    """
    scaled = response * (weights / np.maximum(np.linalg.norm(response, axis=1), 1e-300))[:, None]
    directions = np.linalg.svd(scaled, full_matrices=False)[2]
    ends, draws = directions.shape
    gaps = np.block([[np.eye(ends), -directions], [np.zeros((draws, ends)), np.eye(draws)]])
    return Construction(sparse(gaps), sparse(np.column_stack([directions.T, np.eye(draws)])))
