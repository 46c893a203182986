"""Each counterparty's contribution to the expected shortfall: its own loss, on the paths of the tail.

Its defaults, its margin costs and the changes in its CVA and MVA are its own. The bank's funding cost and the change in
FVA are shared out by the cash that each netting set tied up on that path.
"""

from itertools import pairwise

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.regression import REFITS
from xvalib.kernels.credit import DefaultDates
from xvalib.layers.collateral.closeout import POSTED
from xvalib.layers.fva.clients import Clients
from xvalib.layers.fva.loss import TradingLoss
from xvalib.layers.tree.tree import Tree, unsecured_value
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup


def reserves_by_set(clients: Clients, block: Block, index: int, refit: int | None = None) -> Floats:
    """`[sets, paths]`, discounted to today."""
    tree = clients.tree
    held = tree.backend.zeros(len(tree.inputs.netting_sets), block.size)
    for group in tree.groups:
        surviving = _default_dates(clients, block, group) > index
        held[tree.backend.put(group.members)] = clients.cva.parts(block, group, index, refit).sum(axis=0) * surviving
    return held * tree.scenarios.discount(block, index)


def _default_dates(clients: Clients, block: Block, group: MporGroup) -> DefaultDates:
    assert block.default_dates is not None
    return block.default_dates.take(clients.tree.backend.put(clients.tree.defaults.names_of(group)), axis=0)


def losses_by_counterparty(clients: Clients, im_spread: float, block: Block, opening: Floats, whole: Floats) -> Floats:
    """On the host, discounted to today: `[counterparties, paths]`, for inner paths over a window.

    `opening` holds each set's reserves at the path's node, and `whole` the bank's loss, to which the rows add up.
    """
    tree, origin, put = clients.tree, block.origin, clients.tree.backend.put
    closeouts, (own, tied_up) = [origin, *tree.timeline.window(origin)], tree.backend.zeros(2, *opening.shape)
    for start, end in pairwise(closeouts):
        discount, years = tree.scenarios.discount(block, end), tree.timeline.years(start, end)
        for group in tree.groups:
            default_dates, rows = _default_dates(clients, block, group), put(group.members)
            exposure = put(tree.defaults.loss_given_default(group)[:, None]) * tree.closeout.exposure(block, group, end)
            costs = exposure * ((default_dates > start) & (default_dates <= end))
            if im_spread and (margins := tree.im.margins(block, group, end)) is not None:
                costs += im_spread * years * margins[POSTED] * (default_dates > end)
            own[rows] += discount * costs
            tied_up[rows] += years * np.maximum(unsecured_value(tree, block, group, end), 0.0) * (default_dates > start)
        if tree.timeline.on_grid(end):
            block.forget(tree.lagged(end))
    own, tied_up = map(tree.backend.get, (own + reserves_by_set(clients, block, closeouts[-1]) - opening, tied_up))
    tied_up[:, ~tied_up.any(axis=0)] = 1.0
    own += (tree.backend.get(whole) - own.sum(axis=0)) * tied_up / tied_up.sum(axis=0)
    return _by_counterparty(tree, own)


def refit_sums(loss: TradingLoss, block: Block, index: int) -> Floats:
    """On the host, `[REFITS, counterparties + 1]`: what each refit changes in their reserves, and last in FVA.

    They are discounted to today, and summed over the paths.
    """
    clients, get = loss.clients, loss.tree.backend.get
    fitted = reserves_by_set(clients, block, index)
    by_set = [get(reserves_by_set(clients, block, index, refit) - fitted).sum(axis=1) for refit in range(REFITS)]
    own = _by_counterparty(loss.tree, np.transpose(by_set))
    return np.vstack([own, get(loss.refit_changes(block, index)).sum(axis=1) - own.sum(axis=0)]).T


def _by_counterparty(tree: Tree, rows: Floats) -> Floats:
    by_name = np.zeros((len(tree.inputs.credit.counterparties), rows.shape[1]))
    np.add.at(by_name, [tree.defaults.intensities.place[each.counterparty] for each in tree.inputs.netting_sets], rows)
    return by_name
