"""Work on whole columns of Arrow tables, which may have millions of rows."""

from collections.abc import Container
from typing import Any

import numpy as np
import pyarrow as pa

from xvalib.arrays import Bools, Floats, Ints

try:  # the public module first builds hundreds of wrappers, which takes longer than a small run's report
    from pyarrow._compute import call_function
except ImportError:
    from pyarrow.compute import call_function


def taken(values: Any, rows: Ints) -> Any:
    """Return those rows of an array or a table."""
    return call_function("take", [values, pa.array(rows, pa.int64())])


def coded(column: pa.ChunkedArray) -> tuple[list[Any], Ints]:
    """Return a column's distinct values, in the order of their first rows, and each row's place among them.

    If some rows are blank, None is the last value.
    """
    if not len(column):
        return [], np.zeros(0, np.int64)
    chunks = call_function("dictionary_encode", [column]).chunks  # which share the last one's dictionary
    values, places = chunks[-1].dictionary.to_pylist(), pa.concat_arrays([chunk.indices for chunk in chunks])
    if not places.null_count:
        return values, places.to_numpy().astype(np.int64)
    return [*values, None], np.nan_to_num(places.to_numpy(zero_copy_only=False), nan=len(values)).astype(np.int64)


def among(column: pa.ChunkedArray, wanted: Container[Any]) -> Bools:
    """Return whether each row's value is one of those `wanted`."""
    values, places = coded(column)
    return np.array([value in wanted for value in values], dtype=bool)[places]


def filled(column: pa.ChunkedArray, blank: float) -> Floats:
    """Return a column of numbers, with `blank` in the rows that have none."""
    return call_function("coalesce", [column, pa.scalar(blank, column.type)]).to_numpy()
