"""Cubes: values by date, row and path, as Arrow IPC files.

A cube is a folder with one file for each span of paths, named `<first path>.arrow`. A file has one record batch a
date, with the columns `day`, `name` and `paths` (a fixed-size list of doubles). A cube that a formula gives may be
left out, and is then named in a list beside the others.
"""

import json
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from functools import cache
from io import BufferedReader
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats
from xvalib.kernels.backend import aligned
from xvalib.store.arrays import as_arrow
from xvalib.store.artifacts import FORMAT_VERSION

_LEFT_OUT = "by-formula.txt"
_RUN, _SKIPPED = 2**15, 2**11  # numbers: in one read of whole rows; unwanted in a row, that cost less than a read more


def leave_out(folder: Path, labels: Iterable[str]) -> None:
    """Note that the folder lacks these cubes, and that they replace any earlier ones all the same."""
    if labels := {*labels, *left_out(folder)}:
        (folder / _LEFT_OUT).write_text("\n".join(sorted(labels)), encoding="ascii")


def left_out(folder: Path) -> list[str]:
    """Return the labels of the cubes that the folder leaves to their formulas."""
    return (folder / _LEFT_OUT).read_text(encoding="ascii").split() if (folder / _LEFT_OUT).exists() else []


class CubeWriter:
    """A writer of one span of paths, date after date in the order of `dates`, which maps each index to its day."""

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
        days = as_arrow(np.full(len(self._names), next(self._days), dtype=np.int64))
        paths = pa.FixedSizeListArray.from_arrays(as_arrow(values.ravel()), self._paths)
        self._writer.write_batch(pa.RecordBatch.from_arrays([days, self._names, paths], schema=self._schema))

    def __enter__(self) -> "CubeWriter":
        return self

    def __exit__(self, *raised: object) -> None:
        with self._file:
            self._writer.close()


class _Part(NamedTuple):
    rows: int
    paths: int
    offsets: dict[int, int]  # of each date's values in the file


def _describe(file: Path) -> _Part:
    with pa.memory_map(str(file)) as source:
        whole = source.read_buffer()
        reader = pa.ipc.open_file(whole)
        indices = json.loads(reader.schema.metadata[b"indices"])
        columns = [reader.get_batch(n).column("paths") for n in range(len(indices))]
        offsets = [column.values.buffers()[1].address - whole.address for column in columns]
        return _Part(len(columns[0]), columns[0].type.list_size, dict(zip(indices, offsets, strict=True)))


class Cube:
    """A reader. Arrow says once where each date's values lie; they are read, not mapped, so that memory stays flat."""

    def __init__(self, folder: Path) -> None:
        self._files = sorted(folder.glob("*.arrow"))
        self._starts = [int(file.stem) for file in self._files]
        self._part = cache(_describe)

    def __contains__(self, index: int) -> bool:
        return index in self._part(self._files[0]).offsets

    def read(self, indices: Sequence[int], start: int, stop: int) -> Floats:
        """Return the values on those dates for the paths `[start, stop)`. Shape `[dates * rows, paths]`."""
        out = aligned(len(indices), self._part(self._files[0]).rows, stop - start)
        for n in range(bisect_right(self._starts, start) - 1, bisect_left(self._starts, stop)):
            first, part = self._starts[n], self._part(self._files[n])
            lo, hi = max(start, first), min(stop, first + part.paths)
            with open(self._files[n], "rb") as file:
                offsets = [part.offsets[index] for index in indices]
                _read_columns(file, offsets, part.paths, lo - first, out[:, :, lo - start : hi - start])
        return out.reshape(-1, stop - start)


def _read_columns(file: BufferedReader, offsets: list[int], paths: int, first: int, out: Floats) -> None:
    """Fill `[dates, rows, columns]` from the column `first` on of a file's rows, which have `paths` columns."""

    def fill(target: Floats, offset: int) -> None:
        file.seek(offset)
        if file.readinto(target.data) != target.nbytes:
            raise OSError(f"{file.name} was cut short while in use")

    rows, columns = out.shape[1:]
    runs = np.empty((min(_RUN // paths, rows), paths))
    for values, offset in zip(out, offsets, strict=True):
        if columns == paths and values.flags.c_contiguous:
            fill(values, offset)
        elif paths - columns > _SKIPPED or len(runs) < 2:
            for row, target in enumerate(values):
                fill(target, offset + 8 * (row * paths + first))
        else:
            for row in range(0, rows, len(runs)):
                fill(run := runs[: rows - row], offset + 8 * row * paths)
                values[row : row + len(run)] = run[:, first : first + columns]
