"""Interest rate swaps, in one currency or two, and single legs."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from xvalib.errors import RowCheck
from xvalib.products.breaks import BreakClause, last_day, with_break
from xvalib.products.leg_positions import bound_positions, lone_leg_positions, rate_position
from xvalib.products.legs import LegTrade, live_legs, with_bounds
from xvalib.products.parts import Leg, Part, ResettingLeg
from xvalib.products.positions import Position, Size, currency_position
from xvalib.products.resets import RESET_COLUMN
from xvalib.products.trade import Amount, ReferenceData, SimmScope


@dataclass(frozen=True)
class BreakableLegs(LegTrade):
    """A trade that is the sum of its legs, up to any break."""

    break_clause: BreakClause | None = None

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        if self.break_clause is None:
            return self._live_parts(data, row)
        return with_break(self.break_clause, self.dates()[1], data, row, lambda: self._live_parts(data, row))

    def _live_parts(self, data: ReferenceData, row: RowCheck) -> list[Part]:
        return with_bounds([live for leg in self.legs for live in live_legs([leg], data, row)])

    def last_day(self, data: ReferenceData) -> date:
        return last_day(self.break_clause, self.dates()[1], data)

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        return [rate_position(self.legs[-1], self.last_day(data)), *bound_positions(self.legs, data)]


@dataclass(frozen=True)
class InterestRateSwap(BreakableLegs):
    """A fixed leg and then a floating one, in one currency."""

    type = "swap"

    def _live_parts(self, data: ReferenceData, row: RowCheck) -> list[Part]:
        return with_bounds(live_legs(self.legs, data, row))


@dataclass(frozen=True)
class BasisSwap(BreakableLegs):
    """Two floating legs in one currency."""

    type = "basis_swap"

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        """Return a position in the basis between its two indices, which is long the first of them by name."""
        first, second = sorted(self.legs, key=_index_name)
        basis = f"{_index_name(first)}|{_index_name(second)}"
        return [
            rate_position(first, self.last_day(data))._replace(hedging_set=basis, is_basis=True),
            *bound_positions(self.legs, data),
        ]


def _index_name(leg: Leg) -> str:
    return leg.index.name if leg.index else ""


@dataclass(frozen=True)
class SingleLeg(BreakableLegs):
    type = "leg"

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        return lone_leg_positions(self.legs[0], self.last_day(data), data)


@dataclass(frozen=True)
class CrossCurrencySwap(BreakableLegs):
    """Two legs in two currencies, each fixed or floating, with notionals exchanged at start and maturity."""

    type, asset_class = "xccy_swap", "fx"

    resetting: int | None = None  # the place of the leg whose notional is set anew each period
    fx_fixing_lag: int = 2  # business days from that FX fixing to the period
    first_is_agreed: bool = True  # False: that leg's notional gives only its sign, even in the first period

    @property
    def simm_scope(self) -> SimmScope:
        return "coupons"

    def notional(self, data: ReferenceData) -> Amount:
        leg = self.legs[self.resetting == 0 and not self.first_is_agreed]
        return Amount(abs(leg.notional), leg.currency)

    def currency(self, data: ReferenceData) -> str:
        return self.legs[0].currency

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        one, other = (Size(abs(leg.notional), leg.currency, leg.steps) for leg in self.legs)
        sign, base = 1.0 if self.legs[0].notional > 0 else -1.0, data.sources.base_currency
        position = currency_position(base, one, other, sign, self.last_day(data))._replace(period=self.dates())
        if self.resetting is not None:  # whose notional is worth the other leg's
            position = position._replace(sizes=((other, one)[self.resetting],))
        return [position, *bound_positions(self.legs, data)]

    def _live_parts(self, data: ReferenceData, row: RowCheck) -> list[Part]:
        legs, parts = [leg._replace(exchange="both") for leg in self.legs], list[Part]()
        for side, (own, other) in enumerate((legs, legs[::-1])):
            if (live := live_legs([own], data, row)) and side == self.resetting:
                data.require_currency(other.currency, row, RESET_COLUMN)
                parts.append(ResettingLeg(own, other, self.fx_fixing_lag, self.first_is_agreed))
            else:
                parts += with_bounds(live)
        return parts
