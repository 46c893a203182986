"""The bank's trading loss: defaults and funding costs, plus the change in its reserves."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.means import Estimates, fan, interpolated, mean_of
from xvalib.estimators.splines import REFITS
from xvalib.kernels.credit import NEVER, CounterpartyWeights
from xvalib.layers.collateral.closeout import POSTED
from xvalib.layers.collateral.interfaces import Balances, FvaLayer
from xvalib.layers.cva.joint_defaults import JointDefaults
from xvalib.layers.fva.clients import Clients
from xvalib.layers.fva.reserve import Funding
from xvalib.layers.tree.outer import OuterPaths
from xvalib.metrics import RESERVES
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup

_PROFILE_PATHS = 5000  # enough for a chart


class FundingPosition(NamedTuple):
    funding_need: Floats  # the cash that the bank borrows
    balances: Balances
    fva: Floats

    @property
    def client_reserves(self) -> Floats:
        """CVA + MVA."""
        return self.balances.reserves

    @property
    def reserves(self) -> Floats:
        return self.client_reserves + self.fva

    @property
    def cash(self) -> Floats:
        """All that the bank holds and need not borrow."""
        return self.balances.cash + self.fva


class TradingLoss:
    def __init__(self, clients: Clients, fva: FvaLayer, funding: Funding, im_spread: float) -> None:
        self.clients, self.funding, self._fva, self.im_spread = clients, funding, fva, im_spread
        self.tree = tree = clients.tree
        defaults = tree.defaults
        self.lgd = PlanCache(lambda group: defaults.counterparty_weights(group, defaults.loss_given_default(group)))
        self._margin_costs, self._funded_steps = PlanCache(self._step_costs), PlanCache(tree.timeline.funded_steps)
        self._joint_defaults = PlanCache(lambda group: JointDefaults(tree, group))

    def position(self, block: Block, index: int, before: FundingPosition | None = None) -> FundingPosition:
        """Return the position on a date. Given that at the step's start, its funding need is that of the whole step."""
        balances = self.clients.balances(block, index)
        fva = self._fva.reserve(block, index, balances)
        net_funding = (
            self.clients.net_funding(block, index, before.balances, balances) if before else balances.net_funding
        )
        return FundingPosition(self.funding.funding_need(net_funding, fva), balances, fva)

    def to_window_end(self, block: Block, origin: int, opening: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Return a year's costs plus the reserves left after it, discounted to today; and its default losses alone.

        The changes in the reserves telescope, so the loss is the first, seen from the node, less the node's reserves.
        In continuous time the bank's cash runs straight from `opening`, which is discounted, to that at the end.
        """
        tree, timeline = self.tree, self.tree.timeline
        (total, default_losses), closeouts = tree.backend.zeros(2, block.size), [origin, *timeline.window(origin)]
        defaulted = self.defaulted_paths(block, closeouts)
        funded, unsecured = self._funded_steps(origin), dict[int, Floats]()
        for step, (start, end) in enumerate(pairwise(closeouts)):
            cost, discount = tree.backend.zeros(block.size), tree.scenarios.discount(block, end)
            if timeline.integration and end in funded:
                unsecured[end] = discount * self.clients.unsecured(block, end)
            if end == closeouts[-1] or not timeline.integration:
                now = self.position(block, end)
            for group in tree.groups:
                if group not in defaulted:
                    self._add_default_losses(cost, block, group, start, end)
                elif len(paths := defaulted[group][step]):
                    chosen, losses = tree.select(block, paths), tree.backend.zeros(len(paths))
                    self._add_default_losses(losses, chosen, group, start, end)
                    cost[chosen.columns] += losses
            default_losses += cost
            if not timeline.integration:
                cost += self.funding.cost(timeline, start, end) * now.funding_need
            for group in tree.groups if self.im_spread and end in funded else ():
                if (margins := tree.steps.margins(block, group, end)) is not None:
                    weights = self._margin_costs(group, *funded[end])
                    tree.defaults.add_defaulting(cost, block, weights, margins[POSTED], end, NEVER)
            cost *= discount
            total += cost
            if timeline.on_grid(end) and not timeline.integration:  # or else a later call still looks back past it
                block.forget(tree.lagged(end))
        for end, owed in unsecured.items():
            assert timeline.integration is not None
            first, middle, last = timeline.days[[origin, tree.steps.date(end), closeouts[-1]]].tolist()
            elapsed = min((middle - first) / (min(last, timeline.integration.horizon) - first), 1.0)
            cash = (1 - elapsed) * opening + elapsed * discount * now.cash
            total += self.funding.cost(timeline, *funded[end]) * self.funding.funding_need(owed, cash)
        return total + discount * now.reserves, default_losses

    def defaulted_paths(self, block: Block, closeouts: list[int]) -> dict[MporGroup, list[Ints]]:
        """Return the paths with a default in each step, for the groups that are closed out on those paths alone.

        Such a close-out needs more than the day's values.
        """
        apart = [group for group in self.tree.groups if group.has_unpaid or self.tree.timeline.integration]
        return {group: self.tree.defaults.sorted_defaults(block, group, closeouts) for group in apart}

    def _add_default_losses(self, total: Floats, block: Block, group: MporGroup, start: int, end: int) -> None:
        exposure = self.tree.steps.exposure(block, group, end)
        self.tree.defaults.add_defaulting(total, block, self.lgd(group), exposure, start, end)

    def fva_refit_changes(self, block: Block, index: int) -> Floats:
        """Return what each refit changes in the discounted FVA at the end of today's window: `[REFITS, paths]`."""
        now = self.position(block, index)
        refitted = np.stack([self._fva.reserve(block, index, now.balances, refit) for refit in range(REFITS)])
        return self.tree.scenarios.discount(block, index) * (refitted - now.fva)

    def averaged_steps(self, block: Block, origin: int, held: list[Floats] | None = None) -> Iterator[Floats]:
        """Yield the discounted loss of each step to the end, as `[2, paths]`: of CVA and MVA, and of FVA.

        Where a step's defaults enter linearly, their probabilities stand in. That leaves the mean as it is, given the
        step's start, and takes out the rare jumps that would drown a test of it. `held` gains each start's reserves.
        """
        tree, timeline = self.tree, self.tree.timeline
        before = self.position(block, origin)
        for start, end in pairwise([origin, *timeline.grid[timeline.grid > origin].tolist()]):
            discounted = tree.scenarios.discount(block, start) * np.stack([before.client_reserves, before.fva])
            if held is not None:
                held.append(before.reserves)
            before, after = self.position(block, end, before), tree.backend.zeros(2, block.size)
            after[1] = self.funding.cost(timeline, start, end) * before.funding_need + before.fva
            discount = tree.scenarios.discount(block, end)
            for group in tree.groups:
                survival = tree.survivals.of(group).survival_probability(block, start, end)
                lost = (1 - survival) * tree.steps.expected_exposure(block, group, end)
                tree.defaults.add_defaulting(after[0], block, self.lgd(group), lost, start, NEVER)
                for part in self.clients.cva.parts(block, group, end):
                    tree.defaults.add_surviving(after[0], block, group, survival * part, start)
                if (margins := tree.steps.margins(block, group, end)) is not None:
                    funded = self._margin_costs(group, start, end)
                    tree.defaults.add_defaulting(after[0], block, funded, survival * margins[POSTED], start, NEVER)
                if tree.survivals.of(group).simulated:
                    controls = self._joint_defaults(group).control(block, start)
                    tree.defaults.add_surviving(after[0], block, group, controls / discount, start)
            yield discount * after - discounted
            block.forget(tree.lagged(end))

    def _step_costs(self, group: MporGroup, start: int, end: int) -> CounterpartyWeights:
        """Return each netting set's cost of funding one unit of posted initial margin over the step."""
        cost = self.tree.timeline.years(start, end) * self.im_spread
        return self.tree.defaults.counterparty_weights(group, np.full(len(group.sets), cost))


def reserve_profiles(outer: OuterPaths, loss: TradingLoss) -> dict[str, Estimates]:
    """Return the mean and the percentiles of CVA, MVA and FVA on the dates of the profiles."""
    tree = loss.tree

    def reserves(index: int, block: Block) -> Floats:
        totals = tree.backend.zeros(len(RESERVES), block.size)
        for group in tree.groups:
            for total, part in zip(totals, loss.clients.cva.parts(block, group, index), strict=False):
                tree.defaults.add_surviving(total, block, group, part, index)
        totals[-1] = loss.position(block, index).fva
        return totals

    few, timeline = outer.first(min(outer.paths, _PROFILE_PATHS)), tree.timeline
    _ = few.default_dates  # drawn here, so that only one thread does
    found = few.resources.map(lambda n: few.on_date(n, few.paths, partial(reserves, n)), timeline.grid.tolist())
    samples = np.array(list(found))
    profiles: dict[str, Estimates] = {}
    for name, by_date in zip(RESERVES, samples.transpose(1, 0, 2), strict=True):
        profiles |= fan(name, mean_of(by_date).values, None, by_date)
    return interpolated(profiles, timeline.days[timeline.grid], timeline.days[timeline.profile])
