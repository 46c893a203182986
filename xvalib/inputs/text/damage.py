"""What transfers and spreadsheets do to a table: rows cut short, merged cells, and swapped days and months."""

from bisect import bisect_left
from collections.abc import Collection, Sequence

from xvalib.errors import Problem
from xvalib.inputs.text import unused
from xvalib.inputs.text.dates import shown_order
from xvalib.inputs.text.headers import is_total
from xvalib.inputs.text.rows import Row, Table
from xvalib.inputs.text.sheets import DateCell, Merge, Sheet

Body = Sequence[tuple[int, list[str]]]  # the filled rows under the header, each with its number
_TELLING_DATES = 5  # in one column. One in a hundred such sets of true dates has none past the 12th


def row_name(number: int, label: str | None) -> str:
    return f"{number} ({label})" if label else str(number)


def check_short_rows(table: Table, sheet: Sheet, header: list[str], body: Body, name_place: int) -> bool:
    """Return whether the last row is whole. Other rows that lack cells get a notice."""

    def label(cells: list[str]) -> str:
        return cells[name_place] if name_place < len(cells) else ""

    width = max(place for place, title in enumerate(header) if title) + 1
    if not (short := [(number, cells) for number, cells in body if len(cells) < width]):
        return True
    number, cells = short[-1]
    if number == body[-1][0] and table.name == "trades" and is_total(label(cells)):
        short.pop()
    elif sheet.ends_in_line and number == len(sheet.lines) and len(short) == 1 < len(body):
        cause = f"has too few cells ({len(cells)} against {width}) and no line end, so the file was cut short"
        advice = "Export it again; or, if the row is whole, end its line"
        table.diagnostics.add(Problem(table.file, number, None, f"{cause}. {advice}", label(cells)))
        return False
    if short:
        names = [row_name(number, label(cells)) for number, cells in short[: unused.NAMED_ROWS]]
        table.diagnostics.hint(unused.SHORT_ROWS.notice(table.file, **unused.some_rows(names, len(short))))
    return True


def fill_merged(table: Table, merges: Collection[Merge], body: Body) -> None:
    """Give each filled row of a merged range the value that the sheet shows there. It holds for its first column."""
    numbers = [number for number, _ in body] if merges else []
    for merge in (each for each in merges if each.rows.start > table.header_row):
        rows = body[bisect_left(numbers, merge.rows.start) : bisect_left(numbers, merge.rows.stop)]
        place = merge.columns.start
        if not rows or rows[0][0] != merge.rows.start or place >= len(first := rows[0][1]) or not first[place]:
            continue
        for _, cells in rows[1:]:
            cells[place] = first[place]
        if len(rows) > 1:
            table.diagnostics.notice_about(f"{table.file}: merged cells give their value to each row", merge.name)
        if len(merge.columns) > 1:
            text = "cells merged across columns give their value to the first column alone"
            table.diagnostics.notice_about(f"{table.file}: {text}", merge.name)


def check_swapped_dates(table: Table, columns: Collection[str]) -> None:
    """Refuse dates of which a spreadsheet converted just those that it could read in its own order of day and month."""
    typed, texts = list[tuple[Row, str]](), list[tuple[Row, str]]()
    for row in table.rows:
        for column, text in row.cells.items():
            if isinstance(text, DateCell):
                typed.append((row, column))
            elif column in columns and shown_order(text) is not None:
                texts.append((row, column))
    if not (typed and texts) or _refuse_swapped(typed, texts, 1):
        return
    for column in sorted({column for _, column in texts}):
        own_typed, own_texts = ([each for each in cells if each[1] == column] for cells in (typed, texts))
        _refuse_swapped(own_typed, own_texts, _TELLING_DATES)


def _refuse_swapped(typed: list[tuple[Row, str]], texts: list[tuple[Row, str]], fewest: int) -> bool:
    dates = {row.cells[column]: (row, column) for row, column in reversed(typed)}
    if any(day[8:10] > "12" for day in dates) or not all(shown_order(row.cells[column]) for row, column in texts):
        return False
    if len(changed := [place for day, place in dates.items() if day[5:7] != day[8:10]]) < fewest:
        return False
    (row, column), (other, its_column) = min(changed, key=lambda place: place[0].number), texts[0]
    cause = f"a spreadsheet has swapped day and month: no date cell, such as {row.cells[column]}, is past the 12th"
    cause += f', and every text date is, such as "{other.cells[its_column]}" on row {other.number}'
    row.fail(column, f"{cause}. Export the dates again; or check them all, and write the text as YYYY-MM-DD")
    return True
