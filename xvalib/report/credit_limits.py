"""The use of credit limits, for the terminal and the page."""

import math
from typing import Any

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats
from xvalib.columns import among, coded, filled
from xvalib.report import labels
from xvalib.report.kit.parts import (
    Part,
    noted,
)
from xvalib.report.kit.registers import BLANK, Figures, Register, Words
from xvalib.report.selection import Listing

_COLUMNS = {
    "Counterparty": "name", "Up to": "text", "Limit": "number", "Peak PFE": "number", "Date": "text",
    "Used": "number", "State": "text",
}  # fmt: skip
_BREACH = "BREACH"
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


def use(limits: pa.Table) -> Floats:
    """Return each limit's utilisation: infinite if one of zero is breached, and `BLANK` if it was not checked."""
    found = filled(limits["utilisation"], BLANK)
    return np.where((found == BLANK) & among(limits["breach"], [True]), np.inf, found)


def section(limits: pa.Table | None) -> list[Part]:
    """Return every limit. Those that are breached, or could not be checked, come first."""
    if limits is None:
        return []
    rows = sorted(limits.to_pylist(), key=_rank)
    limits = pa.Table.from_pylist(rows, limits.schema)
    columns: list[Words | Figures] = [
        Words("Counterparty", *coded(limits["counterparty"]), scope="counterparty"),
        Words.of("Up to", [row["tenor"] or "no end" for row in rows]),
        Figures("Used", use(limits), kind="use"),
        Figures("Limit", filled(limits["limit"], BLANK)),
        Figures("Peak PFE", filled(limits["peak_pfe"], BLANK)),
        Words.of("Date", [row["date"] and str(row["date"]) for row in rows]),
        Words.of("State", [_STATES[row["breach"]] for row in rows], flag=_BREACH),
    ]
    note = "Each limit holds from the end of the counterparty's previous one. All are in limits.csv."
    return noted(note, Register("limits", "credit limit", "credit limits", columns))
