"""Who holds whose credit, and so which names' spreads can move in one revaluation and still be told apart."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import count

import numpy as np

from xvalib.arrays import Bools, Ints
from xvalib.market.curves import Curve
from xvalib.products.trade import Issuer
from xvalib.snapshot.bumping import product_of
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.snapshot import Snapshot
from xvalib.studies.rebooking import rebooked
from xvalib.studies.risk.sa_cva.spreads import HazardMove


class Holdings:
    """A name's spread is a counterparty's in its own netting sets, and a reference name's in those of the others."""

    def __init__(self, snapshot: Snapshot, inputs: Inputs, covered: Bools) -> None:
        self._snapshot, self._inputs, sets = snapshot, inputs, inputs.netting_sets
        self._own, self._cds, self._bonds = (defaultdict[str, set[int]](set) for _ in range(3))  # sets, by name
        self._tied, numbers = defaultdict[str, set[str]](set), {each.name: n for n, each in enumerate(sets)}
        self._ends: dict[str, int] = {}  # the last day of any CDS on a name
        for n, terms in enumerate(sets):
            self._own[terms.counterparty].add(n)
        for contract in inputs.book.contracts:
            for name in contract.credit_names * bool(covered[n := int(inputs.book.netting_set[contract.trade])]):
                self._cds[name].add(n)
                self._ends[name] = max(self._ends.get(name, 0), contract.last_day())
                self._tied[name].add(sets[n].counterparty)
                self._tied[sets[n].counterparty].add(name)
        for trade in snapshot.trades:
            for name in trade.issuers * bool(covered[numbers[trade.netting_set]]):
                self._bonds[name].add(numbers[trade.netting_set])

    def own_sets(self, names: Iterable[str]) -> Ints:
        return _union(self._own, names)

    def cds_sets(self, names: Iterable[str]) -> Ints:
        """Return the covered netting sets that hold a CDS on any of the names."""
        return _union(self._cds, names)

    def bond_sets(self, names: Iterable[str]) -> Ints:
        return _union(self._bonds, names)

    def apart(self, names: Iterable[str]) -> list[list[str]]:
        """Return the names in a few groups, in each of which no name's netting set holds a CDS on another."""
        places, groups = dict[str, int](), dict[int, list[str]]()
        for name in names:
            taken = {places.get(other) for other in self._tied[name]}
            places[name] = next(n for n in count() if n not in taken)
            groups.setdefault(places[name], []).append(name)
        return list(groups.values())

    def moved_defaults(self, move: HazardMove) -> float:
        """Return about how many defaults the move adds to a path, within the lives of the CDS on its names."""
        return sum(-float(curve.log_at(self._ends[name])) for name, curve in move.curves(self._inputs.as_of).items())

    def credit_factors(self, names: Iterable[str]) -> set[str]:
        """Return the CIR factors with a volatility that drive these names' own or common shocks."""
        credit, names = self._inputs.credit, set(names)
        drivers = [each.driver for name, each in credit.obligors.items() if name in names]
        drivers += [each.driver for each in credit.shocks if not names.isdisjoint(each.members)]
        moving = {each.name for each in self._inputs.dynamics.intensities if each.is_stochastic}
        return {each.factor for each in drivers if each} & moving

    def others_in(self, sets: Ints, names: Collection[str]) -> set[str]:
        """Return the counterparties of these netting sets, and the names of their CDS that are not among `names`."""
        chosen = set(sets.tolist())
        held = {name for name, own in self._cds.items() if name not in names and not chosen.isdisjoint(own)}
        return held | {self._inputs.netting_sets[n].counterparty for n in chosen}

    def with_bonds_on(self, added: dict[str, Curve], sets: Ints) -> Inputs:
        """Return the inputs with just these sets' trades, whose bonds' issuers survive with these multiples."""
        snapshot, data = self._snapshot, self._snapshot.reference_data()

        def issuer(name: str) -> Issuer | None:
            found = data.issuer(name)
            return (
                found._replace(survival=product_of(found.survival, added[name])) if found and name in added else found
            )

        names = {self._inputs.netting_sets[n].name for n in sets}
        trades = [each for each in snapshot.trades if each.netting_set in names]
        return rebooked(self._inputs, snapshot, trades, replace(data, issuer=issuer))


def _union(sets: dict[str, set[int]], names: Iterable[str]) -> Ints:
    return np.array(sorted(set[int]().union(*(sets.get(name, ()) for name in names))), dtype=np.int64)
