"""The dates on which a book must be simulated."""

import numpy as np

from xvalib.models.timeline import Timeline
from xvalib.products.book import FlowKind
from xvalib.snapshot.inputs import Inputs


def timeline_of(inputs: Inputs) -> Timeline:
    """Return a book's dates. They include a price's fixing if a close-out sees the amount fixed and not yet paid.

    Its expectation between two other dates would lack most of its variance, and the amount can be the whole exposure.
    They include the days that contracts ask for, too.
    """
    book, mpors = inputs.book, np.array([each.mpor_days for each in inputs.netting_sets], dtype=np.int64)
    priced = [np.stack([p.trade, p.fixing, p.payment])[:, p.kind == FlowKind.PRICE] for p in (book.flows, book.options)]
    trades, fixings, payments = np.concatenate(priced, axis=1)
    unsettled = np.stack([fixings, payments + mpors[book.netting_set[trades]]])
    rates = {factor.currency: factor for factor in inputs.dynamics.factors if factor.kind.is_short_rate}
    extinguish = inputs.early_exercise.extinguish
    wanted = [each.simulated_days(inputs.grid, rates[each.currency], extinguish) for each in book.contracts]
    days = np.unique(np.concatenate([inputs.grid[:0], *wanted]))
    unsettled = np.hstack([unsettled, [days, np.full(len(days), inputs.grid[-1] + 1)]])  # whatever follows them
    with_im = {each.mpor_days for each in inputs.netting_sets if each.im != "none"}
    periods = {days: days in with_im for days in mpors.tolist()}
    return Timeline.build(
        inputs.as_of, inputs.grid, periods, unsettled, inputs.anchors if len(inputs.anchors) else inputs.grid
    )
