"""A CRIF as whole columns. Arrow reads a regular file; any other goes through the reader of all tables."""

import math
import mmap
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from xvalib import limits
from xvalib.arrays import Bools, Floats, Ints
from xvalib.columns import call_function, coded, taken
from xvalib.errors import Diagnostics, Problem
from xvalib.inputs.text import unused
from xvalib.inputs.text.cells import parse_amount
from xvalib.inputs.text.dates import DateParser
from xvalib.inputs.text.decoding import marked_encoding, tidy
from xvalib.inputs.text.formats import find_separator
from xvalib.inputs.text.headers import column_hint, letters, misspelt_column, read_title
from xvalib.inputs.text.numbers import NumberParser
from xvalib.inputs.text.sheets import FROM_PYTHON, TYPED_ROWS, text_of
from xvalib.inputs.text.tables import open_table
from xvalib.regulatory.simm.factors import Coded
from xvalib.settings import Format, Sources
from xvalib.store.held import HeldTable, suffix_of

try:  # as in `xvalib.columns`, the public module is slow to import
    from pyarrow._compute import CastOptions
except ImportError:
    from pyarrow.compute import CastOptions

TITLES = (
    *("RiskType", "ValuationDate", "PortfolioID", "TradeID", "IMModel", "ProductClass", "Qualifier", "Bucket"),
    *(
        "Label1",
        "Label2",
        "Amount",
        "AmountCurrency",
        "AmountUSD",
        "EndDate",
        "collect_regulations",
        "post_regulations",
    ),
)
_AMOUNTS, _DATES = ("AmountUSD", "Amount"), ("ValuationDate", "EndDate")
_VARIED = (*_AMOUNTS, "TradeID", "EndDate")  # which have too many values, or are needed too seldom, to be coded at once
_NULL = "#N/A"  # as ORE writes a blank
_SHOWN = 20  # rows at fault, for each column
_BLOCK_BYTES, _SCANNED_BYTES = 4 << 20, 1 << 18


@dataclass
class Columns:
    """The cells under each known title. Methods take rows by their place in these columns."""

    file: str
    cells: dict[str, pa.ChunkedArray]  # a blank is null
    numbers: Ints  # of the rows, as the user sees them
    diagnostics: Diagnostics
    form: Format
    year: int  # about which years of two digits lie
    separator: str = ""
    header_row: int = 1
    _failures: dict[str, int] = field(default_factory=dict)

    def text(self, title: str, rows: Ints | None = None) -> Coded:
        """Return a column, or some of its rows, as tidy text. One that the file lacks is blank."""
        if title not in self.cells or not len(self.numbers if rows is None else rows):
            return Coded(("",), np.zeros(len(self.numbers if rows is None else rows), np.int32))
        column = self.cells[title] if rows is None else taken(self.cells[title], rows)
        if pa.types.is_dictionary(column.type):
            whole = column.combine_chunks()
            values: list[Any] = [*whole.dictionary.to_pylist(), None]
            codes = call_function("coalesce", [whole.indices, pa.scalar(len(values) - 1, whole.indices.type)])
            raw = Coded(values, codes.to_numpy())
        else:
            raw = Coded(*coded(column))
        return raw.mapped(lambda value: "" if value == _NULL else text_of(value))

    def amounts(self, title: str, rows: Ints | None = None) -> Floats:
        """Return a column of numbers, or some of its rows. A blank is NaN, and one that cannot be read is zero."""
        places = np.arange(len(self.numbers)) if rows is None else rows
        if title not in self.cells or not len(places):
            return np.full(len(places), math.nan)
        column = self.cells[title] if rows is None else taken(self.cells[title], rows)
        if (values := self._plain_numbers(column)) is not None:
            return values
        parser = self._number_parser(has_only_points=False)
        return self._parsed(title, rows, lambda text: parse_amount(parser.plain(text)), math.nan, 0.0)

    def _plain_numbers(self, column: pa.ChunkedArray) -> Floats | None:
        """Return the column if Arrow reads it as the parser of numbers would, and else None."""
        is_text = pa.types.is_string(column.type)
        if not (is_text or pa.types.is_integer(column.type) or column.type == pa.float64()):
            return None
        try:
            numbers = _cast(column, pa.float64())
        except pa.ArrowException:
            return None
        values = numbers.to_numpy()
        if len(values) - np.count_nonzero(np.isfinite(values)) > numbers.null_count:
            return None
        if not is_text or (self.separator == "," and self.form.decimal_mark != ","):
            return values
        parser = self._number_parser(has_only_points=True)
        return values if parser.mark == "." or not _marked(column).any() else None

    def _number_parser(self, has_only_points: bool) -> NumberParser:
        def cells() -> Iterator[tuple[int, str]]:
            for column in (self.cells[title] for title in _AMOUNTS if title in self.cells):
                marked = np.flatnonzero(_marked(column)) if pa.types.is_string(column.type) else np.zeros(0, np.int64)
                for rows in np.split(marked, [_SHOWN]):  # the first few mostly decide
                    yield from zip(self.numbers[rows].tolist(), map(tidy, taken(column, rows).to_pylist()), strict=True)

        def notice(remark: str, text: str) -> None:
            self.diagnostics.notice_about(f"{self.file}: {remark}", text)

        key = "formats.crif.decimal_mark"
        return NumberParser(cells, self.form.decimal_mark, key, self.separator, notice, lambda: has_only_points)

    def days(self, title: str, rows: Ints | None = None) -> Ints:
        """Return a column of dates, or some of its rows, as ordinals. A blank is 0; one that cannot be read is -1."""

        def cells() -> Iterator[tuple[int, str]]:
            for column in map(self.text, _DATES):
                _, firsts = np.unique(column.codes, return_index=True)
                yield from ((int(self.numbers[row]), column.values[column.codes[row]]) for row in np.sort(firsts))

        def notice(text: str) -> None:
            self.diagnostics.hint(f"{self.file}: {text}.")

        parser = DateParser(cells, self.form.date_order, "formats.crif.date_order", self.year, notice)
        return self._parsed(title, rows, lambda text: parser.parse(text).toordinal(), 0, -1)

    def _parsed(self, title: str, rows: Ints | None, parse: Callable[[str], Any], blank: Any, faulty: Any) -> Any:
        texts, causes, values = self.text(title, rows), dict[int, str](), list[Any]()
        for code, text in enumerate(texts.values):
            try:
                values.append(parse(text) if text else blank)
            except ValueError as error:
                causes[code] = str(error)
                values.append(faulty)
        if causes:
            wrong = np.flatnonzero(np.isin(texts.codes, list(causes)))
            self.fail(wrong if rows is None else rows[wrong], title, lambda n: causes[texts.codes[wrong[n]]])
        return np.array(values)[texts.codes]

    def fail(self, rows: Ints, title: str, cause: str | Callable[[int], str]) -> None:
        """Report the first of these rows, and count the rest. A function gives the cause by a row's place there."""
        if len(rows) and title not in self.cells:
            missing = "there is no such column, and it is needed"
            self.diagnostics.add(Problem(self.file, self.header_row, title, missing))
            return
        room = max(_SHOWN - self._failures.get(title, 0), 1)
        self._failures[title] = self._failures.get(title, 0) + len(rows)
        labels = self.text("TradeID", rows[:room])
        for n, row in enumerate(rows[:room]):
            text, more = cause if isinstance(cause, str) else cause(n), len(rows) - room
            text += f". This column is at fault in {more:,} more rows" if more > 0 and n == room - 1 else ""
            label = labels.values[labels.codes[n]] or None
            self.diagnostics.add(Problem(self.file, int(self.numbers[row]), title, text, label))

    def some(self, rows: Ints) -> dict[str, str]:
        """Return the fields `count` and `rows` of a notice about these rows."""
        return unused.some_rows([str(number) for number in self.numbers[rows[: unused.NAMED_ROWS]]], len(rows))


