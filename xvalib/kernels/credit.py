"""Default dates, and sums over the netting sets whose counterparties survive or default."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import Kernel, span
from xvalib.kernels.linear import DateSpan
from xvalib.kernels.scalars import log

DefaultDates = NDArray[np.int32]
NEVER = 2**31 - 1


class Shocks(NamedTuple):
    """The common shocks of the default model. Each defaults all its member names at once."""

    starts: Ints  # of each shock's members, and one more for the end
    members: Ints
    loadings: Floats  # on its CIR factor; zero if it has none
    integrals: Ints  # the state that holds that factor's integral


@Kernel
def apply_shocks(
    start: int,
    stop: int,
    shocks: Shocks,
    shifts: Floats,
    dates: DateSpan,
    uniforms: Floats,
    states: Floats,
    default_dates: DefaultDates,
) -> None:
    """Lower `default_dates[names, paths]` to the first date by which a shock on that name has arrived.

    `shifts[shocks, dates + 1]` holds the integrals from the origin, and last the largest of them.
    """
    steps, width = dates.last - dates.origin, len(states) // (dates.last + 1 - dates.first)
    for shock in range(len(shifts)):
        loading, row = shocks.loadings[shock], (dates.origin - dates.first) * width + shocks.integrals[shock]
        drawn, most, first, last = uniforms[shock], shifts[shock, steps + 1], states[row], states[row + steps * width]
        for p in span(start, stop):
            # Nearly every path ends at this bound, which needs no logarithm.
            if 1.0 - drawn[p] < (most + loading * (last[p] - first[p]) if loading else most):
                threshold = -log(drawn[p])
                for step in range(1, steps + 1):
                    if shifts[shock, step] + loading * (states[row + step * width, p] - first[p]) > threshold:
                        for n in range(shocks.starts[shock], shocks.starts[shock + 1]):
                            name = shocks.members[n]
                            default_dates[name, p] = min(default_dates[name, p], dates.origin + step)
                        break


class Pairs(NamedTuple):
    rows: Ints
    names: Ints  # rows of the default dates


@Kernel
def zero_defaulted(
    start: int, stop: int, pairs: Pairs, default_dates: DefaultDates, after: int, until: int, out: Floats
) -> None:
    """Set a row to zero where a name that is paired with it defaults in `(after, until]`."""
    for n in range(len(pairs.rows)):
        default_date, row = default_dates[pairs.names[n]], out[pairs.rows[n]]
        for p in span(start, stop):
            row[p] = 0.0 if (default_date[p] > after) & (default_date[p] <= until) else row[p]


class CounterpartyWeights(NamedTuple):
    """For each row of an array: its counterparty, and its weight in a sum."""

    names: Ints
    weights: Floats


@Kernel
def add_defaulting(
    start: int,
    stop: int,
    parties: CounterpartyWeights,
    values: Floats,
    default_dates: DefaultDates,
    after: int,
    until: int,
    total: Floats,
) -> None:
    """Add up the rows whose counterparty defaults in `(after, until]`. Until NEVER, those are the survivors.

    A single row of values serves all the counterparties.
    """
    for row in range(len(parties.names)):
        default_date, weight = default_dates[parties.names[row]], parties.weights[row]
        value = values[min(row, len(values) - 1)]
        if weight != 0.0:
            for p in span(start, stop):
                amount = weight * value[p]
                total[p] += amount if (default_date[p] > after) & (default_date[p] <= until) else 0.0
