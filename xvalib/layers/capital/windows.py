"""The trading loss over a year, on inner paths from some outer nodes, and each counterparty's part of it.

A counterparty's defaults, its margin costs and the changes in its CVA and MVA are its own. The bank's funding cost and
the change in FVA are shared out by the cash that each netting set tied up on that path.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.splines import REFITS
from xvalib.kernels.credit import DefaultDates
from xvalib.layers.collateral.closeout import POSTED
from xvalib.layers.fva.clients import Clients
from xvalib.layers.fva.loss import TradingLoss
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.streams import Stream
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup


class Window(NamedTuple):
    block: Block
    losses: Floats  # seen from the node
    default_losses: Floats  # the part of them that defaults cause, not discounted


class Windows:
    """The one-year windows that open on one date, at some consecutive outer paths.

    `flat` is for today's node, whose reserves it gives: a nested layer's value on any one path would carry its noise
    into every loss.
    """

    def __init__(
        self, outer: OuterPaths, loss: TradingLoss, index: int, nodes: slice, flat: TradingLoss | None = None
    ) -> None:
        self._outer, self._loss, self._index, self._holder = outer, loss, index, flat or loss
        block = outer.block(nodes, outer.tree.earliest(index), index, defaults=True)
        self._nodes, self._held = (block.blank(), block.blank()) if flat else (block, block)
        self.discounts = outer.tree.scenarios.discount(self._nodes, index)
        self.position = self._holder.position(self._held, index)
        self._reserves, self._cash = self.position.reserves, self.discounts * self.position.cash
        self.end = outer.tree.timeline.window(index)[-1]

    def risk_profiles(self) -> Floats:
        return self._loss.clients.risk_profile(self._nodes, self._index)

    def follow(self, node: Ints, number: Ints) -> Window:
        """Return the window on those inner paths, which does not depend on what others are simulated with them."""
        block = self._outer.tree.branch(self._nodes, self._index, self.end, (node, number), Stream.CAPITAL)
        total, default_losses = self._loss.to_window_end(block, self._index, self._cash[block.columns])
        losses = total / self.discounts[block.columns] - self._reserves[block.columns]
        return Window(block, losses, default_losses)

    def contributions(self, node: Ints, number: Ints, losses: Floats) -> Iterator[Floats]:
        """Yield `[counterparties, paths]` on the host, block by block. The rows add up to those paths' losses."""
        tree, opening = self._outer.tree, _reserves_by_set(self._holder.clients, self._held, self._index)
        discounts, size = tree.backend.get(self.discounts), self._block_size()
        for part in (slice(start, start + size) for start in range(0, len(node), size)):
            block = tree.branch(self._nodes, self._index, self.end, (node[part], number[part]), Stream.CAPITAL)
            whole, held = tree.backend.put(losses[part] * discounts[node[part]]), opening[:, block.columns]
            losses_today = _losses_by_counterparty(self._loss, block, held, whole)
            yield losses_today / discounts[node[part]]

    def _block_size(self) -> int:
        rows = 2 * (self.end + 1 - self._nodes.first) * self._nodes.width
        return self._outer.resources.block_size(self._outer.tree.working_rows + rows)

    def simulate(self, inner: int, paths: range) -> Iterator[Window]:
        """Yield the windows block by block. Each node has `inner` paths, numbered on from the previous node's."""
        size = -(-len(paths) // -(-len(paths) // self._block_size()))
        for start in paths[::size]:
            yield self.follow(*np.divmod(np.arange(start, min(start + size, paths.stop)), inner))


def _reserves_by_set(clients: Clients, block: Block, index: int, refit: int | None = None) -> Floats:
    """Return CVA + MVA, discounted to today, and zero after a default. Shape `[sets, paths]`."""
    tree = clients.tree
    held = tree.backend.zeros(len(tree.inputs.netting_sets), block.size)
    for group in tree.groups:
        surviving = _default_dates(clients, block, group) > index
        held[tree.backend.put(group.members)] = clients.cva.parts(block, group, index, refit).sum(axis=0) * surviving
    return held * tree.scenarios.discount(block, index)


def _default_dates(clients: Clients, block: Block, group: MporGroup) -> DefaultDates:
    assert block.default_dates is not None
    return block.default_dates.take(clients.tree.backend.put(clients.tree.defaults.names_of(group)), axis=0)


def _losses_by_counterparty(loss: TradingLoss, block: Block, opening: Floats, whole: Floats) -> Floats:
    """Return the losses over a window, on the host and discounted to today. Shape `[counterparties, paths]`.

    `opening` holds each set's reserves at the path's node, and `whole` the bank's loss, to which the rows add up.
    """
    tree, clients, origin, put = loss.tree, loss.clients, block.origin, loss.tree.backend.put
    closeouts, (own, tied_up) = [origin, *tree.timeline.window(origin)], tree.backend.zeros(2, *opening.shape)
    funded = tree.timeline.funded_steps(origin)
    for start, end in pairwise(closeouts):
        discount, years = tree.scenarios.discount(block, end), tree.timeline.years(*funded.get(end, (end, end)))
        for group in tree.groups:
            default_dates, rows = _default_dates(clients, block, group), put(group.members)
            costs = tree.backend.zeros(len(group.sets), block.size)
            if end in funded:
                owed = np.maximum(tree.steps.unsecured(block, group, end), 0.0)
                tied_up[rows] += years * owed * (default_dates > start)
                if loss.im_spread and (margins := tree.steps.margins(block, group, end)) is not None:
                    costs += loss.im_spread * years * margins[POSTED] * (default_dates > end)
            struck = (default_dates > start) & (default_dates <= end)
            if len(paths := np.flatnonzero(struck.any(axis=0))):
                exposure = tree.steps.exposure(tree.select(block, tree.backend.get(paths)), group, end)
                lgd = put(tree.defaults.loss_given_default(group)[:, None])
                costs[:, paths] += lgd * exposure * struck.take(paths, axis=1)
            own[rows] += discount * costs
        if tree.timeline.on_grid(end) and not tree.timeline.integration:
            block.forget(tree.lagged(end))
    own, tied_up = map(tree.backend.get, (own + _reserves_by_set(clients, block, closeouts[-1]) - opening, tied_up))
    tied_up[:, ~tied_up.any(axis=0)] = 1.0
    own += (tree.backend.get(whole) - own.sum(axis=0)) * tied_up / tied_up.sum(axis=0)
    return _by_counterparty(tree, own)


def refit_sums(loss: TradingLoss, block: Block, index: int) -> Floats:
    """Return what each refit changes in the counterparties' reserves, and last in FVA: `[REFITS, counterparties + 1]`.

    They are on the host, discounted to today, and summed over the paths.
    """
    clients, get = loss.clients, loss.tree.backend.get
    fitted = _reserves_by_set(clients, block, index)
    by_set = [get(_reserves_by_set(clients, block, index, refit) - fitted).sum(axis=1) for refit in range(REFITS)]
    own = _by_counterparty(loss.tree, np.transpose(by_set))
    return np.vstack([own, get(loss.refit_changes(block, index)).sum(axis=1) - own.sum(axis=0)]).T


def _by_counterparty(tree: Tree, rows: Floats) -> Floats:
    by_name = np.zeros((len(tree.inputs.credit.counterparties), rows.shape[1]))
    np.add.at(by_name, [tree.defaults.intensities.place[each.counterparty] for each in tree.inputs.netting_sets], rows)
    return by_name
