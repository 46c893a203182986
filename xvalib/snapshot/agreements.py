"""Netting agreements as they were written, and their checks against the credit table."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from xvalib.arrays import Ints
from xvalib.errors import Diagnostics, Origin, RowCheck, name_some
from xvalib.market.catalogue import Catalogue
from xvalib.products.agreements import NettingSet
from xvalib.settings import Sources
from xvalib.snapshot.market_data import CreditQuotes

ACTUAL_IM = ("im_posted_today", "im_received_today")
_CALL_TERMS = ("threshold_receive", "mta_receive", "threshold_post", "mta_post")
_CASH_TERMS = ("rounding", "csa_currency", "collateral_index", "collateral_spread_receive", "collateral_spread_post")
# Under a one-way CSA both minimum transfer amounts still apply, as collateral is also given back.
_IDLE_TERMS = {
    ("csa", "none"): (*_CALL_TERMS, "mta_at_end", "initial_collateral", "mpor_days", *_CASH_TERMS),
    ("csa", "receive"): ("threshold_post", "collateral_spread_post"),
    ("csa", "post"): ("threshold_receive", "collateral_spread_receive"),
    ("im", "none"): ("im_confidence", "im_threshold", *ACTUAL_IM),
    ("im", "receive"): ("im_posted_today",),
    ("im", "post"): ("im_received_today",),
    ("im_model", "simm"): ("im_confidence",),
    ("im_model", "schedule"): ("im_confidence",),
}


@dataclass(frozen=True)
class Agreement:
    terms: NettingSet  # with any that have no effect
    credit_curve: str | None = None  # the credit name that is the counterparty's proxy
    blank: tuple[str, ...] = ()  # columns whose default deserves a notice
    origin: Origin | None = None  # None: it was made in memory
    groups: tuple[str | None, ...] = field(default=(), compare=False)  # as those of a trade

    def check(self, diagnostics: Diagnostics) -> RowCheck:
        return RowCheck(self.origin or Origin(f'netting set "{self.terms.name}"'), diagnostics)

    def with_balances_of(self, other: "Agreement") -> "Agreement":
        """Return these terms with the other's collateral and initial margin, which follow the market."""
        balances = {name: getattr(other.terms, name) for name in ("initial_collateral", *ACTUAL_IM)}
        if other.terms.csa_currency != self.terms.csa_currency:  # that balance is in other cash
            balances["initial_collateral"] = None
        return replace(self, terms=replace(self.terms, **balances))


def with_proxies(
    credit: Catalogue[CreditQuotes], agreements: Iterable[Agreement], diagnostics: Diagnostics
) -> Catalogue[CreditQuotes]:
    """Return the credit names, with each counterparty that has a proxy as a name of its own on that one's quotes."""
    names, values = set(credit.names), dict(credit.values)
    known = replace(credit, names=names, values=values)  # type: ignore[arg-type]  # grows: a proxy may have a proxy
    for each in agreements:
        if (proxy := each.credit_curve) is None or not (name := each.terms.counterparty):
            continue
        row, own, column = each.check(diagnostics), values.get(name), "credit_curve"
        if name != proxy and name in names and (own is None or own.owner == name):
            if own:
                row.fail(column, f'"{name}" has a curve of its own in {credit.table.file}. Remove one of the two')
        elif found := known.find(proxy, row, column):
            if own and own.owner != found.owner:
                row.fail(column, f'another row gives "{name}" the curve of "{own.owner}"')
            values.setdefault(name, found)
        names.add(name)
    return replace(known, names=frozenset(names))


def resolve_agreements(
    agreements: Catalogue[Agreement], credit: Catalogue[CreditQuotes], sources: Sources, diagnostics: Diagnostics
) -> dict[str, NettingSet]:
    """Return the valid netting sets, without the terms that have no effect. `credit` has their proxies."""
    netting_sets, remarks = {}, defaultdict[str, list[str]](list)
    for name, each in agreements.values.items():
        terms, row = each.terms, each.check(diagnostics)
        if terms.csa_currency == sources.base_currency:
            terms = replace(terms, csa_currency="")
        if row.ok:
            _check_margin(terms, row)
        credit.find(terms.counterparty, row, "counterparty")
        if terms.counterparty == sources.bank_name:
            row.fail("counterparty", f'"{terms.counterparty}" is the bank itself (bank.name in {sources.run_name})')
        if row.ok:
            netting_sets[name] = _without_idle_terms(terms, remarks)
            if terms.csa != "none" and "mpor_days" in each.blank:
                remarks["mpor_days is blank, so the CSA has no margin period of risk"].append(name)
            if terms.im == "none" and terms.im_model != "var":
                remarks['im is "none", so the margin of im_model is reported for today, and never exchanged'].append(
                    name
                )
    for remark, names in remarks.items():
        diagnostics.notice(f"{agreements.table.file}: {remark}: {name_some(names)}.")
    return netting_sets


def note_stranded_balances(
    agreements: Catalogue[Agreement], last_days: Mapping[NettingSet, int], grid: Ints, diagnostics: Diagnostics
) -> None:
    """Name the sets that end well before the book, with an MTA that nobody chose to keep after their end."""
    names = [
        terms.name
        for terms, last in last_days.items()
        if "mta_at_end" in agreements.values[terms.name].blank
        and (terms.mta_receive or terms.mta_post)
        and (last or terms.initial_collateral)  # or else there is never a balance
        and len(grid) > 1
        and last < grid[-2]
    ]
    if names:
        diagnostics.notice(
            f"{agreements.table.file}: mta_at_end is blank for sets that end before the book does: {name_some(names)}. "
            "A balance below the minimum transfer amount is never returned, so it adds exposure until the whole book "
            "ends. mta_at_end = waived returns it; mta_at_end = applies keeps it, without this notice."
        )


def _check_margin(terms: NettingSet, row: RowCheck) -> None:
    if terms.im != "none" and terms.csa == "none":
        row.fail("im", "initial margin covers a margin period of risk, and there is none without a CSA. Set csa")
    elif terms.im != "none" and terms.mpor_days == 0:
        reason = "covers that period" if terms.im_rule else "would otherwise be zero"
        row.fail("mpor_days", f"must be positive where there is initial margin, which {reason}")
    if not terms.netting_enforceable and terms.csa != "none":
        row.fail("netting_enforceable", "cannot be false under a CSA, whose calls are on the net value. Remove csa")
    balance = terms.initial_collateral or 0.0
    if (terms.csa == "receive" and balance < 0.0) or (terms.csa == "post" and balance > 0.0):
        row.fail("initial_collateral", f'has the wrong sign for csa "{terms.csa}": positive is held by the bank')


def _without_idle_terms(terms: NettingSet, remarks: dict[str, list[str]]) -> NettingSet:
    defaults = {}
    for (switch, setting), columns in _IDLE_TERMS.items():
        for column in columns if getattr(terms, switch) == setting else ():
            default = getattr(NettingSet, column)
            if getattr(terms, column) not in (default, 0, math.inf):
                remarks[f'{column} has no effect where {switch} is "{setting}"'].append(terms.name)
            defaults[column] = default
    return replace(terms, **defaults)
