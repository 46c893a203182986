"""CSV, xlsx and Parquet files as rows of text, so that everything after this is the same for all three."""

import csv
import io
import json
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache
from itertools import islice
from pathlib import Path

import pyarrow as pa

from xvalib import limits
from xvalib.columns import coded
from xvalib.errors import Diagnostics, Problem
from xvalib.inputs.text.decoding import assumed_code_page, decode, tidy
from xvalib.inputs.text.headers import TITLE_ROWS, header_position, is_total, known_titles
from xvalib.inputs.text.numbers import TypedNumber
from xvalib.inputs.text.sheets import (
    FROM_PYTHON,
    TYPED_ROWS,
    Lines,
    Sheet,
    TableSpec,
    Unreadable,
    is_blank,
    row_limit,
    text_of,
    within,
)
from xvalib.inputs.text.workbooks import read_workbook
from xvalib.store.held import HeldTable

SWALLOWS_ROWS = "has a quotation mark whose cell swallows lines that look like rows. Remove it if it is a stray one"
_SEPARATORS = ",;\t|"
_LINE_END = re.compile(r"\r\n?|\n")


def read_sheet(source: str | Path, wanted: TableSpec, diagnostics: Diagnostics) -> Sheet | None:
    """Return a table's cells as text; or None, with a problem in `diagnostics`, if it cannot be read."""
    path = Path(source)
    try:
        if isinstance(source, HeldTable):
            return _read_parquet(source.content, wanted, diagnostics)
        reader = _READERS.get(path.suffix.lower())
        if not path.is_file():
            raise Unreadable(f"no such file: {path}")
        if reader is None:
            raise Unreadable(f"the name must end in one of {', '.join(_READERS)}. Save it as one of those")
        within("bytes", limits.FILE_BYTES, path.stat().st_size)
        return reader(path, wanted, diagnostics)
    except (Unreadable, OSError) as error:
        diagnostics.add(Problem(path.name, cause=str(error)))
        return None


def sheet_of(rows: Sequence[Mapping[str, object]]) -> Sheet:
    """Return rows from Python as a file with typed cells would give them."""
    titles = list(dict.fromkeys(title for row in rows for title in row))
    body = (["" if is_blank(cell) else text_of(cell) for cell in map(row.get, titles)] for row in rows)
    return Sheet([list(map(text_of, titles)), *body], separator=",")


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
    separator, lines = find_separator(text[:100_000], wanted.columns), Lines()
    _check_length(text, separator, wanted)
    # StringIO would take four bytes a letter.
    stream = io.TextIOWrapper(io.BytesIO(text.encode(errors="surrogatepass")), "utf-8", "surrogatepass", newline="")
    reader = csv.reader(stream, delimiter=separator, strict=True, skipinitialspace=True)
    is_spaced, last_line = 2 * text.count(f"{separator} ", 0, 100_000) > text.count(separator, 0, 100_000), 0
    tidied = cache(tidy)  # so that equal cells are one object
    try:
        for cells in reader:
            within("columns", limits.COLUMNS, len(cells))
            if reader.line_num > last_line + 1 and _swallows_rows(cells, lines[:TITLE_ROWS], separator, is_spaced):
                raise Unreadable(f"row {len(lines) + 1} {SWALLOWS_ROWS}. The other mark is on line {reader.line_num}")
            last_line = reader.line_num
            lines.append(list(map(tidied, cells)))
    except csv.Error as error:
        raise Unreadable(f"row {len(lines) + 1} is not valid CSV ({error}). Check its quotation marks") from None
    return Sheet(lines, separator, ends_in_line=not text.endswith(("\n", "\r")))


