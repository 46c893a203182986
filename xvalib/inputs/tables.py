"""Tables whose rows read their own cells and report their own faults."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TypeVar

from xvalib.inputs.cells import (
    USUAL_RATE,
    has_unit,
    parse_date,
    parse_not_negative,
    parse_number,
    parse_rate,
    parse_tenor,
)
from xvalib.inputs.errors import Findings, Problem, did_you_mean, not_one_of
from xvalib.inputs.formats import read_lines
from xvalib.inputs.headers import column_hint, misspelt_column
from xvalib.inputs.settings import REQUIRED_TABLES, Sources

T = TypeVar("T")


class Row:
    """One row's filled cells.

    A cell that cannot be read is reported, clears `ok`, and yields a placeholder, so that the other cells are still
    checked. A cell with no default is required.
    """

    __slots__ = ("cells", "label", "number", "ok", "table")

    def __init__(self, table: "Table", number: int, cells: dict[str, str], label: str | None) -> None:
        self.table, self.number, self.cells, self.label, self.ok = table, number, cells, label, True

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def fail(self, column: str | None, cause: str) -> None:
        self.ok = False
        self.table.findings.add(Problem(self.table.file, self.number, column, cause, self.label))

    def fail_blank(self, column: str) -> None:
        if column in self.table.columns:
            self.fail(column, "is blank, and needs a value")
        else:
            self.ok = False
            self.table.fail_missing(column)

    def read(self, column: str, parse: Callable[[str], T], placeholder: T, default: T | None = None) -> T:
        text = self.cells.get(column)
        if text is None:
            if default is not None:
                return default
            self.fail_blank(column)
            return placeholder
        try:
            return parse(text)
        except ValueError as error:
            self.fail(column, str(error))
            return placeholder

    def text(self, column: str) -> str:
        return self.read(column, str, "")

    def real(self, column: str, default: float | None = None) -> float:
        return self.read(column, parse_number, math.nan, default)

    def positive(self, column: str, hint: str = "") -> float:
        value = self.real(column)
        if value <= 0.0:
            self.fail(column, f"must be positive, not {self.cells[column]}{hint}")
        return value

    def not_negative(
        self, column: str, default: float | None = None, plausible: float = math.inf, usual: float = math.inf
    ) -> float:
        """Without a unit, a number beyond `plausible` is an error, and one beyond `usual` gives a notice."""
        value = self.read(column, lambda text: parse_not_negative(text, plausible), math.nan, default)
        self._note_unusual(column, value, usual)
        return value

    def rate(self, column: str, default: float | None = None) -> float:
        value = self.read(column, parse_rate, math.nan, default)
        self._note_unusual(column, value, USUAL_RATE)
        return value

    def _note_unusual(self, column: str, value: float, usual: float) -> None:
        if abs(value) > usual and not has_unit(text := self.cells[column]):
            self.table.findings.notice_about(
                f"{self.table.file}: {column} is beyond {usual:.0%} and has no unit. Add % or bp to be clear",
                f"{text} is read as {value * 100:g}% on row {self.number} ({self.label})",
            )

    def day(self, column: str, default: date | None = None) -> date:
        return self.read(column, parse_date, self.table.as_of, default)

    def choice(self, column: str, choices: Collection[str], default: str | None = None) -> str:
        """One of `choices`, whatever its case; empty if it is none of them."""
        text = self.cells.get(column)
        if text is None:
            return self.read(column, str, "", default)
        if text in choices:
            return text
        for choice in choices:
            if choice.lower() == text.lower():
                return choice
        self.fail(column, not_one_of(text, choices))
        return ""

    def one_of(self, columns: Sequence[str]) -> str:
        """The only one of these columns that is filled; empty if there is no such one."""
        filled = [column for column in columns if column in self.cells]
        if len(filled) == 1:
            return filled[0]
        present = [column for column in columns if column in self.table.columns]
        if filled:
            self.fail(filled[1], f"give only one of {' and '.join(filled)}")
        elif present:
            self.fail(present[0], f"needs one of {', '.join(columns)}")
        else:
            self.ok = False
            self.table.fail_missing(" or ".join(columns))
        return ""

    @property
    def date_column(self) -> str:
        return "tenor" if "tenor" in self.cells or "date" not in self.table.columns else "date"

    @property
    def is_dated(self) -> bool:
        return "date" in self.cells or "tenor" in self.cells

    def pillar(self) -> int:
        """Days from `as_of` to the row's date or tenor."""
        as_of, column = self.table.as_of, self.one_of(("date", "tenor"))
        if column == "tenor":
            return (self.read(column, lambda text: parse_tenor(text).after(as_of), as_of) - as_of).days
        return (self.day(column) - as_of).days if column else 0

    def refuse(self, columns: Iterable[str], reason: str) -> None:
        for column in columns:
            if column in self.cells:
                self.fail(column, f"{reason}. Leave it blank")


