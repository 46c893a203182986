"""Par CDS spreads at the rule's tenors, and the hedges' sensitivities.

A bump to one spread lowers the next hazard rate, which could then be negative. So it is the hazard rate between two
tenors that rises, and each name's Jacobian turns those changes into the changes by spread.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from xvalib.arrays import Floats
from xvalib.calibration.curves import QuotedCds
from xvalib.errors import Diagnostics
from xvalib.market.cds import buyer_weights
from xvalib.market.curves import DAYS_PER_YEAR, Curve
from xvalib.models.credit import Obligor
from xvalib.snapshot.bumping import with_hazards_added
from xvalib.snapshot.credit import from_hazard_rates, survival_curve
from xvalib.snapshot.entities import CvaHedge
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.snapshot import Snapshot
from xvalib.studies.risk.moves import Move
from xvalib.studies.risk.sa_cva.market import tenor_days

_SINGULAR = 1e-9  # of a Jacobian's largest singular value. A name that is all but sure to default has no later spread


@dataclass(frozen=True)
class HazardMove(Move):
    """A rise of some names' hazard rates, by one amount up to each of the rule's tenors. The last has no end."""

    added: tuple[tuple[str, tuple[float, ...]], ...] = ()

    def curves(self, as_of: date) -> dict[str, Curve]:
        """Return what multiplies each name's survival probabilities."""
        days = tenor_days(as_of, "counterparty").tolist()
        return {name: from_hazard_rates(days, list(rates)) for name, rates in self.added}

    def rest(self, inputs: Inputs, snapshot: Snapshot | None = None) -> Inputs:
        return with_hazards_added(inputs, self.curves(inputs.as_of))


class ParCds:
    """CDS from today in the base currency, with the conventions of the credit table's quotes."""

    def __init__(self, as_of: date, discount: Curve) -> None:
        self._as_of, self._discount, self.tenors = as_of, discount, tenor_days(as_of, "counterparty").tolist()
        self._legs, self._spans = dict[int, Floats](), dict[int, Floats]()

    def legs(self, obligor: Obligor, maturity: int) -> Floats:
        """Return the value of the protection and of a unit of spread, by the day of each survival. `[2, days]`."""
        if maturity not in self._legs:
            ends = ((0.0, 0.0), (1.0, 1.0))  # of the spread and the recovery
            self._legs[maturity] = np.array([buyer_weights(self._as_of, maturity, *e, self._discount) for e in ends])
        survival = obligor.survival.at(np.arange(maturity + 1))
        return np.asarray(self._legs[maturity] * survival * [[1 - obligor.recovery], [-1.0]])

    def at_par(self, obligor: Obligor, maturity: int) -> tuple[float, float, Floats]:
        """Return a CDS's par spread, its annuity, and the derivative of its buyer's value in each hazard rate."""
        if maturity not in self._spans:
            starts, ends = [0, *self.tenors[:-1]], [*self.tenors[:-1], np.inf]
            self._spans[maturity] = (np.clip(np.arange(maturity + 1)[:, None], starts, ends) - starts) / DAYS_PER_YEAR
        protection, premium = self.legs(obligor, maturity)
        spread = protection.sum() / (annuity := premium.sum())
        return spread, annuity, (spread * premium - protection) @ self._spans[maturity]

    def hazards_by_spread(self, obligor: Obligor) -> Floats:
        """Return the derivative of each hazard rate in each par spread, at the rule's tenors. `[hazards, spreads]`."""
        rows = [slopes / annuity for _, annuity, slopes in (self.at_par(obligor, day) for day in self.tenors)]
        return np.linalg.pinv(np.array(rows), rcond=_SINGULAR)


def obligors_of(names: Sequence[str], snapshot: Snapshot, inputs: Inputs) -> dict[str, Obligor]:
    """Return the curves of names of the credit table, which the book need not have. Raises InputError."""
    known, quotes, diagnostics = inputs.credit.obligors, snapshot.reference_data().credit.values, Diagnostics()
    discount = inputs.market.discount_curve(inputs.market.base_currency)
    for name in sorted(set(names) - known.keys()):
        if (survival := survival_curve(quotes[name], discount, inputs.as_of, diagnostics)) is not None:
            known[name] = Obligor(quotes[name].recovery, survival)
    diagnostics.raise_problems()
    return {name: known[name] for name in names}


class Hedges:
    """The bought protection, each at the spread at which it is worth nothing today."""

    def __init__(self, hedges: Sequence[CvaHedge], snapshot: Snapshot, inputs: Inputs) -> None:
        self._as_of, self._quotes = inputs.as_of, snapshot.reference_data().credit.values
        self._obligors = obligors_of([each.name for each in hedges], snapshot, inputs)
        self._cds = ParCds(inputs.as_of, inputs.market.discount_curve(inputs.market.base_currency))
        self._notionals = defaultdict[tuple[str, int], float](float)
        for each in hedges:
            self._notionals[each.name, (each.maturity - inputs.as_of).days] += each.notional
        self._par = {(name, day): self._cds.at_par(self._obligors[name], day) for name, day in self._notionals}

    def by_hazard(self) -> Mapping[str, Floats]:
        """Return the derivative of their value in each hazard rate of each of their names."""
        found = {name: np.zeros(len(self._cds.tenors)) for name in self._obligors}
        for key, notional in self._notionals.items():
            found[key[0]] += notional * self._par[key][2]
        return found

    def value(self, discount: Curve) -> float:
        """Return their value on another discount curve. Each name's spreads, or hazard rates, are held as quoted."""
        cds, quoted, obligors = ParCds(self._as_of, discount), QuotedCds(self._as_of, discount), dict(self._obligors)
        for name, obligor in obligors.items():
            if (quotes := self._quotes[name]).column == "cds_spread":
                fit = quoted.fit_of(obligor, np.array(quotes.values), quotes.standard)
                obligors[name] = replace(obligor, survival=quoted.refit(name, obligor, fit)[0])
        return sum(
            notional * float(cds.legs(obligors[name], day).sum(axis=1) @ [1.0, -self._par[name, day][0]])
            for (name, day), notional in self._notionals.items()
        )
