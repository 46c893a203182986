"""The trading loss over a year, on inner paths from some outer nodes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.layers.block import Block
from xvalib.layers.loss import TradingLoss
from xvalib.layers.outer import OuterPaths
from xvalib.sampling.streams import Stream


class Window(NamedTuple):
    block: Block
    losses: Floats  # seen from the node
    default_losses: Floats  # the part of them that defaults cause, not discounted


class Windows:
    """Those that open on one date, at some consecutive outer paths.

    `reserves` is for today's node. A nested layer's value on any one path would carry its noise into every loss.
    """

    def __init__(
        self, outer: OuterPaths, loss: TradingLoss, index: int, nodes: slice, reserves: Floats | None = None
    ) -> None:
        self._outer, self._loss, self._index = outer, loss, index
        self._nodes = outer.block(nodes, outer.tree.earliest(index), index, defaults=True)
        self.discounts = outer.tree.scenarios.discount(self._nodes, index)
        if reserves is None:
            reserves = loss.position(self._nodes, index).reserves
        else:
            self._nodes = self._nodes.blank()
        self._reserves = reserves
        self.end = outer.tree.timeline.window(index)[-1]

    def risk_profiles(self) -> Floats:
        return self._loss.clients.risk_profile(self._nodes, self._index)

    def follow(self, node: Ints, number: Ints) -> Window:
        """Those inner paths, whichever others are simulated with them."""
        block = self._outer.tree.branch(self._nodes, self._index, self.end, (node, number), Stream.CAPITAL)
        total, default_losses = self._loss.to_window_end(block, self._index)
        losses = total / self.discounts[block.columns] - self._reserves[block.columns]
        return Window(block, losses, default_losses)

    def simulate(self, inner: int, paths: range) -> Iterator[Window]:
        """Block by block. Each node has `inner` paths, and those of all the nodes are numbered one after another."""
        tree, nodes = self._outer.tree, self._nodes
        size = self._outer.machine.block_size(tree.working_rows + 2 * (self.end + 1 - nodes.first) * nodes.width)
        size = -(-len(paths) // -(-len(paths) // size))
        for start in paths[::size]:
            yield self.follow(*np.divmod(np.arange(start, min(start + size, paths.stop)), inner))
