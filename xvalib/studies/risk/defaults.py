"""The jump to default of each counterparty: the book that is left after it, and its rows of the sensitivities."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from xvalib.arrays import Ints
from xvalib.errors import Diagnostics
from xvalib.estimators.means import Batches
from xvalib.layers.evaluation.default_today import DefaultLoss
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.resolve import resolve_trades
from xvalib.snapshot.shifts.scenario import names_behind
from xvalib.snapshot.snapshot import Snapshot
from xvalib.studies.risk.bumps import PARALLEL
from xvalib.studies.risk.choices import JUMP_TO_DEFAULT, LOSS, NET_LOSS
from xvalib.studies.risk.names import CreditNames
from xvalib.studies.risk.table import Label, Sensitivity


class Survivors:
    """What each counterparty's default takes out of the book: its netting sets, and any CDS or bond on it."""

    def __init__(self, inputs: Inputs, snapshot: Snapshot) -> None:
        self._inputs, self._snapshot, self._own = inputs, snapshot, CreditNames(inputs).own_sets
        numbers = {terms.name: n for n, terms in enumerate(inputs.netting_sets)}
        self._holders = defaultdict[str, set[int]](set)
        for trade in snapshot.trades:
            for name in names_behind(trade):
                self._holders[name].add(numbers[trade.netting_set])

    def own_sets(self, name: str) -> Ints:
        return np.array(self._own[name], dtype=np.int64)

    def holders(self, name: str) -> Ints:
        """Return the other counterparties' netting sets that hold a CDS or a bond on this one."""
        return np.array(sorted(self._holders[name].difference(self._own[name])), dtype=np.int64)

    def without_trades_on(self, names: Collection[str]) -> Inputs:
        """Return the inputs with all their netting sets, and no CDS or bond on these names."""
        if not (gone := {name for name in names if self._holders[name]}):
            return self._inputs
        snapshot = self._snapshot.select(lambda trade: gone.isdisjoint(names_behind(trade)))
        book = resolve_trades(snapshot.trades, snapshot.agreements, snapshot.reference_data(), Diagnostics())
        return replace(self._inputs, book=book)


def label_of(name: str) -> Label:
    return Label(JUMP_TO_DEFAULT, name, PARALLEL, None, True)


def loss_rows(name: str, loss: DefaultLoss, cva: Sensitivity | None) -> list[Sensitivity]:
    """Return the loss on a default today, which is exact; and that net of the change in CVA, if there is one."""
    sets = np.array([*loss.closeouts, *loss.jumps], dtype=np.int64)
    amounts = np.array([*loss.closeouts.values(), *loss.jumps.values()])[:, None]
    rows = [Sensitivity(LOSS, label_of(name), Batches(np.tile(amounts, 2), np.ones(2, dtype=np.int64)), sets)]
    if cva is not None and cva.sets is not None:
        sums, sizes = cva.change
        net = Batches(np.vstack([amounts * sizes, sums]), sizes)
        rows.append(Sensitivity(NET_LOSS, label_of(name), net, np.append(sets, cva.sets)))
    return rows
