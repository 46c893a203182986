"""The values that the trading system gives its trades, and how far the engine's are from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from xvalib.inputs.text.rows import Row
from xvalib.products.reference_data import ReferenceData

VALUE_COLUMN = "front_office_value"
_ROUNDING = 1.0  # of the base currency: a difference that no tolerance objects to


@dataclass(frozen=True)
class Mark:
    """In the base currency."""

    value: float
    size: float  # the notional, or the shares at today's price


class Difference(NamedTuple):
    id: str
    npv: float
    front_office_value: float
    difference: float
    allowed: float

    @property
    def agrees(self) -> bool:
        return abs(self.difference) <= self.allowed


def read_mark(row: Row, data: ReferenceData) -> Mark:
    """For a row whose terms have been read. A matured trade may lack the market data for a size, and then has none."""
    underlying = row.cells.get("underlying", "")
    if equity := data.equities.values.get(underlying.partition("|")[0].strip()) if "quantity" in row else None:
        size, currency = row.real("quantity") * equity.spot, equity.currency
    else:
        leg = "" if "notional" in row else "2"
        size, currency = row.real("notional" + leg, 0.0), row.cells.get("currency" + leg, underlying[:3]).upper()
    return Mark(row.real(VALUE_COLUMN), size * data.fx.values.get(currency + data.sources.base_currency, 0.0))


def reconcile(
    ids: Sequence[str], npv: Sequence[float], marks: Mapping[str, Mark], tolerance: float
) -> list[Difference]:
    """Of each trade that has a mark, the furthest beyond its tolerance first."""
    differences = [
        Difference(name, value, mark.value, value - mark.value, max(tolerance * mark.size, _ROUNDING))
        for name, value in zip(ids, npv, strict=True)
        if (mark := marks.get(name))
    ]
    return sorted(differences, key=lambda each: -abs(each.difference) / each.allowed)
