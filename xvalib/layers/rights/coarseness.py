"""What a coarse grid costs a physical swaption.

Its holder decides on a draw of the short rate between two simulated dates. The coupon that then fixes is its
expectation given those dates, as in any swap. So the holder misses the part of the option that lies in their gap.
"""

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.inputs.errors import name_some
from xvalib.inputs.validated import Inputs
from xvalib.layers.dates import timeline_of
from xvalib.layers.rights.pricing import RightPricing
from xvalib.models.forms import bridge_law
from xvalib.products.book import FlowKind

_MATERIAL = 0.01  # of a swaption's value


def missed_shares(pricing: RightPricing, dates: Ints) -> Floats:
    """Of each right's value, about: as if it were at the money, and had only its first exercise date."""
    flows, model, shares = pricing.enterable, pricing.model, np.zeros(len(pricing.rights))
    for n in np.flatnonzero(np.isin(pricing.trades, flows.trade[flows.kind == FlowKind.TERM_RATE])).tolist():
        day, rate = pricing.days[n][:1], int(pricing.rates[n])
        own, later, x = flows.take(flows.trade == pricing.trades[n]), dates.searchsorted(day), int(model.state_of[rate])
        values, slopes = pricing.entered(n, int(day[0]))
        fixing = (own.fixing > dates[later - 1]) & (own.fixing < dates[later])
        unseen = bridge_law(model, rate, dates[later - 1], day, dates[later])[1][0, 0, 0]
        if whole := abs(values @ slopes) * model.covariance(x, x, 0, day)[0]:
            shares[n] = abs(values @ (own.sensitivity * fixing)) * unseen / whole
    return shares


def coarse_grid_notices(inputs: Inputs, pricing: RightPricing) -> list[str]:
    shares = missed_shares(pricing, timeline_of(inputs).days)
    if not (names := [inputs.book.ids[trade] for trade in pricing.trades[shares > _MATERIAL]]):
        return []
    return [
        f"On the paths, {name_some(names)} may lose about {shares.max():.0%} of today's value at exercise: the first "
        "coupon fixes between two dates of the grid. Use a finer simulation.grid, or one with the exercise dates."
    ]
