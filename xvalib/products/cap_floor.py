"""Caps, floors and collars: an option on each coupon of one floating leg, whose spread is minus the strike."""

from collections.abc import Sequence
from dataclasses import dataclass

from xvalib.errors import RowCheck
from xvalib.products.legs import LegTrade, live_legs
from xvalib.products.parts import (
    Caplets,
    Part,
)
from xvalib.products.trade import ReferenceData


@dataclass(frozen=True)
class Cap(LegTrade):
    type = "cap"

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        return [Caplets(leg, 1.0) for leg in live_legs(self.legs, data, row)]


@dataclass(frozen=True)
class Floor(LegTrade):
    type = "floor"

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        return [Caplets(leg, -1.0) for leg in live_legs(self.legs, data, row)]


@dataclass(frozen=True)
class Collar(LegTrade):
    """The leg of a cap, and then that of a floor, which is held the other way."""

    type = "collar"

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        cap, floor = self.legs
        return [Caplets(cap, 1.0), Caplets(floor, -1.0, "strike2")] if live_legs([cap], data, row) else []
