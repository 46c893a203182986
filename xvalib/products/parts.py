"""The parts that a trade resolves to. Amounts are positive when the bank receives them."""

from datetime import date
from typing import NamedTuple

from xvalib.arrays import Bools, Floats
from xvalib.market.dates import Dates
from xvalib.market.indices import Index
from xvalib.market.schedules import ScheduleRule
from xvalib.products.book import Contract, ParYield

Steps = tuple[tuple[date, float], ...]  # in order: a value for the periods that start on or after each date


class CouponRule(NamedTuple):
    """How a coupon follows from its rate. The defaults are those of a plain swap."""

    annual: bool = False  # a fixed rate compounds once a year, in place of accruing simply
    gearing: float = 1.0
    fixing_lag: int | None = None  # of a term rate, in business days; None: the index's
    in_arrears: bool = False  # that lag counts from the period's end
    stub_indices: tuple[Index, ...] = ()  # one, whose rate each stub takes; or two to interpolate, the shorter first
    compounding: str = ""  # of a term rate's resets in one coupon: "straight", "spread_exclusive" or "flat"
    averaging: bool = False  # of those resets, or of overnight rates
    lookback_days: int = 0
    observation_shift: bool = False
    lockout_days: int = 0


class Leg(NamedTuple):
    """Coupons on a notional."""

    currency: str
    notional: float
    start: date
    maturity: date
    rule: ScheduleRule
    day_count: str
    rate: float  # the fixed rate, or the spread over the index
    index: Index | None = None  # type: ignore[assignment]  # hides the method of tuples
    exchange: str = "none"  # "end": the coupons' receiver is repaid the notional; "both": it lends it at the start too
    suffix: str = ""  # of its columns in the trades table, for errors to point to
    steps: Steps = ()  # of the notional's size
    coupon: CouponRule = CouponRule()
    rate_steps: Steps = ()
    cap: float | None = None  # on each floating coupon's rate, spread included. `live_legs` makes options of these
    floor: float | None = None
    issuer: str = ""  # a credit name. Each flow is then weighted by today's probability that it survives to pay it


class PricedLeg(NamedTuple):
    """Coupons whose notional, in each period that is paid after `as_of`, is a quantity times a price."""

    leg: Leg
    reference: str  # the equity or currency that is priced
    quantities: Floats  # the notional itself where it is `known`
    resets: Dates  # the days of the prices
    known: Bools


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
    delivery: date | None = None  # of a commodity's price; of an inflation index, the first day of its month
    base: date | None = None  # the first day of an earlier month, whose index divides it


class RatePayment(NamedTuple):
    """`amount` times the growth from `start` to `end` on a curve, as seen on `fixing`. Backward, that is a discount."""

    currency: str
    curve: str
    amount: float
    fixing: date
    start: date
    end: date
    payment: date
    in_arrears: bool = False  # its mean is its forward only if it is paid on `end`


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
    delivery: date | None = None  # of a commodity's price


class Caplets(NamedTuple):
    """An option on each coupon of a floating leg whose spread is minus the strike."""

    leg: Leg
    sign: float  # 1 for a cap, -1 for a floor
    column: str = "strike"  # of the trades table, for errors to point to


class SwapEntry(NamedTuple):
    """The option to enter the periods of a swap that start on or after the day of exercise."""

    legs: tuple[Leg, ...]  # as its holder sees them
    quantity: float  # 1 or -1
    dates: tuple[date, ...]  # of exercise: in order, and each enters something. Only an American's first may be `as_of`
    physical: bool
    is_american: bool = False  # exercise also enters the rest of the running periods
    par_yield: ParYield | None = None
    cancels: bool = False  # the legs undo those of its own trade


Flow = Payment | PricePayment | RatePayment
# Assembly gives a contract the number of its trade.
Part = Leg | PricedLeg | ResettingLeg | Flow | Break | EuropeanOption | Caplets | SwapEntry | Contract
