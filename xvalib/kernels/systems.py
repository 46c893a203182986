"""Many small symmetric systems at once. The systems are the last axis, as paths are elsewhere."""

from xvalib.arrays import Floats
from xvalib.kernels.jit import Kernel, span

_LEAST_PIVOT = 1e-10  # of its diagonal: below that, the unknowns before it explain a regressor


@Kernel
def solve_ldl(start: int, stop: int, matrices: Floats, pivots: Floats, sides: Floats) -> None:
    """Overwrite `sides[n, systems]` with the solutions, by LDL' in the lower triangle of `matrices[n, n, systems]`.

    The matrices may be singular: an unknown that adds nothing to those before it is set to zero.
    """
    size = sides.shape[0]
    for j in range(size):
        for s in span(start, stop):
            pivots[j, s] = matrices[j, j, s]
        for k in range(j):
            for s in span(start, stop):
                pivots[j, s] -= matrices[j, k, s] * matrices[j, k, s] * pivots[k, s]
                sides[j, s] -= matrices[j, k, s] * sides[k, s]
        for s in span(start, stop):
            useful = pivots[j, s] > _LEAST_PIVOT * matrices[j, j, s]
            pivots[j, s] = pivots[j, s] if useful else 0.0
            matrices[j, j, s] = 1.0 / pivots[j, s] if useful else 0.0
        for i in range(j + 1, size):
            for k in range(j):
                for s in span(start, stop):
                    matrices[i, j, s] -= matrices[i, k, s] * matrices[j, k, s] * pivots[k, s]
            for s in span(start, stop):
                matrices[i, j, s] *= matrices[j, j, s]
    for j in range(size - 1, -1, -1):
        for s in span(start, stop):
            sides[j, s] *= matrices[j, j, s]
        for i in range(j + 1, size):
            for s in span(start, stop):
                sides[j, s] -= matrices[i, j, s] * sides[i, s]
