"""Shares of KVA: what each netting set, or each trade, adds to the losses in the tails of economic capital.

A loss holds the change in the reserves over its year. FVA is fitted only for the whole bank, and no reserve is fitted
for a trade, so those changes are found by simulation. A sample of the tail's paths goes on to the end of the book. Each
has a twin that leaves the same node on a year that is not picked for its loss, and then takes the same shocks. What
accrues along the path, less what accrues along its twin, is on average the change in the reserves.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.shares import completed, systematic_counts
from xvalib.layers.allocation.projection import Term, TradeSums
from xvalib.layers.allocation.reserves import StepWeights, add_terms, fva_weights, reserve_terms
from xvalib.layers.capital.kva import CapitalNodes
from xvalib.layers.cva.weights import POSITIVE
from xvalib.layers.engine.engine import Engine
from xvalib.layers.engine.footprint import SHARE_NUMBERS
from xvalib.layers.fva.loss import TradingLoss
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.streams import Stream, root_ids
from xvalib.simulation.block import Block
from xvalib.simulation.resources import Progress

_PATHS_A_PAIR, _FEWEST_PAIRS = 4, 1024  # outer paths for each pair; and pairs, over all the dates
_TWINS = 2**40  # the first number of the inner paths that serve as twins


class Pairs(NamedTuple):
    """Paths of the tails, date after date, each of which has a twin."""

    ids: Ints  # their own numbers
    dates: Ints  # places among the dates of capital
    nodes: Ints
    numbers: Ints  # in their nodes
    weights: Floats

    def take(self, places: Ints | slice) -> "Pairs":
        return Pairs._make(column[places] for column in self)


def with_funding_shares(engine: Engine, capital: CapitalNodes, progress: Progress) -> Floats:
    """Return the `parts` of the losses, with the last row, which is the bank's funding, shared among the others."""
    own, funding = capital.parts[:, :-1], capital.parts[:, -1]
    shares = np.zeros_like(own)
    if engine.bank.funding_spread and own.shape[1] > 1:
        loss, pairs = engine.flat().loss(), _sampled_pairs(engine, capital)
        spans = _spans(len(pairs.ids), engine.resources.block_size(_rows(loss.tree), 2) // 2)
        found = engine.resources.map(lambda span: _funding_by_set(loss, capital, pairs.take(span)), spans)
        for done, (span, by_pair) in enumerate(zip(spans, found, strict=True), 1):
            places = pairs.dates[span], capital.batch_of_nodes[pairs.nodes[span]]
            np.add.at(shares.transpose(0, 2, 1), places, by_pair.T)
            progress(done, len(spans))
    for date, (pathwise, whole) in enumerate(zip(shares, funding, strict=True)):
        # With no pathwise shares, what there is to spread is rounding, or belongs to the one netting set.
        like = pathwise if pathwise.any() else 1e-12 * own[date]
        shares[date] = completed(like, whole)
    return own + shares


def trade_kva_sums(engine: Engine, capital: CapitalNodes, progress: Progress) -> Floats:
    """Return the trades' parts of the losses in the tails, at their charges. Shape `[trades, columns]`."""
    loss, charges, pairs = (
        engine.flat().loss(),
        capital.charges(engine.bank.hurdle_rate),
        _sampled_pairs(engine, capital),
    )
    pairs = pairs._replace(weights=pairs.weights * charges[pairs.dates])
    size = max(SHARE_NUMBERS // _rows(loss.tree), 256)  # the book's own, so that no sum depends on threads or memory
    tasks = [partial(_reserves_by_trade, loss, capital, pairs.take(span)) for span in _spans(len(pairs.ids), size // 2)]
    for date, (tail, charge) in enumerate(zip(capital.tails, charges, strict=True)):
        for span in _spans(len(tail.nodes), size):
            weights = charge * tail.weights[span]
            paths = Pairs(
                tail.numbers[span], 0 * tail.nodes[span] + date, tail.nodes[span], tail.numbers[span], weights
            )
            tasks.append(partial(_defaults_by_trade, loss, capital, paths))
    total = _nothing(loss.tree, capital)
    for done, sums in enumerate(engine.resources.map(lambda task: task(), tasks), 1):
        total += sums
        progress(done, len(tasks))
    return total[:, 0]


def _rows(tree: Tree) -> int:
    return tree.working_rows + 3 * tree.scenarios.rows


def _spans(count: int, most: int) -> list[slice]:
    blocks = -(-count // max(most, 1))
    return [slice(count * n // blocks, count * (n + 1) // blocks) for n in range(blocks)]


def _nothing(tree: Tree, capital: CapitalNodes) -> Floats:
    return np.zeros((len(tree.inputs.book.ids), 1, capital.columns))


def _sampled_pairs(engine: Engine, capital: CapitalNodes) -> Pairs:
    """Return as many paths of each date's tail, each as likely as its weight in its own node's shortfall."""
    count = -(-max(engine.paths // _PATHS_A_PAIR, _FEWEST_PAIRS) // max(len(capital.tails), 1))
    offsets, none = np.random.default_rng(engine.analytic_tree.seed).random(len(capital.tails)), np.zeros(0, np.int64)
    found = [Pairs(none, none, none, none, np.zeros(0))]
    for date, (tail, offset) in enumerate(zip(capital.tails, offsets, strict=True)):
        if (whole := tail.own_weights.sum()) > 0:
            counts = systematic_counts(tail.own_weights * (count / whole), offset)
            chosen = np.repeat(np.arange(len(counts)), counts)
            ids, nodes, ones = date * count + np.arange(len(chosen)), tail.nodes[chosen], np.ones_like(chosen)
            pairs = Pairs(ids, date * ones, nodes, tail.numbers[chosen], whole / count * ones)
            found.append(pairs.take(np.argsort(capital.batch_of_nodes[nodes], kind="stable")))
    return Pairs._make(map(np.concatenate, zip(*found, strict=True)))


def _outer_paths(tree: Tree, capital: CapitalNodes, pairs: Pairs) -> Block:
    """Return the outer path of each pair's node."""
    numbers = (capital.first_paths[pairs.dates] + pairs.nodes).astype(np.uint64)
    return tree.from_today(root_ids(Stream.OUTER, 0, 1) + numbers)


def _paired_paths(tree: Tree, capital: CapitalNodes, pairs: Pairs) -> Block:
    """Return each path and then its twin, from today to the last date."""
    outer, timeline, blocks = _outer_paths(tree, capital, pairs), tree.timeline, list[Block]()
    ids = root_ids(Stream.TAILS, 0, 1) + 2 * pairs.ids.astype(np.uint64).repeat(2)
    for first, last in pairwise([*np.unique(pairs.dates, return_index=True)[1].tolist(), len(pairs.ids)]):
        origin, own, count = timeline.capital_dates[pairs.dates[first]], slice(first, last), last - first
        end, numbers = timeline.window(origin)[-1], np.column_stack([pairs.numbers[own], _TWINS + pairs.ids[own]])
        nodes = tree.select(outer, np.arange(first, last), 0, origin)
        block = tree.branch(nodes, origin, end, (np.arange(count).repeat(2), numbers.ravel()), Stream.CAPITAL)
        if end < timeline.last:
            block = Block(ids[2 * first : 2 * last], 0, block.width, block.states, block.default_dates)
            each = np.arange(2 * count)
            block = tree.branch(block, end, timeline.last, (each, 0 * each), Stream.TAILS)
        blocks.append(block)
    states = np.concatenate([each.states for each in blocks], axis=1)
    default_dates = np.concatenate([each.default_dates for each in blocks if each.default_dates is not None], axis=1)
    return Block(ids + np.arange(len(ids), dtype=np.uint64) % np.uint64(2), 0, outer.width, states, default_dates)


def _funding_steps(loss: TradingLoss, block: Block, origins: Ints) -> Iterator[tuple[int, StepWeights]]:
    """Yield the end of each step after the first origin, with the weights of the FVA of each path's own node.

    Those are on the back end, so that a device is not waited for at each step.
    """
    tree, timeline, position = loss.tree, loss.tree.timeline, None
    left = tree.backend.zeros(block.size) + 1.0
    for start, end in pairwise(timeline.grid.tolist()):
        block.forget(tree.lagged(timeline.previous_on_grid(start)))
        if end <= origins[0]:
            for group in (each for each in tree.groups if each.has_minimums):  # whose balances need every call
                tree.steps.unsecured(block, group, end)
            continue
        borrows = tree.backend.put(origins < end)
        if loss.funding.spread and not loss.funding.symmetric:
            position = loss.position(block, end, position or loss.position(block, start))
            borrows = borrows & (position.funding_need > 0)
        weights = fva_weights(tree, left, loss.funding.cost(timeline, start, end), borrows)
        yield end, weights
        left = left - weights.funding_need


def _origins(tree: Tree, pairs: Pairs) -> Ints:
    return np.array(tree.timeline.capital_dates)[pairs.dates].repeat(2)


def _funding_by_set(loss: TradingLoss, capital: CapitalNodes, pairs: Pairs) -> Floats:
    """Return each set's part of the funding cost and the change in FVA, at the pairs' weights. `[sets, pairs]`."""
    tree, block = loss.tree, _paired_paths(loss.tree, capital, pairs)
    total = tree.backend.zeros(len(tree.inputs.netting_sets), block.size)
    for end, weights in _funding_steps(loss, block, _origins(tree, pairs)):
        rates = weights.funding_need * tree.scenarios.discount(block, end)
        loss.clients.accrue_by_set(total, loss.clients.net_funding_by_set(block, end), rates)
    total = tree.backend.get(total)
    return (total[:, ::2] - total[:, 1::2]) * pairs.weights


def _reserves_by_trade(loss: TradingLoss, capital: CapitalNodes, pairs: Pairs) -> Floats:
    """Return the trades' sums of all the losses but those of the year's defaults. Shape `[trades, 1, columns]`."""
    tree, timeline, block = loss.tree, loss.tree.timeline, _paired_paths(loss.tree, capital, pairs)
    origins, scales = _origins(tree, pairs), np.outer(pairs.weights, [1.0, -1.0]).ravel()
    sums = TradeSums(_nothing(tree, capital), capital.column_of(pairs.dates, pairs.nodes).repeat(2))
    # The first day of each path's CVA: the tail's own defaults, in its year, are no expectation.
    reserved = timeline.days[
        np.where(np.arange(block.size) % 2, origins, timeline.window_ends[timeline.grid.searchsorted(origins)])
    ]
    for end, on_backend in _funding_steps(loss, block, origins):
        funding = tree.backend.get(on_backend)
        first, last = timeline.days[[timeline.previous_on_grid(end), end]]
        counted = np.clip((last - reserved) / (last - first), 0.0, 1.0)
        whole = funding.funding_need, funding.default_loss + counted, funding.margin_cost + (origins < end)
        weights = StepWeights._make(scales * each for each in whole)
        for group in tree.groups:
            add_terms(tree, block, group, end, reserve_terms(tree, block, group, end, 0, weights, loss.im_spread), sums)
    return sums.out


def _defaults_by_trade(loss: TradingLoss, capital: CapitalNodes, paths: Pairs) -> Floats:
    """Return the trades' sums of the default losses on some paths of one date's tail. Shape `[trades, 1, columns]`."""
    tree, get, origin = loss.tree, loss.tree.backend.get, loss.tree.timeline.capital_dates[paths.dates[0]]
    _, firsts, places = np.unique(paths.nodes, return_index=True, return_inverse=True)
    nodes, closeouts = _outer_paths(tree, capital, paths.take(firsts)), [origin, *tree.timeline.window(origin)]
    for end in tree.timeline.grid[tree.timeline.grid <= origin].tolist():
        for group in (each for each in tree.groups if each.has_minimums):
            tree.steps.unsecured(nodes, group, end)
    block = tree.branch(nodes, origin, closeouts[-1], (places, paths.numbers), Stream.CAPITAL)
    sums = TradeSums(_nothing(tree, capital), capital.column_of(paths.dates, paths.nodes))
    assert block.default_dates is not None
    for group in tree.groups:
        dates, lgd = get(block.default_dates)[tree.defaults.names_of(group)], tree.defaults.loss_given_default(group)
        for start, end in pairwise(closeouts):
            struck = (dates > start) & (dates <= end)
            if len(own := np.flatnonzero(struck.any(axis=0))):
                chosen = tree.select(block, own)
                weights = lgd[:, None] * struck[:, own] * paths.weights[own] * get(tree.scenarios.discount(chosen, end))
                add_terms(tree, chosen, group, end, [Term(0, POSITIVE, weights)], sums.of(own))
    return sums.out
