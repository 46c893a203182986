"""Exposure at default at nodes, from the add-ons and the tree's own values and margins."""

from collections.abc import Iterator

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.linear import sparse_from_entries
from xvalib.kernels.regulatory import ADD_ON, DISCOUNTED_EAD, Agreements, exposures_at_default
from xvalib.layers.collateral.closeout import RECEIVED
from xvalib.layers.regulatory.add_ons import AddOns
from xvalib.layers.tree.steps import ContinuousSteps
from xvalib.layers.tree.tree import Tree
from xvalib.pricing.positions import Node
from xvalib.pricing.sampled import Moment
from xvalib.regulatory.saccr import exposure_rule
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.plans import LargePlans


class ExposureAtDefault:
    """In a step of continuous time, each path has its own day's trades, value and margins."""

    def __init__(self, tree: Tree) -> None:
        self._tree, self._backend, self._rule = tree, tree.backend, exposure_rule()
        self.add_ons = add_ons = AddOns(tree)
        self.plans = LargePlans(add_ons.plan, tree.plans)
        self._ends = np.zeros(add_ons.count, dtype=np.int64)
        np.maximum.at(self._ends, add_ons.set_of, add_ons.held.last_days)
        self._terms = LargePlans(self._agreements, tree.plans)
        order, sets = np.argsort(add_ons.owners, kind="stable"), len(tree.inputs.netting_sets)
        self._to_sets = self._backend.put(
            sparse_from_entries(add_ons.owners[order], order, np.ones(len(order)), np.zeros(sets))
        )

    def on_date(self, index: int) -> Node:
        day = int(self._tree.timeline.days[index])
        return Node(index, day, day + 1)

    def in_step(self, end: int) -> Node:
        """Return the node that stands for the step to a grid date: on a grid, that date."""
        timeline = self._tree.timeline
        if not timeline.integration:
            return self.on_date(end)
        first, last = timeline.days[[timeline.previous_on_grid(end), end]].tolist()
        return Node(timeline.middle(end), first, last, end)

    @property
    def working_rows(self) -> int:
        return self.add_ons.working_rows + 6 * self.add_ons.count

    def earliest(self, node: Node) -> int:
        """Return the first date whose states a node reads."""
        tree, own = self._tree, self.plans(node).sums.earliest
        if len(self.add_ons.alone):
            return min(own, tree.earliest(tree.timeline.previous_on_grid(node.step) if node.step else node.date))
        return min(own, tree.steps.first_read(node.step)) if node.step else own

    def figures(self, block: Block, node: Node, with_parts: bool = False) -> Floats:
        """Return the figures of `exposures_at_default` for the rule's netting sets. `[figures, sets, paths]`."""
        backend, held = self._backend, self.add_ons.held
        sums, add_ons = self.add_ons.on_block(self.plans(node), block)
        out = backend.zeros((ADD_ON if with_parts else DISCOUNTED_EAD) + 1, self.add_ons.count, block.size)
        days, levels = held.days(block, node), self._tree.observables.exchange_rates(block, node.date)
        for terms, *amounts in self.amounts(block, node):
            backend.launch(
                exposures_at_default, block.size, self._rule, terms, days, levels, sums, add_ons, *amounts, out
            )
        return out

    def amounts(self, block: Block, node: Node) -> Iterator[tuple[Agreements, Floats, Floats, Floats]]:
        """Yield some netting sets at a time: their terms, values, variation margin and initial margin received.

        A margin that none of them has is a single row of zeros.
        """
        none = self._backend.zeros(1, block.size)
        for group in self._tree.groups:
            values, balances, margins = self._of_sets(block, group, node)
            cover = none if balances is None else balances, none if margins is None else margins[RECEIVED]
            yield self._terms(group, -1, node.offset), values, *cover
            for slab, own in enumerate(self._of_trades(block, group, node)):
                yield self._terms(group, slab, node.offset), own, none, none

    def by_set(self, rows: Floats) -> Floats:
        """Return the sums for the book's netting sets, of rows for the rule's."""
        return self._backend.combine(self._to_sets, rows) if len(self.add_ons.alone) else rows

    def _of_sets(self, block: Block, group: MporGroup, node: Node) -> tuple[Floats, Floats | None, Floats | None]:
        """Return a group's values, its variation margin after that day's call, and its initial margins."""
        tree, end = self._tree, node.step
        if not end:
            index = node.date
            return (
                tree.mtm.value(block, group, index),
                tree.vm.balance(block, group, index),
                tree.im.margins(block, group, index),
            )
        assert isinstance(tree.steps, ContinuousSteps)
        within = tree.steps.within
        values, balances = within.value(block, group, end, Moment.NOW), within.balance(block, group, end, Moment.NOW)
        return values, balances, within.margins_held(block, group, end)

    def _of_trades(self, block: Block, group: MporGroup, node: Node) -> Iterator[Floats]:
        """Yield the values of each slab of a group's trades that do not net."""
        tree = self._tree
        if not group.has_gross:
            return
        if not node.step:
            yield from tree.gross.values(block, group, node.date)
            return
        assert isinstance(tree.steps, ContinuousSteps)
        found = [self._backend.zeros(len(slab.trades), block.size) for slab in tree.gross.slabs(group)]
        for part, paths, places in tree.steps.within.parts(block, group, node.step):
            columns = places if isinstance(places, slice) else self._backend.put(places)
            claims = tree.gross.claims_on_days(paths, part, group, Moment.NOW, tree.sampled)
            for values, (_, own) in zip(found, claims, strict=True):
                values[:, columns] += own
        yield from found

    def _agreements(self, group: MporGroup, slab: int, offset: int) -> Agreements:
        """Return the terms of a group's sets; or of a slab of its trades that do not net, which have no collateral."""
        add_ons = self.add_ons
        places: Ints = group.members if slab < 0 else add_ons.set_of[self._tree.gross.slabs(group)[slab].trades]
        currencies, independent, uncalled = 0 * places, np.zeros(len(places)), np.zeros(len(places))
        margined, shown = add_ons.margined_row[places], places
        if slab < 0:
            currencies = np.array([add_ons.held.level_of.get(each.csa_currency, 0) for each in group.sets])
            independent, shown = (
                np.maximum(group.terms("independent_amount"), 0.0),
                np.where(group.is_gross, -1, places),
            )
            uncalled = np.where(margined < 0, 0.0, group.terms("threshold_receive") + group.terms("mta_receive"))
        return self._backend.put(
            Agreements(shown, margined, currencies, independent, uncalled, self._ends[places] - offset)
        )
