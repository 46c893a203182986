"""Default dates, and sums over the netting sets whose counterparties live or die."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import Kernel, span

Deaths = NDArray[np.int32]
NEVER = 2**31 - 1


class Shocks(NamedTuple):
    starts: Ints  # of each shock's members, and one more for the end
    members: Ints


@Kernel
def strike_names(
    start: int, stop: int, shocks: Shocks, survival: Floats, origin: int, uniforms: Floats, deaths: Deaths
) -> None:
    """Bring `deaths[names, paths]` forward to the first date by which a shock on that name has struck.

    `survival[shocks, dates]` starts with 1 at date `origin`.
    """
    last = survival.shape[1] - 1
    for shock in range(survival.shape[0]):
        for p in span(start, stop):
            if uniforms[shock, p] > survival[shock, last]:
                spared, struck = 0, last
                while struck - spared > 1:
                    middle = (spared + struck) // 2
                    if uniforms[shock, p] > survival[shock, middle]:
                        struck = middle
                    else:
                        spared = middle
                for n in range(shocks.starts[shock], shocks.starts[shock + 1]):
                    deaths[shocks.members[n], p] = min(deaths[shocks.members[n], p], origin + struck)


class Owners(NamedTuple):
    """For each row of an array: its counterparty, and its weight in a sum."""

    names: Ints
    weights: Floats


@Kernel
def add_dying(
    start: int, stop: int, owners: Owners, values: Floats, deaths: Deaths, after: int, until: int, total: Floats
) -> None:
    """Add up the rows whose counterparty dies in `(after, until]`. Until NEVER, those are the survivors.

    A single row of values serves all the owners.
    """
    for row in range(len(owners.names)):
        death, weight, value = deaths[owners.names[row]], owners.weights[row], values[min(row, len(values) - 1)]
        if weight != 0.0:
            for p in span(start, stop):
                amount = weight * value[p]
                total[p] += amount if (death[p] > after) & (death[p] <= until) else 0.0
