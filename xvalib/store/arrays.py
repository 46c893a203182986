"""Named arrays by date, whose lengths vary, as one Arrow IPC file: a record batch a date, with a list for each name."""

import json
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa

from xvalib.store.artifacts import FORMAT_VERSION

Arrays = dict[str, np.ndarray]


def write_arrays(file: Path, indices: list[int], by_date: Iterable[Arrays]) -> None:
    """Write the arrays of the dates with these indices. Each date has the same names and types, and no matrix."""
    metadata = {"format_version": str(FORMAT_VERSION), "indices": json.dumps(indices)}
    with ExitStack() as stack:
        writer = None
        for _, arrays in zip(indices, by_date, strict=True):
            batch = pa.record_batch([_as_list(each) for each in arrays.values()], list(arrays))
            if writer is None:
                sink = stack.enter_context(pa.OSFile(str(file), "wb"))
                writer = stack.enter_context(pa.ipc.new_file(sink, batch.schema.with_metadata(metadata)))
            writer.write_batch(batch)


def as_arrow(values: np.ndarray) -> pa.Array:
    """Return a view of a contiguous array. `pa.array` would import pandas, if that is installed."""
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)])


def _as_list(values: np.ndarray) -> pa.Array:
    ends = as_arrow(np.array([0, len(values)], dtype=np.int64))
    return pa.LargeListArray.from_arrays(ends, as_arrow(np.ascontiguousarray(values)))


class StoredArrays:
    """A reader, which holds the file open only while it reads."""

    def __init__(self, file: Path) -> None:
        self._file = str(file)
        with pa.OSFile(self._file) as source:
            indices = json.loads(pa.ipc.open_file(source).schema.metadata[b"indices"])
        self._batches = {index: n for n, index in enumerate(indices)}

    def read(self, index: int) -> Arrays | None:
        """Return a date's arrays; None if the file lacks that date, or has been removed."""
        if index not in self._batches:
            return None
        try:
            with pa.OSFile(self._file) as source:
                batch = pa.ipc.open_file(source).get_batch(self._batches[index])
        except FileNotFoundError:
            return None
        return {name: _as_numpy(column.values) for name, column in zip(batch.schema.names, batch.columns, strict=True)}


def _as_numpy(values: pa.Array) -> np.ndarray:
    dtype = np.float64 if pa.types.is_floating(values.type) else np.int64
    return np.frombuffer(values.buffers()[1] or b"", dtype, len(values)).copy()
