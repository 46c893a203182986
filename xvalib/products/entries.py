"""A trade's parts, grouped and named as its confirmation has them. Each group becomes rows of the cash flow table."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from xvalib.errors import RowCheck
from xvalib.market.calendars import as_dates
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.products.bond import Bond
from xvalib.products.book import Average, CdsContract, Contract, Exercisable
from xvalib.products.cds import CreditDefaultSwap
from xvalib.products.equity import EquityOption
from xvalib.products.equity_swap import EquitySwap
from xvalib.products.fra import Fra
from xvalib.products.fx import FxForward, FxOption, FxSwap
from xvalib.products.parts import (
    Break,
    Caplets,
    Leg,
    Part,
    Payment,
    PricedLeg,
    PricePayment,
    RatePayment,
    ResettingLeg,
    SwapEntry,
)
from xvalib.products.price_trade import PriceTrade
from xvalib.products.resets import priced_leg
from xvalib.products.trade import ReferenceData, Trade


class Entry(NamedTuple):
    """Parts that make one row of cash flows; or one leg, which has a row for each coupon and exchange."""

    parts: Sequence[Part]
    leg: str
    flow: str
    currency: str
    payment: date | None = None  # None for a leg
    underlying: str = ""
    start: date | None = None
    end: date | None = None
    fixing_date: date | None = None
    notional: float = math.nan  # the table drops its sign, which is that of a floating coupon at a positive rate
    accrual: float = math.nan
    fixing: float = math.nan
    rate: float = math.nan
    strike: float = math.nan
    promised: float = math.nan  # the amount, where a contract pays it only if some name survives


def price_on(underlying: str, day: date, data: ReferenceData) -> float:
    """Return the price of an equity or a currency pair on a day: its fixing, or else today's forward."""
    equity, days = data.equities.values.get(underlying), (day - data.as_of).days
    fixing = data.history(underlying).get(day) if equity else data.fx_fixing(underlying, day)
    if days <= 0 and fixing is not None:
        return fixing
    discount = [
        data.discount_curve(each) for each in ([equity.currency] if equity else (underlying[:3], underlying[3:]))
    ]
    first, *others = filter(None, discount)
    if equity:
        lognormal = (equity.spot - equity.escrow(first, 0)) * math.exp(-equity.dividend_yield * days / DAYS_PER_YEAR)
        return float(lognormal / first.at(days) + equity.escrow(first, days))
    spots = [data.fx.values[each + data.sources.base_currency] for each in (underlying[:3], underlying[3:])]
    return float(spots[0] * first.at(days) / (spots[1] * others[0].at(days)))


@singledispatch
def entries(trade: Trade, parts: Sequence[Part], data: ReferenceData, row: RowCheck) -> Iterator[Entry]:
    """Yield entries that together hold just the `parts` that a live trade resolved to, less any break.

    Unless its type is registered here, each part is an entry of its own.
    """
    for part in parts:
        yield from _of_part(part, data, row)


def _of_part(part: Part, data: ReferenceData, row: RowCheck) -> Iterator[Entry]:
    if isinstance(part, ResettingLeg):
        part = priced_leg(part, row, data)
    if isinstance(part, Leg | PricedLeg | Caplets):
        leg = part if isinstance(part, Leg) else part.leg
        name, flow = "floating" if leg.index else "fixed", "coupon"
        if isinstance(part, Caplets):
            name, flow = "cap" if part.sign > 0 else "floor", "option"
        yield Entry([part], name + leg.suffix, flow, leg.currency, None, leg.index.name if leg.index else "")
    elif isinstance(part, SwapEntry):
        yield _swap_option(part)
    elif isinstance(part, CdsContract):
        yield from _credit_legs(part, data.as_of)
    elif isinstance(part, Contract):
        last = data.as_of + timedelta(part.last_day())
        entry = Entry([part], "option", "option", part.currency, last, "|".join(part.equities), notional=part.size)
        if isinstance(part, Exercisable) and isinstance(average := part.underlying, Average):
            entry = entry._replace(fixing_date=last, notional=abs(part.quantity), strike=average.strike)
        yield entry
    elif isinstance(part, Payment):
        yield Entry([part], "payment", "payment", part.currency, part.payment, notional=abs(part.amount))
    elif not isinstance(part, Break):
        name = part.curve if isinstance(part, RatePayment) else part.reference
        flow = "payment" if isinstance(part, PricePayment | RatePayment) else "option"
        yield Entry([part], flow, flow, part.currency, part.payment, name, fixing_date=part.fixing)


def _swap_option(part: SwapEntry) -> Entry:
    first, last = part.legs[0], part.dates[-1]
    index = next((leg.index.name for leg in part.legs if leg.index), "")
    strike = next((leg.rate for leg in part.legs if not leg.index), math.nan)
    start, end = first.rule.adjust(as_dates([first.start, first.maturity])).tolist()
    return Entry(
        [part], "option", "option", first.currency, last, index, start, end, last, abs(first.notional), strike=strike
    )


