"""The bank's trading loss: defaults and funding costs, plus the change in its reserves."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import Estimates, fan, mean_of
from xvalib.estimators.regression import REFITS
from xvalib.kernels.credit import NEVER, CounterpartyWeights
from xvalib.layers.collateral.closeout import POSTED
from xvalib.layers.collateral.interfaces import FvaLayer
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
    client_reserves: Floats  # CVA + MVA
    fva: Floats

    @property
    def reserves(self) -> Floats:
        return self.client_reserves + self.fva


class TradingLoss:
    def __init__(self, clients: Clients, fva: FvaLayer, funding: Funding, im_spread: float) -> None:
        self.clients, self.funding, self._fva, self.im_spread = clients, funding, fva, im_spread
        self.tree = tree = clients.tree
        defaults = tree.defaults
        self._lgd = PlanCache(lambda group: defaults.counterparty_weights(group, defaults.loss_given_default(group)))
        self._margin_costs = PlanCache(self._step_costs)
        self._joint_defaults = PlanCache(lambda group: JointDefaults(tree, group))

    def position(self, block: Block, index: int) -> FundingPosition:
        balances = self.clients.balances(block, index)
        fva = self._fva.reserve(block, index, balances)
        return FundingPosition(self.funding.funding_need(balances.net_funding, fva), balances.reserves, fva)

    def to_window_end(self, block: Block, origin: int) -> tuple[Floats, Floats]:
        """Return a year's costs plus the reserves left after it, discounted to today; and its default losses alone.

        The changes in the reserves telescope, so the loss is the first, seen from the node, less the node's reserves.
        """
        tree = self.tree
        (total, default_losses), closeouts = tree.backend.zeros(2, block.size), [origin, *tree.timeline.window(origin)]
        unpaid = [group for group in tree.groups if group.has_unpaid]
        defaulted = {group: tree.defaults.sorted_defaults(block, group, closeouts) for group in unpaid}
        for step, (start, end) in enumerate(pairwise(closeouts)):
            now = self.position(block, end)
            cost = tree.backend.zeros(block.size)
            for group in tree.groups:
                if not group.has_unpaid:
                    self._add_default_losses(cost, block, group, start, end)
                elif len(paths := defaulted[group][step]):
                    # Such a close-out needs more than the day's values, so it is worked out only where it is needed.
                    chosen, losses = tree.select(block, paths), tree.backend.zeros(len(paths))
                    self._add_default_losses(losses, chosen, group, start, end)
                    cost[chosen.columns] += losses
            default_losses += cost
            cost += self.funding.cost(tree.timeline, start, end) * now.funding_need
            for group in tree.groups:
                if self.im_spread and (margins := tree.im.margins(block, group, end)) is not None:
                    funded = self._margin_costs(group, start, end)
                    tree.defaults.add_defaulting(cost, block, funded, margins[POSTED], end, NEVER)
            discount = tree.scenarios.discount(block, end)
            cost *= discount
            total += cost
            if tree.timeline.on_grid(end):  # after a close-out off the grid, a margin call still looks back to it
                block.forget(tree.lagged(end))
        return total + discount * now.reserves, default_losses

    def _add_default_losses(self, total: Floats, block: Block, group: MporGroup, start: int, end: int) -> None:
        exposure = self.tree.closeout.exposure(block, group, end)
        self.tree.defaults.add_defaulting(total, block, self._lgd(group), exposure, start, end)

    def refit_changes(self, block: Block, index: int) -> Floats:
        """Return what each refit changes in the discounted reserves at the end of today's window: `[REFITS, paths]`."""
        tree, balances = self.tree, self.clients.balances(block, index)
        changes = tree.backend.zeros(REFITS, block.size)
        for refit, total in enumerate(changes):
            total += self._fva.reserve(block, index, balances, refit)
            for group in tree.groups:
                for part in self.clients.cva.parts(block, group, index, refit):
                    tree.defaults.add_surviving(total, block, group, part, index)
        return tree.scenarios.discount(block, index) * (changes - self.position(block, index).reserves)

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
            before, after = self.position(block, end), tree.backend.zeros(2, block.size)
            after[1] = self.funding.cost(timeline, start, end) * before.funding_need + before.fva
            discount = tree.scenarios.discount(block, end)
            for group in tree.groups:
                survival = tree.survivals.of(group).survival_probability(block, start, end)
                lost = (1 - survival) * tree.closeout.exposure(block, group, end)
                tree.defaults.add_defaulting(after[0], block, self._lgd(group), lost, start, NEVER)
                for part in self.clients.cva.parts(block, group, end):
                    tree.defaults.add_surviving(after[0], block, group, survival * part, start)
                if (margins := tree.im.margins(block, group, end)) is not None:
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


def along_the_grid(outer: OuterPaths, rows: int, values: Callable[[int, Block], Sequence[Floats]]) -> Iterator[Floats]:
    """Yield the values on each grid date, with simulated defaults: `[rows, paths]`, on the host."""
    columns = outer.resources.columns(rows, outer.paths)
    for index in outer.tree.timeline.grid.tolist():
        outer.gather(index, partial(values, index), list(columns), defaults=True)
        yield np.array(outer.tree.backend.get(columns))


def reserve_profiles(outer: OuterPaths, loss: TradingLoss) -> dict[str, Estimates]:
    """Return the mean and the percentiles of CVA, MVA and FVA on each grid date, with simulated defaults."""
    tree = loss.tree

    def reserves(index: int, block: Block) -> list[Floats]:
        totals = tree.backend.zeros(2, block.size)
        for group in tree.groups:
            for total, part in zip(totals, loss.clients.cva.parts(block, group, index), strict=False):
                tree.defaults.add_surviving(total, block, group, part, index)
        return [*totals, loss.position(block, index).fva]

    samples = np.array(list(along_the_grid(outer.first(min(outer.paths, _PROFILE_PATHS)), len(RESERVES), reserves)))
    profiles: dict[str, Estimates] = {}
    for name, by_date in zip(RESERVES, samples.transpose(1, 0, 2), strict=True):
        profiles |= fan(name, mean_of(by_date).values, None, by_date)
    return profiles
