"""The pathwise route for a list of bumps, and the netting sets that it cannot serve."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.layers.machine import Progress
from xvalib.layers.outer import OuterPaths
from xvalib.studies.risk.bumps import PARALLEL, Bump
from xvalib.studies.risk.deltas import Responses
from xvalib.studies.risk.vegas import model_changes

_SHARE = 0.1  # of a vega's bump, for a derivative
MOST_UNCALLED = 0.25  # of a set's CVA or DVA that its minimum transfer amounts may cause
_NEGLIGIBLE = 1e-3  # of the bank's figure


@dataclass(frozen=True)
class Pathwise:
    changes: Floats  # [bumps, sets, metrics, batches]
    with_positions: Ints  # the sets that hold a right or a CDS
    sticky: Ints  # those whose exposure comes largely from what is left uncalled


def pathwise(outer: OuterPaths, bumps: list[Bump], bars: Callable[[str], Progress]) -> Pathwise:
    inputs = outer.tree.inputs
    moved = {n: bump.applied(inputs) for n, bump in enumerate(bumps) if not bump.is_vega}
    responses = Responses(outer, any(each.market is not inputs.market for each, _ in moved.values()), bars("deltas"))
    changes = np.zeros((len(bumps), *responses.totals.shape))
    for n, (bumped, share) in moved.items():
        changes[n] = responses.change(bumped) / share

    buckets: dict[int, list[int]] = {}  # a parallel vega is the sum of its buckets, if they are all wanted
    for n, bump in enumerate(bumps):
        parts = [m for m, each in enumerate(bumps) if each.bucket != PARALLEL and each.quotes[0] in bump.quotes]
        if bump.is_vega and bump.bucket == PARALLEL and len(parts) == len(bump.quotes):
            buckets[n] = parts
    moved = {n: bump.applied(inputs, _SHARE) for n, bump in enumerate(bumps) if bump.is_vega and n not in buckets}
    vegas = model_changes(outer, [bumped for bumped, _ in moved.values()], bars("vegas"))
    for (n, (_, share)), change in zip(moved.items(), vegas, strict=True):
        changes[n] = change / share
    for n, parts in buckets.items():
        changes[n] = changes[parts].sum(axis=0)

    totals, ideal = responses.totals.sum(axis=-1), responses.if_all_called.sum(axis=-1)
    sticky = np.abs(totals - ideal) > np.maximum(MOST_UNCALLED * totals, _NEGLIGIBLE * totals.sum(axis=0))
    trades = [trade for each in outer.tree.formula.positions for trade, _, _ in each.lives()]
    return Pathwise(changes, np.unique(inputs.book.netting_set[trades]), np.flatnonzero(sticky.any(axis=1)))
