"""The rule's bumps to curves, spots and volatilities."""

from dataclasses import dataclass
from datetime import date
from typing import ClassVar

import numpy as np

from xvalib.arrays import Ints
from xvalib.market.curves import DAYS_PER_YEAR, Curve
from xvalib.market.dates import add_months, parse_tenor
from xvalib.regulatory.sa_cva import ALL, rule_for
from xvalib.snapshot.bumping import with_rates_added
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.quotes import Quote
from xvalib.studies.risk.bumps import Bump


def tenor_days(as_of: date, table: str) -> Ints:
    """Return the day of each tenor that a table of the rule has."""
    return np.array([(parse_tenor(each).after(as_of) - as_of).days for each in rule_for(table)["tenors"]])


@dataclass(frozen=True)
class RelativeBump(Bump):
    """A rise of all the spots, or all the volatilities, of a bucket by the same share of themselves."""

    step: float
    linear_share: ClassVar[float] = 0.01

    def moved_quotes(self, share: float) -> tuple[Quote, ...]:
        return tuple(each.bumped(share * self.step * each.value) for each in self.quotes)


@dataclass(frozen=True)
class AddedBump(Bump):
    """A rise of all a currency's quoted inflation rates by the same amount."""

    step: float

    def moved_quotes(self, share: float) -> tuple[Quote, ...]:
        return tuple(each.bumped(share * self.step) for each in self.quotes)


@dataclass(frozen=True)
class TenorBump(Bump):
    """A rise of the zero rates of some curves: in parallel, or at one of the rule's tenors, which is its `bucket`.

    The rise is linear between tenors and flat beyond the ends, whatever pillars a curve has. Its `quotes` only name
    the curves and the tenor.
    """

    step: float

    def added(self, as_of: date, share: float = 1.0) -> Curve:
        """Return what multiplies the discount factors."""
        knots = tenor_days(as_of, "rates")
        if self.bucket == ALL:
            return Curve(knots[:1], -share * self.step * knots[:1] / DAYS_PER_YEAR)
        months = range(1, 12 * (int(knots[-1] / DAYS_PER_YEAR) + 1))  # and so past the last tenor
        days = np.array([(add_months(as_of, each) - as_of).days for each in months])
        shape = np.interp(days, knots, [each == self.bucket for each in rule_for("rates")["tenors"]])
        return Curve(days, -share * self.step * shape * days / DAYS_PER_YEAR)

    def _moved(self, inputs: Inputs, share: float) -> Inputs:
        added = self.added(inputs.as_of, share)
        return with_rates_added(inputs, {each.factor: added for each in self.quotes})
