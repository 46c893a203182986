"""Write a result table as CSV and as Parquet."""

import re
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from xvalib.inputs.text.cells import guarded

# Text that already starts with the guard is guarded again, so that two names never become one.
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')


def write_csv(table: pa.Table, path: Path) -> None:
    quoted = False
    for position, field in enumerate(table.schema):
        if not pa.types.is_string(field.type):
            continue
        cells = table[position].to_pylist()
        texts = set(cells) - {None}
        quoted = quoted or any(map(_NEEDS_QUOTES.search, texts))
        if changes := {text: guarded(text) for text in texts if guarded(text) != text}:
            table = table.set_column(position, field, pa.array([changes.get(c, c) for c in cells], field.type))
    # Arrow quotes either all text or none; a plain file is easier to read and to search.
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="needed" if quoted else "none")
    with path.open("wb") as stream:
        stream.write(",".join(table.column_names).encode() + b"\n")
        # Arrow writes stray memory into the file if the first chunk is empty.
        pyarrow.csv.write_csv(table.combine_chunks(), stream, options)


def write_parquet(table: pa.Table, path: Path, metadata: dict[str, str]) -> None:
    texts = [field.name for field in table.schema if pa.types.is_string(field.type)]
    with path.open("wb") as stream:
        pyarrow.parquet.write_table(table.replace_schema_metadata(metadata), stream, use_dictionary=texts)
