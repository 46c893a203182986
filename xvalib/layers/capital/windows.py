"""The trading loss over a year, on inner paths from some outer nodes, and each netting set's part of it.

A set's defaults, its margin costs and the changes in its CVA and MVA are its own. The rest is the bank's funding cost
and the change in FVA.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.shares import summed
from xvalib.estimators.splines import REFITS
from xvalib.kernels.credit import DefaultDates
from xvalib.layers.collateral.closeout import POSTED
from xvalib.layers.fva.loss import TradingLoss
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.streams import Stream
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup

_SPAN_PATHS, _SPAN_VALUES = 90_000, 2**21  # inner paths of a span of nodes; and its nodes times the netting sets
_STRETCH = 2  # of the best block: a window makes many calls, so a date's paths are better in one block than in two


class Window(NamedTuple):
    block: Block
    losses: Floats  # seen from the node
    default_losses: Floats  # the part of them that defaults cause, not discounted


class NodeLosses(NamedTuple):
    discounts: Floats  # [nodes]
    profiles: Floats  # [rows, nodes]: what explains capital
    losses: Floats  # [inner paths], node after node


def numbered(inner: Ints) -> tuple[Ints, Ints]:
    """Return the node of each inner path and its number in that node, given each node's count of inner paths."""
    node = np.repeat(np.arange(len(inner)), inner)
    return node, np.arange(len(node)) - (inner.cumsum() - inner)[node]


