"""What accrues over a step: the exposure at a default in it, and the margin and cash that are funded through it.

Every amount is given as of the step's end, so the layers above discount and weigh it alike under either time
integration. Each is `[sets, paths]`.
"""

import numpy as np

from xvalib.arrays import Bools, Floats
from xvalib.layers.tree.lower import LowerLayers
from xvalib.layers.tree.within import WithinSteps
from xvalib.pricing.sampled import Moment
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.survival import Party


class GridSteps:
    """Sums on the grid: the amounts on a step's last day stand for all of it."""

    def __init__(self, tree: LowerLayers) -> None:
        self._tree, self._timeline = tree, tree.timeline

    def date(self, end: int) -> int:
        """Return the date whose market the step's amounts are read in."""
        return end

    def first_read(self, end: int) -> int:
        """Return the first date whose states the step's weights and stored amounts read."""
        return self._timeline.previous_on_grid(end) if self._tree.model.intensities else end

    def exposure(self, block: Block, group: MporGroup, end: int) -> Floats:
        """Return the bank's exposure at the counterparty's default, after all collateral."""
        return self._tree.closeout.exposure(block, group, end)

    def negative_exposure(self, block: Block, group: MporGroup, end: int) -> Floats:
        """Return the counterparty's exposure at the bank's default, after all collateral."""
        return self._tree.closeout.negative_exposure(block, group, end)

    def expected_exposure(self, block: Block, group: MporGroup, end: int) -> Floats:
        """Return `exposure`, to be weighted by the probability of a default in the step."""
        exposure, tilt = self.exposure(block, group, end), self.tilt(block, group, "client", end)
        return exposure if tilt is None else exposure * tilt

    def tilt(self, block: Block, group: MporGroup, party: Party, end: int) -> Floats | None:
        """Return the density of the party's default on `date`, over its mean in the step; None for 1."""
        return None

    def net_value(self, block: Block, group: MporGroup, end: int) -> Floats:
        """Return what the counterparty owes at a close-out, beyond its variation margin."""
        return self._tree.closeout.net_value(block, group, end)

    def margins(self, block: Block, group: MporGroup, end: int) -> Floats | None:
        """Return the initial margin posted and received, `[2, sets, paths]`, for those that survive the step."""
        return self._tree.im.margins(block, group, end)

    def balance(self, block: Block, group: MporGroup, end: int) -> Floats | None:
        """Return the variation margin held, in the base currency; None if the group has no CSA."""
        return self._tree.vm.balance(block, group, end)

    def unsecured(self, block: Block, group: MporGroup, end: int) -> Floats:
        """Return the value net of variation margin that is funded through the step."""
        return self.unsecured_on(block, group, end)

    def unsecured_on(self, block: Block, group: MporGroup, index: int) -> Floats:
        """Return the value net of variation margin on a close-out date itself, after that day's call."""

        def compute() -> Floats:
            balance, value = self._balance_on(block, group, index), self._tree.mtm.value(block, group, index)
            return value if balance is None else value - balance

        return block.recall(group.label("unsecured"), index, compute)

    def _balance_on(self, block: Block, group: MporGroup, index: int) -> Floats | None:
        return self._tree.vm.balance(block, group, index)


