"""The parts that a trade resolves to. Amounts are positive when the bank receives them."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from xvalib.market.indices import Index
from xvalib.market.schedules import ScheduleRule
from xvalib.products.book import Contract

NotionalSteps = tuple[
    tuple[date, float], ...
]  # in order: the size of the notional, for periods that start on or after a date


@dataclass(frozen=True)
class Leg:
    """Coupons on a notional."""

    currency: str
    notional: float
    start: date
    maturity: date
    rule: ScheduleRule
    day_count: str
    rate: float  # the fixed rate, or the spread over the index
    index: Index | None = None
    exchanges_notional: bool = False  # the receiver of the coupons lends it from start to maturity
    suffix: str = ""  # of its columns in the trades table, for errors to point to
    steps: NotionalSteps = ()


class ResettingLeg(NamedTuple):
    """Each period's notional is the `other` leg's, at the exchange rate some business days before the period."""

    leg: Leg
    other: Leg
    fixing_lag: int
    first_is_agreed: bool  # the first period's is then the leg's own; otherwise that gives only the sign


class Payment(NamedTuple):
    currency: str
    amount: float
    payment: date


class PricePayment(NamedTuple):
    """`quantity` times the price of `reference` on `fixing`."""

    currency: str
    reference: str
    quantity: float
    fixing: date
    payment: date


class RatePayment(NamedTuple):
    """`amount` times the growth from `start` to `end` on a curve, as seen on `fixing`. Backward, that is a discount."""

    currency: str
    curve: str
    amount: float
    fixing: date
    start: date
    end: date
    payment: date


class Break(NamedTuple):
    """The trade ends on this day, and pays the value of its later flows. None of those may be a price or an option."""

    day: date


class EuropeanOption(NamedTuple):
    currency: str
    reference: str
    quantity: float
    sign: float  # 1 for a call, -1 for a put
    strike: float
    fixing: date
    payment: date


class Caplets(NamedTuple):
    """An option on each coupon of a floating leg whose spread is minus the strike."""

    leg: Leg
    sign: float  # 1 for a cap, -1 for a floor


class SwapEntry(NamedTuple):
    """The option to enter the periods of a swap that start on or after the day of exercise."""

    legs: tuple[Leg, ...]  # as its holder sees them
    quantity: float  # 1 or -1
    dates: tuple[date, ...]  # of exercise: in order, after `as_of`, and each on or before the start of some period
    physical: bool


Flow = Payment | PricePayment | RatePayment
# Assembly gives a contract the number of its trade.
Part = Leg | ResettingLeg | Flow | Break | EuropeanOption | Caplets | SwapEntry | Contract