@dataclass
class Table:
    name: str
    file: str  # empty if the run file names none
    as_of: date
    findings: Findings
    columns: Collection[str] = ()
    unknown_columns: Collection[str] = ()
    rows: list[Row] = field(default_factory=list)
    complete: bool = True  # False if names may be missing because of a fault that is already reported

    def fail_missing(self, column: str) -> None:
        close = did_you_mean(column, self.unknown_columns).split('"')
        hint = f'. Is "{close[1]}" a misspelling of it?' if len(close) > 1 else ""
        self.findings.add(Problem(self.file, 1, column, f"there is no such column, and it is needed{hint}"))

    def grouped(self, column: str) -> dict[str, list[Row]]:
        """The rows of each name in a column, sorted by name."""
        groups: dict[str, list[Row]] = {}
        for row in self.rows:
            if name := row.text(column):
                groups.setdefault(name, []).append(row)
        return dict(sorted(groups.items()))

    def keyed(self, column: str) -> dict[str, Row]:
        """The first row of each name in a column where names may not repeat, sorted by name."""
        groups = self.grouped(column)
        for name, (first, *repeats) in groups.items():
            for row in repeats:
                row.fail(column, f'"{name}" is already on row {first.number}. Rename or remove one of them')
        return {name: rows[0] for name, rows in groups.items()}


def open_table(sources: Sources, name: str, known: Sequence[str], findings: Findings) -> Table:
    """Read a table whose rows are named by the first of its `known` columns. One that is not given is empty."""
    if name not in sources.files:
        if name in REQUIRED_TABLES:
            findings.add(Problem(sources.run_name, None, f"inputs.{name}", "is missing"))
        return Table(name, "", sources.as_of, findings, complete=name not in REQUIRED_TABLES)
    path = Path(sources.files[name])
    table = Table(name, path.name, sources.as_of, findings, complete=False)
    lines = read_lines(path, name, findings)
    if lines is None:
        return table
    filled = [(number, cells) for number, cells in enumerate(lines, start=1) if any(cells)]
    if not filled:
        findings.add(Problem(table.file, cause="the file is empty. It needs at least a header row"))
        return table
    header = ["_".join(title.lower().split()) for title in filled[0][1]]
    if _check_header(table, filled[0][0], header, known):
        aligned = [(number, cells) for number, cells in filled[1:] if _check_alignment(table, number, header, cells)]
        table.rows = [_make_row(table, number, header, cells, known[0]) for number, cells in aligned]
        table.complete = len(aligned) == len(filled) - 1
    return table


def _check_header(table: Table, number: int, header: list[str], known: Sequence[str]) -> bool:
    """A misspelt title is reported and then mended in `header`, so that it is one error and not one a row."""
    for position, title in enumerate(header):
        if title and title not in known and (meant := misspelt_column(title, known, header)):
            cause = f'is not known. Did you mean "{meant}"? If not, give it a name that is less alike'
            table.findings.add(Problem(table.file, number, title, cause))
            header[position] = meant
    table.columns = {title for title in header if title in known}
    table.unknown_columns = sorted({title for title in header if title and title not in known})
    for title in table.unknown_columns:
        hint = column_hint(title, set(known) - set(header)) or "."
        table.findings.clue(f'{table.file}: column "{title}" is not known, and was not used{hint}')
    repeated = sorted(title for title in table.columns if header.count(title) > 1)
    for title in repeated:
        table.findings.add(Problem(table.file, number, title, "appears more than once"))
    if known[0] not in header:
        table.fail_missing(known[0])
    return known[0] in header and not repeated


def _check_alignment(table: Table, number: int, header: list[str], texts: list[str]) -> bool:
    """Surplus cells count even if blank: a comma too many shifts values into columns where they may well be valid."""
    if len(texts) > len(header):
        fault = f"has more cells than the header ({len(texts)} against {len(header)})"
    elif any(text and not title for title, text in zip(header, texts, strict=False)):
        fault = "has a cell under no header"
    else:
        return True
    cause = f"{fault}. Is there a stray comma, or one inside a number or an unquoted name?"
    table.findings.add(Problem(table.file, number, None, cause, texts[0]))
    return False


def _make_row(table: Table, number: int, header: list[str], texts: list[str], name_column: str) -> Row:
    cells = {title: text for title, text in zip(header, texts, strict=False) if text}
    row = Row(table, number, cells, cells.get(name_column))
    for title in table.unknown_columns:
        cells.pop(title, None)
    return row
