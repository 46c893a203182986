"""Bonds and single payments."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.errors import RowCheck
from xvalib.products.coupons import LegBatch
from xvalib.products.leg_positions import lone_leg_positions
from xvalib.products.legs import LegTrade, leg_periods, live_legs, with_bounds
from xvalib.products.parts import Leg, Part, Payment
from xvalib.products.positions import Position, Size, currency_position
from xvalib.products.trade import Amount, Issuer, ReferenceData, SurvivingParts, Trade


@dataclass(frozen=True)
class CashFlow(Trade):
    type, asset_class = "cashflow", "rates"

    payment: Payment

    def dates(self) -> tuple[None, date]:
        return None, self.payment.payment

    def notional(self, data: ReferenceData) -> Amount:
        return Amount(abs(self.payment.amount), self.payment.currency)

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        if not row.ok or self.payment.payment <= data.as_of:
            return []
        data.require_currency(self.payment.currency, row, "currency")
        return [self.payment]

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        """Return those of a bond with no coupon."""
        (currency, amount, day), base = self.payment, data.sources.base_currency
        size, sign, lives = Size(abs(amount), currency), 1.0 if amount > 0 else -1.0, (date.min, day)
        found = [Position("rates", -sign, (size,), day, currency, "", (data.as_of, day), lives=lives)]
        if currency != base:
            found.append(
                currency_position(base, size, Size(0.0, base), sign, day)._replace(lives=lives, is_principal=False)
            )
        return found if day > data.as_of else []


@dataclass(frozen=True)
class Bond(LegTrade):
    """One leg that repays its notional. Its issuer's default risk is today's, on every path and date."""

    type = "bond"

    @property
    def issuers(self) -> tuple[str, ...]:
        return tuple(leg.issuer for leg in self.legs if leg.issuer)

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        parts, name = with_bounds(live_legs(self.legs, data, row)), self.legs[0].issuer
        if parts and not name:
            row.note("bonds with no issuer under underlying are taken as free of default risk")
        if not (parts and name) or data.credit.find(name, row, "underlying") is None:
            return parts
        if (issuer := data.issuer(name)) is None:
            row.ok = False
            return []
        row.note("bonds carry their issuers' default risk as it is today: it has no exposure or sensitivity of its own")
        return [*parts, *_recoveries(self.legs[0], issuer, data)]

    def surviving_parts(self, data: ReferenceData, row: RowCheck) -> list[SurvivingParts]:
        """Return its leg, and each recovery as what survives to its period's start, less what survives to the end."""
        leg, parts = self.legs[0], with_bounds(live_legs(self.legs, data, row))
        if not (parts and leg.issuer) or (issuer := data.issuer(leg.issuer)) is None:
            return []
        start, end, claims, paid = _claims(leg, issuer, data)
        return [SurvivingParts(leg.issuer, None, parts)] + [
            SurvivingParts(leg.issuer, day, [Payment(leg.currency, amount, payment)])
            for days, sign in ((start, 1.0), (end, -1.0))
            for day, amount, payment in zip(
                days.tolist(), (sign * claims * issuer.survival.at(days)).tolist(), paid, strict=True
            )
        ]

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        return lone_leg_positions(self.legs[0], self.dates()[1], data)


def _claims(leg: Leg, issuer: Issuer, data: ReferenceData) -> tuple[Ints, Ints, Floats, list[date]]:
    """Return each period's first and last day, what a default in it recovers, and when that is paid.

    That is on its middle day, rounded down, and never today.
    """
    periods = leg_periods(leg)
    periods = periods.take(periods.end > data.rates.today)
    start, end = np.maximum(data.rates.days(periods.start), 0), data.rates.days(periods.end)
    paid = [data.as_of + timedelta(day) for day in np.maximum((start + end) // 2, 1).tolist()]
    return start, end, issuer.recovery * LegBatch([leg], data.rates).notionals(periods), paid


def _recoveries(leg: Leg, issuer: Issuer, data: ReferenceData) -> list[Payment]:
    """Return each period's expected recovery."""
    start, end, claims, paid = _claims(leg, issuer, data)
    amounts = claims * (issuer.survival.at(start) - issuer.survival.at(end))
    return [Payment(leg.currency, amount, day) for amount, day in zip(amounts.tolist(), paid, strict=True) if amount]
