"""How many inner paths each of a date's nodes of economic capital takes."""

import math
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Ints
from xvalib.settings import LayerSettings

LEVELS = 3  # of a multilevel method above its first; each doubles the inner paths. Capital may have more
THINNING = 2**-1.5  # of the nodes from one level to the next

_CORRECTED = 1 / 8  # of capital's nodes reach the second level: the first has the spread between nodes to average out
_FEWEST_PATHS, _FEWEST_IN_TAIL = 128, 3  # of a first level that is below the usual one
_FEWEST_NODES = 32  # of a level, over all dates


class Levels(NamedTuple):
    """The levels of a date's nodes. The first nodes reach the highest level. Plain nesting has one level."""

    least: int  # inner paths of the first level
    sizes: tuple[int, ...]  # the nodes that reach each level

    @property
    def finest(self) -> int:
        """The inner paths of the highest level."""
        return self.least << len(self.sizes) - 1

    def inner_paths(self, nodes: slice) -> Ints:
        """Return the inner paths of each of those nodes."""
        return self.least << (np.arange(nodes.start, nodes.stop)[:, None] < self.sizes[1:]).sum(axis=1)

    @property
    def paths(self) -> int:
        """The inner paths of all the nodes."""
        return self.least * (self.sizes[0] + sum(size << below for below, size in enumerate(self.sizes[1:])))


def capital_levels(settings: LayerSettings, confidence: float, dates: int) -> Levels:
    """Return the levels of each of that many dates of capital, given settings with every count chosen."""
    nodes, inner = settings.outer_paths or 0, settings.inner_paths or 0
    if settings.method != "multilevel":
        return Levels(inner, (nodes,))
    top, least = LEVELS, inner >> LEVELS
    while least % 2 == 0 and least // 2 >= max(_FEWEST_PATHS, _FEWEST_IN_TAIL / (1 - confidence)):
        top, least = top + 1, least // 2
    fewest = math.ceil(_FEWEST_NODES / max(dates, 1))
    above = (min(max(round(nodes * _CORRECTED * THINNING**level), fewest), nodes) for level in range(top))
    return Levels(least, (nodes, *above))


def level_sizes(nodes: int) -> list[int]:
    """Return the nodes of each level of a multilevel initial margin.

    A correction's variance falls about as fast as its cost grows, and then faster.
    """
    return [nodes, *(min(max(round(nodes * THINNING**level), 8), nodes) for level in range(1, LEVELS + 1))]
