"""The regulatory positions of legs: their rate, their currency, and the options on their coupons."""

from collections.abc import Iterator, Sequence
from datetime import date

from xvalib.products.coupons import LegBatch
from xvalib.products.legs import leg_periods, with_bounds
from xvalib.products.parts import Caplets, CouponRule, Leg
from xvalib.products.positions import Forward, OptionTerms, Position, Size, currency_position, each_period
from xvalib.products.trade import ReferenceData


def size_of(leg: Leg) -> Size:
    """Return a leg's notional, with any gearing."""
    gearing = abs(leg.coupon.gearing)
    return Size(abs(leg.notional) * gearing, leg.currency, tuple((day, gearing * size) for day, size in leg.steps))


def rate_position(leg: Leg, maturity: date) -> Position:
    """Return the position in its currency's rates: long if the bank receives a floating leg or pays a fixed one."""
    is_long = (leg.notional * leg.coupon.gearing > 0) == (leg.index is not None)
    return Position(
        "rates", 1.0 if is_long else -1.0, (size_of(leg),), maturity, leg.currency, "", (leg.start, leg.maturity)
    )


def lone_leg_positions(leg: Leg, maturity: date, data: ReferenceData) -> list[Position]:
    """Return those of a leg on its own. One that repays its notional holds its currency, and a rate if it is fixed."""
    base, rate = data.sources.base_currency, rate_position(leg, maturity)
    if leg.exchange == "none":
        return [rate, *bound_positions([leg], data)]
    found = [rate if leg.index is None else rate._replace(sign=0.0), *bound_positions([leg], data)]
    if leg.currency != base:
        size, sign = Size(abs(leg.notional), leg.currency, leg.steps), 1.0 if leg.notional > 0 else -1.0
        found.append(currency_position(base, size, Size(0.0, base), sign, maturity)._replace(is_principal=False))
    return found


def bound_positions(legs: Sequence[Leg], data: ReferenceData) -> Iterator[Position]:
    """Yield the options behind any `cap_rate` and `floor_rate` of these legs."""
    for part in with_bounds(legs):
        if isinstance(part, Caplets):
            yield from caplet_positions(part, data)


def caplet_positions(caplets: Caplets, data: ReferenceData) -> Iterator[Position]:
    """Yield an option on the index for each period that is still to be paid."""
    leg, gearing = caplets.leg, caplets.leg.coupon.gearing
    plain = leg._replace(notional=1.0, steps=(), exchange="none", cap=None, floor=None, issuer="")
    index = plain._replace(rate=0.0, coupon=leg.coupon._replace(gearing=1.0))
    forward, periods = Forward((index,), (annuity_of(plain),)), leg_periods(leg)
    notionals, sign = LegBatch([leg], data.rates).notionals(periods).tolist(), caplets.sign * (1 if gearing > 0 else -1)
    for (start, end, payment, before), notional in zip(each_period(periods), notionals, strict=True):
        if payment > data.as_of and notional and gearing:
            option = OptionTerms(sign, -leg.rate / gearing, start, forward, (before, before), payment)
            sizes, lives = (Size(abs(notional * gearing), leg.currency),), (date.min, payment)
            yield Position(
                "rates", 1.0 if notional > 0 else -1.0, sizes, end, leg.currency, "", (start, end), option, lives,
                is_principal=False,
            )  # fmt: skip


def annuity_of(leg: Leg) -> Leg:
    """Return the leg that receives a simple rate of one over the same periods."""
    return leg._replace(notional=abs(leg.notional), rate=1.0, index=None, coupon=CouponRule(), rate_steps=())