def node_spans(inner: Ints, sets: int) -> list[slice]:
    """Return the spans of nodes that are simulated together, given each node's inner paths. Memory has no say."""
    load = np.maximum(inner, _SPAN_PATHS * sets // _SPAN_VALUES)
    starts = np.unique((load.cumsum() - load) // _SPAN_PATHS, return_index=True)[1]
    return [slice(*ends) for ends in pairwise([*starts.tolist(), len(inner)])]


class Windows:
    """The one-year windows that open on one date, at some consecutive outer paths.

    Inner paths are given by their nodes, in order, and their numbers in those nodes. `flat` is for today's node, whose
    reserves it gives: a nested layer's value on any one path would carry its noise into every loss.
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

    def _branch(self, node: Ints, number: Ints) -> Block:
        return self._outer.tree.branch(self._nodes, self._index, self.end, (node, number), Stream.CAPITAL)

    def follow(self, node: Ints, number: Ints) -> Window:
        """Return the window on those inner paths, which does not depend on what others are simulated with them."""
        block = self._branch(node, number)
        total, default_losses = self._loss.to_window_end(block, self._index, self._cash[block.columns])
        return Window(block, total / self.discounts[block.columns] - self._reserves[block.columns], default_losses)

    def simulate(self, node: Ints, number: Ints) -> Iterator[Window]:
        """Yield the windows on those inner paths, block by block."""
        return (self.follow(node[part], number[part]) for part in self._blocks(len(node)))

    def node_losses(self, inner: Ints) -> NodeLosses:
        """Return, on the host, the nodes' discounts and risk profiles, and the losses on `inner[nodes]` paths."""
        profiles = self._loss.clients.risk_profile(self._nodes, self._index)
        node, number = numbered(inner)
        # Each block is dropped before the next is made.
        losses = np.concatenate([self.follow(node[part], number[part]).losses for part in self._blocks(len(node))])
        return self._outer.tree.backend.get(NodeLosses(self.discounts, profiles, losses))

    def _parts(self, node: Ints, number: Ints, losses: Floats) -> Iterator[tuple[slice, Floats, Floats, Floats]]:
        """Yield spans of those inner paths, each with the sets' own parts of their `losses`, and the rest of those.

        Last comes the cash that each set tied up. All are on the host, with sets group after group, and the first two
        are discounted to today.
        """
        tree, opening = self._outer.tree, _reserves_by_set(self._holder, self._held, self._index)
        for part in self._blocks(len(node)):
            block = self._branch(node[part], number[part])
            own, tied_up = _losses_by_set(self._loss, block, with_cash=not self._index)
            own -= opening[:, block.columns]
            own, tied_up, discounts = tree.backend.get((own, tied_up, self.discounts))
            yield part, own, losses[part] * discounts[node[part]] - _total(own), tied_up

    def contributions(self, node: Ints, number: Ints, losses: Floats) -> Iterator[Floats]:
        """Yield the parts of today's `losses`, `[counterparties, paths]`. Funding goes by the cash that was tied up."""
        for _, own, funding, tied_up in self._parts(node, number, losses):
            tied_up[:, ~tied_up.any(axis=0)] = 1.0
            yield _by_counterparty(self._outer.tree, own + tied_up * (funding / _total(tied_up)))

    def add_tail_sums(self, sums: Floats, inner: Ints, losses: Floats, weights: Floats, batches: Ints) -> None:
        """Add the weighted losses, discounted to today, to `sums[sets + 1, batches]`. The last row is funding.

        `inner` and `batches` are by node, and `losses` and `weights` by inner path.
        """
        tail = np.flatnonzero(weights)
        node, number = (each[tail] for each in numbered(inner))
        rows = np.concatenate([*(group.members for group in self._outer.tree.groups), [len(sums) - 1]])
        for part, own, funding, _ in self._parts(node, number, losses[tail]) if len(tail) else ():
            places, parts = rows[:, None] * sums.shape[1] + batches[node[part]], np.vstack([own, funding])
            np.add.at(sums.reshape(-1), places.ravel(), (parts * weights[tail[part]]).ravel())  # path after path

    def _blocks(self, paths: int) -> list[slice]:
        rows = 2 * (self.end + 1 - self._nodes.first) * self._nodes.width
        count = -(-paths // self._outer.resources.block_size(self._outer.tree.working_rows + rows, stretch=_STRETCH))
        return [slice(paths * n // count, paths * (n + 1) // count) for n in range(count)]


def _total(rows: Floats) -> Floats:
    """Return the sum of the rows, taken in order. NumPy's `sum` takes another order if there is only one column."""
    return rows.sum(axis=0) if rows.shape[1] > 1 else rows.cumsum(axis=0)[-1]


def _reserves_by_set(loss: TradingLoss, block: Block, index: int, refit: int | None = None) -> Floats:
    """Return CVA + MVA, discounted to today, and zero after a default. Shape `[sets, paths]`, group after group."""
    held = [
        loss.clients.cva.parts(block, group, index, refit).sum(axis=0) * (_default_dates(loss, block, group) > index)
        for group in loss.tree.groups
    ]
    return np.concatenate(held) * loss.tree.scenarios.discount(block, index)


def _default_dates(loss: TradingLoss, block: Block, group: MporGroup) -> DefaultDates:
    assert block.default_dates is not None
    return block.default_dates.take(loss.lgd(group).names, axis=0)


def _losses_by_set(loss: TradingLoss, block: Block, with_cash: bool) -> tuple[Floats, Floats]:
    """Return each set's own costs over a window plus its last reserves, and any cash that it tied up times the years.

    Each is `[sets, paths]`, group after group. The first is discounted to today.
    """
    tree, timeline, origin = loss.tree, loss.tree.timeline, block.origin
    closeouts, funded = [origin, *timeline.window(origin)], timeline.funded_steps(origin)
    defaulted = loss.defaulted_paths(block, closeouts)
    default_dates = [_default_dates(loss, block, group) for group in tree.groups]
    own, tied_up = ([tree.backend.zeros(len(group.sets), block.size) for group in tree.groups] for _ in range(2))
    for step, (start, end) in enumerate(pairwise(closeouts)):
        discount, years = tree.scenarios.discount(block, end), timeline.years(*funded.get(end, (end, end)))
        for group, dates, costs, tied in zip(tree.groups, default_dates, own, tied_up, strict=True):
            reached, left, lgd = dates > start, dates > end, loss.lgd(group).weights[:, None]
            if end in funded:
                if with_cash:
                    tied += years * np.maximum(tree.steps.unsecured(block, group, end), 0.0) * reached
                if loss.im_spread and (margins := tree.steps.margins(block, group, end)) is not None:
                    costs += loss.im_spread * years * discount * margins[POSTED] * left
            if group not in defaulted:
                costs += lgd * discount * tree.steps.exposure(block, group, end) * (reached & ~left)
            elif len(paths := defaulted[group][step]):
                chosen = tree.select(block, paths)
                weights = (lgd * discount * (reached & ~left))[:, chosen.columns]
                costs[:, chosen.columns] += weights * tree.steps.exposure(chosen, group, end)
        if timeline.on_grid(end) and not timeline.integration:
            block.forget(tree.lagged(end))
    return np.concatenate(own) + _reserves_by_set(loss, block, closeouts[-1]), np.concatenate(tied_up)


def refit_sums(loss: TradingLoss, block: Block, index: int) -> Floats:
    """Return what each refit changes in the counterparties' reserves, and last in FVA: `[REFITS, counterparties + 1]`.

    They are on the host, discounted to today, and summed over the paths.
    """
    fitted = _reserves_by_set(loss, block, index)
    changes = [(_reserves_by_set(loss, block, index, refit) - fitted).sum(axis=1) for refit in range(REFITS)]
    by_set, fva = loss.tree.backend.get((np.stack(changes), loss.fva_refit_changes(block, index).sum(axis=1)))
    return np.vstack([_by_counterparty(loss.tree, by_set.T), fva]).T


def _by_counterparty(tree: Tree, rows: Floats) -> Floats:
    """Return the sums of `rows[sets, columns]`, whose sets go group after group. Shape `[counterparties, columns]`."""
    names = np.concatenate([tree.defaults.names_of(group) for group in tree.groups])
    return summed(rows, names, len(tree.inputs.credit.counterparties))
