"""The trades' shares of CVA in continuous time, where a cash flow counts only on some paths' days."""

from functools import partial
from itertools import product

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.daily import Weighted
from xvalib.kernels.daily_sums import add_daily_sums
from xvalib.layers.cva.weights import path_weights
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.steps import ContinuousSteps
from xvalib.layers.tree.within import WithinSteps
from xvalib.pricing.sampled import Moment
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import Progress

_NUMBERS = 2**25  # in a block. Its size is the book's own, so that no sum depends on threads or memory
_STEPS = 12  # that share one reading of the states


def daily_shares(outer: OuterPaths, progress: Progress) -> Floats:
    """Return the sums of each trade's share over each batch of paths, on the host. Shape `[trades, batches]`."""
    ends = outer.tree.timeline.grid[1:].tolist()
    runs, total = [ends[n : n + _STEPS] for n in range(0, len(ends), _STEPS)], _nothing(outer)
    for done, shares in enumerate(outer.resources.map(partial(_over_steps, outer), runs), 1):
        total += shares
        progress(done, len(runs))
    return total


def _nothing(outer: OuterPaths) -> Floats:
    return np.zeros((len(outer.tree.inputs.book.ids), len(outer.scheme.sizes)))


def _over_steps(outer: OuterPaths, ends: list[int]) -> Floats:
    tree, steps, shares = outer.tree, outer.tree.steps, _nothing(outer)
    assert isinstance(steps, ContinuousSteps)
    first = tree.earliest(tree.timeline.previous_on_grid(ends[0]))
    size = max(_NUMBERS // (tree.working_rows + (ends[-1] + 1 - first) * tree.model.width), 1024)
    for start in range(0, outer.paths, size):
        block = outer.block(slice(start, min(start + size, outer.paths)), first, ends[-1])
        for end, group in product(ends, tree.groups):
            block.forget(tree.timeline.previous_on_grid(end))
            weights = path_weights("cva", tree, block, group, end) * tree.scenarios.discount(block, steps.date(end))
            if found := steps.joint_defaults(block, group, end, "client"):
                paths, struck = found
                _add(outer, steps.joint, paths, group, end, weights[:, paths.columns] * struck, shares)
                weights[:, paths.columns] *= ~struck
            _add(outer, steps.within, block, group, end, weights, shares)
    return shares


def _add(
    outer: OuterPaths, within: WithinSteps, block: Block, group: MporGroup, end: int, weights: Floats, shares: Floats
) -> None:
    """Add the shares of these close-outs, whose exposures have those `weights[sets, paths]`."""
    tree, get = outer.tree, outer.tree.backend.get
    claim = within.claim(within.net_value(block, group, end), block, group, end)
    rates = get(weights * within.exposure(block, group, end) / np.maximum(claim, 1e-300))
    netted = rates * ~group.is_gross[:, None] if group.has_gross else rates
    by_moment = {within.closing: netted}
    if (balance := within.balance(block, group, end, Moment.CALL)) is not None:
        value = within.value(block, group, end, Moment.CALL)
        # Foreign cash has moved with its spot since the call.
        moved = within.cash_rates(block, group, end, Moment.NOW) / within.cash_rates(block, group, end, Moment.CALL)
        covered = np.clip(balance / moved / np.where(value == 0, np.inf, value), 0.0, 1.0) * moved
        by_moment[Moment.CALL] = -netted * get(covered)
    batches = outer.scheme.batch_of(block.ids.astype(np.int64) // outer.chunk)
    for part, paths, places in within.parts(block, group, end):
        days, closed = tree.days.on_host(paths, end), within.at_default(paths, part)
        for moment, by_set in by_moment.items():
            flows, expansion = tree.sampled.flows(part, group, moment)
            basis_values = get(tree.sampled.basis_values(closed, part, group, moment))
            weighted = Weighted(np.ascontiguousarray(by_set[None, :, places]), basis_values, days, batches[places])
            rows, lives = expansion.rows_of_value(tree.analytic.rows(flows, group)), expansion.lives_of(expansion.flow)
            add_daily_sums(
                expansion.pieces, rows, lives, weighted, flows.trade[expansion.flow], shares.reshape(len(shares), 1, -1)
            )
        for slab, claims in within.claims(paths, part, group) if group.has_gross else ():
            losses = rates[get(slab.rows)][:, places] * np.maximum(get(claims), 0.0)
            np.add.at(shares.T, (batches[places, None], slab.trades), losses.T)
