"""Several consecutive paths as one value, which stays in vector registers from one step of a sum to the next.

The compiler vectorises only an innermost loop, so a sum over terms would pass through memory at each term. A loop over
`runs` may instead have the terms innermost. On a GPU, and in Python, a run is one path and its value is a plain number,
as defined here. `vectors.py` gives the CPU its own forms. Each path's arithmetic is the same in both.
"""

from typing import Any

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.jit import inline

Lanes = Any  # a float for each path of a run. It has +, - and *, with another or with a float


@inline
def width() -> int:
    """Return the paths of a whole run."""
    return 1


@inline
def filled(value: float) -> Lanes:
    """Return the same value for each path."""
    return value


@inline
def load(array: Floats, first: tuple[int, ...], count: int) -> Lanes:
    """Return a run along the last axis, from the index `first`. At most `count` numbers are read."""
    return array[first]


@inline
def store(array: Floats, first: tuple[int, ...], count: int, values: Lanes) -> None:
    """Write a run along the last axis, from the index `first`. At most `count` numbers are written."""
    array[first] = values


@inline
def prefetch(array: Floats, first: tuple[int, ...]) -> None:
    """Ask for a run that will soon be loaded. The CPU foresees only a few rows by itself."""


@inline
def at_least(values: Lanes, floor: float) -> Lanes:
    """Return the values, raised to the floor. A NaN stays."""
    return floor if values < floor else values


@inline
def at_most(values: Lanes, cap: float) -> Lanes:
    """Return the values, lowered to the cap. A NaN stays."""
    return cap if values > cap else values


@inline
def as_exponent(values: Lanes) -> Lanes:
    """Return the numbers whose sign and exponent are the lowest twelve bits of the values, and whose fraction is 0."""
    return np.uint64(np.float64(values).view(np.uint64) << np.uint64(52)).view(np.float64)


@inline
def runs(start: int, stop: int) -> range:
    """Return a number for each run of a span, from which `first_of` gives its first path."""
    return range(start, stop, width())


@inline
def first_of(run: int, start: int, stop: int) -> int:
    """Return a run's first path. The last run overlaps the one before, so a kernel must not read what it writes."""
    return max(min(run, stop - width()), start)
