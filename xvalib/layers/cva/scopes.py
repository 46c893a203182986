"""Netting sets, counterparties and the bank, as sums of netting sets."""

from collections.abc import Callable

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import Estimates
from xvalib.kernels.reductions import Reductions
from xvalib.layers.machine import Machine
from xvalib.products.agreements import NettingSet

Summary = Callable[[Floats, Reductions], Estimates]

_SLAB = 2**16  # numbers summarised at a time


class Scopes:
    def __init__(self, netting_sets: tuple[NettingSet, ...]) -> None:
        parties: dict[str, list[int]] = {}
        for n, netting_set in enumerate(netting_sets):
            parties.setdefault(netting_set.counterparty, []).append(n)
        members = {("bank", "total"): tuple(range(len(netting_sets)))}
        members |= {("counterparty", name): tuple(parties[name]) for name in sorted(parties)}
        members |= {("netting_set", netting_set.name): (n,) for n, netting_set in enumerate(netting_sets)}
        self.keys = list(members)
        distinct = {each: n for n, each in enumerate(dict.fromkeys(members.values()))}
        self._sums, self._sum_of = list(distinct), [distinct[each] for each in members.values()]

    def summarise(self, by_set: Floats, machine: Machine, summary: Summary) -> Estimates:
        """A summary of each scope's total, from `[sets, paths]`."""
        paths = by_set.shape[1]
        rows = max(_SLAB // paths, 1)

        def slab(start: int) -> Estimates:
            sums = self._sums[start : start + rows]
            totals = machine.backend.zeros(len(sums), paths)
            for total, members in zip(totals, sums, strict=True):
                for member in members:
                    total += by_set[member]
            return summary(totals, machine.backend)

        parts = list(machine.map(slab, range(0, len(self._sums), rows)))
        return Estimates(*(np.concatenate(column)[self._sum_of] for column in zip(*parts, strict=True)))
