"""A cube's file as a stream of Arrow batches, whatever its format."""

import codecs
import csv
import io
import mmap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xvalib.arrays import Bools, Floats, Ints
from xvalib.errors import Diagnostics, InputError, Problem
from xvalib.inputs.text import unused
from xvalib.inputs.text.decoding import USUAL_CODE_PAGE, assumed_code_page, marked_encoding, tidy
from xvalib.inputs.text.formats import find_separator
from xvalib.inputs.text.headers import header_position
from xvalib.store.held import HeldTable, suffix_of

KNOWN = ("id", "netting_set", "date", "path", "value", "discount_factor", "unpaid")
GRID_KEY = "xva.grid"  # in a schema's metadata: the dates that are no lagged ones, between commas
HEAD_BYTES = 2**16
_ROWS, _LISTED_VALUES = 2**20, 2**23  # in a batch
_MAPPED_BYTES = 2**25  # that are read before their pages are given back
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".txt.gz")
_ARROW_SUFFIXES = (".arrow", ".arrows", ".feather", ".ipc")
_SCANNED_BYTES = 2**22  # at a time


@dataclass(frozen=True)
class Layout:
    """The trades, days and paths that a file declares, if it leaves out its zeros."""

    ids: Sequence[str]
    days: Ints
    paths: int


@dataclass(frozen=True)
class CubeFile:
    name: str
    columns: Sequence[str]
    batches: Callable[[], Iterator[pa.RecordBatch]]  # from the start, at each call
    kind: str  # in words
    first_row: int = 2  # as the user counts
    metadata: Mapping[str, str] = field(default_factory=dict)
    layout: Layout | None = None
    discounts: tuple[Ints, Floats] | None = None  # days and `[days, paths]`, where they are no column
    row_numbers: bool = False  # whether a last column holds them, because rows are left out
    header_row: int = 1
    separator: str = ","  # of text

    def row(self, batch: pa.RecordBatch, rows_before: int, place: int) -> int:
        return int(batch.columns[-1][place].as_py()) if self.row_numbers else self.first_row + rows_before + place


def refusal(file: str, cause: str, row: int | None = None, column: str | None = None) -> InputError:
    return InputError([Problem(file, row, column, cause)])


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if isinstance(error, MemoryError):
            raise
        raise refusal(path.name, f"cannot be read: {' '.join(str(error).split())[:300]}") from None


def is_text(path: Path) -> bool:
    return path.name.lower().endswith(_TEXT_SUFFIXES)


def first_line(path: Path) -> str:
    with reading(path), pa.input_stream(path) as stream:
        return str(stream.read(HEAD_BYTES).partition(b"\n")[0].decode("utf-8-sig", "replace").strip())


def open_binary(source: str) -> CubeFile:
    with reading(path := Path(source)):
        if suffix_of(source).lower() == ".parquet":
            return _open_parquet(path, pa.py_buffer(source.content) if isinstance(source, HeldTable) else path)
        if path.suffix.lower() in _ARROW_SUFFIXES:
            return _open_arrow(path)
    suffixes = ", ".join((".parquet", *_ARROW_SUFFIXES, *_TEXT_SUFFIXES))
    raise refusal(path.name, f"the name must end in one of {suffixes}")


def open_text(path: Path, code_page: str | None, diagnostics: Diagnostics) -> CubeFile:
    with reading(path), pa.input_stream(path) as stream:
        head = stream.read(HEAD_BYTES)
        if not (encoding := marked_encoding(head) or ("utf8" if _is_utf8(head, stream) else code_page)):
            encoding = USUAL_CODE_PAGE
            diagnostics.hint(assumed_code_page(path.name, "cube"))
        start = codecs.getincrementaldecoder(encoding)().decode(head)
    separator = find_separator(start, KNOWN)
    lines = (next(csv.reader([line], delimiter=separator)) for line in io.StringIO(start, newline=None))
    if not (filled := [(number, cells) for number, cells in enumerate(lines, start=1) if any(map(tidy, cells))]):
        raise refusal(path.name, "the file is empty. It needs a header row, and a row for each value")
    above = header_position((cells for _, cells in filled), KNOWN)
    header_row, titles = filled[above]
    if above:
        diagnostics.hint(unused.ABOVE_HEADER.notice(path.name, row=header_row))
    types = {str(place): pa.string() for place in range(len(titles))}

    def batches() -> Iterator[pa.RecordBatch]:
        last, blanks = header_row, list[int]()
        for batch in text_batches(path, types, header_row, separator, encoding.removesuffix("-sig"), blanks):
            numbers = np.arange(last, last + len(batch) + len(blanks)) + 1
            numbers = np.setdiff1d(numbers, blanks, assume_unique=True)[: len(batch)]
            numbered, last = batch.append_column("row", pa.array(numbers)), numbers.max(initial=last)
            if (repeats := _rows_of(batch, titles)).any():
                diagnostics.hint(f"{path.name}: rows that repeat the header were not used.")
            skipped = repeats | _rows_of(batch, [""] * len(titles))
            yield numbered.filter(~skipped) if skipped.any() else numbered

    columns = [tidy(title).strip('"') for title in titles]
    return CubeFile(path.name, columns, batches, "CSV", row_numbers=True, header_row=header_row, separator=separator)


