"""The workbook, read back by another library."""

import math
from datetime import date, datetime

import openpyxl
import pyarrow as pa
from openpyxl.utils.escape import unescape

from xvalib.report import workbook

NAMES = ["=1+1", "007", "1e3", " a<b&c ", "bell\a\r\n", "TRUE", "Société 東京", None]


def written(folder, **tables):
    notices = workbook.write_workbook(tables, folder)
    return openpyxl.load_workbook(folder / "results.xlsx"), notices


def test_cells_keep_their_types_and_names_stay_text(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "_BATCH", 3)
    values = [1234567.891, -0.1 - 0.2, 1e-300, None, 0.0, 1e22, math.inf, math.nan]
    columns = {
        "name": NAMES,
        "value": values,
        "date": [date(2026, 1, 15), None] * 4,
        "breach": [True, False, None, True] * 2,
    }
    table = pa.table(columns | {"count": range(8), "utilisation": [0.5] * 8})
    book, notices = written(tmp_path, first=pa.concat_tables([table[:0], table[:5], table[5:]]), empty=table[:0])
    sheet = book["first"]
    assert book.sheetnames == ["first", "empty"] and not notices and sheet.freeze_panes == "A2"
    assert list(book["empty"].values) == [tuple(table.column_names)] == list(sheet.values)[:1]
    names, numbers, dates, flags, counts, shares = sheet.iter_cols(min_row=2)
    assert [cell.value and unescape(cell.value) for cell in names] == NAMES
    assert {(cell.data_type, cell.number_format) for cell in names[:-1]} == {("s", "@")}
    assert [cell.value for cell in numbers] == [*values[:-2], "#NUM!", "#NUM!"]
    assert [cell.number_format for cell in (*numbers[:2], shares[0])] == ["#,##0.00", "General", "0.00%"]
    assert [cell.value for cell in dates] == [datetime(2026, 1, 15), None] * 4
    assert [cell.value for cell in flags] == columns["breach"] and [cell.value for cell in counts] == [*range(8)]
    assert sheet.column_dimensions["B"].width > len(f"{1e22:,.2f}")


def test_text_that_looks_like_an_escape_is_escaped(tmp_path):
    assert workbook._escaped("_x0041_\x01") == "_x005F_x0041__x0001_"


def test_a_table_that_excel_cannot_hold_is_left_out_with_a_notice(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 2)
    book, notices = written(
        tmp_path, a=pa.table({"n": [1, 2]}), b=pa.table({"n": [1, 2, 3]}), c=pa.table({"t": ["x" * 40000]})
    )
    assert notices[0] == "results.xlsx leaves out b, which has 3 rows, beyond Excel's 2. It is all in b.csv."
    assert [list(sheet.values)[1:] for sheet in book] == [[(1,), (2,)], [(notices[0],)], [(notices[1],)]]
