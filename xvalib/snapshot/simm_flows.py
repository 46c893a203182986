"""What SIMM must know of single cash flows: the share that is in its scope, and the survival that weighs a bond's.

Flows that differ only in their amounts are worth the same for a unit, so the largest of them carries all that counts.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.errors import Diagnostics, Origin, RowCheck
from xvalib.products.assembly import ResolvedTrade, assemble_book
from xvalib.products.book import Book, Flows, Options
from xvalib.products.parts import Leg, Part, ResettingLeg
from xvalib.products.swap import SingleLeg
from xvalib.products.trade import Issuer, ReferenceData, SimmScope, Trade


class Survivals(NamedTuple):
    """Multiples of flows, each in proportion to the probability that an issuer survives to some day."""

    flow: Ints  # among one trade's flows and then its options
    issuer: Ints  # among all of them, by name
    day: Ints
    multiple: Floats


def no_survivals() -> Survivals:
    return Survivals(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


def scopes(rows: list[Trade]) -> list[SimmScope]:
    """Return the scope of each row of one trade. Legs in several currencies are a cross-currency swap."""
    crossed = len({each.legs[0].currency for each in rows if isinstance(each, SingleLeg)}) > 1
    return ["coupons" if crossed and isinstance(each, SingleLeg) else each.simm_scope for each in rows]


def shares_of(trades: dict[str, list[Trade]], book: Book, data: ReferenceData) -> dict[str, Floats]:
    """Return the multiples of the flows of these trades of the book that add up to what is in scope."""
    resolved = []
    for name, rows in trades.items():
        for trade, scope in zip(rows, scopes(rows), strict=True):
            parts = [] if scope == "none" else trade.resolve(data, _checked(name))
            parts = [*map(_coupons, parts)] if scope == "coupons" else [*parts]
            parts += filter(None, [trade.unpaid_premium(data, _checked(name))])
            resolved.append(ResolvedTrade(name, 0, parts, _checked(name)))
    if not resolved:
        return {}
    whole, covered = book.select(np.array([name in trades for name in book.ids])), assemble_book(resolved, data)
    carriers, multiples = _carried(whole, whole.flows, covered, covered.flows, covered.flows.trade)
    shares = np.bincount(carriers, multiples, len(whole.flows.trade)).astype(float)
    return dict(zip(whole.ids, np.split(shares, whole.flows.trade.searchsorted(range(1, len(trades)))), strict=True))


def survivals_of(
    trades: dict[str, list[Trade]], book: Book, data: ReferenceData
) -> tuple[dict[str, Survivals], dict[str, Issuer]]:
    """Return what issuers weigh of each of these trades of the book, which are in its order; and those issuers."""
    found = [
        (n, each)
        for n, (name, rows) in enumerate(trades.items())
        for trade in rows
        for each in trade.surviving_parts(data, _checked(name))
    ]
    if not found:
        return {}, {}
    issuers = {name: each for name in sorted({each.name for _, each in found}) if (each := data.issuer(name))}
    places, whole = {name: n for n, name in enumerate(issuers)}, book.select(np.isin(book.ids, list(trades)))
    owners, names, days = np.array(
        [(n, places[each.name], -1 if each.day is None else each.day) for n, each in found]
    ).T
    resolved = [ResolvedTrade(f"{n:09}", 0, each.parts, _checked(each.name)) for n, (_, each) in enumerate(found)]
    weighed, columns, before = assemble_book(resolved, data), [], np.zeros(len(trades), np.int64)
    for own, other in ((whole.flows, weighed.flows), (whole.options, weighed.options)):
        trade, firsts = owners[other.trade], own.trade.searchsorted(np.arange(len(trades) + 1))
        carriers, multiples = _carried(whole, own, weighed, other, trade)
        day = np.where(days[other.trade] < 0, other.payment, days[other.trade])
        every = trade, carriers - firsts[trade] + before[trade], names[other.trade], day, multiples
        columns.append([column[multiples != 0] for column in every])
        before = np.diff(firsts)
    trade, *rest = map(np.concatenate, zip(*columns, strict=True))
    order = np.argsort(trade, kind="stable")
    by_trade = np.split(order, trade[order].searchsorted(range(1, len(trades))))
    return {
        name: Survivals._make(each[own] for each in rest) for name, own in zip(trades, by_trade, strict=True)
    }, issuers


def _checked(name: str) -> RowCheck:
    """Return a row whose faults and notices nobody hears, as its trade has been resolved before."""
    return RowCheck(Origin(name), Diagnostics())


def _coupons(part: Part) -> Part:
    if isinstance(part, ResettingLeg):
        return part._replace(leg=part.leg._replace(exchange="none"))
    return part._replace(exchange="none") if isinstance(part, Leg) else part


def _carried(
    book: Book, own: Flows | Options, other: Book, parts: Flows | Options, trades: Ints
) -> tuple[Ints, Floats]:
    """Return the largest of a book's `own` flows that is like each of another's `parts`, and the part's multiple of it.

    `trades` are the parts' in the first book. A part that is like none has a multiple of zero.
    """
    amounts, wanted = (each.amount if isinstance(each, Flows) else each.quantity for each in (own, parts))
    if not (len(amounts) and len(wanted)):
        return np.zeros(len(wanted), np.int64), np.zeros(len(wanted))
    keys = np.vstack([_keys(own, own.trade, book.names, book.names), _keys(parts, trades, other.names, book.names)])
    kinds = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(np.abs(amounts), kind="stable")
    largest = np.full(len(kinds), -1)
    np.maximum.at(largest, kinds[order], np.arange(len(order)))
    ranks = largest[kinds[len(amounts) :]]
    sizes = amounts[carriers := order[ranks]] * (ranks >= 0)
    return carriers, np.divide(wanted, sizes, out=np.zeros(len(wanted)), where=sizes != 0)


def _keys(part: Flows | Options, trades: Ints, names: tuple[str, ...], wanted: tuple[str, ...]) -> Floats:
    """Return each flow's columns but its amount, with these trades, and its `names` numbered as in `wanted`."""
    numbers, named = np.array([*map(wanted.index, names), -1]), ("currency", "reference", "unit")
    columns = {name: each for name, each in vars(part).items() if name not in ("amount", "quantity")} | {
        "trade": trades
    }
    return np.column_stack([numbers[column] if name in named else column for name, column in columns.items()])
