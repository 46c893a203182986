"""What is owed, after collateral, when a netting set is closed out."""

from collections.abc import Callable

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.backend import Backend
from xvalib.layers.collateral.interfaces import ImLayer, MtmLayer
from xvalib.layers.collateral.variation import VariationMargin
from xvalib.models.timeline import Timeline
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.plans import PlanCache

POSTED, RECEIVED = 0, 1


class Closeout:
    def __init__(
        self, mtm: MtmLayer, unpaid: Callable[[Block, MporGroup, int], Floats], vm: VariationMargin, im: ImLayer,
        timeline: Timeline, backend: Backend,
    ) -> None:  # fmt: skip
        self._mtm, self._unpaid, self._vm, self._im = mtm, unpaid, vm, im
        self._timeline, self._backend = timeline, backend
        self._independent = PlanCache(self._independent_amount)

    def net_value(self, block: Block, group: MporGroup, index: int) -> Floats:
        """Return what the counterparty owes beyond the variation margin of the last call met. `[sets, paths]`."""
        balance = self._vm.balance(block, group, self._timeline.lagged(index, group.mpor_days))
        net_value = self._mtm.value(block, group, index)
        if group.has_unpaid:
            net_value = net_value + self._unpaid(block, group, index)
        return net_value if balance is None else net_value - balance

    def exposure(self, block: Block, group: MporGroup, index: int) -> Floats:
        """Return the bank's exposure to the counterparty, after all collateral. Shape `[sets, paths]`."""
        return self.uncovered(self.net_value(block, group, index), block, group, index, RECEIVED)

    def negative_exposure(self, block: Block, group: MporGroup, index: int) -> Floats:
        """Return the counterparty's exposure to the bank, after all collateral. Shape `[sets, paths]`."""
        return self.uncovered(-self.net_value(block, group, index), block, group, index, POSTED)

    def uncovered(self, net_value: Floats, block: Block, group: MporGroup, index: int, side: int) -> Floats:
        """Return the positive part of a net value, less one side's initial margin and independent amount."""
        margins = self._im.margins(block, group, self._timeline.lagged(index, group.mpor_days))
        for cover in (None if margins is None else margins[side], self._independent(group, side)):
            if cover is not None:
                net_value = net_value - cover
        return np.maximum(net_value, 0.0)

    def _independent_amount(self, group: MporGroup, side: int) -> Floats | None:
        amounts = np.maximum(group.terms("independent_amount") * (1 if side == RECEIVED else -1), 0.0)
        return self._backend.put(amounts[:, None]) if amounts.any() else None