def _cast(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    return call_function("cast", [column], CastOptions.safe(kind))


def _marked(column: pa.ChunkedArray) -> Bools:
    """Return whether each text has a point or a comma."""
    import pyarrow.compute as pc

    return pc.or_(*(pc.match_substring(column, mark) for mark in ".,")).fill_null(False).to_numpy()


def read_columns(source: str, form: Format, as_of: date, diagnostics: Diagnostics) -> Columns | None:
    """Return the columns of a file or a `HeldTable`; or None, with a problem in `diagnostics`."""
    try:
        regular = _regular(source)
    except (pa.ArrowException, OSError, ValueError):  # the other reader says what is wrong, and where
        regular = None
    if regular is None:
        return _through_rows(source, form, as_of, diagnostics)
    table, separator = regular
    cells = {title: table[title] for title in TITLES if title in table.column_names}
    numbers = np.arange(2, table.num_rows + 2)
    columns = Columns(Path(source).name, cells, numbers, diagnostics, form, as_of.year, separator)
    for title in sorted(set(table.column_names) - set(cells)):
        filled = np.flatnonzero(call_function("is_valid", [table[title]]).to_numpy())
        names = [str(number) for number in numbers[filled[: unused.NAMED_ROWS]]]
        hint = column_hint(title, set(TITLES) - set(cells))
        diagnostics.hint(unused.column_notice(columns.file, title, hint, names, len(filled)))
    return columns


def _titles(header: list[str]) -> list[str] | None:
    """Return the titles of a header in which nothing is amiss, and else None."""
    titles, units = zip(*(read_title(tidy(title), TITLES) for title in header), strict=True)
    is_misspelt = any(title not in TITLES and misspelt_column(title, TITLES, titles) for title in titles)
    is_regular = TITLES[0] in titles and all(titles) and len(set(titles)) == len(titles) <= limits.COLUMNS
    return list(titles) if is_regular and not is_misspelt and not any(units) else None


def _regular(source: str) -> tuple[pa.Table, str] | None:
    """Return the table and its separator, if its header is its first row and each further line is one whole row."""
    suffix = suffix_of(source).lower()
    if not isinstance(source, HeldTable) and not (
        Path(source).is_file() and Path(source).stat().st_size <= limits.FILE_BYTES
    ):
        return None
    found = _parquet(source) if suffix == ".parquet" else _text(source) if suffix in (".csv", ".tsv", ".txt") else None
    if found is None or found[0].num_rows > limits.ROWS:
        return None
    chunks = found[0][TITLES[0]].chunks
    values = (value for chunk in chunks for value in getattr(chunk, "dictionary", pa.array([])).to_pylist())
    return None if any(letters(str(value)) == letters(TITLES[0]) for value in values) else found


def _text(path: str) -> tuple[pa.Table, str] | None:
    with open(path, "rb") as stream:
        start = stream.read(100_000)
    if not start or marked_encoding(start) not in (None, "utf-8-sig"):
        return None
    first = start.splitlines()[0].decode("utf-8-sig")
    separator = find_separator(first, TITLES)
    if (titles := _titles([title.strip('"') for title in first.split(separator)])) is None:
        return None
    kinds = {title: pa.dictionary(pa.int32(), pa.string()) for title in TITLES if title not in _VARIED}
    table = pyarrow.csv.read_csv(
        path,
        pyarrow.csv.ReadOptions(column_names=titles, skip_rows=1, block_size=_BLOCK_BYTES),
        pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            column_types={title: kinds.get(title, pa.string()) for title in titles},
            null_values=["", _NULL],
            strings_can_be_null=True,
        ),
    )
    return (table, separator) if _is_line_by_line(path, table.num_rows + 1) else None


