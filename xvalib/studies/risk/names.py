"""What each credit name bears on, so that work for one name does not grow with the number of names."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from xvalib.arrays import Ints
from xvalib.models.credit import Credit, Shock
from xvalib.snapshot.inputs import Inputs


class CreditNames:
    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self.obligors = inputs, inputs.credit.obligors
        self.own_sets = defaultdict[str, list[int]](list)  # by counterparty
        for n, terms in enumerate(inputs.netting_sets):
            self.own_sets[terms.counterparty].append(n)
        self._holders = defaultdict[str, list[int]](list)
        for contract in inputs.book.contracts:
            for name in contract.credit_names:
                self._holders[name].append(int(inputs.book.netting_set[contract.trade]))
        self._shocks, self._driven = defaultdict[str, list[Shock]](list), defaultdict[str, list[str]](list)
        for shock in inputs.credit.shocks:
            for member in shock.members:
                self._shocks[member].append(shock)
        for name, obligor in self.obligors.items():
            for driver in filter(None, [obligor.driver, *(shock.driver for shock in self._shocks[name])]):
                self._driven[driver.factor].append(name)

    def reach(self, names: Iterable[str]) -> Ints:
        """Return the netting sets whose CVA, DVA, MVA and the like can depend on these names' credit, in order."""
        if self._inputs.credit.bank_name in (names := set(names)):
            return np.arange(len(self._inputs.netting_sets))
        return np.unique([n for name in names for n in (*self.own_sets[name], *self._holders[name])]).astype(np.int64)

    def driven_by(self, factor: str) -> list[str]:
        """Return the names whose own or common shocks follow a CIR factor."""
        return self._driven[factor]

    def alone(self, names: Iterable[str]) -> Inputs:
        """Return inputs with just these names' credit, on which a bump to it is quick to fit."""
        inputs, obligors = self._inputs, {name: self.obligors[name] for name in names}
        shocks = {shock.name: shock for name in obligors for shock in self._shocks[name]}
        own = tuple(replace(each, members=self._members(each, obligors)) for each in shocks.values())
        spreads = {name: fit for name in obligors if (fit := inputs.calibration.cds_spreads.get(name))}
        calibration = replace(inputs.calibration, cds_spreads=spreads)
        return replace(inputs, credit=Credit(obligors, own, None), calibration=calibration)

    def _members(self, shock: Shock, names: Iterable[str]) -> tuple[str, ...]:
        return tuple(name for name in names if any(each is shock for each in self._shocks[name]))
