"""CSV, xlsx and Parquet files as rows of text, so that everything after this is the same for all three."""

import csv
import io
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from datetime import datetime, time
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from xvalib import limits
from xvalib.errors import Diagnostics, Problem
from xvalib.inputs.text.decoding import assumed_code_page, decode, tidy
from xvalib.inputs.text.headers import TITLE_ROWS, known_titles, letters
from xvalib.inputs.text.numbers import TypedNumber

Lines = list[list[str]]  # every row of the file, empty ones too, so that row numbers are the user's
_SEPARATORS = ",;\t|"


class TableSpec(NamedTuple):
    table: str
    columns: Collection[str]
    code_page: str | None


class Sheet(NamedTuple):
    lines: Lines
    separator: str = ""  # of a text file


class Unreadable(Exception):
    """The file cannot be taken as a table."""


def read_sheet(path: Path, wanted: TableSpec, diagnostics: Diagnostics) -> Sheet | None:
    """Return the file's cells as text; or None, with a problem in `diagnostics`, if it cannot be read."""
    try:
        reader = _READERS.get(path.suffix.lower())
        if not path.is_file():
            raise Unreadable(f"no such file: {path}")
        if reader is None:
            raise Unreadable(f"the name must end in one of {', '.join(_READERS)}. Save it as one of those")
        _within("bytes", limits.FILE_BYTES, path.stat().st_size)
        return reader(path, wanted, diagnostics)
    except (Unreadable, OSError) as error:
        diagnostics.add(Problem(path.name, cause=str(error)))
        return None


def sheet_of(rows: Sequence[Mapping[str, object]]) -> Sheet:
    """Return rows from Python as a file with typed cells would give them."""
    titles = list(dict.fromkeys(title for row in rows for title in row))
    return Sheet([list(map(_text, titles)), *([_text(row.get(title)) for title in titles] for row in rows)])


def _within(what: str, limit: int, count: int) -> None:
    if count > limit:
        raise Unreadable(limits.too_many(what, limit, count))


def _read_text(path: Path, wanted: TableSpec, diagnostics: Diagnostics) -> Sheet:
    content, key = path.read_bytes(), f"formats.{wanted.table}.encoding"
    if content.startswith((b"PK\3\4", b"PAR1", b"\xd0\xcf\x11\xe0")):
        raise Unreadable("is a workbook or a Parquet file, not text. Mend its name's ending, or save it as CSV")
    try:
        text, assumed = decode(content, wanted.code_page)
    except UnicodeError as error:
        raise Unreadable(f"cannot be read as text ({error}). Save it as CSV UTF-8, or set {key}") from None
    if assumed:
        diagnostics.hint(assumed_code_page(path.name, wanted.table))
    _within("rows", limits.ROWS, max(text.count("\n"), text.count("\r")) - 1)
    separator, lines = find_separator(text[:100_000], wanted.columns), Lines()
    try:
        for cells in csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True, skipinitialspace=True):
            _within("columns", limits.COLUMNS, len(cells))
            lines.append([cell and tidy(cell) for cell in cells])
    except csv.Error as error:
        raise Unreadable(f"row {len(lines) + 1} is not valid CSV ({error}). Check its quotation marks") from None
    return Sheet(lines, separator)


def find_separator(start: str, columns: Collection[str]) -> str:
    """Return the separator under which some early row is most like a header."""
    rows = list(islice(filter(str.strip, start.splitlines()), TITLE_ROWS))

    def likeness(separator: str) -> tuple[int, int]:
        titles = max((known_titles(row.split(separator), columns) for row in rows), default=0)
        return titles, sum(row.count(separator) for row in rows[:1])

    return max(_SEPARATORS, key=likeness)


