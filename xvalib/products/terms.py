"""The parts that trades are made of. Amounts are positive when the bank receives them."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from xvalib.arrays import Floats
from xvalib.market.indices import Index
from xvalib.market.schedules import ScheduleRule
from xvalib.products.book import Average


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


class EquityRight(NamedTuple):
    currency: str
    quantity: float
    times: Floats  # as in `Right`
    average: Average


class DefaultSwap(NamedTuple):
    name: str
    premiums: Leg  # its notional is positive when the bank buys protection


Part = Leg | Payment | PricePayment | EuropeanOption | Caplets | Swaption | EquityRight | DefaultSwap