class ContinuousSteps(GridSteps):
    """Integrals over time: each path stands on a random day of the step. No step ends today, so nothing accrues."""

    def __init__(self, tree: LowerLayers) -> None:
        super().__init__(tree)
        self.within = WithinSteps(tree)
        self.joint = WithinSteps(tree, self.within)

    def date(self, end: int) -> int:
        return end and self._timeline.middle(end)

    def first_read(self, end: int) -> int:
        tree, start = self._tree, self._timeline.previous_on_grid(end)
        if len(tree.defaults.shared):  # a joint default is closed out afresh
            return tree.earliest(start)
        if any(group.has_foreign_cash for group in tree.groups):
            return tree.lagged(start)
        return start if tree.model.intensities else self.date(end)

    def _carried(self, amounts: Floats, block: Block, end: int) -> Floats:
        discount = self._tree.scenarios.discount
        return amounts * block.recall("carry", end, lambda: discount(block, self.date(end)) / discount(block, end))

    def _none(self, block: Block, group: MporGroup) -> Floats:
        return self._tree.backend.zeros(len(group.sets), block.size)

    def exposure(self, block: Block, group: MporGroup, end: int) -> Floats:
        return self._at_default(block, group, end, "client")

    def negative_exposure(self, block: Block, group: MporGroup, end: int) -> Floats:
        return self._at_default(block, group, end, "bank")

    def _at_default(self, block: Block, group: MporGroup, end: int, party: Party) -> Floats:
        if not end:
            return self._none(block, group)
        usual, joint = (
            each.exposure if party == "client" else each.negative_exposure for each in (self.within, self.joint)
        )
        exposures = usual(block, group, end)
        if found := self.joint_defaults(block, group, end, party):
            paths, struck = found
            exposures[:, paths.columns] = np.where(struck, joint(paths, group, end), exposures[:, paths.columns])
        return self._carried(exposures, block, end)

    def joint_defaults(self, block: Block, group: MporGroup, end: int, party: Party) -> tuple[Block, Bools] | None:
        """Return the paths on which one shock in the step hits that party and a name of a set's CDS; and which sets."""
        tree, survival = self._tree, self._tree.survivals.of(group, party)
        if not survival.simulated:
            return None
        struck = survival.survival_probability(block, self._timeline.previous_on_grid(end), end) == 0
        if not len(places := np.flatnonzero(struck.any(axis=0))):
            return None
        return tree.select(block, tree.backend.get(places)), struck.take(places, axis=1)

    def tilt(self, block: Block, group: MporGroup, party: Party, end: int) -> Floats | None:
        survival, start = self._tree.survivals.of(group, party), self._timeline.previous_on_grid(end)
        if not (survival.random and end):
            return None
        return self.within.by_part(
            block, group, end, lambda paths, part: survival.tilt(paths, start, part.period.middle, end)
        )

    def net_value(self, block: Block, group: MporGroup, end: int) -> Floats:
        return self._carried(self.within.net_value(block, group, end), block, end) if end else self._none(block, group)

    def margins(self, block: Block, group: MporGroup, end: int) -> Floats | None:
        """Return those held at a close-out. They stand for the step as it was a margin period earlier."""
        tree, timeline = self._tree, self._timeline
        if not end:
            return tree.backend.zeros(2, len(group.sets), block.size) if group.has_im else None
        if (margins := self.within.margins_held(block, group, end)) is None:
            return None
        middle, days = self.date(end), timeline.days[[timeline.previous_on_grid(end), end]]
        call, held = timeline.lagged(middle, group.mpor_days), np.maximum(days - group.mpor_days, 0)
        growth = np.exp(-np.diff(tree.scenarios.base_curve.log_at(timeline.days[[call, middle]])))
        scales = np.diff(held) / np.diff(days) * growth / np.maximum(tree.defaults.survival(group, call, end), 1e-300)
        return self._carried(margins * tree.backend.put(scales[:, None]), block, end)

    def balance(self, block: Block, group: MporGroup, end: int) -> Floats | None:
        if not end:
            return self._none(block, group) if group.has_vm else None
        balance = self.within.balance(block, group, end, Moment.NOW)
        return None if balance is None else self._carried(balance, block, end)

    def unsecured(self, block: Block, group: MporGroup, end: int) -> Floats:
        if not end:
            return self._none(block, group)
        value, balance = (of(block, group, end, Moment.NOW) for of in (self.within.value, self.within.balance))
        assert value is not None
        return self._carried(value if balance is None else value - balance, block, end)

    def _balance_on(self, block: Block, group: MporGroup, index: int) -> Floats | None:
        """Return that date's target, less what the minimum transfer amounts held back within the step."""
        tree = self._tree
        if not (index and group.has_vm):
            return super()._balance_on(block, group, index)
        rates = tree.vm.cash_rates(block, group, index) if group.has_foreign_cash else 1.0
        cash = tree.daily_calls.target(group, tree.mtm.value(block, group, index) / rates)
        return rates * (cash - self.within.held_back(block, group, index) if group.has_minimums else cash)