def _read_xlsx(path: Path, wanted: TableSpec, diagnostics: Diagnostics) -> Sheet:
    lines, formulas = Lines(), list[tuple[int, int]]()
    try:
        with zipfile.ZipFile(path) as archive:
            _within("bytes when unpacked", limits.UNPACKED_BYTES, sum(each.file_size for each in archive.infolist()))
        for number, cells in enumerate(_sheet_rows(path, wanted, diagnostics, saved_values=False)):
            formulas += [(number, at) for at, cell in enumerate(cells) if cell.data_type == "f"]
            lines.append(_filled_part(map(_cell_text, cells)))
        saved = list(_sheet_rows(path, wanted, diagnostics, saved_values=True)) if formulas else []
        for number, at in formulas:
            if (cell := saved[number][at]).value is None and cell.data_type == "n":  # it would pass for a blank cell
                raise Unreadable(f"row {number + 1} has a formula with no saved value. Recalculate and save the file")
            lines[number][at] = _cell_text(cell)
    except Unreadable:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise Unreadable(f"not a readable xlsx workbook ({error})") from None
    width = max(map(len, lines), default=0)
    return Sheet([cells + [""] * (width - len(cells)) for cells in lines])


def _sheet_rows(
    path: Path, wanted: TableSpec, diagnostics: Diagnostics, *, saved_values: bool
) -> Iterator[tuple[Any, ...]]:
    from openpyxl import load_workbook

    workbook = load_workbook(path, read_only=True, data_only=saved_values)
    try:
        sheets = workbook.worksheets
        for each in sheets:
            each.reset_dimensions()  # some programs record a size that is too small
        sheet = next((each for each in sheets if letters(each.title) == letters(wanted.table)), None)
        if sheet is None:
            sheet = next((each for each in sheets if _has_header(each, wanted.columns)), sheets[0])
            if len(sheets) > 1:
                lack = f'{path.name} has no sheet "{wanted.table}"'
                diagnostics.hint(f'{lack}: read the sheet "{sheet.title}", and no other.')
        for number, cells in enumerate(sheet.rows):
            if number > limits.ROWS:
                raise Unreadable(limits.too_many("rows", limits.ROWS))
            yield cells
    finally:
        workbook.close()


def _has_header(sheet: Any, columns: Collection[str]) -> bool:
    return any(known_titles(map(str, values), columns) > 1 for values in islice(sheet.values, TITLE_ROWS))


def _filled_part(texts: Iterable[str]) -> list[str]:
    """Return a row without its trailing blanks, which mere formatting can add."""
    cells = list(texts)
    while cells and not cells[-1]:
        cells.pop()
    _within("columns", limits.COLUMNS, len(cells))
    return cells


def _cell_text(cell: Any) -> str:
    """Return a cell as text. A number that is shown as a percentage keeps that unit."""
    if type(cell.value) in (int, float) and cell.number_format.endswith("%") and cell.number_format[-2:] != "\\%":
        return TypedNumber(f"{Decimal(repr(cell.value)).scaleb(2):f}%")
    return _text(cell.value)


def _read_parquet(path: Path, wanted: TableSpec, diagnostics: Diagnostics) -> Sheet:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            about = file.metadata
            _within("rows", limits.ROWS, about.num_rows)
            _within("columns", limits.COLUMNS, about.num_columns)
            size = sum(about.row_group(each).total_byte_size for each in range(about.num_row_groups))
            _within("bytes when unpacked", limits.UNPACKED_BYTES, size)
            content = file.read()
        # Through its shortest decimal text, so that a 32-bit 0.026 is not 0.026000000536.
        wide = (each.cast(pa.string()).cast(pa.float64()) if each.type == pa.float32() else each for each in content)
        columns = [[_text(value) for value in column.to_pylist()] for column in wide]
    except (pa.ArrowException, ValueError) as error:
        raise Unreadable(f"not a readable Parquet file ({error})") from None
    return Sheet([list(content.column_names), *map(list, zip(*columns, strict=True))])


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, float | Decimal):
        return TypedNumber(int(value) if float(value).is_integer() else value)
    if isinstance(value, list):
        return "|".join(map(_text, value))
    return tidy(value.decode() if isinstance(value, bytes) else str(value))


_READERS: dict[str, Callable[[Path, TableSpec, Diagnostics], Sheet]] = {
    **dict.fromkeys((".csv", ".tsv", ".txt"), _read_text),
    **dict.fromkeys((".xlsx", ".xlsm"), _read_xlsx),
    ".parquet": _read_parquet,
}
