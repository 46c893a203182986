"""Cash dividends in the escrowed model: an equity's price is a lognormal part plus the value of those to come."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

import numpy as np

from xvalib.arrays import Floats
from xvalib.market.curves import Equity
from xvalib.products.parts import EuropeanOption, Part, Payment, PricedLeg, PricePayment, RatePayment
from xvalib.products.trade import ReferenceData


def dividends_between(equity: Equity, after: date, until: date, as_of: date) -> list[tuple[date, float]]:
    """Return the date and the amount of each cash dividend in `(after, until]`, of those after `as_of`."""
    dated = ((as_of + timedelta(day), amount) for day, amount in equity.dividends)
    return [(day, amount) for day, amount in dated if after < day <= until]


def with_escrows(parts: Sequence[Part], data: ReferenceData) -> Iterator[Part]:
    """Yield the parts, and after each that is linear in an equity's price, what the escrow in that price pays."""
    for part in parts:
        if (
            not isinstance(part, PricePayment | EuropeanOption | PricedLeg)
            or (equity := data.equities.values.get(part.reference)) is None
            or not equity.dividends
            or (discount := data.discount_curve(equity.currency)) is None
        ):
            yield part
        elif isinstance(part, PricedLeg):  # the escrow in a notional is at today's forward rates
            escrows = np.where(part.known, 0.0, equity.escrow(discount, data.rates.days(part.resets)))
            yield part
            yield part._replace(quantities=part.quantities * escrows, known=np.ones_like(part.known))
        elif isinstance(part, PricePayment):
            yield part
            curve, fixing = data.sources.discounting[equity.currency], part.fixing
            for day, amount in dividends_between(equity, fixing, date.max, data.as_of):
                yield RatePayment(part.currency, curve, part.quantity * amount, fixing, day, fixing, part.payment, True)
        elif part.strike > equity.escrow(discount, (part.fixing - data.as_of).days):
            yield part
        elif part.sign > 0:  # the price cannot fall to the strike, so a call is a forward and a put pays nothing
            price = PricePayment(part.currency, part.reference, part.quantity, part.fixing, part.payment)
            yield from with_escrows([price, Payment(part.currency, -part.quantity * part.strike, part.payment)], data)


def with_ex_dates(times: Floats, equities: Sequence[Equity]) -> Floats:
    """Return an American option's evenly spaced exercise times, with the ex-dates among them in place of near ones."""
    days = np.array([day for equity in equities for day, _ in equity.dividends if day <= times[-1]], dtype=np.float64)
    near = (np.abs(times[:-1, None] - days) < min(times[0], 1.0) / 2).any(axis=1)
    return np.union1d(times[np.append(~near, True)], days)