def _is_line_by_line(path: str, rows: int) -> bool:
    """Return whether no quotation mark hides a line end, or follows a space, which Arrow would keep."""
    with open(path, "rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if content.find(b'"') < 0:
            return True
        lines = int(content[-1:] != b"\n")
        for start in range(0, len(content), _SCANNED_BYTES):
            block = np.frombuffer(content[start : start + _SCANNED_BYTES + 1], np.uint8)
            if ((block[:-1] == ord(" ")) & (block[1:] == ord('"'))).any():
                return False
            lines += int(np.count_nonzero(block[:_SCANNED_BYTES] == ord("\n")))
    return lines == rows


def _parquet(source: str) -> tuple[pa.Table, str] | None:
    def opened(**options: Any) -> pq.ParquetFile:
        return pq.ParquetFile(pa.BufferReader(source.content) if isinstance(source, HeldTable) else source, **options)

    with opened() as file:
        about, schema = file.metadata, file.schema_arrow
    size = sum(about.row_group(each).total_byte_size for each in range(about.num_row_groups))
    if not schema.names or about.num_rows > limits.ROWS or size > limits.UNPACKED_BYTES:
        return None
    is_odd = any(TYPED_ROWS in (each.metadata or {}) or pa.types.is_nested(each.type) for each in schema)
    if is_odd or (titles := _titles(schema.names)) is None:
        return None
    with opened(
        read_dictionary=[name for name, title in zip(schema.names, titles, strict=True) if title not in _VARIED]
    ) as file:
        columns = [_widened(column) for column in file.read().columns]
    return pa.table(columns, names=titles), "," if FROM_PYTHON in (schema.metadata or {}) else ""


def _widened(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return a column of Parquet in a type that `Columns` takes."""
    if column.type == pa.float32():  # through its shortest text, so that 0.026 is not 0.026000000536
        return _cast(_cast(column, pa.string()), pa.float64())
    if pa.types.is_dictionary(column.type):  # whose indices may be too narrow to add a blank
        return _cast(column, pa.dictionary(pa.int32(), column.type.value_type))
    is_text = pa.types.is_null(column.type) or pa.types.is_large_string(column.type)
    return _cast(column, pa.string()) if is_text else column


def _through_rows(source: str, form: Format, as_of: date, diagnostics: Diagnostics) -> Columns | None:
    sources = Sources(as_of, "USD", {"crif": source}, {}, None, None, formats={"crif": form})
    table = open_table(sources, "crif", TITLES, diagnostics)
    if not hasattr(table, "numbers"):  # its header could not be read
        return None
    for row in table.rows:  # a number that a workbook held as such says nothing of the decimal mark
        row.origin = row.origin._replace(label=row.cells.get("TradeID"))
        for title in (title for title in _AMOUNTS if row.cells.get(title, _NULL) != _NULL):
            row.cells[title] = repr(row.figure(title, parse_amount, 0.0))
    cells = {
        title: pa.chunked_array(
            [[None if (text := row.cells.get(title)) == _NULL else text for row in table.rows]], pa.string()
        )
        for title in table.columns
    }
    numbers, pointed = np.array([row.number for row in table.rows], dtype=np.int64), replace(form, decimal_mark=None)
    return Columns(table.file, cells, numbers, diagnostics, pointed, as_of.year, ",", table.header_row)
