"""Default risk in the common-shock model: a name defaults at the first shock that contains it."""

from dataclasses import dataclass, field

from xvalib.market.curves import Curve


@dataclass(frozen=True)
class Driver:
    """The CIR factor behind a shock, whose intensity is `loading` times it, plus the shift that fits its curve."""

    factor: str
    loading: float = 1.0


@dataclass(frozen=True)
class Obligor:
    recovery: float
    survival: Curve  # from its whole intensity, common shocks included
    driver: Driver | None = None  # of its own shock
    proxy: str = ""  # the name whose quotes it takes, by `credit_curve`; blank if it has its own


@dataclass(frozen=True)
class Shock:
    name: str
    members: tuple[str, ...]  # sorted; only counterparties, reference names and the bank
    survival: Curve
    driver: Driver | None = None


@dataclass(frozen=True)
class Credit:
    counterparties: dict[str, Obligor]  # sorted by name
    shocks: tuple[Shock, ...]  # sorted by name; only those with a member
    bank: Obligor | None
    bank_name: str | None = None
    references: dict[str, Obligor] = field(default_factory=dict)  # of live CDS, sorted; some may be counterparties

    @property
    def obligors(self) -> dict[str, Obligor]:
        """The counterparties, the other reference names, and last the bank."""
        bank = {self.bank_name: self.bank} if self.bank_name and self.bank else {}
        return self.counterparties | self.references | bank
