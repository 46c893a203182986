"""The dates on which a book must be simulated."""

import numpy as np

from xvalib.arrays import Ints
from xvalib.market.forwards import Commodity
from xvalib.models import lattice
from xvalib.models.timeline import NOMINAL_DATE, Anchors, Timeline
from xvalib.products.book import FlowKind
from xvalib.simulation.cuts import cuts_of
from xvalib.snapshot.inputs import Inputs

_MANY_TRADES = 100  # whose borrowing is smooth from month to month
_FEW_PRICES, _WEDNESDAY = 5, 2
_NEAR = 31  # days, up to which a week's bridge would be much of all the variance so far


def timeline_of(inputs: Inputs) -> Timeline:
    """Return a book's dates. They include a price's fixing if a close-out sees the amount fixed and not yet paid.

    Its expectation between two other dates would lack most of its variance, and the amount can be the whole exposure.
    They include the days that contracts ask for, too.
    """
    if inputs.timeline is not None:
        return inputs.timeline
    book, mpors = inputs.book, np.array([each.mpor_days for each in inputs.netting_sets], dtype=np.int64)
    trades, fixings, payments = _price_fixings(inputs)
    unsettled = np.stack([fixings, payments + mpors[book.netting_set[trades]]])
    horizon = int(book.last_days(inputs.early_exercise.extinguish).max(initial=0))
    with_im = {each.mpor_days for each in inputs.netting_sets if each.im != "none"}
    periods, continuous = {days: days in with_im for days in mpors.tolist()}, inputs.continuous and horizon > 0
    anchors = inputs.anchors or Anchors(inputs.grid, inputs.grid)
    if continuous:
        reach = int(inputs.grid[-1] + mpors.max())
        anchors = Anchors._make(lattice.anchors(inputs.lattice, day, reach) for day in (inputs.as_of, NOMINAL_DATE))
    days = _asked_by_contracts(inputs, anchors.days if continuous else inputs.grid)
    unsettled = np.hstack([unsettled, [days, np.full(len(days), inputs.grid[-1] + 1)]])  # whatever follows them
    if continuous:
        cuts, pooled = cuts_of(inputs), len(book.ids) >= _MANY_TRADES
        return Timeline.continuous(inputs.as_of, inputs.grid, periods, unsettled, anchors, horizon, cuts, pooled)
    return Timeline.build(inputs.as_of, inputs.grid, periods, unsettled, anchors)


def _asked_by_contracts(inputs: Inputs, simulated: Ints) -> Ints:
    rates = {name: inputs.dynamics.fastest_rate(name) for name in {each.currency for each in inputs.book.contracts}}
    extinguish = inputs.early_exercise.extinguish
    wanted = (each.simulated_days(simulated, rates[each.currency], extinguish) for each in inputs.book.contracts)
    return np.unique(np.concatenate([simulated[:0], *wanted]))


def _price_fixings(inputs: Inputs) -> Ints:
    """Return the trade, the fixing and the payment of each price. Shape `[3, prices]`.

    Of a commodity's daily average, one day a week stands for the rest after the first month: their bridges then lack
    little variance.
    """
    book, flows = inputs.book, inputs.book.flows
    priced = flows.kind == FlowKind.PRICE
    bases = np.stack([flows.trade, flows.reset, flows.payment])[:, priced & (flows.reset > 0)]
    if forwards := inputs.market.forwards:
        commodities = [n for n, name in enumerate(book.names) if isinstance(forwards.get(name), Commodity)]
        own = np.flatnonzero(priced & np.isin(flows.reference, commodities))
        _, period, counts = np.unique(
            (flows.trade[own] << 32) + flows.payment[own], return_inverse=True, return_counts=True
        )
        days = flows.fixing[own]
        priced[own] = (counts[period] <= _FEW_PRICES) | (days <= _NEAR)
        priced[own] |= (days + inputs.as_of.weekday()) % 7 == _WEDNESDAY
    chosen = (flows, priced), (book.options, book.options.kind == FlowKind.PRICE)
    return np.hstack([*(np.stack([each.trade, each.fixing, each.payment])[:, kept] for each, kept in chosen), bases])
