"""Named arrays by date, whose lengths vary, as one Arrow IPC file: a record batch a date, with a list for each name."""

import json
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa

from xvalib.store.artifacts import FORMAT_VERSION

Arrays = dict[str, np.ndarray]
_TYPES: dict[np.dtype, pa.DataType] = {np.dtype(np.float64): pa.float64(), np.dtype(np.int64): pa.int64()}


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
    """Return a view of a contiguous array of doubles or long integers. `pa.array` would import any pandas."""
    return pa.Array.from_buffers(_TYPES[values.dtype], len(values), [None, pa.py_buffer(values)])


def _as_list(values: np.ndarray) -> pa.Array:
    ends, items = np.array([0, len(values)], dtype=np.int64), as_arrow(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.large_list(items.type), 1, [None, pa.py_buffer(ends)], children=[items])


class StoredArrays:
    """A reader. Arrow says once where each array lies, and the file is open only while it is read."""

    def __init__(self, file: Path) -> None:
        self._file, self._places = file, dict[int, list[tuple[str, np.dtype, int, int]]]()
        with pa.memory_map(str(file)) as source:
            whole = source.read_buffer()
            reader, dtypes = pa.ipc.open_file(whole), {kind: dtype for dtype, kind in _TYPES.items()}
            names, kinds = reader.schema.names, [dtypes[each.value_type] for each in reader.schema.types]
            for n, index in enumerate(json.loads(reader.schema.metadata[b"indices"])):
                columns = [column.values for column in reader.get_batch(n).columns]
                starts = [len(each) and each.buffers()[1].address - whole.address for each in columns]
                self._places[index] = list(zip(names, kinds, starts, map(len, columns), strict=True))

    def read(self, index: int) -> Arrays | None:
        """Return a date's arrays; None if the file lacks that date, or has been removed."""
        if index not in self._places:
            return None
        arrays = {name: np.empty(size, dtype) for name, dtype, _, size in self._places[index]}
        try:
            with open(self._file, "rb") as file:
                for name, _, start, _ in self._places[index]:
                    file.seek(start)
                    if file.readinto(arrays[name].data) != arrays[name].nbytes:
                        raise OSError(f"{file.name} was cut short while in use")
        except FileNotFoundError:
            return None
        return arrays
