"""The netting sets table."""

import math
from typing import Any

from xvalib.errors import Diagnostics
from xvalib.inputs.text.cells import parse_confidence, parse_currency, parse_whole
from xvalib.inputs.text.edits import edits_among
from xvalib.inputs.text.tables import Row, Table, open_edit, open_table
from xvalib.market.catalogue import Catalogue
from xvalib.products.agreements import NettingSet
from xvalib.settings import Sources
from xvalib.snapshot.agreements import ACTUAL_IM, Agreement

_THRESHOLDS = ("threshold_receive", "threshold_post")
_AMOUNTS = ("threshold_receive", "mta_receive", "threshold_post", "mta_post", "im_threshold")
_SPREADS = ("collateral_spread_receive", "collateral_spread_post")
COLUMNS = (
    *("netting_set", "counterparty", "credit_curve", "csa", *_AMOUNTS, "mta_at_end"),
    *("independent_amount", "initial_collateral", "mpor_days", "im", "im_confidence", *ACTUAL_IM),
    *("rounding", "csa_currency", "collateral_index", *_SPREADS, "netting_enforceable", "im_model"),
)
_LONGEST_MPOR = 365
_FINEST_ROUNDING = 0.01
_UNLIMITED = ("unlimited", "inf", "infinite", "infinity", "none")  # all but the first get a hint


def read_agreements(sources: Sources, diagnostics: Diagnostics) -> Catalogue[Agreement]:
    """Return the netting sets of the table and its further sources. Of two with one name, the later source's holds."""
    own = agreements_of(open_table(sources, "netting_sets", COLUMNS, diagnostics))
    values, complete = dict(own.values), own.table.complete
    for edit in (name for name, kind in edits_among(sources.files).items() if kind == "netting_sets"):
        added = agreements_of(open_edit(sources, edit, "netting_sets", COLUMNS, diagnostics))
        for name in filter(values.__contains__, added.values):
            diagnostics.notice_about(f"{added.table.file}: these replace the terms of earlier netting sets", name)
        values, complete = values | added.values, complete and added.table.complete
    return Catalogue(own.table._replace(complete=complete), own.noun, frozenset(values), dict(sorted(values.items())))


def agreements_of(table: Table) -> Catalogue[Agreement]:
    """Return an agreement for each netting set. One at fault holds placeholders, and its names are still checked."""
    agreements = {}
    for name, row in table.keyed("netting_set").items():
        terms, blank = _read_terms(name, row), tuple(each for each in ("mpor_days", "mta_at_end") if each not in row)
        groups = table.groups.get(row.number, ())
        agreements[name] = Agreement(terms, row.cells.get("credit_curve"), blank, row.checked_origin(), groups)
    return table.catalogue("netting set", agreements, agreements)


def _read_terms(name: str, row: Row) -> NettingSet:
    terms: dict[str, Any] = {column: _read_amount(row, column) for column in (*_AMOUNTS, "rounding")}
    terms |= {column: row.rate(column, 0.0) for column in _SPREADS}
    terms["csa_currency"] = row.read("csa_currency", parse_currency, "", "")
    terms["collateral_index"] = row.cells.get("collateral_index", "")
    terms["netting_enforceable"] = row.flag("netting_enforceable", True)
    hint = ". Leave it blank for the model's own margin"
    terms |= {column: row.positive(column, hint) for column in ACTUAL_IM if column in row}
    terms["csa"] = row.choice("csa", ("none", "bilateral", "receive", "post"), "none")
    terms["mta_at_end"] = row.choice("mta_at_end", ("applies", "waived"), NettingSet.mta_at_end)
    terms["im"] = row.choice("im", ("none", "receive", "post", "both"), "none")
    terms["im_model"] = row.choice("im_model", ("var", "simm", "schedule"), NettingSet.im_model)
    agreement = NettingSet(
        name,
        row.text("counterparty"),
        independent_amount=row.real("independent_amount", 0.0),
        initial_collateral=row.real("initial_collateral") if "initial_collateral" in row else None,
        mpor_days=row.figure("mpor_days", parse_whole, 0, 0),
        im_confidence=row.figure("im_confidence", parse_confidence, math.nan, NettingSet.im_confidence),
        **terms,
    )
    if not 0 <= agreement.mpor_days <= _LONGEST_MPOR:
        row.fail("mpor_days", f"must be from 0 to {_LONGEST_MPOR} calendar days, not {agreement.mpor_days}")
    if 0 < agreement.rounding < _FINEST_ROUNDING:
        row.fail("rounding", f"is an amount of cash, so 0 or at least {_FINEST_ROUNDING}, not {row.cells['rounding']}")
    return agreement


def _read_amount(row: Row, column: str) -> float:
    if column in _THRESHOLDS and (text := row.cells.get(column, "")).lower() in _UNLIMITED:
        if text.lower() != "unlimited":
            row.fail(column, f'"{text}" is not an amount. Write "unlimited" for a side that is never called, or 0')
        return math.inf
    return row.not_negative(column, 0.0)
