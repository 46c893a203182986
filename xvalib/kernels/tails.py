"""The upper tail of each row of a large array, on the CPU, without reordering the rest."""

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.jit import compiled, span

_STRETCH = 256  # values between two looks at the room that is left


@compiled
def gather_above(rows: Floats, cuts: Floats, wanted: int, out: Floats) -> bool:
    """Fill each row of `out` with the values above the row's cut, or NaN, and then with the cut.

    Return whether those all fit, and hold each row's `wanted` largest.
    """
    room = np.empty(out.shape[1] + _STRETCH)
    for row in range(len(rows)):
        values, cut, above, tied = rows[row], cuts[row], np.uint64(0), 0
        for lo in range(0, len(values), _STRETCH):
            for p in span(lo, min(lo + _STRETCH, len(values))):
                room[above] = values[p]
                above += np.uint64(not values[p] <= cut)
            if above > out.shape[1]:
                return False
        for p in span(0, len(values) if above < wanted else 0):
            tied += values[p] == cut
        if np.int64(above) + tied < wanted:
            return False
        for p in span(0, out.shape[1]):
            out[row, p] = room[p] if p < above else cut
    return True
