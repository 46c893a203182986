"""SIMM at nodes in one pass: a set's weighted sensitivities are made from the basis functions, and aggregated."""

from typing import NamedTuple

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import TILE, Kernel, span
from xvalib.kernels.linear import Sparse, set_rows
from xvalib.kernels.simm import CONCENTRATION, OUTPUT, Program, run_step


class Loads(NamedTuple):
    """What takes the place of a program's steps that read the amounts, which come first in each portfolio."""

    matrix: Sparse  # a row for each of those steps, in the program's order
    starts: Ints  # of each portfolio's rows, and one more for the end


@Kernel
def margins_from_basis(
    start: int, stop: int, program: Program, loads: Loads, source: Floats, work: Floats, out: Floats
) -> None:
    """Fill the rows of `out` that the program names. All portfolios pass through the scratch `work`, in cache."""
    for lo in range(start, stop, 2 * TILE):
        hi = min(lo + 2 * TILE, stop)
        for p in span(lo, hi):
            work[0, p] = 1.0
        for portfolio in range(len(loads.starts) - 1):
            first, count = loads.starts[portfolio], loads.starts[portfolio + 1] - loads.starts[portfolio]
            set_rows(lo, hi, loads.matrix, first, source, 0, work[1 : 1 + count])
            for n in range(program.portfolios[portfolio], program.portfolios[portfolio + 1]):
                step = program.order[n]
                code, term, own = program.codes[step], program.starts[step], program.slots[step]
                if code == CONCENTRATION:
                    for p in span(lo, hi):
                        work[own, p] = 1.0 if abs(work[own, p]) < 1.0 else abs(work[own, p])
                elif code == OUTPUT:
                    row, to = program.slots[program.rows[term]], program.kinds[term]
                    for p in span(lo, hi):
                        out[to, p] = work[row, p]
                elif code > CONCENTRATION:
                    run_step(lo, hi, 0, program, step, source, work)
