"""What is owed, after collateral, when a netting set is closed out."""

from collections.abc import Callable

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.backend import Backend
from xvalib.layers.collateral.interfaces import ImLayer, MtmLayer
from xvalib.layers.collateral.variation import VariationMargin
from xvalib.models.timeline import Timeline
from xvalib.simulation.block import Block
from xvalib.simulation.groups import Group
from xvalib.simulation.plans import Plans

POSTED, RECEIVED = 0, 1


class Closeout:
    def __init__(
        self, mtm: MtmLayer, unpaid: Callable[[Block, Group, int], Floats], vm: VariationMargin, im: ImLayer,
        timeline: Timeline, backend: Backend,
    ) -> None:  # fmt: skip
        self._mtm, self._unpaid, self._vm, self._im = mtm, unpaid, vm, im
        self._timeline, self._backend = timeline, backend
        self._independent = Plans(self._independent_amount)

    def debt(self, block: Block, group: Group, index: int) -> Floats:
        """What the counterparty owes beyond the variation margin of the last call that was met."""
        balance = self._vm.balance(block, group, self._timeline.lagged(index, group.lag))
        debt = self._mtm.value(block, group, index)
        if group.has_unpaid:
            debt = debt + self._unpaid(block, group, index)
        return debt if balance is None else debt - balance

    def exposure(self, block: Block, group: Group, index: int) -> Floats:
        """The bank's, to the counterparty."""
        return self.uncovered(self.debt(block, group, index), block, group, index, RECEIVED)

    def negative_exposure(self, block: Block, group: Group, index: int) -> Floats:
        """The counterparty's, to the bank."""
        return self.uncovered(-self.debt(block, group, index), block, group, index, POSTED)

    def uncovered(self, debt: Floats, block: Block, group: Group, index: int, side: int) -> Floats:
        margins = self._im.margins(block, group, self._timeline.lagged(index, group.lag))
        for cover in (None if margins is None else margins[side], self._independent(group, side)):
            if cover is not None:
                debt = debt - cover
        return np.maximum(debt, 0.0)

    def _independent_amount(self, group: Group, side: int) -> Floats | None:
        amounts = np.maximum(group.terms("independent_amount") * (1 if side == RECEIVED else -1), 0.0)
        return self._backend.put(amounts[:, None]) if amounts.any() else None
