"""Values, margins and close-outs of continuous time: on each path's own day in the step that ends on a grid date.

All amounts are in the market of that step's middle. A fitted or nested layer is known on whole dates only, so it enters
by its distance from the formula there.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.layers.collateral import gross
from xvalib.layers.collateral.closeout import Exposures
from xvalib.layers.collateral.daily_calls import Valuation
from xvalib.layers.collateral.ruled import RuledMargin
from xvalib.layers.tree.lower import LowerLayers
from xvalib.pricing.sampled import Moment, Part
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup


class WithinSteps(Exposures):
    """The close-outs of all the paths; or, given those as `usual`, of paths on which a joint default strikes.

    Such a shock falls anywhere in the step, and is moved to the instant of the close-out.
    """

    def __init__(self, tree: LowerLayers, usual: "WithinSteps | None" = None) -> None:
        super().__init__(tree.backend)
        self._tree, self._timeline, self._usual = tree, tree.timeline, usual or self
        self._suffix = "_joint" * bool(usual)
        self.closing = Moment.JOINT if usual else Moment.CLOSEOUT

    def label(self, quantity: str, group: MporGroup, moment: Moment) -> str:
        """Return the name of a quantity in blocks and cubes. With no margin period, all its moments are one."""
        moment = moment if group.mpor_days or moment is Moment.JOINT else Moment.NOW
        return group.label(f"{quantity}_{moment.value}{self._suffix}")

    def parts(self, block: Block, group: MporGroup, end: int) -> Iterator[tuple[Part, Block, Ints | slice]]:
        """Yield each part of the step that has a set of the group, with the block's paths in it and their places."""
        tree, days = self._tree, None
        for part in (each for each in tree.sampled.parts(end) if each.sets[group.members].any()):
            if not part.is_cut:
                yield part, block, slice(None)
                continue
            days = tree.days.on_host(block, end) if days is None else days
            if len(paths := np.flatnonzero((days >= part.period.first) & (days < part.period.last))):
                first = max(block.first, tree.earliest(self._timeline.previous_on_grid(end)))
                yield part, tree.select(block, paths, first, end), paths

    def by_part(
        self, block: Block, group: MporGroup, end: int, compute: Callable[[Block, Part], Floats], sides: int = 1
    ) -> Floats:
        """Return `[sides * sets, paths]`, each entry from the part that holds its set and its path's day."""
        total, put = self.backend.zeros(sides * len(group.sets), block.size), self.backend.put
        for part, paths, places in self.parts(block, group, end):
            values, own = compute(paths, part), part.sets[group.members]
            if own.all() and not part.is_cut:
                return values
            total[:, places if isinstance(places, slice) else put(places)] += put(np.tile(own, sides)[:, None]) * values
        return total

    def at_default(self, block: Block, part: Part) -> Block:
        """Return the paths as a close-out finds them: for a joint default, with its shock on the period's middle."""
        if self._usual is self:
            return block
        moved = self._tree.select(block, np.arange(block.size))
        defaults, dates, start = self._tree.defaults, moved.default_dates, self._timeline.previous_on_grid(part.end)
        assert dates is not None
        names, together = len(defaults.names) - len(defaults.shared), dates < 0
        for shock, date in zip(defaults.shared, dates[names:], strict=True):
            members = self.backend.put(np.isin(np.arange(names), defaults.intensities.members.row(shock)[0])[:, None])
            together[:names] |= members & (dates[:names] == date) & (date > start) & (date <= part.end)
        moved.default_dates = np.where(together, np.int32(part.period.middle), dates)
        return moved

    def value(self, block: Block, group: MporGroup, end: int, moment: Moment) -> Floats:
        """Return each set's value at that moment of the path's day. Shape `[sets, paths]`."""
        tree = self._tree

        def compute(paths: Block, part: Part) -> Floats:
            values = tree.sampled.value(self.at_default(paths, part), part, group, moment)
            if tree.mtm is tree.analytic:
                return values
            date = tree.sampled.date(part, group, moment)
            return values + tree.mtm.value(paths, group, date) - tree.analytic.value(paths.blank(), group, date)

        return block.recall(self.label("value", group, moment), end, partial(self.by_part, block, group, end, compute))

    def cash_rates(self, block: Block, group: MporGroup, end: int, moment: Moment) -> Floats | float:
        """Return the value of a unit of each set's collateral, in the base currency: `[sets, paths]`, or just 1."""
        if not group.has_foreign_cash:
            return 1.0

        def compute(paths: Block, part: Part) -> Floats:
            return self._tree.vm.cash_rates(paths, group, self._tree.sampled.date(part, group, moment))

        return block.recall(self.label("rate", group, moment), end, partial(self.by_part, block, group, end, compute))

    def _in_cash(self, block: Block, group: MporGroup, end: int, moment: Moment) -> Floats:
        values = self.value(block, group, end, moment)
        return values / self.cash_rates(block, group, end, moment) if group.has_foreign_cash else values

    def cash(self, block: Block, group: MporGroup, end: int, moment: Moment) -> Floats:
        """Return the variation margin after the call of that moment, in its own currency. Shape `[sets, paths]`."""
        tree, timeline, lag = self._tree, self._timeline, group.mpor_days * (moment is Moment.CALL)
        day = int(timeline.days[timeline.middle(end)]) - lag

        def compute() -> Floats:
            given = group.given_balances
            if not (given.any() and timeline.days[timeline.previous_on_grid(end)] < lag):
                return called() if day > 0 else self._today(block, group).balance
            # A balance that is off its target lasts just as long as the margin period, on each path's own day.
            stays = np.where(given, tree.days.on_host(block, end) < lag, day <= 0)
            return np.where(self.backend.put(stays), self._today(block, group).balance, called())

        def called() -> Floats:
            values = self._in_cash(block, group, end, moment)
            if not group.has_minimums:
                return tree.daily_calls.target(group, values)
            earlier = timeline.previous_on_grid(end)
            while earlier and (timeline.days[timeline.middle(earlier)] >= day or earlier in block.days.skipped):
                earlier = timeline.previous_on_grid(earlier)
            if not earlier:
                return tree.daily_calls.after(block, group, end, lag, values, self._today(block, group), max(day, 1))
            usual, gap = self._usual, day - int(timeline.days[timeline.middle(earlier)])
            before = Valuation(*(of(block, group, earlier, Moment.NOW) for of in (usual._in_cash, usual.cash)))
            return tree.daily_calls.after(block, group, end, lag, values, before, gap)

        return block.recall(self.label("vm", group, moment), end, compute)

    def _today(self, block: Block, group: MporGroup) -> Valuation:
        vm, values = self._tree.vm, self._tree.mtm.value(block, group, 0)
        balance = vm.cash(block, group, 0)
        assert balance is not None
        return Valuation(values / vm.cash_rates(block, group, 0) if group.has_foreign_cash else values, balance)

    def held_back(self, block: Block, group: MporGroup, end: int) -> Floats:
        """Return what the minimum transfer amounts keep the balance short of its target, in its own currency."""

        def compute() -> Floats:
            target = self._tree.daily_calls.target(group, self._in_cash(block, group, end, Moment.NOW))
            return target - self.cash(block, group, end, Moment.NOW)

        return block.recall(self.label("vm_held_back", group, Moment.NOW), end, compute)

    def balance(self, block: Block, group: MporGroup, end: int, moment: Moment) -> Floats | None:
        """Return `cash` in the base currency, at the spot of the path's day; None if the group has no CSA."""
        if not group.has_vm:
            return None
        cash = self.cash(block, group, end, moment)
        return cash * self.cash_rates(block, group, end, Moment.NOW) if group.has_foreign_cash else cash

    def net_value(self, block: Block, group: MporGroup, index: int) -> Floats:
        if group.has_minimums and index not in block.days.skipped:  # which the next step's calls start from
            self._usual.cash(block, group, index, Moment.NOW)
        value, balance = self.value(block, group, index, self.closing), self.balance(block, group, index, Moment.CALL)
        return value if balance is None else value - balance

    def margins_held(self, block: Block, group: MporGroup, index: int) -> Floats | None:
        if not group.has_im:
            return None
        compute = partial(self.by_part, block, group, index, partial(self._margins, group), 2)
        return block.recall(self.label("im", group, Moment.CALL), index, compute).reshape(2, -1, block.size)

    def _margins(self, group: MporGroup, block: Block, part: Part) -> Floats:
        tree, date = self._tree, self._tree.sampled.date(part, group, Moment.CALL)
        if not date:
            today = tree.im.margins(block, group, date)
            assert today is not None
            return today.reshape(-1, block.size)
        if not isinstance(tree.im, RuledMargin):
            return self._by_var(group, block, part, date)
        by_var = self._by_var(group, block, part, date) if (part.sets[group.members] & group.by_var).any() else None
        return tree.im.with_rules(by_var, self.at_default(block, part), group, date, part)

    def _by_var(self, group: MporGroup, block: Block, part: Part, date: int) -> Floats:
        """Return the margins of the sets whose margin is a value at risk, at a call whose `date` is after today."""
        tree = self._tree
        sampled = tree.delta_gamma.on_days(self.at_default(block, part), part, group, tree.sampled)
        if tree.var_im.is_delta_gamma(group, date):
            return sampled
        own = tree.im.margins(block, group, date)
        assert own is not None
        formula = tree.delta_gamma.margins(block.blank(), group, date)
        assert formula is not None
        own, formula = own.reshape(sampled.shape), formula.reshape(sampled.shape)
        # The layer's distance from the formula fades with the risk, where trades have ended by the path's day.
        share = np.where(sampled < formula, sampled / np.maximum(formula, 1e-300), 1.0)
        return np.maximum(sampled + share * (own - formula), 0.0)

    def netting_benefit(self, block: Block, group: MporGroup, index: int) -> Floats | None:
        if not group.has_gross:
            return None

        def compute(paths: Block, part: Part) -> Floats:
            return self._tree.gross.benefit_of(self.claims(paths, part, group), group, paths.size)

        label = self.label(gross.LABEL, group, self.closing)
        return block.recall(label, index, partial(self.by_part, block, group, index, compute))

    def claims(self, block: Block, part: Part, group: MporGroup) -> Iterator[tuple[gross.Slab, Floats]]:
        """Yield a few of the trades that do not net at a time, with their values at a close-out."""
        tree = self._tree
        return tree.gross.claims_on_days(self.at_default(block, part), part, group, self.closing, tree.sampled)
