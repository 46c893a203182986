"""The book as the engine sees it: columns of flows and options, whatever trades they came from.

Dates are days after `as_of`. Everything here is paid after `as_of`, and whatever fixed on or before `as_of`
with a known fixing is already part of an amount. Nothing here depends on a curve.
"""

from dataclasses import dataclass
from enum import IntEnum

from xvalib.arrays import Floats, Ints


class FlowKind(IntEnum):
    """What a flow's amount is multiplied by. A floating coupon is a growth flow and a fixed flow."""

    FIXED = 0  # nothing
    TERM_RATE = 1  # the growth from `start` to `end` on the reference curve, as seen on `fixing`
    OVERNIGHT = 2  # the reference curve's overnight rate compounded from `start` to `end`
    PRICE = 3  # the price on `fixing`, in the flow's currency, of the reference: an equity, or a unit of a currency


@dataclass(frozen=True)
class Flows:
    """Payments that are linear in the market, positive when the bank receives them. Unused days are 0."""

    trade: Ints  # index into `Book.ids`
    kind: Ints  # a FlowKind
    currency: Ints  # index into `Book.names`
    reference: Ints  # index into `Book.names`; -1 for a fixed flow
    amount: Floats
    fixing: Ints  # 0 <= fixing <= payment
    start: Ints  # 0 <= start < end, and fixing <= start; `end` may lie after `payment`
    end: Ints
    payment: Ints  # > 0


@dataclass(frozen=True)
class Options:
    """European options, each paying `quantity * max(sign * (price - strike), 0)` in `currency`."""

    trade: Ints
    currency: Ints  # index into `Book.names`
    reference: Ints  # index into `Book.names`: an equity or a currency, as for a PRICE flow
    quantity: Floats  # negative when sold
    sign: Floats  # 1 for a call, -1 for a put
    strike: Floats  # > 0
    fixing: Ints  # 0 < fixing <= payment
    payment: Ints


@dataclass(frozen=True)
class Book:
    """Every trade, matured ones too, sorted by id. Flows and options are in the order of their trades."""

    ids: tuple[str, ...]
    netting_set: Ints  # per trade, an index into the netting sets
    names: tuple[str, ...]  # the currencies, curves and equities that the flows refer to, sorted
    flows: Flows
    options: Options
