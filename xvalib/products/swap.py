"""Interest rate swaps, in one currency or two, and single legs."""

from collections.abc import Sequence
from dataclasses import dataclass

from xvalib.errors import RowCheck
from xvalib.products.breaks import BreakClause, with_break
from xvalib.products.legs import LegTrade, live_legs, with_bounds
from xvalib.products.parts import Part, ResettingLeg
from xvalib.products.resets import RESET_COLUMN
from xvalib.products.trade import Amount, ReferenceData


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


@dataclass(frozen=True)
class SingleLeg(BreakableLegs):
    type = "leg"


@dataclass(frozen=True)
class CrossCurrencySwap(BreakableLegs):
    """Two legs in two currencies, each fixed or floating, with notionals exchanged at start and maturity."""

    type, asset_class = "xccy_swap", "fx"

    resetting: int | None = None  # the place of the leg whose notional is set anew each period
    fx_fixing_lag: int = 2  # business days from that FX fixing to the period
    first_is_agreed: bool = True  # False: that leg's notional gives only its sign, even in the first period

    def notional(self, data: ReferenceData) -> Amount:
        leg = self.legs[self.resetting == 0 and not self.first_is_agreed]
        return Amount(abs(leg.notional), leg.currency)

    def currency(self, data: ReferenceData) -> str:
        return self.legs[0].currency

    def _live_parts(self, data: ReferenceData, row: RowCheck) -> list[Part]:
        legs, parts = [leg._replace(exchange="both") for leg in self.legs], list[Part]()
        for side, (own, other) in enumerate((legs, legs[::-1])):
            if (live := live_legs([own], data, row)) and side == self.resetting:
                data.require_currency(other.currency, row, RESET_COLUMN)
                parts.append(ResettingLeg(own, other, self.fx_fixing_lag, self.first_is_agreed))
            else:
                parts += with_bounds(live)
        return parts
