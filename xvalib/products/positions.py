"""How the regulators' standardised approaches see a trade: as positions, each in one hedging set.

A trade's own `positions` builds them from these.
"""

from collections.abc import Iterator
from datetime import date
from typing import Literal, NamedTuple

from xvalib.market.schedules import Periods
from xvalib.products.parts import Part, Steps

PositionClass = Literal["rates", "fx", "credit", "equity", "commodity"]


class Size(NamedTuple):
    """An amount of a currency, or a quantity of an equity or a commodity."""

    amount: float  # never negative
    unit: str
    steps: Steps = ()


class Forward(NamedTuple):
    """A forward price or rate: the value of some parts, over that of others."""

    numerator: tuple[Part, ...]
    denominator: tuple[Part, ...]


class OptionTerms(NamedTuple):
    sign: float  # 1 for a call, -1 for a put
    strike: float
    expiry: date  # its last exercise
    forward: Forward  # which several options of one trade may share, if those that are live count other payments
    after: tuple[date, date] = (date.min, date.min)  # the payments of its two sides count from the next day
    until: date = date.max  # and up to this one


class Position(NamedTuple):
    asset_class: PositionClass
    sign: float  # 1 if it is long or bought, -1 if short or sold. 0 adds only to the set's maturity and gross notional
    sizes: tuple[Size, ...]  # their sum is the notional; but of two currencies, the larger
    maturity: date  # its last day, as written
    hedging_set: str = ""  # a currency, a pair, or a basis; blank for the one of its class
    entity: str = ""  # a credit name, an equity or a commodity
    period: tuple[date, date] | None = None  # of a rate or of protection: its start and its end, as written
    option: OptionTerms | None = None
    lives: tuple[date, date] = (date.min, date.max)  # from, and up to but not including; never beyond its trade
    # It stands only before its trade's exercise; only after; or only until its barrier or its target is reached.
    exercise: Literal["", "before", "after", "untouched"] = ""
    is_principal: bool = True  # whether its notional and maturity are its trade's own
    is_basis: bool = False


def currency_position(base: str, one: Size, other: Size, sign: float, maturity: date) -> Position:
    """Return the position that is long `one` against the `other` if `sign` is 1.

    A pair has the base currency second, or else is in alphabetical order.
    """
    if is_inverted(base, one.unit, other.unit):
        one, other, sign = other, one, -sign
    return Position("fx", sign, (one,) if other.unit == base else (one, other), maturity, one.unit + other.unit)


def is_inverted(base: str, first: str, second: str) -> bool:
    return (first == base, first) > (second == base, second)


def each_period(periods: Periods) -> Iterator[tuple[date, date, date, date]]:
    """Yield each period's start, end and payment, and the payment before it."""
    payments = periods.payment.tolist()
    return zip(periods.start.tolist(), periods.end.tolist(), payments, [date.min, *payments], strict=False)
