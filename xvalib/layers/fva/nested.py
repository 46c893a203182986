"""FVA on inner paths: each node solves the backward equation with small regressions of its own."""

from functools import partial

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.regression import fitted_by_node
from xvalib.layers.collateral.interfaces import Balances
from xvalib.layers.fva.clients import Clients
from xvalib.layers.tree.branching import Branching
from xvalib.market.curves import accrued
from xvalib.sampling.streams import Stream
from xvalib.settings import Spread
from xvalib.simulation.block import Block


class NestedFva:
    def __init__(self, branching: Branching, clients: Clients, spread: Spread) -> None:
        self._branching, self._clients, self._spread = branching, clients, spread

    def reserve(self, block: Block, index: int, balances: Balances, refit: int | None = None) -> Floats:
        tree = self._clients.tree
        if index == tree.timeline.last or not self._spread:
            return tree.backend.zeros(block.size)

        def compute() -> Floats:
            dates = index, tree.timeline.last
            costs = self._branching.reduce(block, dates, Stream.FVA, partial(self._solve, index))
            return costs / tree.scenarios.discount(block, index)

        return block.recall("fva", index, compute)

    def _solve(self, origin: int, paths: Block, inner: int) -> Floats:
        """Return each node's mean funding cost over its `inner` paths, discounted to today. Shape `[nodes]`."""
        tree, timeline = self._clients.tree, self._clients.tree.timeline
        steps, start = [], origin
        for end in timeline.grid[timeline.grid > origin].tolist():
            rows = np.stack([tree.scenarios.discount(paths, end), *self._clients.balances(paths, end)])
            cost = float(accrued(self._spread, timeline.days[start], timeline.days[end]))
            steps.append((cost, rows.reshape(3, -1, inner)))
            paths.forget(tree.lagged(end))
            start = end
        later = tree.backend.zeros(paths.size // inner, inner)
        for cost, (discount, net_funding, reserves) in reversed(steps):
            regressors = np.stack([np.maximum(net_funding, 0.0), net_funding, reserves])
            fva = np.maximum(fitted_by_node(regressors, later / discount, tree.backend), 0.0)
            later += cost * discount * np.maximum(net_funding - fva, 0.0)
        return later.mean(axis=1)
