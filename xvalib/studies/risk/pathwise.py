"""The pathwise route for a list of bumps, and the netting sets that it cannot serve."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.layers.tree.outer import OuterPaths
from xvalib.simulation.resources import Progress
from xvalib.snapshot.inputs import Inputs
from xvalib.studies.risk.bumps import PARALLEL, Bump
from xvalib.studies.risk.responses import Responses

_SHARE = 0.1  # of a vega's bump, for a derivative


@dataclass(frozen=True)
class Pathwise:
    changes: Floats  # [bumps, sets, metrics, batches]
    with_direct_pricers: Ints  # the netting sets that hold a `Contract`, and so must be revalued


def serves(inputs: Inputs) -> bool:
    """Return whether the route serves: a short rate whose volatility starts at 0 has no basis function to move."""
    rates = [factor.volatilities for factor in inputs.dynamics.factors if factor.kind.is_short_rate]
    return all(each[0] or not each.any() for each in rates)


def pathwise(outer: OuterPaths, bumps: list[Bump], progress_of: Callable[[str], Progress]) -> Pathwise:
    """Return the change in CVA and DVA for each bump, to first order, summed over each batch of paths."""
    inputs = outer.tree.inputs
    buckets: dict[int, list[int]] = {}  # a parallel vega is the sum of its buckets, if they are all wanted
    for n, bump in enumerate(bumps):
        if bump.is_vega and bump.bucket == PARALLEL:
            parts = [m for m, each in enumerate(bumps) if each.bucket != PARALLEL and each.quotes[0] in bump.quotes]
            buckets |= {n: parts} if len(parts) == len(bump.quotes) else {}
    models = {n: bump.applied(inputs, _SHARE) for n, bump in enumerate(bumps) if bump.is_vega and n not in buckets}
    with_market = any(not bump.is_credit for bump in bumps)
    responses = Responses(outer, with_market, [moved for moved, _ in models.values()], progress_of)

    changes = np.zeros((len(bumps), *responses.vegas().shape[1:]))
    for n, bump in enumerate(bumps):
        if not bump.is_vega:
            moved, share = bump.applied(inputs)
            changes[n] = responses.change(moved) / share
    for (n, (_, share)), change in zip(models.items(), responses.vegas(), strict=True):
        changes[n] = change / share
    for n, parts in buckets.items():
        changes[n] = changes[parts].sum(axis=0)
    trades = [each.trade for each in inputs.book.contracts]
    return Pathwise(changes, np.unique(inputs.book.netting_set[trades]))
