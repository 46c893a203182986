"""The table of stress scenarios."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace

from xvalib.errors import Diagnostics, Problem
from xvalib.inputs.text.cells import parse_rate
from xvalib.inputs.text.formats import sheet_of
from xvalib.inputs.text.tables import Row, open_table
from xvalib.settings import Rows, Sources
from xvalib.snapshot.shifts.scenario import Scenario
from xvalib.snapshot.shifts.shift import RELATIVE, RISKS, SHAPED, Shift, ShiftedRisk

COLUMNS = ("scenario", "risk", "factor", "shift", "tenor", "date")
_PLAUSIBLE = {"correlation": 2.0, "spot": 3.0, "volatility": 4.0, "recovery": 1.0}  # with no unit
_SLASHED_PAIR = re.compile(r"\b([A-Z]{3})/([A-Z]{3})\b")


def read_scenarios(sources: Sources, given: Rows, diagnostics: Diagnostics) -> tuple[Scenario, ...]:
    """Return the scenarios in the order of their first rows, without the rows at fault. Those go to `diagnostics`."""
    file, sheet = (given, None) if isinstance(given, str) else ("the scenarios", sheet_of(given))
    table = open_table(replace(sources, files={"scenarios": file}), "scenarios", COLUMNS, diagnostics, sheet)
    if table.complete and not table.rows:
        diagnostics.add(Problem(table.file, cause="has no row under its header"))
    by_name: dict[str, dict[tuple[object, ...], Shift]] = {}
    for row in table.rows:
        name = str(row.text("scenario"))
        if (shift := _read_shift(row, {sources.base_currency, *sources.discounting})) is None:
            continue
        first = by_name.setdefault(name, {}).setdefault((shift.risk, shift.factor, shift.day), shift)
        if first is not shift:
            what = "risk and factor" if shift.day is None else "risk, factor and tenor"
            row.fail("factor", f"row {first.origin.row} has the same scenario, {what}. Enter their sum once")
    _note_lookalikes(by_name, table.file, diagnostics)
    return tuple(Scenario(name, tuple(shifts.values())) for name, shifts in by_name.items())


def _note_lookalikes(names: Iterable[str], file: str, diagnostics: Diagnostics) -> None:
    """Note names that look alike: a misspelt row leaves its scenario, and is otherwise valid. Signs tell them apart."""
    spellings: dict[str, list[str]] = {}
    for name in names:
        key = re.sub(r"[\s_]|\.$", "", unicodedata.normalize("NFKC", name).casefold())
        spellings.setdefault(key, []).append(f'"{name}"')
    for alike in (each for each in spellings.values() if len(each) > 1):
        text = "names that differ only in case or spacing are taken as different scenarios"
        diagnostics.notice_about(f"{file}: {text}", " and ".join(alike))


def _read_shift(row: Row, currencies: set[str]) -> Shift | None:
    written, factor = row.choice("risk", RISKS), str(row.text("factor"))
    if (risk := next((each for each in RISKS if each == written), None)) is None:
        return None
    if risk == "correlation":
        factor = _SLASHED_PAIR.sub(lambda pair: pair[1] + pair[2] if currencies & {*pair.groups()} else pair[0], factor)
        factor = "|".join(sorted(part.strip() for part in factor.split("|")))
    size, day = _read_size(row, risk), None
    if risk not in SHAPED:
        row.refuse(["tenor", "date"], f"applies only to {', '.join(SHAPED)}")
    elif row.is_dated and (day := row.pillar()) < 0:
        row.fail(row.date_column, f"must not be before as_of, {row.table.as_of}")
    return Shift(risk, factor, size, day, row.origin) if row.ok else None


def _read_size(row: Row, risk: ShiftedRisk) -> float:
    if risk == "default":
        row.refuse(["shift"], "does not apply to a default")
        return 0.0
    if risk not in _PLAUSIBLE:
        return row.rate("shift")
    size = row.figure("shift", lambda text: parse_rate(text, _PLAUSIBLE[risk]), 0.0)
    if risk in RELATIVE and (size < -1 or (size == -1 and risk == "spot")):
        row.fail("shift", f"is relative, and {size:g} would leave no {risk}. A fall of a fifth is -0.2 or -20%")
    return size
