"""CIR factors, by the quadratic-exponential scheme of Andersen (2008), which needs no Feller condition."""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from xvalib.arrays import Floats, Ints
from xvalib.kernels.draws import Address, Word, one_normal
from xvalib.kernels.jit import Kernel, inline, span
from xvalib.kernels.linear import DateSpan
from xvalib.kernels.scalars import log, normal_cdf_pdf

_SWITCH = 1.5  # of the variance over the squared mean: beyond it, the level has a mass at zero


class FineSteps(NamedTuple):
    states: Ints  # by factor, its Brownian state. The next two are its level less today's, and the level's integral
    todays: Floats
    origins: Ints  # by date, the earlier date that it is stepped from
    counts: Ints  # by date, the fine steps that lead to it
    keys: NDArray[Word]  # [dates, factors]: the number of the first fine step's draw
    # [dates, factors, 7]. A fine step's mean, variance and integral, each as a constant and a slope on the level (for
    # the integral, on the sum of its two ends). Last, what turns the Brownian state's move into a sum of normals.
    moments: Floats


@inline
def _next_level(mean: float, variance: float, normal: float) -> float:
    """Return the level after a fine step. It rises with the normal, so it keeps the sign of a correlation."""
    ratio = max(variance / max(mean * mean, 1e-300), 1e-30)
    inverse = 2.0 / min(ratio, _SWITCH)
    centre = inverse - 1.0 + math.sqrt(inverse * (inverse - 1.0))
    moved = math.sqrt(centre) + normal
    positive, (above, _) = 2.0 / (ratio + 1.0), normal_cdf_pdf(-normal)
    tail = mean / positive * log(max(positive / above, 1.0))
    return tail if ratio > _SWITCH else mean * moved * moved / (1.0 + centre)


@Kernel
def evolve_intensities(
    start: int, stop: int, fine: FineSteps, dates: DateSpan, address: Address, left: Floats, states: Floats
) -> None:
    """Step the CIR factors. A date's fine normals are a bridge on the Brownian state's move. `left` is scratch."""
    factors = len(fine.states)
    width = len(states) // (dates.last + 1 - dates.first)
    for factor in range(factors):
        today = fine.todays[factor]
        for date in range(dates.origin + 1, dates.last + 1):
            row, at = (date - dates.first) * width + fine.states[factor], fine.moments[date, factor]
            level, integral, count = states[row + 1], states[row + 2], fine.counts[date]
            mean, decay, variance, growth, area, weight = at[0], at[1], at[2], at[3], at[4], at[5]
            origin = row - (date - fine.origins[date]) * width
            for p in span(start, stop):
                left[p] = at[6] * (states[row, p] - states[origin, p])
                level[p], integral[p] = states[origin + 1, p], states[origin + 2, p]
            for step in range(count - 1):
                share = 1.0 / (count - step)
                spread, number = math.sqrt(1.0 - share), fine.keys[date, factor] ^ Word(step)
                for p in span(start, stop):
                    normal = share * left[p] + spread * one_normal(address, p, number)
                    before = max(today + level[p], 0.0)
                    after = _next_level(mean + decay * before, variance + growth * before, normal)
                    left[p] -= normal
                    level[p] = after - today
                    integral[p] += area + weight * (before + after)
            for p in span(start, stop):  # the last step takes what is left of the move
                before = max(today + level[p], 0.0)
                after = _next_level(mean + decay * before, variance + growth * before, left[p])
                level[p] = after - today
                integral[p] += area + weight * (before + after)
