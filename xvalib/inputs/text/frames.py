"""Tables from Python, copied into the bytes of a Parquet file: frames, Arrow tables and lists of dicts.

pandas and Polars are never imported here. Whoever has a frame has imported its library already.
"""

import json
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from xvalib.errors import InputError, Problem
from xvalib.inputs.text.numbers import TypedNumber
from xvalib.inputs.text.sheets import FROM_PYTHON, TYPED_ROWS, is_blank, text_of
from xvalib.store.held import HeldTable

Column = tuple[object, Any]  # a title, and an Arrow array or a sequence of Python values

_EXACT = 2**53  # the size up to which a double holds every whole number
_KINDS = "a table is a path, a pandas or Polars frame, an Arrow table, a dict for one row, or a list of dicts"


def source_of(name: str, given: object) -> str:
    """Return a table's absolute path, or else a copy of its content that errors call `name`.

    Raises TypeError for what is no table.
    """
    if isinstance(given, HeldTable):
        return given
    if isinstance(given, str | os.PathLike):
        return os.path.abspath(os.path.expanduser(os.fspath(given))) if given else ""
    fields, arrays = [], []
    for title, values in _columns(name, given):
        try:
            array, typed = _array(values, keep_lists=name == "cube")
            metadata = {TYPED_ROWS: json.dumps(typed)} if typed else None
            fields.append(pa.field(text_of(title), array.type, metadata=metadata))
        except (UnicodeError, pa.ArrowException) as error:
            raise InputError([Problem(name, None, str(title), f"cannot be read: {error}")]) from None
        arrays.append(array)
    sink = pa.BufferOutputStream()
    pq.write_table(pa.Table.from_arrays(arrays, schema=pa.schema(fields, {FROM_PYTHON: "1"})), sink)
    return HeldTable(name, sink.getvalue().to_pybytes())


def count_rows(table: HeldTable) -> int:
    return int(pq.read_metadata(pa.BufferReader(table.content)).num_rows)


def holds_columns(given: Mapping[Any, object]) -> bool:
    """Return whether a dict has a list for each title, and so is no single row."""
    return all(isinstance(each, list | tuple) or getattr(each, "ndim", 0) for each in given.values())


def _columns(name: str, given: Any) -> Iterable[Column]:
    if _is_of(given, "pandas", "DataFrame"):
        return _pandas_columns(given)
    if _is_of(given, "polars", "DataFrame", "LazyFrame"):
        frame = given.lazy().collect()
        return [(each.name, each.to_list() if each.dtype.is_object() else each.to_arrow()) for each in frame]
    if _is_of(given, "pandas", "Series"):  # a frame's row
        return _columns(name, [given])
    if hasattr(given, "__arrow_c_stream__"):
        table = pa.RecordBatchReader.from_stream(given).read_all()
        named = zip(table.column_names, table.columns, strict=True)
        return [each for each in named if not each[0].startswith("__index_level_")]  # an unnamed index of pandas
    if isinstance(given, Mapping):
        if not holds_columns(given):
            return _columns(name, [given])
        if len(set(map(len, given.values()))) > 1:
            raise InputError([Problem(name, cause="its columns have different lengths")])
        return [(title, list(each.array if hasattr(each, "array") else each)) for title, each in given.items()]
    rows = list(given) if isinstance(given, Iterable) else [given]
    rows = [dict(row.items()) if _is_of(row, "pandas", "Series") else row for row in rows]
    if wrong := [type(row).__name__ for row in rows if not isinstance(row, Mapping)]:
        raise TypeError(f"{name}: {_KINDS}, and this has the type {wrong[0]}")
    return [(title, [row.get(title) for row in rows]) for title in dict.fromkeys(key for row in rows for key in row)]


def _is_of(value: object, library: str, *classes: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, name) for name in classes))


def _pandas_columns(frame: Any) -> Iterator[Column]:
    """Yield each named level of the index, unless it is a column too, and then the columns."""
    levels = enumerate(frame.index.names)
    index = [(name, frame.index.get_level_values(n)) for n, name in levels if name is not None and name not in frame]
    for title, values in (*index, *frame.items()):
        try:
            is_plain = values.dtype != object and not hasattr(values.dtype, "freq")  # Arrow makes periods numbers
            yield title, pa.array(values.array, from_pandas=True) if is_plain else list(values.array)
        except (pa.ArrowException, TypeError):  # such as categories of several types
            yield title, list(values.array)


def _array(values: Any, keep_lists: bool) -> tuple[Any, list[int]]:
    """Return a column in a type that Parquet holds; and, if that is text, which of its cells were numbers."""
    if keep_lists and not isinstance(values, pa.Array | pa.ChunkedArray) and any(map(np.ndim, values[:1])):
        values = pa.array(values, from_pandas=True)
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        return _from_values(values)
    if pa.types.is_dictionary(values.type):
        chunks = getattr(values, "chunks", [values])
        return _from_values([value for chunk in chunks for value in _decoded(chunk)])
    kind, types = values.type, pa.types
    if types.is_float16(kind):
        return _from_values(values.to_numpy(zero_copy_only=False))
    if types.is_floating(kind):
        return pa.array(values.to_numpy(zero_copy_only=False), from_pandas=True), []  # NaN becomes blank
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return values.cast(pa.string()), []
    is_list = types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
    if types.is_integer(kind) or types.is_date32(kind) or types.is_timestamp(kind) or (is_list and keep_lists):
        return values, []
    return _from_values(values.to_pylist())


def _decoded(chunk: pa.DictionaryArray) -> list[Any]:
    entries = chunk.dictionary
    known = list(entries.to_numpy(zero_copy_only=False)) if pa.types.is_floating(entries.type) else entries.to_pylist()
    return [None if place is None else known[place] for place in chunk.indices.to_pylist()]


def _from_values(values: Sequence[Any]) -> tuple[pa.Array, list[int]]:
    texts = [None if is_blank(value) else text_of(value) for value in values]
    typed = [row for row, text in enumerate(texts) if isinstance(text, TypedNumber)]
    if typed and len(typed) + texts.count(None) == len(texts):
        numbers = [text and float(text) for text in texts]
        if all(abs(number) <= _EXACT for number in numbers if isinstance(number, float)):
            return pa.array(numbers, pa.float64()), []
    return pa.array(texts, pa.string()), typed
