"""One sheet of an xlsx workbook as rows of text, with a notice of each other sheet that could be the table."""

import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import date
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from xvalib import limits
from xvalib.errors import Diagnostics
from xvalib.inputs.text import unused
from xvalib.inputs.text.headers import TITLE_ROWS, header_position, known_titles, letters
from xvalib.inputs.text.layouts import CORE_COLUMNS, likeness
from xvalib.inputs.text.numbers import TypedNumber
from xvalib.inputs.text.sheets import DateCell, Lines, Merge, Sheet, TableSpec, Unreadable, row_limit, text_of, within

_ROW_END = re.compile(rb"</(?:\w+:)?row>")
_VALUE_END = re.compile(rb"</(?:\w+:)?(?:v|is)>")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref\s*=\s*["']([A-Z]+\d+:[A-Z]+\d+)["']""")
_SCANNED_BYTES = 2**22  # at a time


def read_workbook(path: Path, wanted: TableSpec, diagnostics: Diagnostics) -> Sheet:
    lines, formulas = Lines(), list[tuple[int, int]]()
    try:
        with zipfile.ZipFile(path) as archive:
            within("bytes when unpacked", limits.UNPACKED_BYTES, sum(each.file_size for each in archive.infolist()))
            with closing(_opened(path, saved_values=False)) as workbook:
                sheet = _chosen_sheet(workbook.worksheets, path.name, wanted, diagnostics)
                merges = _scan(archive, sheet, wanted)
                for number, cells in enumerate(_rows(sheet)):
                    formulas += [(number, at) for at, cell in enumerate(cells) if cell.data_type == "f"]
                    lines.append(_filled_part(map(_cell_text, cells)))
        saved = []
        if formulas:
            with closing(_opened(path, saved_values=True)) as workbook:
                saved = list(_rows(workbook[sheet.title]))
        for number, at in formulas:
            if (cell := saved[number][at]).value is None and cell.data_type == "n":  # it would pass for a blank cell
                raise Unreadable(f"row {number + 1} has a formula with no saved value. Recalculate and save the file")
            text = _cell_text(cell)
            lines[number][at] = str(text) if isinstance(text, DateCell) else text  # computed, so not typed in
    except Unreadable:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise Unreadable(f"not a readable xlsx workbook ({error})") from None
    width = max(map(len, lines), default=0)
    return Sheet([cells + [""] * (width - len(cells)) for cells in lines], merges=merges)


def _opened(path: Path, *, saved_values: bool) -> Any:
    from openpyxl import load_workbook

    workbook = load_workbook(path, read_only=True, data_only=saved_values)
    for each in workbook.worksheets:
        each.reset_dimensions()  # some programs record a size that is too small
    return workbook


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    for number, cells in enumerate(sheet.rows):
        if number > limits.ROWS:
            raise Unreadable(limits.too_many("rows", limits.ROWS))
        yield cells


def _head(sheet: Any) -> Lines:
    """Return the filled rows among which the header must be, and one more."""
    rows = ([str(value) for value in values if value is not None] for values in islice(sheet.values, TITLE_ROWS + 1))
    return [cells for cells in rows if cells]


def _chosen_sheet(sheets: list[Any], file: str, wanted: TableSpec, diagnostics: Diagnostics) -> Any:
    """Return the sheet with the table's name, or else the first with its columns. A visible one comes first."""
    if len(sheets) == 1:
        return sheets[0]
    heads = {each.title: _head(each) for each in sheets}
    own = [each for each in sheets if _holds_table(each.title, heads[each.title], wanted)]
    named = [each for each in sheets if letters(each.title) == letters(wanted.table)]
    similar = [each for each in sheets if any(known_titles(row, wanted.columns) > 1 for row in heads[each.title])]
    likely = [*named, *own]
    chosen = next(iter([*filter(_is_visible, likely), *likely, *filter(_is_visible, similar), *similar, *sheets]))
    if not named:
        diagnostics.hint(f'{file} has no sheet "{wanted.table}": read the sheet "{chosen.title}", and no other.')
    if not _is_visible(chosen):
        diagnostics.hint(f'{file}: read the hidden sheet "{chosen.title}", as no visible one holds this table.')
    for each in likely:
        head = heads[each.title]
        if each is not chosen and head and header_position(head, wanted.columns) < len(head) - 1:
            diagnostics.hint(unused.SHEET.notice(file, hidden="" if _is_visible(each) else "hidden ", sheet=each.title))
    return chosen


def _is_visible(sheet: Any) -> bool:
    return bool(sheet.sheet_state == "visible")


def _holds_table(title: str, head: Lines, wanted: TableSpec) -> bool:
    """Return whether a sheet has the table's columns, rather than those of another table."""
    titles = head[header_position(head, wanted.columns)] if head else []
    if known_titles(titles, wanted.columns) < 2 or not known_titles(titles, wanted.columns[:1]):
        return False
    is_named_otherwise = any(letters(title).startswith(letters(name)) for name in CORE_COLUMNS if name != wanted.table)
    return likeness(titles, wanted.table, wanted.columns) >= is_named_otherwise


def _scan(archive: zipfile.ZipFile, sheet: Any, wanted: TableSpec) -> list[Merge]:
    """Return the merged ranges, which openpyxl's streaming reader leaves out. Refuse too many rows, unparsed."""
    from openpyxl.utils import range_boundaries

    filled, rest = 0, b""
    with archive.open(sheet._worksheet_path) as stream:
        while chunk := stream.read(max(_SCANNED_BYTES, len(rest))):
            *rows, rest = _ROW_END.split(rest + chunk)
            filled += sum(1 for row in rows if _VALUE_END.search(row))
    what, limit = row_limit(wanted.table)
    if filled > limit + 2:  # a header, and perhaps a total
        head = _head(sheet)
        if (count := filled - 1 - (header_position(head, wanted.columns) if head else 0)) > limit + 1:
            within(what, limit, count)
    merges = []
    for name in map(bytes.decode, _MERGED.findall(rest)):
        left, top, right, bottom = range_boundaries(name)
        merges.append(Merge(name, range(top, bottom + 1), range(left - 1, right)))
    return merges


def _filled_part(texts: Iterable[str]) -> list[str]:
    """Return a row without its trailing blanks, which mere formatting can add."""
    cells = list(texts)
    while cells and not cells[-1]:
        cells.pop()
    within("columns", limits.COLUMNS, len(cells))
    return cells


def _cell_text(cell: Any) -> str:
    """Return a cell as text. A number that is shown as a percentage keeps that unit."""
    if type(cell.value) in (int, float) and cell.number_format.endswith("%") and cell.number_format[-2:] != "\\%":
        return TypedNumber(f"{Decimal(repr(cell.value)).scaleb(2):f}%")
    return DateCell(text_of(cell.value)) if isinstance(cell.value, date) else text_of(cell.value)
