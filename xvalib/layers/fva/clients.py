"""What the bank's clients tie up in cash and in reserves, at a node."""

from collections.abc import Sequence

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.splines import Fit
from xvalib.kernels.accruals import Accrual, accrue
from xvalib.kernels.credit import NEVER, CounterpartyWeights, Pairs, zero_defaulted
from xvalib.layers.collateral.interfaces import Balances, CvaLayer
from xvalib.layers.tree.tree import Tree, unsecured_value
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup


class Clients:
    """Sums over the netting sets whose counterparties are alive.

    `capital` holds economic capital by grid date, as a fit on `risk_profile`, where it funds variation margin.
    """

    def __init__(self, tree: Tree, cva: CvaLayer, capital: dict[int, Fit] | None = None) -> None:
        self.tree, self.cva, self._capital = tree, cva, capital or {}
        self._fits = PlanCache(lambda index: tree.backend.put(self._capital[index]))
        self._open, self._at_risk = PlanCache(self._open_sets), PlanCache(self._default_weights)
        put, names = tree.backend.put, tree.defaults.names_of
        self._names = PlanCache(lambda group: put(Pairs(np.arange(len(group.sets)), names(group))))
        self._unweighted = PlanCache(
            lambda group: (put(group.members), put(np.ones((len(group.sets), 1))), put(np.zeros(len(group.sets))))
        )

    def balances(self, block: Block, index: int) -> Balances:
        """Return the bank's net funding position and its CVA + MVA, each `[paths]`, on a close-out date."""
        balances, timeline = self._before_capital(block, index), self.tree.timeline
        if timeline.integration and self._capital:  # which is known on fewer dates than the grid has
            date = min(self._capital, key=lambda each: abs(timeline.years(each, index)))
        else:
            date = index if timeline.on_grid(index) else timeline.previous_on_grid(index)
        if date in self._capital:
            capital = capital_from(self._fits(date), self.risk_profile(block, index), self.tree)
            return Balances(balances.net_funding - capital, balances.reserves, capital)
        return balances

    def unsecured(self, block: Block, end: int) -> Floats:
        """Return what surviving clients owe unsecured through the step that ends on a date, `[paths]`, as of then."""
        tree, total = self.tree, self.tree.backend.zeros(block.size)
        for group in tree.groups:
            tree.defaults.add_surviving(
                total, block, group, tree.steps.unsecured(block, group, end), tree.steps.date(end)
            )
        return total

    def net_funding(self, block: Block, end: int, before: Balances, after: Balances) -> Floats:
        """Return the net funding position through a step, `[paths]`, given the balances at its two ends."""
        tree, discount = self.tree, self.tree.scenarios.discount
        if not tree.timeline.integration:
            return after.net_funding
        growth = discount(block, tree.timeline.previous_on_grid(end)) / discount(block, end)
        return self.unsecured(block, end) - (before.cash * growth + after.cash) / 2

    def net_funding_by_set(self, block: Block, end: int) -> list[Floats]:
        """Return what each set ties up through a step, net of its reserves at the end: `[sets, paths]` by group."""
        tree, found = self.tree, []
        for group in tree.groups:
            parts = self.cva.parts(block, group, end)
            found.append(
                cash := tree.steps.unsecured(block, group, end) - (parts[0] if len(parts) == 1 else parts.sum(axis=0))
            )
            tree.backend.launch(
                zero_defaulted, block.size, self._names(group), block.default_dates, -1, tree.steps.date(end), cash
            )
        return found

    def accrue_by_set(self, totals: Floats, by_group: Sequence[Floats], rates: Floats) -> None:
        """Add each group's `[sets, paths]`, times `rates[paths]`, to their rows of `totals[all sets, paths]`."""
        for group, flows in zip(self.tree.groups, by_group, strict=True):
            rows, ones, zeros = self._unweighted(group)
            self.tree.backend.launch(accrue, len(rates), Accrual(rows, flows, ones, zeros, rates), totals, rates[:0])

    def _before_capital(self, block: Block, index: int) -> Balances:
        tree = self.tree
        unsecured, reserves = tree.backend.zeros(2, block.size)
        for group in tree.groups:
            tree.defaults.add_surviving(unsecured, block, group, unsecured_value(tree, block, group, index), index)
            for part in self.cva.parts(block, group, index):
                tree.defaults.add_surviving(reserves, block, group, part, index)
        unsecured -= reserves
        return Balances(unsecured, reserves)

    def add_open_share(self, total: Floats, block: Block, index: int) -> None:
        """Add the share of all netting sets that can still tie up cash."""
        tree = self.tree
        ones = tree.backend.empty(1, block.size)
        ones.fill(1.0)
        for group in tree.groups:
            tree.defaults.add_defaulting(total, block, self._open(group, index), ones, index, NEVER)

    def risk_profile(self, block: Block, index: int) -> Floats:
        """Return capital's regressors, `[4, paths]`: open share, reserves, borrowing and one-year default risk."""
        tree, balances = self.tree, self._before_capital(block, index)
        rows = tree.backend.zeros(4, block.size)
        rows[1], rows[2] = balances.reserves, np.maximum(balances.net_funding, 0.0)
        self.add_open_share(rows[0], block, index)
        for group in tree.groups:
            owed = np.maximum(tree.closeout.claim(unsecured_value(tree, block, group, index), block, group, index), 0.0)
            if tree.survivals.loadings(group).any():
                owed *= tree.survivals.risk(block, group, index, (365,) * len(group.sets))
            tree.defaults.add_defaulting(rows[3], block, self._at_risk(group, index), owed, index, NEVER)
        return rows

    def _open_sets(self, group: MporGroup, index: int) -> CounterpartyWeights:
        """Return equal weights on the open sets. A balance below the minimum transfer amount may outlive the trades."""
        tree = self.tree
        trading = tree.analytic.last_payments[group.members, 0] > tree.timeline.days[index]
        stuck = tree.vm.minimums_apply(group, index)
        return tree.defaults.counterparty_weights(group, (trading | stuck) / len(tree.inputs.netting_sets))

    def _default_weights(self, group: MporGroup, index: int) -> CounterpartyWeights:
        tree = self.tree
        end = min(int(tree.timeline.days.searchsorted(tree.timeline.days[index] + 365)), tree.timeline.last)
        probability = 1 - tree.defaults.survival(group, index, end)
        return tree.defaults.counterparty_weights(group, probability * tree.defaults.loss_given_default(group))


def capital_from(fit: Fit, profile: Floats, tree: Tree) -> Floats:
    """Return the fitted economic capital for a risk profile, `[paths]`: zero where no netting set is open."""
    return fit.predict(profile[:-1], profile[-1:], tree.backend)[0] * (profile[0] > 0)
