"""Where exercise begins, as a level of the index. The other drivers are at their means, or moved with the index."""

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.exercise import WORTHWHILE
from xvalib.pricing.stopping.problem import StoppingProblem
from xvalib.pricing.stopping.solution import Solution

_SCAN = np.linspace(-5.0, 5.0, 801)  # deviations


def boundary(problem: StoppingProblem, solution: Solution, times: Floats) -> Floats:
    """At some of the exercise times. NaN where waiting is better everywhere, or nowhere, within five deviations."""
    from scipy.interpolate import CubicSpline  # slow to import

    means, deviations = problem.means(times), np.sqrt(problem.covariances(times)[:, 0, 0])
    index = problem.index(means.T)[:, None] + deviations[:, None] * _SCAN
    levels = np.full(len(times), np.nan)
    for n, (time, points, intrinsic) in enumerate(zip(times, index, problem.intrinsic(times, index), strict=True)):
        continuation = np.zeros(len(points))
        if time < problem.times[-1]:
            surface, prices = solution.surface(float(time)), np.exp(means[n, : problem.names])
            shares = surface.tables[surface.powers :]
            table = surface.tables[0] + (prices / prices.sum())[: len(shares)] @ shares
            knots = surface.first + surface.spacing * np.arange(len(table))
            continuation = np.maximum(CubicSpline(knots, table)(np.clip(points, knots[0], knots[-1])), 0.0)
        inward = slice(None, None, 1 if intrinsic[-1] > intrinsic[0] else -1)  # from out of the money
        gains, points = (WORTHWHILE * intrinsic - continuation)[inward], points[inward]
        if first := int((gains > 0).argmax()):
            levels[n] = np.interp(0.0, gains[first - 1 : first + 1], points[first - 1 : first + 1])
    return np.exp(levels) if problem.names else levels
