"""The hedges of the first metric's ladder, for the terminal and the page."""

import pyarrow as pa

from xvalib.report import labels
from xvalib.report.kit.parts import (
    Part,
    noted,
)
from xvalib.report.selection import Listing, size

_COLUMNS = {
    "Factor": "name", "Bucket": "text", "Trade": "text", "Direction": "text", "Notional": "number",
    "Std error": "number", "Currency": "text", "Sensitivity": "number",
}  # fmt: skip
PRINTED, _SHOWN = 8, 40


def largest(hedges: pa.Table | None, count: int = PRINTED) -> Listing:
    """Return the hedges of the `count` largest rungs of the first metric, in the order of the ladder."""
    rows = [] if hedges is None else hedges.to_pylist()
    metric = rows[0]["metric"] if rows else ""
    trades = [row for row in rows if row["metric"] == metric and row["notional"]]
    chosen = sorted(sorted(range(len(trades)), key=lambda n: -size(trades[n]["sensitivity"]))[:count])
    body = [
        [
            *(row[column] for column in ("factor", "bucket", "type", "direction")),
            *(labels.amount(row[column], row["notional"]) for column in ("notional", "std_error")),
            *(row["currency"], labels.amount(row["sensitivity"])),
        ]
        for row in map(trades.__getitem__, chosen)
    ]
    title = f"Hedges of the largest deltas of {labels.heading(metric)} ({len(body)} of {len(trades):,})"
    return Listing(title, _COLUMNS, body)


def section(hedges: pa.Table | None) -> list[Part]:
    note = (
        "The direction is the bank's, and the trades gain what it loses through that figure. They cancel the ladder "
        "only together. All are in hedges.csv, with what is left unhedged."
    )
    return noted(note, largest(hedges, _SHOWN))
