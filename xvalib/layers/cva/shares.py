"""Each trade's share of its netting set's CVA on a grid, by the rule of `layers/allocation/values.py`.

Every run asks for these, so they are found within the pass that finds CVA, and summed on the back end.
"""

from collections.abc import Sequence
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.accruals import Accrual, loss_rates
from xvalib.kernels.sums import Pattern, pattern_of, pattern_products
from xvalib.kernels.tiled import SeriesOnPaths, series_products
from xvalib.kernels.valuation import Pieces, add_trade_values, mark_used
from xvalib.layers.collateral.gross import Slab
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.tree import Tree
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.plans import LargePlans, PlanMemory


def covered_fraction(balance: Floats, value: Floats) -> Floats:
    """Return the fraction of a netting set's value that its variation margin covers, from 0 to 1."""
    return np.clip(balance / np.where(value == 0, np.inf, value), 0.0, 1.0)


class _Part(NamedTuple):
    """The pieces of some flows of a group, and the basis functions that each set's use."""

    pieces: Pieces
    rows: Ints  # of each piece
    trades: Ints
    pattern: Pattern
    on_backend: Pattern


def _parts(tree: Tree, group: MporGroup, index: int) -> list[_Part]:
    analytic, parts = tree.analytic, []
    found = [analytic.live(index)]
    if group.has_unpaid:
        found += [analytic.overdue(group, index), analytic.live(tree.timeline.lagged(index, group.mpor_days))]
    for flows, expansion in found:
        rows = expansion.rows_of_value(analytic.rows(flows, group))
        mark_used(expansion.pieces, rows, used := np.zeros((len(group.sets), expansion.basis.size), dtype=bool))
        pattern = pattern_of(used)
        parts.append(
            _Part(expansion.pieces, rows, flows.trade.take(expansion.flow), pattern, tree.backend.put(pattern))
        )
    return parts


class GridShares:
    """The shares of each step of the grid. Its parts are the value, and any unpaid flows and value at the last call."""

    def __init__(self, outer: OuterPaths) -> None:
        self._outer, self._tree = outer, outer.tree
        memory = PlanMemory(outer.tree.analytic.expansions.limit // 4)
        self._parts = LargePlans(
            lambda index: {group: _parts(outer.tree, group, index) for group in outer.tree.groups}, memory
        )

    def weighted_basis(self, block: Block, group: MporGroup, index: int, losses: Accrual) -> list[Floats]:
        """Return sums over each chunk of a block, on the back end, given the step's expected losses.

        Those of each part are `[chunks, entries]`. Last come any trades' that do not net, `[chunks, trades]`.
        """
        tree, lagged, gross = self._tree, self._tree.timeline.lagged(index, group.mpor_days), []
        claims = tree.closeout.claim(tree.closeout.net_value(block, group, index), block, group, index)
        tree.backend.launch(loss_rates, block.size, losses, claims, rates := tree.backend.empty(*claims.shape))
        if group.has_gross:
            gross = [self._unnetted(rates, *each) for each in tree.gross.claims(block, group, index)]
            rates = rates * tree.backend.put(1.0 - group.is_gross[:, None])
        covered = None
        if (balance := tree.vm.balance(block, group, lagged)) is not None:
            covered = rates * covered_fraction(balance, tree.mtm.value(block, group, lagged))
            if group.has_foreign_cash:  # whose value has moved with the spot since the call
                covered *= tree.vm.cash_rates(block, group, index) / tree.vm.cash_rates(block, group, lagged)
        weighed = [(rates if covered is None or group.has_unpaid else rates - covered, self._basis(block, index))]
        if group.has_unpaid:
            weighed.append((rates, tree.analytic.unpaid_basis_values(block, group, index)))
            weighed.append((0 * rates if covered is None else -covered, self._basis(block, lagged)))
        found = [
            self._products(part.on_backend, *own) for part, own in zip(self._parts(index)[group], weighed, strict=True)
        ]
        return [*found, np.concatenate(gross, axis=1)] if gross else found

    def _basis(self, block: Block, index: int) -> Floats | SeriesOnPaths:
        return self._tree.analytic.series(block, index) or self._tree.analytic.basis_values(block, index)

    def _unnetted(self, rates: Floats, slab: Slab, claims: Floats) -> Floats:
        losses, backend = rates.take(slab.rows, axis=0) * np.maximum(claims, 0.0), self._tree.backend
        ones, pattern = backend.zeros(1, losses.shape[1]) + 1.0, pattern_of(np.ones((1, len(losses)), dtype=bool))
        return self._products(backend.put(pattern), ones, losses)[:, : len(losses)]

    def _products(self, pattern: Pattern, left: Floats, right: Floats | SeriesOnPaths) -> Floats:
        backend, chunk = self._tree.backend, self._outer.chunk
        out = backend.empty(-(-left.shape[1] // chunk), len(pattern.columns))
        if isinstance(right, SeriesOnPaths):
            series_products(right, pattern, left, chunk, out)
        else:
            backend.launch(pattern_products, len(out) * len(pattern.rows), pattern, left, right, chunk, out)
        return out

    def add_step(self, group: MporGroup, index: int, blocks: Sequence[Sequence[Floats]], shares: Floats) -> None:
        """Add a step's part of `shares[trades, batches]`, from the `weighted_basis` of all the blocks, on the host."""
        for part, by_block in zip_longest(self._parts(index)[group], zip(*blocks, strict=True)):
            sums = np.zeros((shares.shape[1], by_block[0].shape[1])).T  # each batch's are contiguous
            self._outer.scheme.add_to_batches(sums, [*chain(*by_block)], 0)
            if part is None:
                shares[np.concatenate([slab.trades for slab in self._tree.gross.slabs(group)])] += sums
            elif sums.size:
                add_trade_values(part.pieces, part.rows, part.pattern, sums.copy(), part.trades, shares)
