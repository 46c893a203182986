"""An exercise date whose value of waiting has been fitted, and what can be said of it from an earlier time."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.lookahead import RATE_REACH, Ahead, expect_ahead
from xvalib.pricing.stopping.paths import StoppingStep
from xvalib.pricing.stopping.problem import StoppingProblem
from xvalib.pricing.stopping.solution import Surface
from xvalib.pricing.stopping.surfaces import index_slopes, read, tables_of

_REACH = 6.0  # deviations either side
_NODES_APART = 0.03, 0.3  # deviations: at least and at most
_ROOT_3 = 3**0.5  # the outer nodes of Gauss and Hermite's rule of three


class Decision(NamedTuple):
    problem: StoppingProblem
    payoffs: Surface
    continuation: Surface
    detail: float  # the width in the index of the narrowest feature of `continuation`

    def choices(self, drivers: Floats) -> tuple[Floats, Floats]:
        """The payoff, and the value of waiting."""
        index = self.problem.index(drivers)
        continuation = np.maximum(read(self.continuation, self.problem, drivers, index), 0.0)
        return read(self.payoffs, self.problem, drivers, index), continuation

    def value(self, drivers: Floats) -> Floats:
        return np.maximum(*self.choices(drivers))

    def expectation(self, step: StoppingStep, drivers: Floats) -> Floats:
        """Of the discounted value, by quadrature, from the start of a step to this date."""
        names = self.problem.names
        deviation = np.sqrt(max(step.covariance.diagonal()[: max(names, 1)].max(), 1e-300))
        apart = min(max(self.detail / deviation, _NODES_APART[0]), _NODES_APART[1])
        half = int((_REACH + deviation * bool(names)) / apart)
        nodes, out = np.linspace(-half * apart, half * apart, 2 * half + 1), np.empty(drivers.shape[1])
        weights = np.exp(-(nodes**2) / 2)
        tables, covariance = (
            (tables_of(self.payoffs), tables_of(self.continuation)),
            np.ascontiguousarray(step.covariance),
        )
        ahead = Ahead(*tables, names, self.continuation.scale, RATE_REACH, covariance)
        expect_ahead(ahead, np.ascontiguousarray(step.expected(drivers).T), nodes, weights / weights.sum(), out)
        return out * step.discount(drivers)

    def hedge(self, step: StoppingStep, before: Floats, after: Floats) -> Floats:
        """A control variate: most of the surprise in the value over a step. Its mean is zero however poor the fit."""
        expected = step.expected(before)
        noise, slopes = (
            after - expected,
            index_slopes(self.problem, expected if self.problem.names > 1 else expected[:, :1]),
        )
        loads = np.dot(step.covariance, slopes)
        variance = (loads * slopes).sum(axis=0)
        per_deviation = (variance > 1e-18) / np.sqrt(np.maximum(variance, 1e-18))
        loads, shock = loads * per_deviation, (noise * slopes).sum(axis=0) * per_deviation
        down, middle, up = (self.value(expected + side * loads) for side in (-_ROOT_3, 0.0, _ROOT_3))
        out = (up - down) / (2 * _ROOT_3) * shock + (up + down - 2 * middle) / 6 * (shock**2 - 1)
        if self.continuation.scale:
            bump = np.sqrt(max(step.covariance[-1, -1], 1e-18))
            expected[-1] += bump
            out += (self.value(expected) - middle) / bump * (noise[-1] - loads[-1] * shock)
        return out
