"""Commodity prices that have not fixed, on a few factors that all deliveries share.

On a date, such a flow is its currency's shared factor times `exp(b x + g c)`, where `c` is the commodity's state, and
`g` decays from 1 to 0 with the time to delivery. The series in `x` is that of any flow. In `g` it is a parabola through
the three nearest of some even steps. The weights add up to one, so no mean moves.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.models.factors import FactorKind
from xvalib.models.gaussian import GaussianModel, decay
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.products.book import FlowKind

_STEP = 0.008  # the longest, in `g` times the deviation of `c`. A parabola then misses under 1e-7 of a flow


class Deliveries(NamedTuple):
    """Those flows, and the nodes in `g` that they are interpolated from."""

    flows: Ints
    nodes: Ints  # [3, flows]
    shares: Floats  # of each flow's value on those
    units: LognormalFlows  # for each node: the spot, fixed and paid on the date itself
    loadings: Floats  # what each node adds to the spot's loading on `c`, which is 1


def deliveries(flows: LognormalFlows, model: GaussianModel, covariance: Floats, day: int) -> Deliveries:
    """Return the linear flows on commodities that fix on or after a day. `covariance` is the states' on that day."""
    own = np.flatnonzero(model.is_kind(FactorKind.COMMODITY)[flows.asset] & (flows.sign == 0) & (flows.fixing >= day))
    asset, deviations = flows.asset[own], np.sqrt(covariance.diagonal()[model.state_of[: model.market_factors]])
    steps = 2.0 ** np.ceil(np.log2(np.maximum(deviations / _STEP, 1.0)))  # so that a bump seldom moves the nodes
    place = decay(model.reversions[asset], np.maximum(flows.end[own], flows.fixing[own]) - day) * steps[asset]
    nearest = np.rint(place)
    past, width = place - nearest, int(steps.max()) + 3
    shares = np.array([past * (past - 1) / 2, 1 - past * past, past * (past + 1) / 2])
    keys = asset * width + nearest.astype(np.int64) + np.arange(3)[:, None]
    used = np.bincount(keys.ravel()) > 0
    asset, step = np.divmod(np.flatnonzero(used), width)
    none, zeros = np.zeros_like(asset), np.zeros(len(asset))
    units = LognormalFlows(
        none, none + FlowKind.PRICE, model.rate_of[asset], asset, zeros + 1, none + day, none + day, none + day,
        zeros, zeros, zeros, none, none, zeros,
    )  # fmt: skip
    return Deliveries(own, (used.cumsum() - 1)[keys], shares, units, (step - 1) / steps[asset] - 1)
