"""What default and funding cost an option's holder, after Arregui, Leitao, Salvador and Vázquez (2024).

An option's value has one sign. So the nonlinear equation of the risky close-out is linear along its solution, and each
step's fixed point is found exactly: it is a discount. The discounted clean value is a martingale between two exercise
dates, so the integral in the clean close-out is exact too.
"""

from dataclasses import dataclass

import numpy as np

from xvalib.arrays import Floats
from xvalib.market.curves import Curve, accrued
from xvalib.models.credit import Obligor
from xvalib.settings import Spread, TermSpread


@dataclass(frozen=True)
class Parties:
    holder: Obligor
    writer: Obligor
    funding_spread: Spread  # the holder's
    joint: tuple[Curve, ...] = ()  # of the shocks that contain both, which each one's own curve counts


class RiskyCloseout(Parties):
    """The costs if a default is closed out at the risky value."""

    def over(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        lost = (1 - self.writer.recovery) * (self.writer.survival.log_at(ends) - self.writer.survival.log_at(starts))
        return np.exp(lost - accrued(self.funding_spread, starts, ends)), np.zeros(len(starts))


class CleanCloseout(Parties):
    """The costs if a default is closed out at the clean value."""

    def over(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        pillars = self.funding_spread.days if isinstance(self.funding_spread, TermSpread) else ()
        curves = self.holder.survival, self.writer.survival, *self.joint
        knots = np.unique(np.concatenate([starts, ends, pillars, *(curve.days for curve in curves)]))
        holder, writer, *joint = (curve.log_at(knots) for curve in curves)
        holder = holder - sum(joint)  # a joint default is the writer's, and pays its recovery
        both = np.exp(holder + writer)
        hazard = np.maximum(-np.diff(holder + writer), 1e-300)
        paid = -np.diff(holder + self.writer.recovery * writer) - accrued(self.funding_spread, knots[:-1], knots[1:])
        to_come = np.append((both[:-1] * paid * -np.expm1(-hazard) / hazard)[::-1].cumsum()[::-1], 0.0)
        first, last = knots.searchsorted(starts), knots.searchsorted(ends)
        return both[last] / both[first], (to_come[first] - to_come[last]) / both[first]
