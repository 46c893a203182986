"""A table from Python reads as the file that a user would have written."""

import enum
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from xvalib.errors import Diagnostics
from xvalib.inputs.text.formats import read_sheet, sheet_of
from xvalib.inputs.text.frames import source_of
from xvalib.inputs.text.numbers import TypedNumber
from xvalib.inputs.text.sheets import TableSpec
from xvalib.store.held import copy_table
from xvalib.store.keys import file_digest

DAY, TEXT = date(2026, 3, 4), "2026-03-04"
Side = enum.Enum("Side", {"PAY": "payer"})


def lines(source):
    return read_sheet(source, TableSpec("trades", ("id",), None), Diagnostics()).lines


def cells(table):
    return [cell for (cell,) in lines(source_of("trades", table))[1:]]


@pytest.mark.parametrize(
    ("values", "dtype", "expected"),
    [
        ([14, None], float, "14"),
        ([14, None], "Int64", "14"),
        ([2**53 + 1, None], "Int64", "9007199254740993"),
        ([0.1 + 0.2, None], float, "0.30000000000000004"),
        ([0.026, None], "float32", "0.026"),
        ([0.026, None], "Float32", "0.026"),
        ([0.026, None], "float16", "0.026"),
        ([0.026, None], "Sparse[float]", "0.026"),
        ([True, None], "boolean", "True"),
        ([" a ", None], "string", "a"),
        (["a", None], "category", "a"),
        ([1001.0, None], "category", "1001"),
        ([DAY, None], "datetime64[ns]", TEXT),
        ([TEXT, None], "datetime64[ns, Asia/Tokyo]", TEXT),
        ([TEXT, None], "datetime64[s, America/New_York]", TEXT),
        ([TEXT, None], "period[D]", TEXT),
        ([DAY, None], "date32[pyarrow]", TEXT),
        ([f"{TEXT} 17:00", None], "datetime64[us]", f"{TEXT} 17:00:00"),  # which the reader of dates refuses
    ],
)
def test_a_pandas_column_of_any_type(values, dtype, expected):
    assert cells(pd.DataFrame({"id": pd.Series(values, dtype=dtype)})) == [expected, ""]


@pytest.mark.parametrize(
    ("values", "dtype", "expected"),
    [
        ([0.026, float("nan")], pl.Float32, "0.026"),
        (["a", None], pl.Categorical, "a"),
        (["a", None], pl.Enum(["b", "a"]), "a"),
        ([DAY, None], pl.Date, TEXT),
        ([[DAY, DAY], None], pl.List(pl.Date), f"{TEXT}|{TEXT}"),
        ([Decimal("0.026"), None], pl.Decimal(scale=3), "0.026"),
        ([DAY, None], pl.Object, TEXT),
        ([None, None], pl.Null, ""),
    ],
)
def test_a_polars_column_of_any_type(values, dtype, expected):
    frame = pl.DataFrame({"id": pl.Series(values, dtype=dtype)})
    assert cells(frame) == cells(frame.lazy()) == [expected, ""]


def test_each_cell_of_a_mixed_column_keeps_its_own_meaning():
    blanks = [None, float("nan"), np.float32("nan"), pd.NA, pd.NaT, np.datetime64("NaT"), Decimal("NaN"), ""]
    days = DAY, datetime(2026, 3, 4), pd.Timestamp(TEXT, tz="UTC"), np.datetime64(TEXT, "ns")
    given = [
        *((each, "") for each in blanks),
        *((each, TEXT) for each in days),
        (np.float32(0.026), "0.026"), (np.int8(3), "3"), (np.True_, "True"), ("2.5%", "2.5%"), (Side.PAY, "payer"),
        ((DAY, DAY), f"{TEXT}|{TEXT}"), (np.array(["A", "B"]), "A|B"), (pd.to_datetime([TEXT]), TEXT),
        ({DAY: 5e6}, f"{TEXT}=5000000"), ([(DAY, 1.5), (DAY, 2)], f"{TEXT}=1.5|{TEXT}=2"),
    ]  # fmt: skip
    rows, expected = [{"id": value} for value, _ in given], [text for _, text in given]
    column = pd.Series([value for value, _ in given], dtype=object)
    assert cells(rows) == cells(pd.DataFrame({"id": column})) == expected
    assert [cell for (cell,) in sheet_of(rows).lines[1:]] == expected


def test_a_kept_copy_still_tells_numbers_from_text(tmp_path):
    """As text, 500.123 may be half a million, where other cells have a decimal comma."""
    held = source_of("trades", [{"id": 500.123}, {"id": "500.123"}, {"id": "2,5"}])
    copy_table(held, copy := tmp_path / "trades.parquet")
    assert file_digest(copy) == file_digest(held)
    assert [isinstance(cell, TypedNumber) for (cell,) in lines(copy)[1:]] == [True, False, False]


def test_every_shape_of_table_gives_the_same_rows():
    frame = pd.DataFrame({"id": ["a", "b"], "n": [1.5, 2.0]}, index=[7, 3])
    shapes = [
        frame, frame.set_index("id"), frame.set_index("id", drop=False), frame.set_index(["id", "n"]),
        pa.Table.from_pandas(frame), pa.record_batch(frame.to_dict("list")), pl.DataFrame(frame.to_dict("list")),
        frame.to_dict("list"), frame.to_dict("series"), frame.to_dict("records"), iter(frame.to_dict("records")),
    ]  # fmt: skip
    for shape in shapes:
        assert lines(source_of("trades", shape)) == [["id", "n"], ["a", "1.5"], ["b", "2"]]
    for row in (frame.iloc[0], {"id": "a", "n": 1.5}, [frame.iloc[0]]):
        assert lines(source_of("trades", row)) == [["id", "n"], ["a", "1.5"]]
    assert lines(source_of("trades", pd.concat([frame, frame.n], axis=1)))[0] == ["id", "n", "n"]


@pytest.mark.parametrize("given", [3, [["id"], ["a"]], np.zeros((2, 2)), b"trades.csv"])
def test_what_is_no_table_is_refused_by_name(given):
    with pytest.raises(TypeError, match="curves: a table is a path"):
        source_of("curves", given)
