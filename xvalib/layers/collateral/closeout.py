"""Variation margin, and what is owed after all collateral when a netting set is closed out."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.accruals import positive_parts
from xvalib.kernels.backend import Backend
from xvalib.kernels.margin import CallTerms, call_margin
from xvalib.layers.collateral.gross import GrossClaims
from xvalib.layers.collateral.interfaces import ImLayer, MtmLayer
from xvalib.pricing.observables import MarketObservables
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.scenarios import Scenarios

POSTED, RECEIVED = 0, 1


class VariationMargin:
    """The balance of variation margin, which is positive when the bank holds it. It is cash of the CSA's currency."""

    def __init__(
        self, mtm: MtmLayer, last_payments: Ints, scenarios: Scenarios, observables: MarketObservables
    ) -> None:
        self.mtm, self._last_payments, self._observables = mtm, last_payments, observables
        self.timeline, self.backend, model = scenarios.timeline, scenarios.backend, scenarios.model
        places = {"": 0} | {factor.currency: n for n, factor in enumerate(model.factors[: model.rates])}
        self._currencies = PlanCache(
            lambda group: self.backend.put(np.array([places[each.csa_currency] for each in group.sets]))
        )
        self._calls, self._terms = PlanCache(self.timeline.calls), PlanCache(self._call_terms)

    def balance(self, block: Block, group: MporGroup, index: int, valued_on: int | None = None) -> Floats | None:
        """Return `cash` in the base currency, `[sets, paths]`, at the spot of that day or of the date `valued_on`."""
        cash = self.cash(block, group, index)
        if cash is None or not group.has_foreign_cash:
            return cash
        return cash * self.cash_rates(block, group, index if valued_on is None else valued_on)

    def cash_rates(self, block: Block, group: MporGroup, index: int) -> Floats:
        """Return the value of a unit of each set's collateral, in the base currency. Shape `[sets, paths]`."""
        return self._observables.exchange_rates(block, index).take(self._currencies(group), axis=0)

    def cash(self, block: Block, group: MporGroup, index: int) -> Floats | None:
        """Return the balance after that day's call, `[sets, paths]`. With a minimum transfer, ask in date order."""
        if not group.has_vm:
            return None
        return block.recall(group.label("vm"), index, lambda: self._after_call(block, group, index))

    def _after_call(self, block: Block, group: MporGroup, index: int) -> Floats:
        before = None
        if index and group.has_minimums:
            calls, name = self._calls(group.mpor_days), group.label("vm")
            first = (end := int(calls.searchsorted(index))) - 1
            while first and not block.knows(name, int(calls[first])):
                first -= 1
            for call in calls[first:end].tolist():  # in date order: a year of daily calls is too deep to recurse
                before = self.cash(block, group, call)
        values = self.mtm.value(block, group, index)
        if group.has_foreign_cash:
            values = values / self.cash_rates(block, group, index)
        balances = self.backend.empty(*values.shape)
        terms = self._terms(group, index)
        self.backend.launch(call_margin, block.size, terms, values, values if before is None else before, balances)
        if index == 0 and group.given_balances.any():
            given = np.flatnonzero([each.csa != "none" and each.initial_collateral is not None for each in group.sets])
            balances[self.backend.put(given)] = self.backend.put(group.terms("initial_collateral")[given, None])
        return balances

    def target(self, group: MporGroup, index: int, values: Floats) -> Floats:
        """Return the balance that the thresholds alone would have the bank hold. Shape `[sets, paths]`."""
        terms = self._terms(group, index)
        return np.maximum(values - terms[0][:, None], 0.0) - np.maximum(-values - terms[1][:, None], 0.0)

    def minimums_apply(self, group: MporGroup, index: int) -> Bools:
        """Return, for each set, whether a call on that date can leave the balance off its target."""
        trading = self._last_payments[group.members] > self.timeline.days[index]
        after_last = np.array([each.mta_at_end == "applies" for each in group.sets])
        return (group.terms("mta_receive") + group.terms("mta_post") > 0) & (trading | after_last)

    def _call_terms(self, group: MporGroup, index: int) -> CallTerms:
        return self.backend.put(call_terms(group, self.minimums_apply(group, index) & (index > 0)))


