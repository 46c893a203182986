"""Each trade's share of its netting set's CVA.

On each path the loss is shared in proportion to what each trade adds to the value net of variation margin: its value
and its unpaid flows, less its part of the margin. That part is the fraction of the set's value that the margin covered
at the last call, times the trade's value then. Margin beyond that, as from a minimum transfer amount, is spread over
the trades by the size of their shares, so that they always add up. Where netting is not enforceable,
the loss is shared in proportion to each trade's own positive part.

A trade is linear in the basis functions, so one weighted sum of each over the paths serves all trades.
"""

from functools import partial

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import Estimates
from xvalib.kernels.valuation import add_projections
from xvalib.layers.cva.daily_shares import daily_shares
from xvalib.layers.cva.weights import path_weights
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.tree import Tree
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import Progress


def trade_shares(outer: OuterPaths, cva_by_path: Floats, progress: Progress) -> Estimates:
    """Return each trade's CVA, `[trades]`, from each netting set's on each path."""
    tree, book = outer.tree, outer.tree.inputs.book
    shares = daily_shares(outer, progress) if tree.timeline.integration else _on_the_grid(outer, progress)
    rest = outer.scheme.batch_sums(cva_by_path, tree.backend)
    np.subtract.at(rest, book.netting_set, shares)
    size = np.abs(shares.sum(axis=1))
    size[np.bincount(book.netting_set, size)[book.netting_set] == 0] = 1.0
    fraction = size / np.bincount(book.netting_set, size)[book.netting_set]
    return outer.scheme.of_batches(shares + fraction[:, None] * rest[book.netting_set])


def _on_the_grid(outer: OuterPaths, progress: Progress) -> Floats:
    """Return the sums of each trade's share over each batch of paths. Shape `[trades, batches]`."""
    tree, ends = outer.tree, outer.tree.timeline.grid[1:].tolist()
    shares = np.zeros((len(tree.inputs.book.ids), len(outer.scheme.sizes)))
    for done, end in enumerate(ends, 1):
        for group in tree.groups:
            _add_step(outer, group, end, shares)
        progress(done, len(ends))
    return shares


def _add_step(outer: OuterPaths, group: MporGroup, index: int, shares: Floats) -> None:
    tree = outer.tree
    parts = [tree.analytic.live(index)]
    if group.has_unpaid:
        parts += [tree.analytic.overdue(group, index), tree.analytic.live(tree.timeline.lagged(index, group.mpor_days))]
    sums = [np.zeros((len(group.sets), expansion.basis.size, shares.shape[1])) for _, expansion in parts]
    first = min(tree.steps.first_read(index), *(expansion.basis.earliest for _, expansion in parts))
    spans = outer.spans(tree.working_rows + (index - first + 1) * tree.model.width)
    work = partial(_chunk_sums, outer, group, (first, index))
    for span, by_part in zip(spans, outer.resources.map(work, spans), strict=True):
        for total, by_chunk in zip(sums, by_part, strict=True):
            outer.scheme.add_to_batches(total, by_chunk, span.start)
    if group.has_gross and (slabs := tree.gross.slabs(group)):
        trades = np.concatenate([slab.trades for slab in slabs])
        own, work_gross = np.zeros((len(trades), shares.shape[1])), partial(_gross_sums, outer, group, (first, index))
        for span, by_chunk in zip(spans, outer.resources.map(work_gross, spans), strict=True):
            outer.scheme.add_to_batches(own, by_chunk, span.start)
        shares[trades] += own
    for (flows, expansion), total in zip(parts, sums, strict=True):
        rows = expansion.rows_of_value(tree.analytic.rows(flows, group))
        add_projections(expansion.pieces, rows, total, flows.trade[expansion.flow], shares)


def _chunk_sums(outer: OuterPaths, group: MporGroup, dates: tuple[int, int], span: slice) -> list[Floats]:
    """Return the weighted basis of the value, the unpaid flows and the lagged value: each `[chunks, sets, basis]`."""
    tree, index = outer.tree, dates[1]
    block = outer.block(span, *dates)
    rate = _loss_rate(tree, block, group, index)
    if group.has_gross:
        rate = rate * tree.backend.put(1.0 - group.is_gross[:, None])
    lagged = tree.timeline.lagged(index, group.mpor_days)
    balance = tree.vm.balance(block, group, lagged)
    covered: Floats | float = 0.0
    if balance is not None:
        value = tree.mtm.value(block, group, lagged)
        covered = np.clip(balance / np.where(value == 0, np.inf, value), 0.0, 1.0)
        if group.has_foreign_cash:  # whose value has moved with the spot since the call
            covered = covered * tree.vm.cash_rates(block, group, index) / tree.vm.cash_rates(block, group, lagged)

    by_chunk = partial(chunk_products, outer)
    if not group.has_unpaid:
        return [by_chunk(rate * (1 - covered), tree.analytic.basis_values(block, index))]
    at_call = by_chunk(-rate * covered, tree.analytic.basis_values(block, lagged))
    unpaid = by_chunk(rate, tree.analytic.unpaid_basis_values(block, group, index))
    return [by_chunk(rate, tree.analytic.basis_values(block, index)), unpaid, at_call]


def _gross_sums(outer: OuterPaths, group: MporGroup, dates: tuple[int, int], span: slice) -> Floats:
    """Return the weighted positive parts of the trades that do not net, on the host. Shape `[chunks, trades]`."""
    tree, block, index = outer.tree, outer.block(span, *dates), dates[1]
    rate = _loss_rate(tree, block, group, index)
    losses = (
        rate.take(slab.rows, axis=0) * np.maximum(own, 0.0) for slab, own in tree.gross.claims(block, group, index)
    )
    return np.concatenate([outer.scheme.chunk_sums(each, tree.backend) for each in losses], axis=1)


def _loss_rate(tree: Tree, block: Block, group: MporGroup, index: int) -> Floats:
    """Return the step's expected discounted loss for each unit of a set's claim. Shape `[sets, paths]`."""
    weights, exposure = path_weights("cva", tree, block, group, index), tree.closeout.exposure(block, group, index)
    claim = tree.closeout.claim(tree.closeout.net_value(block, group, index), block, group, index)
    return weights * tree.scenarios.discount(block, index) * (exposure / np.maximum(claim, 1e-300))


def chunk_products(outer: OuterPaths, rates: Floats, basis_values: Floats) -> Floats:
    """Return the sums of their products over each chunk of a block, on the host. Shape `[chunks, rates, basis]`."""
    chunks = [slice(start, start + outer.chunk) for start in range(0, rates.shape[1], outer.chunk)]
    return outer.tree.backend.get(np.stack([rates[:, chunk] @ basis_values[:, chunk].transpose() for chunk in chunks]))
