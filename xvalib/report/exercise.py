"""Options with early exercise, each on its own: its values before and after costs, and where it is exercised."""

from typing import Any

import pyarrow as pa

from xvalib.report import labels
from xvalib.report.kit.charts import (
    Axis,
    Line,
    Lines,
    day_numbers,
)
from xvalib.report.kit.parts import (
    Heading,
    Note,
    Part,
    charts,
    noted,
)
from xvalib.report.selection import Listing, difference, size

OPTIONS_SHOWN, BOUNDARIES_SHOWN = 12, 4
_CLEAN = "clean_value"
_NAMES = {
    _CLEAN: "Clean",
    "risky_value_clean_closeout": "Risky, clean close-out",
    "risky_value_risky_closeout": "Risky, risky close-out",
}
_NO_BOUNDARY = "A gap is a date with no boundary within five standard deviations."

_Record = dict[str, Any]


def _by_trade(rows: pa.Table | None) -> dict[str, list[_Record]]:
    trades: dict[str, list[_Record]] = {}
    for row in [] if rows is None else rows.to_pylist():
        trades.setdefault(row["id"], []).append(row)
    return trades


def _ranked(trades: dict[str, list[_Record]]) -> list[str]:
    def weight(trade: str) -> list[float]:
        return [-max(size(row[column]) for row in trades[trade]) for column in ("adjustment", "value")]

    return sorted(trades, key=lambda trade: (weight(trade), trade))


def _cells(row: _Record, clean: float | None) -> dict[str, str]:
    """Return a row's cells by heading. Six digits, as close-outs and estimates often agree in the first four."""
    adjustment = None if row["metric"] == _CLEAN else row["adjustment"]
    scale = max(abs(clean or row["value"] or 0.0) / 100, 1e-4)
    return {
        "Value": labels.amount(row["value"], scale),
        "Std. error": labels.amount(row["std_error"], scale),
        "Adjustment": labels.amount(adjustment, scale),
        "Of clean": labels.percent(adjustment, clean),
        "Out of sample": labels.amount(row["out_of_sample"], scale),
        "Its error": labels.amount(row["out_of_sample_std_error"], scale),
        "Gap": labels.amount(difference(row["value"], row["out_of_sample"]), scale),
    }


def values(exercise: pa.Table | None, count: int) -> Listing:
    """Return the values of the `count` largest options.

    A column that no row has is left out: a deterministic method has no errors and no second estimate.
    """
    trades = _by_trade(exercise)
    names, found = _ranked(trades)[:count], []
    for name in names:
        clean = next((row["value"] for row in trades[name] if row["metric"] == _CLEAN), None)
        found += [(row, _cells(row, clean)) for row in trades[name]]
    shown = [each for each in (found[0][1] if found else ()) if any(c[each] != labels.MISSING for _, c in found)]
    headings = ["Direct" if each == "Value" and "Out of sample" in shown else each for each in shown]
    columns = {"Trade": "name", "Basis": "text"} | dict.fromkeys(headings, "number") | {"Method": "text"}
    body = [
        [row["id"], _NAMES[row["metric"]], *(cells[each] for each in shown), row["method"] or ""]
        for row, cells in found
    ]
    order = "adjustment" if "Adjustment" in shown else "value"
    return Listing(f"Options on their own, by size of {order} ({len(names)} of {len(trades):,})", columns, body)


def _charts(trade: str, rows: list[_Record]) -> list[Lines]:
    index = rows[0]["index"]
    factor, unit = (1.0, "") if index == "price" else (1e4, ", in bp")

    def chart(title: str, column: str, first: int, axis: Axis) -> Lines:
        lines = []
        for style, (metric, label) in list(enumerate(_NAMES.items()))[first:]:
            if own := [row for row in rows if row["metric"] == metric]:
                levels = [row[column] and factor * row[column] for row in own]
                lines.append(Line(label, style, day_numbers(row["date"] for row in own), levels))
        note = _NO_BOUNDARY * any(None in line.y for line in lines)
        return Lines(title, lines, y=axis, note=note, may_be_blank=True)

    return [
        chart(f"{trade}: boundary ({index}{unit})", "level", 0, Axis("number", zero=False)),
        chart(f"{trade}: shift from the clean boundary{unit}", "shift", 1, Axis("number")),
    ]


def _boundaries(ranked: list[str], trades: dict[str, list[_Record]]) -> list[Part]:
    """Return charts of the exercise boundaries. An option with one exercise date has no boundary to shift."""
    early = [name for name in ranked if len({row["date"] for row in trades.get(name, ())}) > 1]
    if not early:
        return []
    shown = early[:BOUNDARIES_SHOWN]
    note = (
        "The holder exercises a put or a receiver swaption below the boundary, and a call or a payer above it. Costs "
        "make waiting worth less, which moves the boundary towards the money. Lines join the exercise dates."
    )
    drawn = charts(*(chart for name in shown for chart in _charts(name, trades[name])), across=2)
    return [Heading(f"Exercise boundaries ({len(shown)} of {len(early):,})"), *noted(note, drawn)]


def section(exercise: pa.Table | None, boundaries: pa.Table | None) -> list[Part]:
    title, columns, rows = values(exercise, OPTIONS_SHOWN)
    if not rows:
        return []
    notes = ["Values are to the bank, without netting or collateral. All are in exercise.csv."]
    if "Adjustment" in columns:
        notes.append(
            "A risky value bears the costs of default and of the bank's funding, and is exercised with them in mind. "
            "A default closes out at the clean or at the risky value. The adjustment is the risky less the clean value."
        )
    if "Out of sample" in columns:
        notes.append(
            "The direct estimate comes from the backward pass. The out-of-sample one follows the fitted rule "
            "on fresh paths, so on average it understates the holder's value. The gap is direct less out of sample."
        )
    boundary_charts = _boundaries(_ranked(_by_trade(exercise)), _by_trade(boundaries))
    return [Listing(title, columns, rows), Note(" ".join(notes)), *boundary_charts]
