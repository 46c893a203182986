"""Each trade's share of its netting set's CVA.

On each path the loss is shared in proportion to what each trade adds to the value net of variation margin: its value
and its unpaid flows, less its part of the margin. That part is the fraction of the set's value that the margin covered
at the last call, times the trade's value then. Margin beyond that, as from a minimum transfer amount, is spread over
the trades by the size of their shares, so that they always add up. Where netting is not enforceable,
the loss is shared in proportion to each trade's own positive part.

A trade is linear in the basis functions, so one weighted sum of each over the paths serves all trades.
"""

from collections.abc import Sequence

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import Estimates
from xvalib.kernels.accruals import Accrual, loss_rates
from xvalib.kernels.valuation import add_trade_values
from xvalib.layers.tree.outer import OuterPaths
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup


def trade_shares(outer: OuterPaths, shares: Floats, cva_by_path: Floats) -> Estimates:
    """Return each trade's CVA, `[trades]`, from its `shares[trades, batches]` and each netting set's on each path."""
    book, rest = outer.tree.inputs.book, outer.scheme.batch_sums(cva_by_path, outer.tree.backend)
    np.subtract.at(rest, book.netting_set, shares)
    size = np.abs(shares.sum(axis=1))
    size[np.bincount(book.netting_set, size)[book.netting_set] == 0] = 1.0
    fraction = size / np.bincount(book.netting_set, size)[book.netting_set]
    return outer.scheme.of_batches(shares + fraction[:, None] * rest[book.netting_set])


def weighted_basis(outer: OuterPaths, block: Block, group: MporGroup, index: int, losses: Accrual) -> list[Floats]:
    """Return sums over each chunk of a block, on the back end, given the expected losses of a step of the grid.

    They are the weighted basis of the value, and of any unpaid flows and lagged value: each `[chunks, sets, basis]`.
    Last come the weighted positive parts of any trades that do not net, `[chunks, trades]`.
    """
    tree, found = outer.tree, []
    claims = tree.closeout.claim(tree.closeout.net_value(block, group, index), block, group, index)
    tree.backend.launch(loss_rates, block.size, losses, claims, rates := tree.backend.empty(*claims.shape))
    if group.has_gross and tree.gross.slabs(group):
        own = (
            rates.take(slab.rows, axis=0) * np.maximum(each, 0.0)
            for slab, each in tree.gross.claims(block, group, index)
        )
        ones = tree.backend.zeros(1, block.size) + 1.0
        found.append(np.concatenate([_chunk_products(outer, each, ones)[:, :, 0] for each in own], axis=1))
    if group.has_gross:
        rates = rates * tree.backend.put(1.0 - group.is_gross[:, None])
    lagged = tree.timeline.lagged(index, group.mpor_days)
    covered = None
    if (balance := tree.vm.balance(block, group, lagged)) is not None:
        value = tree.mtm.value(block, group, lagged)
        covered = rates * np.clip(balance / np.where(value == 0, np.inf, value), 0.0, 1.0)
        if group.has_foreign_cash:  # whose value has moved with the spot since the call
            covered *= tree.vm.cash_rates(block, group, index) / tree.vm.cash_rates(block, group, lagged)
    now = tree.analytic.basis_values(block, index)
    if not group.has_unpaid:
        return [_chunk_products(outer, rates if covered is None else rates - covered, now), *found]
    at_call = _chunk_products(
        outer, 0 * rates if covered is None else -covered, tree.analytic.basis_values(block, lagged)
    )
    unpaid = _chunk_products(outer, rates, tree.analytic.unpaid_basis_values(block, group, index))
    return [_chunk_products(outer, rates, now), unpaid, at_call, *found]


def add_step_shares(
    outer: OuterPaths, group: MporGroup, index: int, blocks: Sequence[Sequence[Floats]], shares: Floats
) -> None:
    """Add a step's part of `shares[trades, batches]`, from the `weighted_basis` of all the blocks, on the host."""
    tree, analytic = outer.tree, outer.tree.analytic
    parts = [analytic.live(index)]
    if group.has_unpaid:
        parts += [analytic.overdue(group, index), analytic.live(tree.timeline.lagged(index, group.mpor_days))]
    for n, by_block in enumerate(zip(*blocks, strict=True)):
        sums = np.zeros((shares.shape[1], *by_block[0].shape[1:]))
        chunks = [chunk for each in by_block for chunk in each]
        for batch, chunk in zip(outer.scheme.batch_of(np.arange(len(chunks))).tolist(), chunks, strict=True):
            sums[batch] += chunk
        sums = np.ascontiguousarray(np.moveaxis(sums, 0, -1))
        if n == len(parts):
            shares[np.concatenate([slab.trades for slab in tree.gross.slabs(group)])] += sums
        else:
            flows, expansion = parts[n]
            rows = expansion.rows_of_value(analytic.rows(flows, group))
            add_trade_values(expansion.pieces, rows, sums, flows.trade[expansion.flow], shares)


def _chunk_products(outer: OuterPaths, rates: Floats, basis_values: Floats) -> Floats:
    """Return the sums of their products over each chunk of a block. Shape `[chunks, rates, basis]`."""
    chunks, rest = divmod(rates.shape[1], outer.chunk)
    whole, found = chunks * outer.chunk, []
    if chunks:
        left, right = (each[:, :whole].reshape(len(each), chunks, outer.chunk) for each in (rates, basis_values))
        found.append(left.transpose(1, 0, 2) @ right.transpose(1, 2, 0))
    if rest:
        found.append((rates[:, whole:] @ basis_values[:, whole:].transpose())[None])
    return np.concatenate(found) if len(found) > 1 else found[0]
