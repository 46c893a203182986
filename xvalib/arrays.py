"""Array types, and runs of indices. Wherever an array has paths, they are its last axis."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Return, for every number of each range in turn, the range's place and the number."""
    counts = stops - starts
    places = np.repeat(np.arange(len(counts)), counts)
    return places, np.arange(len(places)) + (starts + counts - counts.cumsum())[places]
