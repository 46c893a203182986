"""CSV, xlsx and Parquet files as rows of text, so that everything after this is the same for all three."""

import csv
import io
from collections.abc import Callable
from datetime import datetime, time
from pathlib import Path

from xvalib.inputs.errors import Findings, Problem

Lines = list[list[str]]  # every row of the file, empty ones too, so that row numbers are the user's


class Unreadable(Exception):
    """The file cannot be taken as a table."""


def read_lines(path: Path, table: str, findings: Findings) -> Lines | None:
    """None if the file cannot be read, which is then among the findings."""
    try:
        reader = _READERS.get(path.suffix.lower())
        if not path.is_file():
            raise Unreadable(f"no such file: {path}")
        if reader is None:
            raise Unreadable(f"the name must end in one of {', '.join(_READERS)}")
        return reader(path, table, findings)
    except (Unreadable, OSError) as error:
        findings.add(Problem(path.name, cause=str(error)))
        return None


def _read_csv(path: Path, table: str, findings: Findings) -> Lines:
    try:
        text = path.read_bytes().decode("utf-8-sig")
    except UnicodeDecodeError:
        raise Unreadable("not UTF-8 text. Save it as CSV UTF-8") from None
    lines: Lines = []
    try:
        for cells in csv.reader(io.StringIO(text, newline=""), strict=True, skipinitialspace=True):
            lines.append([cell.strip() for cell in cells])
    except csv.Error as error:
        raise Unreadable(f"row {len(lines) + 1} is not valid CSV ({error}). Check its quotation marks") from None
    if lines and len(lines[0]) == 1 and any(separator in lines[0][0] for separator in ";\t"):
        raise Unreadable("the columns must be separated by commas")
    return lines


def _read_xlsx(path: Path, table: str, findings: Findings) -> Lines:
    try:
        title, titles, saved = _sheet(path, table, saved_values=True)
        _, _, written = _sheet(path, table, saved_values=False)
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise Unreadable(f"not a readable xlsx workbook ({error})") from None
    if len(titles) > 1 and title.lower() != table:
        findings.notice(f'{path.name} has no sheet "{table}": read its first sheet, "{title}".')
    for number, (values, formulas) in enumerate(zip(saved, written, strict=True), start=1):
        for (value, kind), (_, written_kind) in zip(values, formulas, strict=True):
            if written_kind == "f" and value is None and kind == "n":  # it would pass for a blank cell
                raise Unreadable(f"row {number} has a formula with no saved value. Recalculate and save the workbook")
    lines = [[_text(value) for value, _ in row] for row in saved]
    width = max(map(len, lines), default=0)  # a formatted blank cell lengthens its row, and shifts nothing
    return [cells + [""] * (width - len(cells)) for cells in lines]


def _sheet(path: Path, table: str, *, saved_values: bool) -> tuple[str, list[str], list[list[tuple[object, str]]]]:
    """The title of the table's sheet, all titles, and each cell's value and type."""
    from openpyxl import load_workbook

    workbook = load_workbook(path, read_only=True, data_only=saved_values)
    try:
        sheet = next((each for each in workbook.worksheets if each.title.lower() == table), workbook.worksheets[0])
        sheet.reset_dimensions()  # some programs record a size that is too small
        return sheet.title, workbook.sheetnames, [[(cell.value, cell.data_type) for cell in row] for row in sheet.rows]
    finally:
        workbook.close()


def _read_parquet(path: Path, table: str, findings: Findings) -> Lines:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            content = file.read()
        columns = [[_text(value) for value in column.to_pylist()] for column in content.columns]
    except (pa.ArrowException, ValueError) as error:
        raise Unreadable(f"not a readable Parquet file ({error})") from None
    return [list(content.column_names), *map(list, zip(*columns, strict=True))]


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, list):
        return "|".join(map(_text, value))
    return str(value).strip()


_READERS: dict[str, Callable[[Path, str, Findings], Lines]] = {
    ".csv": _read_csv,
    ".xlsx": _read_xlsx,
    ".parquet": _read_parquet,
}
