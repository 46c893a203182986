"""Default dates, and sums over the netting sets whose counterparties survive or default."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import TILE, Kernel, span
from xvalib.kernels.linear import DateSpan
from xvalib.kernels.scalars import log, uniform

DefaultDates = NDArray[np.int32]
NEVER = 2**31 - 1
_BELOW_ONE = 1 - 2.0**-32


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
    uniforms: NDArray[np.uint32],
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
        # Nearly every path ends at a bound that needs no logarithm, and with no factor that is one number.
        least = np.uint32(0.0 if loading else min(max(1.0 - most, 0.0), _BELOW_ONE) * 2.0**32)
        for p in span(start, stop):
            if drawn[p] < least:
                continue
            level = uniform(np.uint64(drawn[p]))
            if not loading or 1.0 - level < most + loading * (last[p] - first[p]):
                threshold, arrival = -log(level), NEVER
                for step in range(steps, 0, -1):
                    grown = loading * (states[row + step * width, p] - first[p]) if loading else 0.0
                    arrival = dates.origin + step if shifts[shock, step] + grown > threshold else arrival
                for n in range(shocks.starts[shock], shocks.starts[shock + 1]):
                    default_dates[shocks.members[n], p] = min(default_dates[shocks.members[n], p], arrival)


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
    for lo in range(start, stop, 16 * TILE):
        for row in range(len(parties.names)):
            name, weight, own = parties.names[row], parties.weights[row], min(row, len(values) - 1)
            for p in span(lo, min(lo + 16 * TILE, stop) if weight else lo):
                default_date, amount = default_dates[name, p], weight * values[own, p]
                total[p] += amount if (default_date > np.int32(after)) & (default_date <= np.int32(until)) else 0.0