def text_batches(
    path: Path, types: dict[str, pa.DataType], skipped: int, delimiter: str = ",", encoding: str = "utf8",
    blank_rows: list[int] | None = None,
) -> Iterator[pa.RecordBatch]:  # fmt: skip
    """Yield the rows after the first `skipped`, with a column for each of `types`.

    With `blank_rows`, an empty row is kept, and the number of each row of spaces alone is added there.
    """
    from pyarrow.csv import ConvertOptions, InvalidRow, ParseOptions, ReadOptions, open_csv

    def on_invalid(row: InvalidRow) -> str:
        if blank_rows is None or row.text.strip():
            return "error"
        blank_rows.append(row.number)
        return "skip"

    with reading(path), pa.input_stream(path) as stream:
        names = list(types)
        options = (  # one thread, or an error would not know its row
            ReadOptions(column_names=names, skip_rows=skipped, use_threads=False, block_size=2**22, encoding=encoding),
            ParseOptions(delimiter=delimiter, ignore_empty_lines=blank_rows is None, invalid_row_handler=on_invalid),
            ConvertOptions(column_types=types, null_values=[""], strings_can_be_null=True),
        )
        try:
            yield from open_csv(stream, *options)
        except pa.ArrowInvalid as error:
            if "Empty CSV file" not in str(error):
                raise


def _metadata(schema: pa.Schema) -> dict[str, str]:
    return {key.decode(): text.decode() for key, text in (schema.metadata or {}).items() if key.startswith(b"xva.")}


def _open_parquet(path: Path, data: Path | pa.Buffer) -> CubeFile:
    import pyarrow.parquet as pq

    with pq.ParquetFile(data) as file:
        schema, metadata = file.schema_arrow, file.metadata
    groups = [metadata.row_group(n) for n in range(metadata.num_row_groups)]
    filled = [group for group in groups if group.num_rows]
    width = max((each.column(n).num_values // each.num_rows for each in filled for n in range(len(schema))), default=1)
    texts = [each.name for each in schema if each.type in (pa.string(), pa.large_string())]

    def batches() -> Iterator[pa.RecordBatch]:
        with reading(path), pq.ParquetFile(data, read_dictionary=texts, pre_buffer=False, buffer_size=2**20) as file:
            for group in range(len(groups)):
                yield from file.iter_batches(_batch_rows(width), [group], use_threads=False)

    return CubeFile(path.name, schema.names, batches, "Parquet", metadata=_metadata(schema))


def _batch_rows(width: int) -> int:
    return max(min(_ROWS, _LISTED_VALUES // max(width, 1)), 1)


def _open_arrow(path: Path) -> CubeFile:
    def opened() -> tuple[mmap.mmap, pa.Schema, Iterator[pa.RecordBatch]]:
        if not path.stat().st_size:
            raise refusal(path.name, "the file is empty")
        with open(path, "rb") as file:
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        if mapped[:6] != b"ARROW1":
            stream = pa.ipc.open_stream(pa.py_buffer(mapped))
            return mapped, stream.schema, iter(stream)
        reader = pa.ipc.open_file(pa.py_buffer(mapped))
        return mapped, reader.schema, map(reader.get_batch, range(reader.num_record_batches))

    def batches() -> Iterator[pa.RecordBatch]:
        with reading(path):
            (mapped, _, whole), touched = opened(), 0
            for batch in whole:
                row_bytes = batch.get_total_buffer_size() // max(len(batch), 1)
                rows = _batch_rows(row_bytes // 8)
                for start in range(0, len(batch), rows):
                    yield (piece := batch.slice(start, rows))
                    touched += len(piece) * row_bytes
                    if touched > _MAPPED_BYTES and hasattr(mmap, "MADV_DONTNEED"):
                        mapped.madvise(mmap.MADV_DONTNEED)
                        touched = 0

    schema = opened()[1]
    return CubeFile(path.name, schema.names, batches, "Arrow", metadata=_metadata(schema))


def _is_utf8(head: bytes, rest: pa.NativeFile) -> bool:
    """Return whether the whole file is UTF-8. Its first accent may come at the very end."""
    decoder, chunk = codecs.getincrementaldecoder("utf-8")(), head
    try:
        while chunk:
            decoder.decode(chunk)
            chunk = rest.read(_SCANNED_BYTES)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _rows_of(batch: pa.RecordBatch, cells: list[str]) -> Bools:
    """Return whether each row has exactly those cells."""
    found = np.ones(len(batch), dtype=bool)
    for column, cell in zip(batch.columns, cells, strict=True):
        found &= np.asarray(pc.equal(column, cell).fill_null(False) if cell else column.is_null())
        if not found.any():
            break
    return found
