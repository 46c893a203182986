"""The dates on which a book must be simulated."""

import numpy as np

from xvalib.arrays import Bools, Ints
from xvalib.models import lattice
from xvalib.models.timeline import NOMINAL_DATE, Anchors, Timeline
from xvalib.products.book import FlowKind
from xvalib.snapshot.inputs import Inputs

_MANY_TRADES = 100  # whose borrowing is smooth from month to month
_SHORT_OPTION = 183  # days to expiry
_BEFORE_EXPIRY = np.array([6, 2, 0])  # its cuts, which close in as its margin falls ever faster


def timeline_of(inputs: Inputs) -> Timeline:
    """Return a book's dates. They include a price's fixing if a close-out sees the amount fixed and not yet paid.

    Its expectation between two other dates would lack most of its variance, and the amount can be the whole exposure.
    They include the days that contracts ask for, too.
    """
    book, mpors = inputs.book, np.array([each.mpor_days for each in inputs.netting_sets], dtype=np.int64)
    priced = [np.stack([p.trade, p.fixing, p.payment])[:, p.kind == FlowKind.PRICE] for p in (book.flows, book.options)]
    trades, fixings, payments = np.concatenate(priced, axis=1)
    unsettled = np.stack([fixings, payments + mpors[book.netting_set[trades]]])
    horizon = int(book.last_days(inputs.early_exercise.extinguish).max(initial=inputs.other_horizon))
    with_im = {each.mpor_days for each in inputs.netting_sets if each.im != "none"}
    periods, continuous = {days: days in with_im for days in mpors.tolist()}, inputs.continuous and horizon > 0
    anchors = inputs.anchors or Anchors(inputs.grid, inputs.grid)
    if continuous:
        reach = int(inputs.grid[-1] + mpors.max())
        anchors = Anchors._make(lattice.anchors(inputs.lattice, day, reach) for day in (inputs.as_of, NOMINAL_DATE))
    days = _asked_by_contracts(inputs, anchors.days if continuous else inputs.grid)
    unsettled = np.hstack([unsettled, [days, np.full(len(days), inputs.grid[-1] + 1)]])  # whatever follows them
    if continuous:
        cuts, pooled = _cuts(inputs), len(book.ids) >= _MANY_TRADES
        return Timeline.continuous(inputs.as_of, inputs.grid, periods, unsettled, anchors, horizon, cuts, pooled)
    return Timeline.build(inputs.as_of, inputs.grid, periods, unsettled, anchors)


def _asked_by_contracts(inputs: Inputs, simulated: Ints) -> Ints:
    rates = {factor.currency: factor for factor in inputs.dynamics.factors if factor.kind.is_short_rate}
    extinguish = inputs.early_exercise.extinguish
    wanted = (each.simulated_days(simulated, rates[each.currency], extinguish) for each in inputs.book.contracts)
    return np.unique(np.concatenate([simulated[:0], *wanted]))


def expire_exactly(inputs: Inputs, trades: Ints, kinds: Ints, fixings: Ints) -> Bools:
    """Return which European options cut their sets' steps, and so need no stand-in for the day on which they fix.

    Initial margin on an option is far from linear in its last days. That matters where they are much of its life.
    """
    margined = np.array([each.im != "none" for each in inputs.netting_sets], dtype=bool)
    return margined[inputs.book.netting_set[trades]] & (kinds == FlowKind.PRICE) & (fixings <= _SHORT_OPTION)


def jump_days(inputs: Inputs) -> dict[str, Ints]:
    """Return, by each netting set's name, the days after today on which its contracts and short options jump."""
    book, options = inputs.book, inputs.book.options
    by_trade = [(contract.trade, contract.jump_days()) for contract in book.contracts]
    for n in np.flatnonzero(expire_exactly(inputs, options.trade, options.kind, options.fixing)).tolist():
        by_trade.append((options.trade[n], np.append(options.fixing[n] - _BEFORE_EXPIRY, options.payment[n])))
    by_set = {name: [days] for name, days in inputs.other_jump_days.items()}
    for trade, days in by_trade:
        by_set.setdefault(inputs.netting_sets[book.netting_set[trade]].name, []).append(days)
    jumps = {name: np.unique(np.concatenate(parts)) for name, parts in by_set.items()}
    return {name: later for name, days in jumps.items() if len(later := days[days > 0])}


def _cuts(inputs: Inputs) -> dict[tuple[str, int], Ints]:
    """Return, by each set's name and margin period, the days on which its steps are cut."""
    jumps = jump_days(inputs)
    sets = ((each.name, each.mpor_days) for each in inputs.netting_sets if each.name in jumps)
    return {(name, lag): np.union1d(jumps[name], jumps[name] + lag) for name, lag in sets}
