"""The steps of a stopping problem, and stratified paths along them."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, helmert
from scipy.special import ndtri

from xvalib.arrays import Floats
from xvalib.models.gaussian import lower_root
from xvalib.pricing.stopping.problem import StoppingProblem

_BITS = 30


class StoppingStep(NamedTuple):
    """One of `DriverSteps`, for drivers that are `[drivers, paths]`."""

    matrix: Floats
    shift: Floats
    covariance: Floats
    log_discount: float
    rate_weights: Floats

    def expected(self, drivers: Floats) -> Floats:
        return np.dot(self.matrix, drivers) + self.shift[:, None]

    def discount(self, drivers: Floats) -> Floats:
        if not self.rate_weights[-1]:
            return np.exp(np.full(1, self.log_discount))
        return np.exp(self.log_discount + self.rate_weights[-1] * drivers[-1])


def steps_between(problem: StoppingProblem, starts: Floats, ends: Floats) -> list[StoppingStep]:
    return [StoppingStep(*parts) for parts in zip(*problem.steps(starts, ends), strict=True)]


def safe_root(covariances: Floats) -> Floats:
    """Return Cholesky factors of computed covariances, in which a variance that should be zero may be rounding."""
    total = np.abs(covariances.trace(axis1=-2, axis2=-1))[..., None, None]
    return lower_root(covariances + 1e-10 * total * np.eye(covariances.shape[-1]))


@cache
def even_normals(size: int, least: int) -> Floats:
    """Return at least so many well spread points, `[size, points]`, with a standard normal's first three moments."""
    from scipy.stats.qmc import Sobol  # slow to import

    half = ndtri(Sobol(size, seed=0).random_base2((max(least, 2 * size + 2) - 1).bit_length() - 1)).T
    values, vectors = np.linalg.eigh(half @ half.T / half.shape[1])
    half = vectors / np.sqrt(values) @ vectors.T @ half
    return np.hstack([half, -half])


def walk(
    problem: StoppingProblem, steps: list[StoppingStep], sets: int, paths: int, random: np.random.Generator
) -> Iterator[Floats]:
    """Yield the drivers today and at each exercise date, `[drivers, sets * paths]`, on independent sets of paths.

    At each step the paths are ranked, and take the points of a freshly shifted Sobol sequence in that order, as in the
    array-RQMC of L'Ecuyer, Lécot and Tuffin. Each path has the exact distribution, and neighbours get well spread
    shocks. The rank is by earlier draws, not by prices, so that a bumped market gets the same random numbers.
    """
    from scipy.stats.qmc import Sobol  # slow to import

    size, power = problem.size, (paths - 1).bit_length()
    points = [Sobol(size, bits=_BITS, seed=random).random_base2(power)[:paths].T for _ in range(sets)]
    words = (np.stack(points, axis=1) * 2**_BITS).astype(np.int32)
    # The first coordinate, which is ranked, moves all the equities together.
    names = problem.names
    turn = block_diag(helmert(names, full=True), np.eye(size - names)) if names > 1 else np.eye(size)
    roots = turn.T @ safe_root(turn @ np.array([step.covariance for step in steps]) @ turn.T)
    drivers, ranked = problem.means(0.0)[:, None].repeat(sets * paths, axis=1), np.zeros(sets * paths)
    order = np.arange(sets * paths)
    normals, firsts = np.empty_like(drivers), order[::paths, None]
    yield drivers
    for step, root, days in zip(steps, roots, np.diff(problem.times, prepend=0.0), strict=True):
        shifted = words ^ random.integers(2**_BITS, size=(size, sets, 1), dtype=np.int32)
        for row, drawn in zip(normals, ndtri((shifted.reshape(size, -1) + 0.5) / 2**_BITS), strict=True):
            row[order] = drawn
        drivers = step.expected(drivers) + np.dot(root, normals)
        yield drivers
        ranked = ranked * step.matrix[0, 0] + np.sqrt(days) * normals[0]
        order = (ranked.reshape(sets, paths).argsort(axis=1) + firsts).ravel()
