"""The payoffs that backward regressions are fitted to."""

from collections.abc import Callable

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.machine import Machine


class Remainder:
    """All that falls after a date, summed along each path and discounted to today.

    Regressing on these sums, and not on the next date's fit, keeps the errors of the fits from piling up.
    `weights(index)` gives, for each row, the weight of the next grid date's flow and that of all later flows.
    """

    def __init__(self, machine: Machine, rows: int, paths: int, weights: Callable[[int], tuple[Floats, Floats]]):
        self._flows, self._later = machine.columns(rows, paths), machine.columns(rows, paths)
        self._weights = weights

    def seen_from(self, index: int) -> Callable[[int], Floats]:
        """Row by row, from a stop before the grid date that was last stepped to."""
        next_flow, later = self._weights(index)
        return lambda row: next_flow[row] * self._flows[row] + later[row] * self._later[row]

    def step_to(self, index: int, flows: Floats, discount: Floats, *, last: bool) -> None:
        """Move back to a grid date, and take in its flows."""
        if not last:
            seen = self.seen_from(index)
            for row in range(len(flows)):
                self._later[row] = seen(row)
        np.multiply(flows, discount, out=self._flows)
