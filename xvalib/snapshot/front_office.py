"""The values that the trading system gives its trades, and how far the engine's are from them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from xvalib.snapshot.inputs import FrontOfficeValue

_ROUNDING = 1.0  # of the base currency: a difference that no tolerance objects to


class Difference(NamedTuple):
    id: str
    npv: float
    front_office_value: float
    difference: float
    allowed: float

    @property
    def agrees(self) -> bool:
        return abs(self.difference) <= self.allowed


def reconcile(
    ids: Sequence[str], npv: Sequence[float], marks: Mapping[str, FrontOfficeValue], tolerance: float
) -> list[Difference]:
    """Return the difference of each trade that has a front-office value, the furthest beyond its tolerance first."""
    differences = [
        Difference(name, value, mark.value, value - mark.value, max(tolerance * mark.size, _ROUNDING))
        for name, value in zip(ids, npv, strict=True)
        if (mark := marks.get(name))
    ]
    return sorted(differences, key=lambda each: -abs(each.difference) / each.allowed)