def _credit_legs(swap: CdsContract, as_of: date) -> Iterator[Entry]:
    """Yield each premium, as the CDS of its period less that period's protection; and then all the protection."""
    starts, ends, payments = (
        [as_of + timedelta(day) for day in each.tolist()] for each in (swap.starts, swap.ends, swap.payments)
    )
    size, free = abs(swap.notional), np.zeros_like(swap.premiums)
    for n in np.flatnonzero(swap.premiums).tolist():
        own = slice(n, n + 1)
        period = replace(swap, starts=swap.starts[own], ends=swap.ends[own], payments=swap.payments[own])
        parts = (
            replace(period, premiums=swap.premiums[own]),
            replace(period, notional=-swap.notional, premiums=free[own]),
        )
        dates, promised = (starts[n], ends[n]), -swap.notional * float(swap.premiums[n])
        yield Entry(
            parts, "fixed", "coupon", swap.currency, payments[n], swap.name, *dates, None, size, promised=promised
        )
    protection = [replace(swap, premiums=free)]
    yield Entry(
        protection, "protection", "protection", swap.currency, ends[-1], swap.name, starts[0], ends[-1], None, size
    )


@entries.register
def _cds(trade: CreditDefaultSwap, parts: Sequence[Part], data: ReferenceData, row: RowCheck) -> Iterator[Entry]:
    rate = trade.legs[0].rate
    for each in (each for part in parts for each in _of_part(part, data, row)):
        is_premium = each.flow == "coupon"
        yield each._replace(rate=rate, accrual=abs(each.promised) / (each.notional * rate)) if is_premium else each


@entries.register
def _bond(trade: Bond, parts: Sequence[Part], data: ReferenceData, row: RowCheck) -> Iterator[Entry]:
    for part in parts:
        if isinstance(part, Payment):
            yield Entry([part], "recovery", "recovery", part.currency, part.payment, trade.legs[0].issuer)
        else:
            yield from _of_part(part, data, row)


@entries.register
def _fra(trade: Fra, parts: Sequence[Part], data: ReferenceData, row: RowCheck) -> Iterator[Entry]:
    (leg,), period = trade.legs, trade.period(data)
    assert leg.index is not None
    if (rate := trade.fixed(period.fixing, period.deposit_years, data)) is None:
        growth = data.rates.forward(leg.index.name, as_dates([period.deposit_start]), as_dates([period.deposit_end]))
        rate = float(growth[0] - 1.0) / period.deposit_years
    dates = period.payment, period.maturity, period.fixing
    terms = abs(leg.notional), period.accrual, rate, rate, trade.fixed_rate
    yield Entry(parts, "forward", "settlement", leg.currency, period.payment, leg.index.name, *dates, *terms)


@entries.register
def _on_price(trade: PriceTrade, parts: Sequence[Part], data: ReferenceData, row: RowCheck) -> Iterator[Entry]:
    name, payments = trade.underlying, [part for part in parts if isinstance(part, Payment)]
    if isinstance(parts[0], Contract):
        yield from _of_part(parts[0], data, row)
    elif isinstance(trade, FxSwap | FxForward) and trade.payment == trade.maturity:  # both currencies are delivered
        for part in payments:
            leg, strike = "far" if isinstance(trade, FxSwap) else "forward", trade.strike
            if isinstance(trade, FxSwap) and part.payment == trade.start:
                leg, strike = "near", trade.near_strike
            yield Entry(
                [part], leg, "exchange", part.currency, part.payment, name, notional=abs(part.amount), strike=strike
            )
    else:
        leg, flow = ("option", "option") if isinstance(trade, FxOption | EquityOption) else ("forward", "settlement")
        yield Entry(
            parts, leg, flow, trade.currency(data), trade.payment, name, fixing_date=trade.maturity,
            notional=abs(trade.quantity), fixing=price_on(name, trade.maturity, data), strike=trade.strike,
        )  # fmt: skip


@entries.register
def _equity_swap(trade: EquitySwap, parts: Sequence[Part], data: ReferenceData, row: RowCheck) -> Iterator[Entry]:
    name, currency, shares = trade.underlying, trade.legs[0].currency, abs(trade.quantity)
    for each in trade.returns(data.equities.values[name], data, row):
        for part in each.dividends:
            dividend = abs(part.amount) / shares
            yield Entry([part], "equity", "dividend", currency, part.payment, name, notional=shares, fixing=dividend)
        first, last = each.first or price_on(name, each.start, data), price_on(name, each.end, data)
        dates = each.start, each.end, each.end
        yield Entry(
            each.shares, "equity", "return", currency, each.payment, name, *dates, shares, fixing=last, strike=first
        )
    for leg in (part for part in parts if not isinstance(part, Payment | PricePayment)):
        yield from _of_part(leg, data, row)
