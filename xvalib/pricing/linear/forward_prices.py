"""The means of commodity prices and inflation indices, from their forward curves and the model's convexity."""

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.market.curves import Market
from xvalib.market.forwards import Commodity, InflationIndex
from xvalib.models.gaussian import GaussianModel
from xvalib.pricing.linear.loadings import LognormalFlows, covariances, delay_convexity, observed
from xvalib.products.book import FlowKind

NO_BASE = np.iinfo(np.int64).max


def log_forwards(flows: LognormalFlows, bases: Ints, market: Market, model: GaussianModel) -> Floats:
    """Return the log of each amount's mean, in the forward measure of its payment. Shape `[flows]`.

    A flow's `end` is its commodity's delivery, or the first day of its index's month. Where another month's index
    divides it, `bases` has the first day of that month, and elsewhere `NO_BASE`.
    """
    logs = np.zeros(len(bases))
    for factor in np.unique(flows.asset).tolist():
        chosen, curve = flows.asset == factor, market.forwards[model.factors[factor].name]
        own = flows.take(chosen)
        if isinstance(curve, Commodity):
            logs[chosen] = curve.log_at(own.end) + delay_convexity(own, own.end, own.payment, model)
        else:
            logs[chosen] = _log_indices(own, bases[chosen], curve, factor, model)
    return logs


def _log_indices(
    flows: LognormalFlows, bases: Ints, index: InflationIndex, factor: int, model: GaussianModel
) -> Floats:
    def levels(days: Ints, payments: Ints) -> LognormalFlows:
        none, zeros, kind = np.zeros_like(days), np.zeros(len(days)), np.full(len(days), FlowKind.PRICE)
        return LognormalFlows(
            none, kind, none + model.rate_of[factor], none + factor, zeros, np.maximum(days, 0), none, payments,
            zeros, zeros, zeros, none, none, zeros,
        )  # fmt: skip

    def delayed(own: LognormalFlows) -> Floats:
        return delay_convexity(own, own.fixing, own.payment, model)

    def means(days: Ints, own: LognormalFlows) -> Floats:
        return index.log_forwards(index.months_on(days), of_quotes) + delayed(own)

    of_quotes = delayed(levels(index.first_days(index.months), index.days))
    above = levels(flows.end, flows.payment)
    logs, ratios = means(flows.end, above), bases != NO_BASE
    below = levels(bases[ratios], flows.payment[ratios])
    last, first = observed(above.take(ratios), model), observed(below, model)
    logs[ratios] += covariances(first, first, model) - covariances(first, last, model) - means(bases[ratios], below)
    return logs
