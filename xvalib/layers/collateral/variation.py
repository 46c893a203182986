"""Variation margin, positive when the bank holds it."""

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.margin import CallTerms, call_margin
from xvalib.layers.collateral.interfaces import MtmLayer
from xvalib.models.timeline import Timeline
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.plans import PlanCache


class VariationMargin:
    def __init__(self, mtm: MtmLayer, last_payments: Ints, timeline: Timeline, backend: Backend) -> None:
        self._mtm, self._last_payments, self._timeline, self._backend = mtm, last_payments, timeline, backend
        self._calls, self._terms = PlanCache(timeline.calls), PlanCache(self._call_terms)
        self._remembers = PlanCache(lambda group: any(each.mta_receive or each.mta_post for each in group.sets))

    def balance(self, block: Block, group: MporGroup, index: int) -> Floats | None:
        """Return the balance after that day's call, `[sets, paths]`. With a minimum transfer, ask in date order."""
        if not group.has_vm:
            return None
        return block.recall(group.label("vm"), index, lambda: self._after_call(block, group, index))

    def _after_call(self, block: Block, group: MporGroup, index: int) -> Floats:
        before = None
        if index and self._remembers(group):
            calls = self._calls(group.mpor_days)
            before = self.balance(block, group, int(calls[calls.searchsorted(index) - 1]))
        values = self._mtm.value(block, group, index)
        balances = self._backend.empty(*values.shape)
        terms = self._terms(group, index)
        self._backend.launch(call_margin, block.size, terms, values, values if before is None else before, balances)
        if index == 0:
            for row, netting_set in enumerate(group.sets):
                if netting_set.csa != "none" and netting_set.initial_collateral is not None:
                    balances[row] = netting_set.initial_collateral
        return balances

    def target(self, group: MporGroup, index: int, values: Floats) -> Floats:
        """Return the balance that the thresholds alone would have the bank hold. Shape `[sets, paths]`."""
        terms = self._terms(group, index)
        return np.maximum(values - terms[0][:, None], 0.0) - np.maximum(-values - terms[1][:, None], 0.0)

    def minimums_apply(self, group: MporGroup, index: int) -> Bools:
        """Return, for each set, whether a call on that date can leave the balance off its target."""
        trading = self._last_payments[group.members] > self._timeline.days[index]
        after_last = np.array([each.mta_at_end == "applies" for each in group.sets])
        return (group.terms("mta_receive") + group.terms("mta_post") > 0) & (trading | after_last)

    def _call_terms(self, group: MporGroup, index: int) -> CallTerms:
        with_minimums = self.minimums_apply(group, index) & (index > 0)
        receives = [each.csa in ("bilateral", "receive") for each in group.sets]
        posts = [each.csa in ("bilateral", "post") for each in group.sets]
        terms = CallTerms(
            np.where(receives, group.terms("threshold_receive"), np.inf),
            np.where(posts, group.terms("threshold_post"), np.inf),
            group.terms("mta_receive") * with_minimums,
            group.terms("mta_post") * with_minimums,
        )
        return self._backend.put(terms)
