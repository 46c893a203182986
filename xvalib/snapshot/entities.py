"""What the regulators' rules need to know of names, and the hedges of CVA that they recognise."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from xvalib.errors import Diagnostics, Origin, Problem, RowCheck, did_you_mean
from xvalib.market.catalogue import Catalogue
from xvalib.regulatory.simm.calibration import SimmCalibration


@dataclass(frozen=True)
class Entity:
    """A counterparty, a reference name, an equity or a commodity. A blank cell is None: an error only where needed."""

    origin: Origin
    sector: str | None = None
    rating: str | None = None  # one of `ba_cva.RATINGS`
    risk_weight: float | None = None
    is_index: bool = False
    simm_bucket: str | None = None
    sa_cva_bucket: str | None = None
    commodity_group: str | None = None  # one of `saccr.commodity_groups`
    commodity_type: str | None = None  # commodities of one type offset in full


@dataclass(frozen=True)
class CvaHedge:
    """Bought protection, which is not among the trades."""

    origin: Origin
    counterparty: str  # blank for an index
    name: str
    relation: str  # one of `ba_cva.RELATIONS`
    notional: float  # in the base currency
    maturity: date


@dataclass(frozen=True)
class RegulatoryTables:
    entities: Catalogue[Entity]
    hedges: tuple[CvaHedge, ...] = ()
    simm_calibration: SimmCalibration | None = None

    def without_hedges_of(self, counterparties: Collection[str]) -> "RegulatoryTables":
        return replace(self, hedges=tuple(each for each in self.hedges if each.counterparty not in counterparties))

    def same_terms(self, other: "RegulatoryTables") -> bool:
        """Return whether the names that both have are alike in their cells."""
        ours, theirs = self.entities.values, other.entities.values
        return all(replace(each, origin=theirs[n].origin) == theirs[n] for n, each in ours.items() if n in theirs)

    def with_names_of(self, other: "RegulatoryTables") -> "RegulatoryTables":
        """Return the tables with the other's rows for the names that these lack."""
        own, former = self.entities, other.entities
        return replace(self, entities=replace(own, names=own.names | former.names, values=former.values | own.values))

    def require(self, name: str, column: str, needed_by: str, diagnostics: Diagnostics) -> Any:
        """Return an entity's cell. If there is none, report that `needed_by`, such as a metric, needs it."""
        entities = self.entities
        if (entity := entities.values.get(name)) is None:
            if not entities.table.file:
                cause = f'is missing, and {needed_by} needs the {column} of "{name}"'
                diagnostics.add(Problem("the run file", None, "inputs.entities", cause))
            elif entities.lacks(name):
                cause = f'no row for "{name}", whose {column} {needed_by} needs{did_you_mean(name, entities.names)}'
                diagnostics.add(Problem(entities.table.file, cause=cause))
            return None
        if (value := getattr(entity, column)) is None and (row := RowCheck(entity.origin, diagnostics)).ok:
            diagnostics.add(
                Problem(row.origin.file, row.origin.row, column, f"is blank, and {needed_by} needs it", name)
            )
        return value
