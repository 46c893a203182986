"""The basis functions that a second rate factor adds: those of a series, times Hermite polynomials in a new normal."""

from typing import NamedTuple

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import Kernel, span


class Crossed(NamedTuple):
    """Runs of basis functions. Each is the start of a series times `He_degree(w)`, from the two degrees below."""

    firsts: Ints
    lengths: Ints
    degrees: Ints
    lasts: Ints  # the first basis function of the run of one degree less
    befores: Ints  # of two less; any run, where there is none
    first_states: Ints  # `w = first_scale * first_state + second_scale * second_state - shift`
    second_states: Ints
    first_scales: Floats
    second_scales: Floats
    shifts: Floats


@Kernel
def crossed_basis(start: int, stop: int, runs: Crossed, states: Floats, offset: int, out: Floats) -> None:
    for n in range(len(runs.firsts)):
        x, y = states[runs.first_states[n] - offset], states[runs.second_states[n] - offset]
        on_x, on_y, shift, below = runs.first_scales[n], runs.second_scales[n], runs.shifts[n], runs.degrees[n] - 1.0
        for k in range(runs.lengths[n]):
            new, last, before = out[runs.firsts[n] + k], out[runs.lasts[n] + k], out[runs.befores[n] + k]
            for p in span(start, stop):
                new[p] = (on_x * x[p] + on_y * y[p] - shift) * last[p] - below * before[p]
