"""Caps, floors and collars: an option on each coupon of one floating leg, whose spread is minus the strike."""

from collections.abc import Sequence
from dataclasses import dataclass

from xvalib.errors import RowCheck
from xvalib.products.leg_positions import caplet_positions, rate_position
from xvalib.products.legs import LegTrade, live_legs
from xvalib.products.parts import (
    Caplets,
    Part,
)
from xvalib.products.positions import Position
from xvalib.products.trade import ReferenceData


@dataclass(frozen=True)
class CapletTrade(LegTrade):
    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        strips = (part for part in self.resolve(data, row) if isinstance(part, Caplets))
        whole = rate_position(self.legs[0], self.dates()[1])._replace(sign=0.0)
        return [whole, *(position for strip in strips for position in caplet_positions(strip, data))]


@dataclass(frozen=True)
class Cap(CapletTrade):
    type = "cap"

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        return [Caplets(leg, 1.0) for leg in live_legs(self.legs, data, row)]


@dataclass(frozen=True)
class Floor(CapletTrade):
    type = "floor"

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        return [Caplets(leg, -1.0) for leg in live_legs(self.legs, data, row)]


@dataclass(frozen=True)
class Collar(CapletTrade):
    """The leg of a cap, and then that of a floor, which is held the other way."""

    type = "collar"

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        cap, floor = self.legs
        return [Caplets(cap, 1.0), Caplets(floor, -1.0, "strike2")] if live_legs([cap], data, row) else []
