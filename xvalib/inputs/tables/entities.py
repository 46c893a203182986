"""The tables of entities, and of the hedges of CVA."""

import re

from xvalib.errors import Diagnostics, not_one_of
from xvalib.inputs.text.cells import has_unit
from xvalib.inputs.text.headers import letters
from xvalib.inputs.text.tables import Row, open_table
from xvalib.regulatory.ba_cva import RATINGS, RELATIONS, sectors
from xvalib.regulatory.saccr import commodity_groups
from xvalib.settings import Sources
from xvalib.snapshot.entities import CvaHedge, Entity, RegulatoryTables

_ENTITY_COLUMNS = (
    "name", "sector", "rating", "risk_weight", "is_index", "simm_bucket", "sa_cva_bucket", "commodity_group",
    "commodity_type",
)  # fmt: skip
_HEDGE_COLUMNS = ("name", "counterparty", "relation", "notional", "maturity")
_HIGHEST_WEIGHT = 12.5
_OTHER_RATINGS = {"BAA": "BBB", "BA": "BB", "CAA": "CCC", "CC": "CCC", "CA": "CCC", "C": "CCC", "UNRATED": "NR"}


def read_regulatory_tables(sources: Sources, diagnostics: Diagnostics) -> RegulatoryTables:
    table = open_table(sources, "entities", _ENTITY_COLUMNS, diagnostics)
    entities = {name: _entity(row) for name, row in table.keyed("name").items()}
    rows = open_table(sources, "cva_hedges", _HEDGE_COLUMNS, diagnostics).rows
    hedges = [hedge for row in rows if (hedge := _hedge(row))]
    hedges.sort(key=lambda each: (each.counterparty, each.name, each.maturity, each.relation, each.notional))
    calibration = None
    if "simm_calibration" in sources.files:
        from xvalib.inputs.crif.calibration import read_calibration

        calibration = read_calibration(sources.files["simm_calibration"], diagnostics)
    return RegulatoryTables(table.catalogue("entity", entities, entities), tuple(hedges), calibration)


def _entity(row: Row) -> Entity:
    sector = row.choice("sector", sectors()) if "sector" in row else None
    rating = row.read("rating", _parse_rating, "") if "rating" in row else None
    weight = row.not_negative("risk_weight") if "risk_weight" in row else None
    if weight is not None and weight > _HIGHEST_WEIGHT:
        text = row.cells["risk_weight"]
        row.fail(
            "risk_weight",
            f"is a decimal up to {_HIGHEST_WEIGHT}, not {text}" + f". Is it {text}%?" * (not has_unit(text)),
        )
    simm, sa_cva, kind = (
        str(row.cells[name]) if name in row else None for name in ("simm_bucket", "sa_cva_bucket", "commodity_type")
    )
    group = row.choice("commodity_group", tuple(commodity_groups())) if "commodity_group" in row else None
    is_index = row.flag("is_index")
    return Entity(row.checked_origin(), sector, rating, weight, is_index, simm, sa_cva, group, kind)


def _parse_rating(text: str) -> str:
    """Return the letter grade of a rating, without its notch. Moody's grades are taken too."""
    grade = re.sub("[123]$", "", letters(text).upper())
    if (rating := _OTHER_RATINGS.get(grade, grade)) not in RATINGS:
        raise ValueError(not_one_of(text, RATINGS))
    return rating


def _hedge(row: Row) -> CvaHedge | None:
    name, relation = row.text("name"), row.choice("relation", RELATIONS)
    notional, maturity, counterparty = row.positive("notional", ". It is bought protection"), row.day("maturity"), ""
    if relation == "index":
        row.refuse(["counterparty"], "does not apply to an index, which hedges the whole book")
    elif relation:
        counterparty = row.text("counterparty")
    if row.ok and relation != "index" and (relation == "direct") != (name == counterparty):
        cause = f'is direct only on the counterparty itself, and this is protection on "{name}" for "{counterparty}"'
        row.fail("relation", cause if relation == "direct" else "is direct, as the protection is on the counterparty")
    if row.ok and maturity <= row.table.as_of:
        row.note("hedges that have matured count for nothing", maturity)
    return CvaHedge(row.origin, counterparty, name, relation, notional, maturity) if row.ok else None
