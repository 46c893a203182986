"""Cubes: values by date, row and path, as Arrow IPC files.

A cube is a folder with one file for each span of paths, named `<first path>.arrow`. A file has one record batch a
date, with the columns `day`, `name` and `paths` (a fixed-size list of doubles).
"""

import json
from collections.abc import Sequence
from pathlib import Path
from types import TracebackType

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats
from xvalib.store.artifacts import FORMAT_VERSION


class CubeWriter:
    """Writes one span of paths, date after date in the order of `dates`, which maps each index to its day."""

    def __init__(self, folder: Path, names: Sequence[str], dates: dict[int, int], start: int, stop: int) -> None:
        folder.mkdir(exist_ok=True)
        self._names, self._days, self._paths = pa.array(names, pa.string()), iter(dates.values()), stop - start
        self._schema = pa.schema(
            [("day", pa.int64()), ("name", pa.string()), ("paths", pa.list_(pa.float64(), self._paths))],
            metadata={"format_version": str(FORMAT_VERSION), "indices": json.dumps(list(dates))},
        )
        self._file = pa.OSFile(str(folder / f"{start:012}.arrow"), "wb")
        self._writer = pa.ipc.new_file(self._file, self._schema)

    def append(self, values: Floats) -> None:
        days = _as_arrow(np.full(len(self._names), next(self._days), dtype=np.int64))
        paths = pa.FixedSizeListArray.from_arrays(_as_arrow(values.ravel()), self._paths)
        self._writer.write_batch(pa.RecordBatch.from_arrays([days, self._names, paths], schema=self._schema))

    def __enter__(self) -> "CubeWriter":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        with self._file:
            self._writer.close()


def _as_arrow(values: np.ndarray) -> pa.Array:
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)])


class Cube:
    def __init__(self, folder: Path) -> None:
        self._files = sorted(folder.glob("*.arrow"))
        self._starts = np.array([int(file.stem) for file in self._files])
        with pa.memory_map(str(self._files[0])) as source:
            indices = json.loads(pa.ipc.open_file(source).schema.metadata[b"indices"])
        self._batches = {index: n for n, index in enumerate(indices)}

    def __contains__(self, index: int) -> bool:
        return index in self._batches

    def read(self, indices: Sequence[int], start: int, stop: int) -> Floats:
        """`[dates * rows, paths]`. Files are mapped only while they are read, so a long run's memory stays flat."""
        out = None
        for part in range(self._starts.searchsorted(start, side="right") - 1, self._starts.searchsorted(stop)):
            first = int(self._starts[part])
            with pa.memory_map(str(self._files[part])) as source:
                reader = pa.ipc.open_file(source)
                for n, index in enumerate(indices):
                    column = reader.get_batch(self._batches[index]).column(2)
                    values = np.frombuffer(column.values.buffers()[1], count=len(column.values)).reshape(
                        len(column), -1
                    )
                    if out is None:
                        out = np.empty((len(indices), len(values), stop - start))
                    lo, hi = max(start, first), min(stop, first + values.shape[1])
                    out[n, :, lo - start : hi - start] = values[:, lo - first : hi - first]
        assert out is not None
        return out.reshape(-1, stop - start)
