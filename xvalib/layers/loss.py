"""The bank's trading loss: defaults and funding costs, plus the change in its reserves."""

from itertools import pairwise

from xvalib.arrays import Floats
from xvalib.estimators.regression import REFITS
from xvalib.inputs.settings import Bank
from xvalib.kernels.credit import NEVER
from xvalib.layers.block import Block
from xvalib.layers.closeout import POSTED
from xvalib.layers.funding import Position, before_fva, position
from xvalib.layers.groups import Group
from xvalib.layers.interfaces import CvaLayer, FvaLayer
from xvalib.layers.plans import Plans
from xvalib.layers.tree import Tree


class TradingLoss:
    def __init__(self, tree: Tree, cva: CvaLayer, fva: FvaLayer, bank: Bank) -> None:
        self.tree, self._cva, self._fva, self._bank = tree, cva, fva, bank
        self._severities = Plans(lambda group: tree.defaults.owners(group, tree.defaults.loss_given_default(group)))

    def position(self, block: Block, index: int) -> Position:
        return position(self.tree, self._cva, self._fva, block, index)

    def to_window_end(self, block: Block, origin: int) -> tuple[Floats, Floats]:
        """A year's costs and the reserves left after it, discounted to today; and its default losses alone.

        The changes in the reserves telescope, so the loss is the first, seen from the node, less the node's reserves.
        """
        tree, bank = self.tree, self._bank
        (total, default_losses), stops = tree.backend.zeros(2, block.size), [origin, *tree.timeline.window(origin)]
        struck = {group: tree.defaults.sorted_defaults(block, group, stops) for group in tree.groups if group.lag}
        for step, (start, end) in enumerate(pairwise(stops)):
            years, now = tree.timeline.years(start, end), self.position(block, end)
            cost = tree.backend.zeros(block.size)
            for group in tree.groups:
                if not group.lag:
                    self._add_default_losses(cost, block, group, start, end)
                elif len(paths := struck[group][step]):
                    # A margined close-out needs values on another date, so it is worked out only where it is needed.
                    columns, losses = tree.backend.put(paths), tree.backend.zeros(len(paths))
                    self._add_default_losses(losses, block.select(columns, block.ids[paths]), group, start, end)
                    cost[columns] += losses
            default_losses += cost
            cost += years * bank.funding_spread * now.need
            if bank.im_funding_spread:
                cost += years * bank.im_funding_spread * self._posted_margin(block, end)
            discount = tree.scenarios.discount(block, end)
            total += discount * cost
            block.forget(tree.lagged(end))
        return total + discount * now.reserves, default_losses

    def refit_changes(self, block: Block, index: int) -> Floats:
        """`[REFITS, paths]`: what each refit changes in the discounted reserves at the end of today's window."""
        tree = self.tree
        shortfall, client_reserves = before_fva(tree, self._cva, block, index)
        changes = tree.backend.zeros(REFITS, block.size)
        for refit, total in enumerate(changes):
            total += self._fva.reserve(block, index, shortfall, client_reserves, refit)
            for group in tree.groups:
                tree.defaults.add_living(total, block, group, self._cva.reserves(block, group, index, refit), index)
        return tree.scenarios.discount(block, index) * (changes - self.position(block, index).reserves)

    def _posted_margin(self, block: Block, index: int) -> Floats:
        tree = self.tree
        total = tree.backend.zeros(block.size)
        for group in tree.groups:
            if (margins := tree.im.margins(block, group, index)) is not None:
                tree.defaults.add_living(total, block, group, margins[POSTED], index)
        return total

    def _add_default_losses(self, total: Floats, block: Block, group: Group, start: int, end: int) -> None:
        exposure = self.tree.closeout.exposure(block, group, end)
        self.tree.defaults.add_dying(total, block, self._severities(group), exposure, start, end)

    def averaged_step(self, block: Block, start: int, end: int) -> tuple[Floats, Position]:
        """One step's costs and the reserves after it. Where its defaults enter linearly, their probabilities do.

        That leaves the mean as it is, given the start, and takes out the rare jumps that would drown a test of it.
        """
        tree, bank, defaults = self.tree, self._bank, self.tree.defaults
        years, now = tree.timeline.years(start, end), self.position(block, end)
        total = years * bank.funding_spread * now.need + now.fva
        for group in tree.groups:
            survival = defaults.survival(group, start, end)
            parts = [
                (defaults.loss_given_default(group) * (1 - survival), tree.closeout.exposure(block, group, end)),
                (survival, self._cva.reserves(block, group, end)),
            ]
            if (margins := tree.im.margins(block, group, end)) is not None:
                parts.append((years * bank.im_funding_spread * survival, margins[POSTED]))
            for weights, values in parts:
                defaults.add_dying(total, block, defaults.owners(group, weights), values, start, NEVER)
        return total, now
