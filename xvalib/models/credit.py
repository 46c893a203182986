"""Default risk in the common-shock model: a name defaults at the first shock that contains it."""

from dataclasses import dataclass

from xvalib.market.curves import Curve


@dataclass(frozen=True)
class Obligor:
    recovery: float
    survival: Curve  # from its whole intensity, common shocks included


@dataclass(frozen=True)
class Shock:
    name: str
    members: tuple[str, ...]  # sorted; only those that are counterparties
    survival: Curve


@dataclass(frozen=True)
class Credit:
    counterparties: dict[str, Obligor]  # sorted by name
    shocks: tuple[Shock, ...]  # sorted by name; only those that contain a counterparty
    bank: Obligor | None