def call_terms(group: MporGroup, with_minimums: Bools | bool) -> CallTerms:
    """Return the terms of a call, with the minimum transfer amounts of some or all of the sets."""
    sides = "receive", "post"
    active = [[each.csa in ("bilateral", side) for each in group.sets] for side in sides]
    thresholds = np.where(active, [group.terms(f"threshold_{side}") for side in sides], np.inf)
    minimums = [group.terms(f"mta_{side}") * with_minimums for side in sides]
    return CallTerms._make([*thresholds, *minimums, group.terms("rounding")])


class Exposures(ABC):
    """What is owed at a close-out after all collateral, whatever day the close-out is on."""

    def __init__(self, backend: Backend) -> None:
        self.backend, self._independent = backend, PlanCache(self._independent_amount)

    @abstractmethod
    def net_value(self, block: Block, group: MporGroup, index: int) -> Floats:
        """Return what the counterparty owes beyond the variation margin of the last call met. `[sets, paths]`."""

    @abstractmethod
    def margins_held(self, block: Block, group: MporGroup, index: int) -> Floats | None:
        """Return the initial margin of that call, posted and received. Shape `[2, sets, paths]`."""

    @abstractmethod
    def netting_benefit(self, block: Block, group: MporGroup, index: int) -> Floats | None:
        """Return what the close-out loses for lack of netting, `[sets, paths]`; None if all the group's sets net."""

    def exposure(self, block: Block, group: MporGroup, index: int) -> Floats:
        """Return the bank's exposure to the counterparty, after all collateral. Shape `[sets, paths]`."""
        return self.uncovered(self.net_value(block, group, index), block, group, index, RECEIVED)

    def negative_exposure(self, block: Block, group: MporGroup, index: int) -> Floats:
        """Return the counterparty's exposure to the bank, after all collateral. Shape `[sets, paths]`."""
        return self.uncovered(self.net_value(block, group, index), block, group, index, POSTED, -1.0)

    def claim(self, net_value: Floats, block: Block, group: MporGroup, index: int) -> Floats:
        """Return a net value; for a set that does not net, the sum of the positive parts of its trades' values."""
        if (benefit := self.netting_benefit(block, group, index)) is None:
            return net_value
        return np.where(benefit > 0, np.maximum(net_value, 0.0) + benefit, net_value)

    def uncovered(
        self, net_value: Floats, block: Block, group: MporGroup, index: int, side: int, sign: float = 1.0
    ) -> Floats:
        """Return the positive part of the `claim` on `sign * net_value`, less one side's margin and other cover."""
        if group.has_gross:
            net_value, sign = self.claim(sign * net_value, block, group, index), 1.0
        margins = self.margins_held(block, group, index)
        for cover in (None if margins is None else margins[side], self._independent(group, side)):
            if cover is not None:
                net_value = net_value - cover if sign > 0 else net_value + cover
        out = self.backend.empty(*net_value.shape)
        self.backend.launch(positive_parts, out.shape[1], sign, net_value, out)
        return out

    def _independent_amount(self, group: MporGroup, side: int) -> Floats | None:
        amounts = np.maximum(group.terms("independent_amount") * (1 if side == RECEIVED else -1), 0.0)
        return self.backend.put(amounts[:, None]) if amounts.any() else None


class Closeout(Exposures):
    """A close-out of all the paths on one date."""

    def __init__(
        self, vm: VariationMargin, im: ImLayer, unpaid: Callable[[Block, MporGroup, int], Floats], gross: GrossClaims
    ) -> None:
        super().__init__(vm.backend)
        self._vm, self._im, self._unpaid, self._gross = vm, im, unpaid, gross
        self.mtm, self.timeline = vm.mtm, vm.timeline

    def net_value(self, block: Block, group: MporGroup, index: int) -> Floats:
        balance = self._vm.balance(block, group, self.timeline.lagged(index, group.mpor_days), index)
        net_value = self.mtm.value(block, group, index)
        if group.has_unpaid:
            net_value = net_value + self._unpaid(block, group, index)
        return net_value if balance is None else net_value - balance

    def margins_held(self, block: Block, group: MporGroup, index: int) -> Floats | None:
        return self._im.margins(block, group, self.timeline.lagged(index, group.mpor_days))

    def netting_benefit(self, block: Block, group: MporGroup, index: int) -> Floats | None:
        return self._gross.netting_benefit(block, group, index)
