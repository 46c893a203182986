"""The days on which continuous time cuts the steps of a netting set, as one market date cannot stand for them."""

from collections.abc import Iterator

import numpy as np

from xvalib.arrays import Bools, Ints
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Book, FlowKind
from xvalib.snapshot.inputs import Inputs

_SHORT_OPTION = 183  # days to expiry
_BEFORE_EXPIRY = np.array([6, 2, 0])  # its cuts, which close in as its margin falls ever faster
_SHORT_TRADE = 31  # days to the last payment, beyond a margin period
_SHORT_SET = 45  # days to the last payment, within which half a day of margin is over 1 % of MVA
_AFTER_RESET = (np.arange(1, 6) / 6) ** 2  # of a period: even steps in its root, like the exposure
_DENSE_RESETS = 15  # days between a set's resets. If they are closer, it is cut this often instead
_SHARE = 0.1  # of a set's trades, from which their shape is worth its cuts


def jump_days(inputs: Inputs) -> dict[str, Ints]:
    """Return, by each netting set's name, the days after today on which its value or its margin changes abruptly."""
    by_set = {name: [days] for name, days in inputs.other_jump_days.items()}
    for trade, days in (*_jumps(inputs), *_turns_of_margin(inputs), *_resets(inputs)):
        by_set.setdefault(inputs.netting_sets[inputs.book.netting_set[trade]].name, []).append(days)
    jumps = {name: np.unique(np.concatenate(parts)) for name, parts in by_set.items()}
    return {name: later for name, days in jumps.items() if len(later := days[days > 0])}


def cuts_of(inputs: Inputs) -> dict[tuple[str, int], Ints]:
    """Return, by each set's name and margin period, the days on which its steps are cut."""
    jumps = jump_days(inputs)
    sets = ((each.name, each.mpor_days) for each in inputs.netting_sets if each.name in jumps)
    return {(name, lag): np.union1d(jumps[name], jumps[name] + lag) for name, lag in sets}


def _resetting_trades(inputs: Inputs) -> Bools:
    """Return which trades fix a price on several days, so that their exposure starts again from nothing on each.

    That of a trade on a forward curve does not, as its later periods stay at risk.
    """
    book, curves = inputs.book, [n for n, name in enumerate(inputs.book.names) if name in inputs.market.forwards]
    flows, first, last = book.flows, np.full(len(book.ids), np.iinfo(np.int64).max), np.zeros(len(book.ids), np.int64)
    others = ~np.isin(flows.reference, curves)
    priced = (flows.kind == FlowKind.PRICE) & (flows.fixing > 0) & others
    np.minimum.at(first, flows.trade[priced], flows.fixing[priced])
    np.maximum.at(last, flows.trade[priced], flows.fixing[priced])
    return (last > first) | (np.bincount(flows.trade[(flows.reset > 0) & others], minlength=len(last)) > 0)


def uncut_resets(inputs: Inputs) -> list[str]:
    """Return the netting sets whose resetting trades are exposed, but too few to cut their steps."""
    trades = _exposed_resets(inputs)
    sets = np.unique(inputs.book.netting_set[trades & ~_common(inputs.book, trades)])
    return [inputs.netting_sets[n].name for n in sets.tolist()]


def short_margined_sets(inputs: Inputs) -> list[str]:
    """Return the netting sets under initial margin whose trades all end so soon that a day is much of their life."""
    ends = np.zeros(len(inputs.netting_sets), dtype=np.int64)
    np.maximum.at(ends, inputs.book.netting_set, inputs.book.last_days() * _margined(inputs))
    return [each.name for each, end in zip(inputs.netting_sets, ends, strict=True) if 0 < end <= _SHORT_SET]


def _common(book: Book, trades: Bools) -> Bools:
    """Return those of the `trades` that make up a fair share of their netting set."""
    chosen, live = (np.bincount(book.netting_set, each) for each in (trades, book.last_days() > 0))
    return trades & (chosen >= _SHARE * live)[book.netting_set]


def _margined(inputs: Inputs) -> Bools:
    return np.array([each.im != "none" for each in inputs.netting_sets], dtype=bool)[inputs.book.netting_set]


def _jumps(inputs: Inputs) -> Iterator[tuple[int, Ints]]:
    return ((contract.trade, contract.jump_days()) for contract in inputs.book.contracts)


def _turns_of_margin(inputs: Inputs) -> Iterator[tuple[int, Ints]]:
    """Yield trades under initial margin, each with the days near which that margin is far from linear in time."""
    book, options, margined = inputs.book, inputs.book.options, _margined(inputs)
    if not margined.any():
        return
    short = margined[options.trade] & (options.kind == FlowKind.PRICE) & (options.fixing <= _SHORT_OPTION)
    short &= _common(book, np.isin(range(len(book.ids)), options.trade[short]))[options.trade]
    for n in np.flatnonzero(short).tolist():
        yield options.trade[n], np.append(options.fixing[n] - _BEFORE_EXPIRY, options.payment[n])
    lags, ends = np.array([each.mpor_days for each in inputs.netting_sets])[book.netting_set], book.last_days()
    for trade in np.flatnonzero(_common(book, margined & (ends > 0) & (ends <= _SHORT_TRADE + lags))).tolist():
        yield trade, ends[trade] - _BEFORE_EXPIRY
    decisions = {each.trade: days for each in book.contracts if len(days := each.decision_days())}
    for trade in np.flatnonzero(_common(book, margined & np.isin(range(len(ends)), list(decisions)))).tolist():
        yield trade, decisions[trade]


def _follows_value(terms: NettingSet) -> bool:
    return terms.csa == "bilateral" and not (terms.threshold_receive or terms.threshold_post)


def _exposed_resets(inputs: Inputs) -> Bools:
    covered = np.array([_follows_value(each) for each in inputs.netting_sets], dtype=bool)
    return _resetting_trades(inputs) & ~covered[inputs.book.netting_set]


def _resets(inputs: Inputs) -> Iterator[tuple[int, Ints]]:
    """Yield one resetting trade of each set that needs it, with the days of all the set's resets and some between."""
    book, flows = inputs.book, inputs.book.flows
    chosen = _common(book, _exposed_resets(inputs))[flows.trade] & (flows.kind == FlowKind.PRICE)
    trades, days = flows.trade[chosen], np.stack([flows.fixing, flows.reset, flows.payment])[:, chosen]
    for netting_set in np.unique(book.netting_set[trades]).tolist():
        own = book.netting_set[trades] == netting_set
        edges = np.union1d(days[:, own], 0)
        if len(np.unique(days[0, own])) * _DENSE_RESETS > edges[-1]:
            yield trades[own][0], np.arange(0, edges[-1] + _DENSE_RESETS, _DENSE_RESETS)
        else:
            lengths = np.diff(edges)[:, None]
            between = edges[:-1, None] + np.rint(lengths * _AFTER_RESET * (lengths > _DENSE_RESETS)).astype(np.int64)
            yield trades[own][0], np.append(edges, between)
