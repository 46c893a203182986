"""A clearing house's default fund by the Cover 2 rule, and each member's share of a fund by its initial margin."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import Estimates, mean_of
from xvalib.layers.collateral.closeout import RECEIVED
from xvalib.layers.collateral.delta_gamma import bare
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.tree import Tree, unsecured_value
from xvalib.settings import ClearingHouse
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup

_PATHS = 5000


class Cover(NamedTuple):
    fund: Estimates  # on each grid date: its mean over the paths, not discounted
    margins: Floats  # each member's initial margin today


def cover_fund(outer: OuterPaths, house: ClearingHouse) -> Cover:
    """Return the fund that covers the largest members' stressed losses, and each member's initial margin.

    A member's exposure is what it owes after a stressed move over its margin period, less all its collateral.
    """
    tree, outer = outer.tree, outer.first(min(outer.paths, _PATHS))
    stressed = {group: _under_stress(group, house.stress_confidence) for group in tree.groups}
    members = [tree.defaults.intensities.place[each.counterparty] for each in tree.inputs.netting_sets]
    count, _ = len(tree.inputs.credit.counterparties), outer.default_dates  # drawn here, so that only one thread does

    def on(index: int) -> tuple[Floats, Floats]:
        """Return the fund on each path, and each set's mean margin: a nested one differs by path."""
        rows = outer.on_date(index, outer.paths, partial(_exposures, tree, stressed, index), tree.earliest(index))
        by_member = np.zeros((count + 3, outer.paths))
        np.add.at(by_member, members, rows[: len(members)])
        third, second, first = np.sort(by_member, axis=0)[-3:]
        fund = first + second if house.rule == "cover2" else np.maximum(first, second + third)
        return fund, rows[len(members) :].mean(axis=1)

    funds, margins = zip(*outer.resources.map(on, tree.timeline.grid.tolist()), strict=True)
    return Cover(mean_of(np.array(funds)), np.bincount(members, margins[0], count).astype(float))


def _under_stress(group: MporGroup, confidence: float) -> MporGroup:
    sets = tuple(replace(bare(each), im="receive", im_confidence=confidence) for each in group.sets)
    return replace(group, sets=sets)


def _exposures(tree: Tree, stressed: dict[MporGroup, MporGroup], index: int, block: Block) -> Floats:
    """Return the sets' stressed exposures, and then the initial margins received. Shape `[2 * sets, paths]`."""
    assert block.default_dates is not None
    put, (exposures, held) = tree.backend.put, tree.backend.zeros(2, len(tree.inputs.netting_sets), block.size)
    for group in tree.groups:
        independent = put(np.maximum(group.terms("independent_amount"), 0.0)[:, None])
        owed = tree.closeout.claim(unsecured_value(tree, block, group, index), block, group, index) - independent
        if group.mpor_days and (moves := tree.delta_gamma.margins(block.blank(), stressed[group], index)) is not None:
            owed += moves[RECEIVED]
        if (margins := tree.im.margins(block, group, index)) is not None:
            owed -= margins[RECEIVED]
            held[put(group.members)] = margins[RECEIVED]
        surviving = block.default_dates.take(put(tree.defaults.names_of(group)), axis=0) > index
        exposures[put(group.members)] = np.maximum(owed, 0.0) * surviving
    return np.concatenate([exposures, held])


def matching_confidence(ladder: Floats, fund: float) -> Estimates | None:
    """Return the confidence at which today's expected shortfall is that fund, from `CapitalToday.ladder`."""
    confidences, shortfalls, errors = ladder
    if not len(confidences) or not shortfalls[0] <= fund <= shortfalls[-1] or shortfalls[0] == shortfalls[-1]:
        return None
    error = np.interp(fund, shortfalls, errors)
    low, middle, high = -np.expm1(np.interp(fund + error * np.arange(-1, 2), shortfalls, np.log1p(-confidences)))
    return Estimates(middle, (high - low) / 2)
