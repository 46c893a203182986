"""The parts that trades are made of. Amounts are positive when the bank receives them."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from xvalib.market.indices import Index
from xvalib.market.schedules import ScheduleRule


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


Part = Leg | Payment | PricePayment | EuropeanOption
