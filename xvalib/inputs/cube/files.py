"""A cube's file as a stream of Arrow batches, whatever its format."""

import mmap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa

from xvalib.arrays import Floats, Ints
from xvalib.errors import InputError, Problem

KNOWN = ("id", "netting_set", "date", "path", "value", "discount_factor", "unpaid")
GRID_KEY = "xva.grid"  # in a schema's metadata: the dates that are no lagged ones, between commas

_ROWS, _LISTED_VALUES = 2**20, 2**23  # in a batch
_MAPPED_BYTES = 2**25  # that are read before their pages are given back
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".txt.gz")
_ARROW_SUFFIXES = (".arrow", ".arrows", ".feather", ".ipc")
HEAD_BYTES = 2**16


@dataclass(frozen=True)
class Layout:
    """What a file that leaves out its zeros says of itself."""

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


def open_binary(path: Path) -> CubeFile:
    with reading(path):
        if path.suffix.lower() == ".parquet":
            return _open_parquet(path)
        if path.suffix.lower() in _ARROW_SUFFIXES:
            return _open_arrow(path)
    raise refusal(
        path.name, f"the name must end in one of {', '.join(('.parquet', *_ARROW_SUFFIXES, *_TEXT_SUFFIXES))}"
    )


def text_batches(
    path: Path, types: dict[str, pa.DataType], skipped: int, delimiter: str = ",", encoding: str = "utf8",
    blank_rows: list[int] | None = None,
) -> Iterator[pa.RecordBatch]:  # fmt: skip
    """The rows after the first `skipped`, with a column for each of `types`.

    With `blank_rows`, an empty row is kept, and the number of each row of spaces alone is added there.
    """
    import pyarrow.csv as arrow_csv

    def on_invalid(row: arrow_csv.InvalidRow) -> str:
        if blank_rows is None or row.text.strip():
            return "error"
        blank_rows.append(row.number)
        return "skip"

    with reading(path), pa.input_stream(path) as stream:
        options = (
            # One thread, or an error would not know its row.
            arrow_csv.ReadOptions(
                column_names=list(types), skip_rows=skipped, use_threads=False, block_size=2**22, encoding=encoding
            ),
            arrow_csv.ParseOptions(
                delimiter=delimiter, ignore_empty_lines=blank_rows is None, invalid_row_handler=on_invalid
            ),
            arrow_csv.ConvertOptions(column_types=types, null_values=[""], strings_can_be_null=True),
        )
        try:
            yield from arrow_csv.open_csv(stream, *options)
        except pa.ArrowInvalid as error:
            if "Empty CSV file" not in str(error):
                raise


def _metadata(schema: pa.Schema) -> dict[str, str]:
    return {key.decode(): text.decode() for key, text in (schema.metadata or {}).items() if key.startswith(b"xva.")}


def _open_parquet(path: Path) -> CubeFile:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        schema, metadata = file.schema_arrow, file.metadata
    groups = [metadata.row_group(n) for n in range(metadata.num_row_groups)]
    width = max(
        (
            group.column(n).num_values // group.num_rows
            for group in groups
            if group.num_rows
            for n in range(len(schema))
        ),
        default=1,
    )
    texts = [each.name for each in schema if each.type in (pa.string(), pa.large_string())]

    def batches() -> Iterator[pa.RecordBatch]:
        with reading(path), pq.ParquetFile(path, read_dictionary=texts, pre_buffer=False, buffer_size=2**20) as file:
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
