"""The trading loss over a year, on inner paths from some outer nodes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.layers.capital.shares import losses_by_counterparty, reserves_by_set
from xvalib.layers.fva.loss import TradingLoss
from xvalib.layers.tree.outer import OuterPaths
from xvalib.sampling.streams import Stream
from xvalib.simulation.block import Block


class Window(NamedTuple):
    block: Block
    losses: Floats  # seen from the node
    default_losses: Floats  # the part of them that defaults cause, not discounted


class Windows:
    """Those that open on one date, at some consecutive outer paths.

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
        self._reserves = self.position.reserves
        self.end = outer.tree.timeline.window(index)[-1]

    def risk_profiles(self) -> Floats:
        return self._loss.clients.risk_profile(self._nodes, self._index)

    def follow(self, node: Ints, number: Ints) -> Window:
        """Those inner paths, whichever others are simulated with them."""
        block = self._outer.tree.branch(self._nodes, self._index, self.end, (node, number), Stream.CAPITAL)
        total, default_losses = self._loss.to_window_end(block, self._index)
        losses = total / self.discounts[block.columns] - self._reserves[block.columns]
        return Window(block, losses, default_losses)

    def contributions(self, node: Ints, number: Ints, losses: Floats) -> Iterator[Floats]:
        """On the host, block by block: `[counterparties, paths]`, which add up to the losses of those paths."""
        tree, opening = self._outer.tree, reserves_by_set(self._holder.clients, self._held, self._index)
        discounts, size = tree.backend.get(self.discounts), self._block_size()
        for part in (slice(start, start + size) for start in range(0, len(node), size)):
            block = tree.branch(self._nodes, self._index, self.end, (node[part], number[part]), Stream.CAPITAL)
            whole, held = tree.backend.put(losses[part] * discounts[node[part]]), opening[:, block.columns]
            yield (
                losses_by_counterparty(self._loss.clients, self._loss.im_spread, block, held, whole)
                / discounts[node[part]]
            )

    def _block_size(self) -> int:
        rows = 2 * (self.end + 1 - self._nodes.first) * self._nodes.width
        return self._outer.resources.block_size(self._outer.tree.working_rows + rows)

    def simulate(self, inner: int, paths: range) -> Iterator[Window]:
        """Block by block. Each node has `inner` paths, and those of all the nodes are numbered one after another."""
        size = -(-len(paths) // -(-len(paths) // self._block_size()))
        for start in paths[::size]:
            yield self.follow(*np.divmod(np.arange(start, min(start + size, paths.stop)), inner))
