"""The use of credit limits, for the terminal and the page."""

import math
from typing import Any

import pyarrow as pa

from xvalib.report import labels
from xvalib.report.markup import Markup, element, noted, table
from xvalib.report.selection import Listing

_COLUMNS = {
    "Counterparty": "name", "Up to": "text", "Limit": "number", "Peak PFE": "number", "Date": "text",
    "Used": "number", "State": "text",
}  # fmt: skip
_SHOWN, _BREACH = 12, "BREACH"
_STATES = {True: _BREACH, False: "within", None: "not checked"}


def breaches(limits: pa.Table | None) -> int:
    """Return how many limits are breached."""
    return 0 if limits is None else limits["breach"].to_pylist().count(True)


def most_used(limits: pa.Table | None, count: int) -> Listing:
    """Return the `count` limits that are most used. Those that are breached, or could not be checked, come first."""
    rows = sorted([] if limits is None else limits.to_pylist(), key=_rank)
    body = [
        [
            *(row["counterparty"], row["tenor"] or "no end", labels.amount(row["limit"])),
            *(labels.amount(row["peak_pfe"]), str(row["date"] or labels.MISSING)),
            labels.MISSING if row["utilisation"] is None else f"{100 * row['utilisation']:,.1f} %",
            _STATES[row["breach"]],
        ]
        for row in rows[:count]
    ]
    return Listing(
        f"Most used credit limits ({len(body)} of {len(rows):,}; {breaches(limits):,} breached)", _COLUMNS, body
    )


def _rank(row: dict[str, Any]) -> tuple[bool, float]:
    return not row["breach"], -(math.inf if row["utilisation"] is None else row["utilisation"])


def section(limits: pa.Table | None) -> Markup:
    listing = most_used(limits, _SHOWN)
    for row in (row for row in listing.rows if row[-1] == _BREACH):
        row[-1] = element("strong", _BREACH, class_="failed")
    note = f"{listing.title}. Each holds from the end of the counterparty's previous one. All are in limits.csv."
    return noted(note, table(listing.columns, listing.rows)) if listing.rows else Markup()
