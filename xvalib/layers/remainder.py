"""The payoffs that backward regressions are fitted to."""

from collections.abc import Callable

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.machine import Machine
from xvalib.models.timeline import Timeline

Weights = Callable[[int], tuple[Floats, Floats]]  # by row: of the next grid date's flow, and of all later flows

_EARLY_DAYS, _EARLY_SHARE = 366, 0.25


class Remainder:
    """All that falls after a date, summed along each path and discounted to today.

    Regressing on these sums, and not on the next date's fit, keeps the errors of the fits from piling up. The first
    dates are the exception: the market has hardly moved there, so the noise of the sums would drown what it explains.
    """

    def __init__(
        self, machine: Machine, timeline: Timeline, shape: tuple[int, int], weights: Weights,
        controls: Floats | None = None,
    ) -> None:  # fmt: skip
        """`controls` is to hold, for each date that the sums are seen from, a part of mean zero to add to them."""
        self._flows, self._later = machine.columns(*shape), machine.columns(*shape)
        self._timeline, self._weights, self._controls = timeline, weights, controls

    def seen_from(self, index: int) -> Callable[[int], Floats]:
        """Row by row, from a stop before the grid date that was last stepped to."""
        next_flow, later = self._weights(index)

        def sums(row: int) -> Floats:
            plain = next_flow[row] * self._flows[row] + later[row] * self._later[row]
            return plain if self._controls is None else plain + self._controls[row]

        return sums

    def step_to(self, index: int, flows: Floats, discount: Floats, fitted: Callable[[], Floats]) -> None:
        """Move back to a grid date, and take in its flows."""
        days = self._timeline.days
        if index == self._timeline.last:
            self._later.fill(0.0)
        elif days[index] <= min(_EARLY_DAYS, _EARLY_SHARE * days[-1]):
            np.multiply(fitted(), discount, out=self._later)
        else:
            seen = self.seen_from(index)
            for row in range(len(flows)):
                self._later[row] = seen(row)
        np.multiply(flows, discount, out=self._flows)