def _check_length(text: str, separator: str, wanted: TableSpec) -> None:
    """Refuse a table with too many rows, from its lines alone."""
    count = max(text.count("\n"), text.count("\r")) - text.endswith(("\n", "\r"))
    what, limit = row_limit(wanted.table)
    within("rows", limits.ROWS, count)
    if count > limit:
        # Not every line is a row: a quoted cell may hold line ends.
        unquoted = re.sub(rf'(?<![^\r\n{re.escape(separator)}])"([^"]*)"', lambda cell: " ".join(cell[1].split()), text)
        filled = [line for line in _LINE_END.split(unquoted) if line.strip(f" {separator}")] or [""]
        above = header_position((line.split(separator) for line in filled), wanted.columns)
        has_total = any(map(is_total, filled[-1].split(separator)))
        within(what, limit, len(filled) - above - filled.count(filled[above]) - has_total)


def _swallows_rows(cells: list[str], earlier: Lines, separator: str, is_spaced: bool) -> bool:
    """Return whether two of a record's lines have about as many cells as a row. In prose, a space follows a comma."""
    width = max(map(len, earlier), default=len(cells))
    whole = (cell if is_spaced else cell.replace(f"{separator} ", " ") for cell in cells)
    lines = _LINE_END.split(separator.join(cell if _LINE_END.search(cell) else "" for cell in whole))
    return sum(line.count(separator) + 1 >= max(width - width // 4, 2) for line in lines) > 1


def find_separator(start: str, columns: Collection[str]) -> str:
    """Return the separator under which some early row is most like a header."""
    rows = list(islice(filter(str.strip, start.splitlines()), TITLE_ROWS))

    def likeness(separator: str) -> tuple[int, int]:
        titles = max((known_titles(row.split(separator), columns) for row in rows), default=0)
        return titles, sum(row.count(separator) for row in rows[:1])

    return max(_SEPARATORS, key=likeness)


def _read_parquet(source: Path | bytes, wanted: TableSpec, diagnostics: Diagnostics) -> Sheet:
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(pa.BufferReader(source) if isinstance(source, bytes) else source) as file:
            about = file.metadata
            what, limit = row_limit(wanted.table)
            if about.num_rows > limit + (what == "trades"):  # the last may be a total
                within(what, limit, about.num_rows)
            within("columns", limits.COLUMNS, about.num_columns)
            size = sum(about.row_group(each).total_byte_size for each in range(about.num_row_groups))
            within("bytes when unpacked", limits.UNPACKED_BYTES, size)
            content = file.read()
        # Through its shortest decimal text, so that a 32-bit 0.026 is not 0.026000000536.
        wide = (each.cast(pa.string()).cast(pa.float64()) if each.type == pa.float32() else each for each in content)
        columns = list(map(_texts, wide))
        for cells, field in zip(columns, content.schema, strict=True):
            for row in json.loads((field.metadata or {}).get(TYPED_ROWS, "[]")):
                cells[row] = TypedNumber(cells[row])
    except (pa.ArrowException, ValueError, LookupError, TypeError, OverflowError) as error:
        raise Unreadable(f"not a readable Parquet file ({error})") from None
    lines = [list(content.column_names), *map(list, zip(*columns, strict=True))]
    if FROM_PYTHON not in (content.schema.metadata or {}):
        return Sheet(lines)
    # An empty list has no titles. Python's decimals have a point, as do those of a file with commas between its cells.
    return Sheet(lines if columns else [[wanted.columns[0]]], separator=",")


def _texts(column: pa.ChunkedArray) -> list[str]:
    """Return a column's cells as text. Where Arrow can find its distinct values, each is converted once."""
    if not (pa.types.is_primitive(column.type) or pa.types.is_string(column.type)) or pa.types.is_null(column.type):
        return list(map(text_of, column.to_pylist()))
    values, places = coded(column)
    return list(map(list(map(text_of, values)).__getitem__, places.tolist()))


_READERS: dict[str, Callable[[Path, TableSpec, Diagnostics], Sheet]] = {
    **dict.fromkeys((".csv", ".tsv", ".txt"), _read_text),
    **dict.fromkeys((".xlsx", ".xlsm"), read_workbook),
    ".parquet": _read_parquet,
}
