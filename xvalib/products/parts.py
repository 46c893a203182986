"""The parts that trades are made of. Amounts are positive when the bank receives them."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from xvalib.arrays import Floats
from xvalib.market.indices import Index
from xvalib.market.schedules import ScheduleRule
from xvalib.products.book import Average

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
    index_column: str = "index"  # where to point when a fixing is missing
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


class Swaption(NamedTuple):
    legs: tuple[Leg, ...]  # as its holder sees them
    quantity: float  # 1 or -1
    dates: tuple[date, ...]  # of exercise: in order, after `as_of`, and each on or before the start of some period
    physical: bool


class EquityExercise(NamedTuple):
    currency: str
    quantity: float
    times: Floats  # as in `Exercisable`
    average: Average


class DefaultSwap(NamedTuple):
    name: str
    premiums: Leg  # its notional is positive when the bank buys protection


Flow = Payment | PricePayment | RatePayment
Part = Leg | ResettingLeg | Flow | Break | EuropeanOption | Caplets | Swaption | EquityExercise | DefaultSwap
