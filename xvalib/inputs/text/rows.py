"""Tables whose rows read their own cells and report their own faults."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import TypeVar

from xvalib.errors import Diagnostics, Origin, Problem, RowCheck, did_you_mean, not_one_of
from xvalib.inputs.text.cells import (
    USUAL_RATE,
    has_unit,
    parse_not_negative,
    parse_number,
    parse_rate,
    parse_whole,
    without_unit,
)
from xvalib.inputs.text.dates import DateParser
from xvalib.inputs.text.headers import meant_choice
from xvalib.inputs.text.layouts import UNITLESS_COLUMNS
from xvalib.inputs.text.numbers import NumberParser
from xvalib.market.catalogue import Catalogue, TableInfo
from xvalib.market.dates import parse_tenor
from xvalib.market.indices import Indices
from xvalib.products.script_runs import ScriptFile

T = TypeVar("T")

_LONGEST_LAG = 30  # business days
_NO_SCRIPTS = Catalogue[ScriptFile](TableInfo("scripts"), "function", frozenset(), {})


class Row(RowCheck):
    """One row's filled cells.

    A cell that cannot be read is reported, clears `ok`, and yields a placeholder, so that the other cells are still
    checked. A cell with no default is required.
    """

    __slots__ = ("cells", "label", "number", "table")

    def __init__(self, table: "Table", number: int, cells: dict[str, str], label: str | None) -> None:
        super().__init__(Origin(table.file, number, label), table.diagnostics)
        self.table, self.number, self.cells, self.label = table, number, cells, label

    def __contains__(self, column: str) -> bool:
        return column in self.cells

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

    def figure(self, column: str, parse: Callable[[str], T], placeholder: T, default: T | None = None) -> T:
        """Return a cell's number, as `read` does. `parse` sees it with a decimal point and no separators."""
        if (text := self.cells.get(column)) is None:
            return default if default is not None else self.read(column, parse, placeholder)
        try:
            return parse(self.table.numbers.plain(without_unit(text) if column in UNITLESS_COLUMNS else text))
        except ValueError as error:
            self.fail(column, str(error))
            return placeholder

    def real(self, column: str, default: float | None = None) -> float:
        return self.figure(column, parse_number, math.nan, default)

    def positive(self, column: str, hint: str = "") -> float:
        value = self.real(column)
        if value <= 0.0:
            self.fail(column, f"must be positive, not {self.cells[column]}{hint}")
        return value

    def not_negative(
        self, column: str, default: float | None = None, plausible: float = math.inf, usual: float = math.inf
    ) -> float:
        """Return a number. Without a unit, one beyond `plausible` is an error, and one beyond `usual` gets a notice."""
        value = self.figure(column, lambda text: parse_not_negative(text, plausible), math.nan, default)
        self._note_unusual(column, value, usual)
        return value

    def rate(self, column: str, default: float | None = None) -> float:
        value = self.figure(column, parse_rate, math.nan, default)
        self._note_unusual(column, value, USUAL_RATE)
        return value

    def _note_unusual(self, column: str, value: float, usual: float) -> None:
        if abs(value) > usual and not has_unit(text := self.cells[column]):
            self.table.diagnostics.notice_about(
                f"{self.table.file}: {column} is beyond {usual:.0%} and has no unit. Add % or bp to be clear",
                f"{text} is read as {value * 100:g}% on row {self.number} ({self.label})",
            )

    def day(self, column: str, default: date | None = None) -> date:
        return self.read(column, self.table.dates.parse, self.table.as_of, default)

    def flag(self, column: str, default: bool = False) -> bool:
        return self.choice(column, ("true", "false"), str(default).lower()) == "true"

    def business_days(self, column: str, default: int, longest: int = _LONGEST_LAG) -> int:
        if not 0 <= (lag := self.figure(column, parse_whole, 0, default)) <= longest:
            self.fail(column, f"must be from 0 to {longest} business days, not {lag}")
        return lag

    def choice(self, column: str, choices: Collection[str], default: str | None = None) -> str:
        """Return one of `choices`, however it is spelt; empty if it is none of them."""
        text = self.cells.get(column)
        if text is None:
            return default if default is not None else self.read(column, str, "")
        if text in choices:
            return text
        if choice := meant_choice(text, choices):
            return choice
        self.fail(column, not_one_of(text, choices))
        return ""

    def one_of(self, columns: Sequence[str]) -> str:
        """Return the only one of these columns that is filled; empty if there is no such one."""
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
        """Return the days from `as_of` to the row's date or tenor."""
        as_of, column = self.table.as_of, self.one_of(("date", "tenor"))
        if column == "tenor":
            return (self.read(column, lambda text: parse_tenor(text).after(as_of), as_of) - as_of).days
        return (self.day(column) - as_of).days if column else 0

    def checked_origin(self) -> Origin:
        """Return its origin, once it has been read. If it is at fault, later checks of its values know that."""
        if not self.ok:
            self.diagnostics.faulty.add(self.origin)
        return self.origin

    def refuse(self, columns: Iterable[str], reason: str) -> None:
        for column in columns:
            if column in self.cells:
                self.fail(column, f"{reason}. Leave it blank")

    def refuse_percent(self, *columns: str) -> None:
        """Fail the cells in % or bp, under columns that hold a price on this row and may hold a rate on another."""
        for column in columns:
            self.read(column, without_unit, "", "")


@dataclass
class Table:
    name: str
    file: str  # empty if the run file names none
    as_of: date
    diagnostics: Diagnostics
    columns: Collection[str] = ()
    unknown_columns: Collection[str] = ()
    unknown_cells: dict[str, dict[int, str]] = field(default_factory=dict)  # the filled ones, by column and row number
    groups: dict[int, tuple[str | None, ...]] = field(default_factory=dict)  # the cells of `outputs.group_by`, by row
    rows: list[Row] = field(default_factory=list)
    complete: bool = True  # False if names may be missing because of a fault that is already reported
    header_row: int = 1
    indices: Indices = field(default_factory=Indices)  # that its cells may name
    scripts: Catalogue[ScriptFile] = _NO_SCRIPTS  # likewise
    numbers: NumberParser = field(init=False)  # both are set along with the rows
    dates: DateParser = field(init=False)

    @property
    def info(self) -> TableInfo:
        return TableInfo(self.name, self.file, self.complete)

    def catalogue(self, noun: str, names: Iterable[str], values: dict[str, T]) -> Catalogue[T]:
        """Return the `values` that could be read, of all the `names` that the table mentions."""
        return Catalogue(self.info, noun, frozenset(names), values)

    def fail_missing(self, column: str) -> None:
        close = did_you_mean(column, self.unknown_columns).split('"')
        hint = f'. Is "{close[1]}" a misspelling of it?' if len(close) > 1 else ""
        cause = f"there is no such column, and it is needed{hint}"
        self.diagnostics.add(Problem(self.file, self.header_row, column, cause))

    def grouped(self, column: str) -> dict[str, list[Row]]:
        """Return the rows of each name in a column, sorted by name."""
        groups: dict[str, list[Row]] = {}
        for row in self.rows:
            if name := row.text(column):
                groups.setdefault(name, []).append(row)
        return dict(sorted(groups.items()))

    def keyed(self, column: str) -> dict[str, Row]:
        """Return the first row of each name in a column where names may not repeat, sorted by name."""
        groups = self.grouped(column)
        for name, rows in groups.items():
            for row in rows[1:]:
                row.refuse_repeat(column, name, rows[0].origin)
        return {name: rows[0] for name, rows in groups.items()}
