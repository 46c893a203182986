"""The netting sets table."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from xvalib.arrays import Ints
from xvalib.errors import Diagnostics, name_some
from xvalib.inputs.tables.credit import CreditQuotes, borrow_curve
from xvalib.inputs.text.catalogue import Catalogue
from xvalib.inputs.text.cells import parse_confidence, parse_whole
from xvalib.inputs.text.tables import MoreRows, Row, open_table
from xvalib.products.agreements import NettingSet
from xvalib.settings import Sources

_RECEIVING = ("threshold_receive", "mta_receive")
_POSTING = ("threshold_post", "mta_post")
_AMOUNTS = (*_RECEIVING, *_POSTING, "im_threshold")
_ACTUAL_IM = ("im_posted_today", "im_received_today")
COLUMNS = (
    *("netting_set", "counterparty", "credit_curve", "csa", *_AMOUNTS, "mta_at_end"),
    *("independent_amount", "initial_collateral", "mpor_days", "im", "im_confidence", *_ACTUAL_IM),
)
# Under a one-way CSA both minimum transfer amounts still apply, as collateral is also given back.
_IDLE_TERMS = {
    ("csa", "none"): (*_RECEIVING, *_POSTING, "mta_at_end", "initial_collateral", "mpor_days"),
    ("csa", "receive"): ("threshold_post",),
    ("csa", "post"): ("threshold_receive",),
    ("im", "none"): ("im_confidence", "im_threshold", *_ACTUAL_IM),
    ("im", "receive"): ("im_posted_today",),
    ("im", "post"): ("im_received_today",),
}
_LONGEST_MPOR = 365


def read_netting_sets(
    sources: Sources, diagnostics: Diagnostics, credit: Catalogue[CreditQuotes], more: MoreRows | None = None
) -> Catalogue[NettingSet]:
    table = open_table(sources, "netting_sets", COLUMNS, diagnostics)
    table.rows += more("netting_sets", COLUMNS, diagnostics) if more else []
    rows, netting_sets = table.keyed("netting_set"), {}
    remarks: dict[str, list[str]] = defaultdict(list)
    for row in rows.values():
        if "credit_curve" in row and "counterparty" in row:
            borrow_curve(row.cells["counterparty"], row, "credit_curve", credit)
    for name, row in rows.items():
        terms = _read_terms(name, row)
        if row.ok:
            _check_margin(terms, row)
        credit.find(terms.counterparty, row, "counterparty")
        if terms.counterparty == sources.bank_name:
            row.fail("counterparty", f'"{terms.counterparty}" is the bank itself (bank.name in {sources.run_name})')
        if row.ok:
            netting_sets[name] = _without_idle_terms(terms, remarks)
            if terms.csa != "none" and "mpor_days" not in row:
                remarks["mpor_days is blank, so the CSA has no margin period of risk"].append(name)
    for remark, names in remarks.items():
        diagnostics.notice(f"{table.file}: {remark}: {name_some(names)}.")
    return Catalogue(table, "netting set", rows, netting_sets)


def note_stranded_balances(agreements: Catalogue[NettingSet], last_payments: Mapping[str, int], grid: Ints) -> None:
    """Name the sets that end well before the book, with an MTA that nobody chose to keep after their end."""
    table = agreements.table
    blank = {row.label for row in table.rows if "mta_at_end" not in row}
    names = [
        name
        for name, terms in agreements.values.items()
        if name in blank
        and (terms.mta_receive or terms.mta_post)
        and (last_payments[name] or terms.initial_collateral)  # or else there is never a balance
        and len(grid) > 1
        and last_payments[name] < grid[-2]
    ]
    if names:
        table.diagnostics.notice(
            f"{table.file}: mta_at_end is blank for sets that end before the book does: {name_some(names)}. "
            "A balance below the minimum transfer amount is never returned, so it adds exposure until the whole book "
            "ends. mta_at_end = waived returns it; mta_at_end = applies keeps it, without this notice."
        )


def _read_terms(name: str, row: Row) -> NettingSet:
    terms: dict[str, Any] = {column: row.not_negative(column, 0.0) for column in _AMOUNTS}
    hint = ". Leave it blank for the model's own margin"
    terms |= {column: row.positive(column, hint) for column in _ACTUAL_IM if column in row}
    terms["csa"] = row.choice("csa", ("none", "bilateral", "receive", "post"), "none")
    terms["mta_at_end"] = row.choice("mta_at_end", ("applies", "waived"), NettingSet.mta_at_end)
    terms["im"] = row.choice("im", ("none", "receive", "post", "both"), "none")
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
    return agreement


def _check_margin(terms: NettingSet, row: Row) -> None:
    if terms.im != "none" and terms.csa == "none":
        row.fail("im", "initial margin covers a margin period of risk, and there is none without a CSA. Set csa")
    elif terms.im != "none" and terms.mpor_days == 0:
        row.fail("mpor_days", "must be positive where there is initial margin, which would otherwise be zero")
    balance = terms.initial_collateral or 0.0
    if (terms.csa == "receive" and balance < 0.0) or (terms.csa == "post" and balance > 0.0):
        row.fail("initial_collateral", f'has the wrong sign for csa "{terms.csa}": positive is held by the bank')


def _without_idle_terms(terms: NettingSet, remarks: dict[str, list[str]]) -> NettingSet:
    for (switch, setting), columns in _IDLE_TERMS.items():
        for column in columns if getattr(terms, switch) == setting else ():
            default = getattr(NettingSet, column)
            if getattr(terms, column) not in (default, 0):
                remarks[f'{column} has no effect where {switch} is "{setting}"'].append(terms.name)
            terms = replace(terms, **{column: default})
    return terms
