"""The cash flows of some trades as a confirmation lists them, and a book in which each such row is a trade.

That book comes from the same parts and the same assembly as the one that is simulated, so its values add up to theirs.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.errors import Diagnostics, Origin, RowCheck
from xvalib.market.dates import ONE_DAY
from xvalib.products.assembly import Assembly, Pieces, ResolvedTrade
from xvalib.products.book import Book, FlowKind
from xvalib.products.breaks import FlowColumns
from xvalib.products.coupons import LegBatch, LegFlows
from xvalib.products.entries import Entry, entries, price_on
from xvalib.products.floating import ratio
from xvalib.products.legs import leg_periods
from xvalib.products.parts import Break, Caplets, Leg, PricedLeg, SwapEntry
from xvalib.products.term_coupons import fixing_dates
from xvalib.products.trade import ReferenceData, Trade

DATES = ("start", "end", "fixing_date", "payment", "break_date")
NUMBERS = ("notional", "accrual", "fixing", "rate", "strike", "promised")
# A row's key holds, from its highest bits: its entry, its payment day, whether it is an exchange, and its period.
_ENTRY, _PAYMENT, _EXCHANGE, _LONG_AGO = 40, 20, 1 << 19, 1 << 17


class Statement(NamedTuple):
    book: Book  # with a trade for each row
    trades: list[Trade]  # of each entry
    entries: list[Entry]
    entry: Ints  # of each row
    is_exchange: Bools
    # By row: `DATES`, `NUMBERS`, and the issuer's `survival`. What does not apply is NaT or NaN. The amount is
    # `promised` only where it is known today, and a floating coupon has no `rate` yet: both follow from its value.
    terms: dict[str, Any]


def statement(trades: Iterable[tuple[Trade, int]], data: ReferenceData) -> Statement:
    """Return the rows of valid trades, each given with the number of its netting set. They keep that order."""
    owners, listed, rows, breaks = [], [], [], []
    row = RowCheck(Origin(""), Diagnostics())  # its notices were given when the book was read
    for trade, netting_set in trades:
        for item, clause in _entries_of(trade, data, row):
            owners.append(trade)
            listed.append(item)
            rows.append(ResolvedTrade("", netting_set, [*item.parts, clause] if clause else item.parts, row))
            breaks.append(clause and clause.day)
    assembly = _KeyedAssembly(rows, data)
    pieces, singles = assembly.pieces(), [n for n, each in enumerate(listed) if each.payment]
    blocks = [*pieces.flows, *pieces.options]
    keyed = [block.pop("key", 0) | block["trade"] << _ENTRY for block in blocks]
    keys = np.unique(np.concatenate([np.array(singles, np.int64) << _ENTRY, *keyed]))
    for block, own in zip(blocks, keyed, strict=True):
        block["trade"] = keys.searchsorted(own)
    entry, terms = keys >> _ENTRY, _terms(listed, breaks, keys, data)
    _add_known_amounts(terms, pieces, len(keys))
    is_exchange = keys & _EXCHANGE > 0
    terms["notional"] = np.where(
        is_exchange & np.isnan(terms["notional"]), np.abs(terms["promised"]), terms["notional"]
    )
    firsts = entry.searchsorted(np.arange(len(listed)))
    pieces = pieces._replace(
        contracts=[replace(each, trade=int(firsts[each.trade])) for each in pieces.contracts],
        swaptions=[(int(firsts[n]), part, flows) for n, part, flows in pieces.swaptions],
        breaks=pieces.breaks[entry],
    )
    sets = np.array([each.netting_set for each in rows], np.int64)[entry]
    book = assembly.book(pieces, np.arange(len(keys)), ("",) * len(keys), sets)
    return Statement(book, owners, listed, entry, is_exchange, terms)


def _entries_of(trade: Trade, data: ReferenceData, row: RowCheck) -> Iterator[tuple[Entry, Break | None]]:
    if premium := trade.unpaid_premium(data, row):
        yield Entry([premium], "premium", "premium", premium.currency, premium.payment), None
    if parts := trade.resolve(data, row):
        clause = next((part for part in parts if isinstance(part, Break)), None)
        yield from ((entry, clause) for entry in entries(trade, parts, data, row))


def _key(payments: Ints, starts: Ints | None, is_exchange: bool = False) -> Ints:
    return payments << _PAYMENT | is_exchange * _EXCHANGE | (0 if starts is None else starts + _LONG_AGO)


class _KeyedAssembly(Assembly):
    """Gives each flow of a leg the `key` of its row within that leg, and its amount if the issuer survives."""

    def _block(self, flows: LegFlows, numbers: Ints, leg: Leg) -> FlowColumns:
        block, days = super()._block(flows, numbers, leg), self._data.rates.days
        starts = None if flows.period_start is None else days(flows.period_start)
        return block | {"key": _key(block["payment"], starts, flows.is_exchange), "face": flows.amount}

    def entered_flows(self, number: int, part: SwapEntry) -> list[FlowColumns]:
        blocks = super().entered_flows(number, part)
        return [{name: each for name, each in block.items() if name not in ("key", "face")} for block in blocks]


def _add_known_amounts(terms: dict[str, Any], pieces: Pieces, count: int) -> None:
    """Set `promised` on the rows whose flows are all fixed."""
    known, is_open = np.zeros(count), np.ones(count, dtype=bool)
    for block in pieces.flows:
        known += np.bincount(block["trade"], block.pop("face", block["amount"]), count)
        is_open[block["trade"]] = False
    for block in pieces.flows:
        is_open[block["trade"][block["kind"] != FlowKind.FIXED]] = True
    for block in pieces.options:
        block.pop("face", None)
        is_open[block["trade"]] = True
    terms["promised"] = np.where(is_open, terms["promised"], known)


def _terms(listed: Sequence[Entry], breaks: list[date | None], keys: Ints, data: ReferenceData) -> dict[str, Any]:
    entry, today = keys >> _ENTRY, data.rates.today
    cells = {name: [getattr(each, name) for each in listed] for name in (*DATES[:-1], *NUMBERS)}
    cells["break_date"] = breaks
    terms = {name: np.array(own, "datetime64[D]" if name in DATES else float)[entry] for name, own in cells.items()}
    days = (keys - (entry << _ENTRY)) >> _PAYMENT
    terms["payment"] = np.where(days > 0, today + ONE_DAY * days, terms["payment"])
    terms["break_date"][terms["break_date"] >= terms["payment"]] = np.datetime64("NaT", "D")
    terms["survival"] = np.full(len(keys), np.nan)
    batches: dict[Hashable, list[tuple[int, Leg]]] = defaultdict(list)
    priced = []
    for n, part in ((n, each.parts[0]) for n, each in enumerate(listed) if not each.payment):
        assert isinstance(part, Leg | PricedLeg | Caplets)
        leg, own = part if isinstance(part, Leg) else part.leg, slice(0)
        if isinstance(part, PricedLeg) or leg.issuer:
            own = slice(*entry.searchsorted([n, n + 1]))
        if isinstance(part, PricedLeg):
            leg = leg._replace(notional=1.0)
            priced.append((part, own))
        if leg.issuer and (issuer := data.issuer(leg.issuer)):
            terms["survival"][own] = issuer.survival.at(days[own])
        batches[LegBatch.key(leg), isinstance(part, Caplets)].append((n, leg))
    for members in batches.values():
        _add_coupons(terms, keys, members, isinstance(listed[members[0][0]].parts[0], Caplets), data)
    for part, own in priced:
        _add_resets({name: column[own] for name, column in terms.items()}, keys[own], part, data)
    return terms


def _add_coupons(
    terms: dict[str, Any], keys: Ints, members: list[tuple[int, Leg]], are_options: bool, data: ReferenceData
) -> None:
    """Fill in the rows of the coupons of like legs, or of the options on them."""
    numbers, model, days = np.array([n for n, _ in members], np.int64), members[0][1], data.rates.days
    periods, notional, accrual, rate, coupons = LegBatch([leg for _, leg in members], data.rates).terms()
    rows = keys.searchsorted(numbers[periods.leg] << _ENTRY | _key(days(periods.payment), days(periods.start)))
    found: dict[str, Any] = {"start": periods.start, "end": periods.end, "notional": notional, "accrual": accrual}
    index, rule = model.index, model.coupon
    if index is None:
        found["rate"] = rate
    elif rule.gearing:
        found["fixing"] = (ratio(coupons.at_forwards(data.rates), accrual) - rate) / rule.gearing
        found |= {"strike": -rate / rule.gearing} if are_options else {}
    if index is not None and index.tenor and not (rule.compounding or rule.averaging):
        found["fixing_date"] = fixing_dates(index, rule, periods)
    for name, column in found.items():
        terms[name][rows] = column


def _add_resets(terms: dict[str, Any], keys: Ints, part: PricedLeg, data: ReferenceData) -> None:
    """Give the rows of one leg their notionals, at today's forward prices where those have yet to fix."""
    name = part.reference if part.reference in data.equities.values else part.reference + part.leg.currency
    resets = zip(part.resets.tolist(), part.known.tolist(), strict=True)
    prices: Floats = np.array([np.nan if known else price_on(name, day, data) for day, known in resets])
    starts = data.rates.days(leg_periods(part.leg).paid_after(data.rates.today).start)
    period, is_exchange = starts.searchsorted((keys & _EXCHANGE - 1) - _LONG_AGO), keys & _EXCHANGE > 0
    terms["notional"][:] = (part.quantities * np.where(part.known, 1.0, prices))[period]
    terms["fixing"][is_exchange] = prices[period[is_exchange]]
    terms["fixing_date"][is_exchange] = part.resets[period[is_exchange]]
