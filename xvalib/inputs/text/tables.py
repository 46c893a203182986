"""From a file to a table: its header, and the rows under it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, compress, islice
from pathlib import Path

from xvalib.errors import Diagnostics, Problem
from xvalib.inputs.text import unused
from xvalib.inputs.text.cells import has_unit
from xvalib.inputs.text.damage import Body, check_short_rows, check_swapped_dates, fill_merged, row_name
from xvalib.inputs.text.dates import DateParser
from xvalib.inputs.text.formats import read_sheet
from xvalib.inputs.text.headers import (
    LOOKALIKES,
    column_hint,
    header_position,
    is_total,
    letters,
    lookalikes,
    misspelt_column,
    mistyped_column,
    read_title,
)
from xvalib.inputs.text.layouts import AMOUNT_COLUMNS, CORE_COLUMNS
from xvalib.inputs.text.numbers import DOTTED, NumberParser, TypedNumber
from xvalib.inputs.text.rows import Row, Table
from xvalib.inputs.text.sheets import Sheet, TableSpec
from xvalib.settings import REQUIRED_TABLES, Format, Sources

_MAY_BE_PAIRS = frozenset({"name", "underlying", "factor", "factor1", "factor2", "index"})
NAME_COLUMNS = _MAY_BE_PAIRS | {
    "id",
    "netting_set",
    "counterparty",
    "credit_curve",
    "curve",
    "shock",
    "names",
    "package",
    "scenario",
}
_TWO_POINTS = re.compile(r"\.[^\n|=.]*\.")  # as between thousands
_SLASHED_PAIR = re.compile(r"([A-Z]{3})/([A-Z]{3})")


def open_table(
    sources: Sources, name: str, known: Sequence[str], diagnostics: Diagnostics, sheet: Sheet | None = None
) -> Table:
    """Return a table whose rows are named by the first of its `known` columns. One that is not given is empty.

    A `sheet` stands in for the file's content.
    """
    if name not in sources.files:
        if name in REQUIRED_TABLES:
            diagnostics.add(Problem(sources.run_name, None, f"inputs.{name}", "is missing"))
        return Table(name, "", sources.as_of, diagnostics, complete=name not in REQUIRED_TABLES)
    path, form = Path(sources.files[name]), sources.formats.get(name, Format())
    table = Table(name, path.name, sources.as_of, diagnostics, complete=False)
    if (sheet := sheet or read_sheet(sources.files[name], TableSpec(name, known, form.encoding), diagnostics)) is None:
        return table
    filled = [(number, cells) for number, cells in enumerate(sheet.lines, start=1) if any(cells)]
    if not filled:
        diagnostics.add(Problem(table.file, cause="the file is empty. It needs at least a header row"))
        return table
    above = header_position((cells for _, cells in filled), known)
    table.header_row, titles = filled[above]
    if above:
        diagnostics.hint(unused.ABOVE_HEADER.notice(table.file, row=table.header_row))
    header, units = map(list, zip(*(read_title(title, known) for title in titles), strict=True))
    body = [(number, cells) for number, cells in filled[above + 1 :] if not _repeats(table, number, cells, titles)]
    fill_merged(table, sheet.merges, body)
    grouping = list(map(letters, sources.group_by)) if name in ("trades", "netting_sets") else []
    if not _check_header(table, header, known, body, grouping):
        _note_unknown(table, known, header, is_read=False)
        return table
    whole = body if check_short_rows(table, sheet, header, body, header.index(known[0])) else body[:-1]
    aligned = [(number, cells) for number, cells in whole if _check_alignment(table, number, header, cells)]
    table.complete = len(aligned) == len(body)
    if name == "trades" and aligned and _is_total(dict(zip(header, aligned[-1][1], strict=False))):
        diagnostics.notice(unused.TOTAL.notice(table.file, row=aligned.pop()[0]))
    table.rows = [_make_row(table, number, header, cells, known[0]) for number, cells in aligned]
    _take_groups(table, header, grouping)
    _note_unknown(table, known, header, is_read=True)
    if path.suffix.lower().startswith(".xls"):
        check_swapped_dates(table, set(known) - NAME_COLUMNS)
    _add_units(table, {title: unit for title, unit in zip(header, units, strict=True) if unit})
    _join_pairs(table, {sources.base_currency, *sources.discounting})
    if name not in ("trades", "scenarios"):  # "rates +1%" and "rates -1%" are meant to differ
        _note_lookalikes(table, known[0])
    _set_parsers(table, form, sheet.separator)
    _read_dotted_amounts(table)
    return table


def open_edit(sources: Sources, edit: str, name: str, known: Sequence[str], diagnostics: Diagnostics) -> Table:
    """Return the further source that `[inputs]` calls `edit`, read as a table of the kind `name`."""
    return open_table(replace(sources, files={name: sources.files[edit]}), name, known, diagnostics)


def _check_header(table: Table, header: list[str], known: Sequence[str], body: Body, grouping: list[str]) -> bool:
    """Return whether the rows can be read. A misspelt title is reported once, and then mended in `header`."""
    core = CORE_COLUMNS.get(table.name, frozenset(known)).intersection(known)
    for position, title in enumerate(header):
        if not title or title in known or letters(title) in grouping:
            continue
        meant = misspelt_column(title, core, header)
        if not meant and any(position < len(cells) and cells[position] for _, cells in body):
            meant = mistyped_column(title, set(known) - core - set(header))
        if meant:
            cause = f'is not known. Did you mean "{meant}"? If not, give it a name that is less alike'
            table.diagnostics.add(Problem(table.file, table.header_row, title, cause))
            header[position] = meant
    table.columns = {title for title in header if title in known}
    table.unknown_columns = sorted({title for title in header if title and title not in known})
    grouped = (title for title in header if letters(title) in grouping)
    repeated = sorted(title for title in {*table.columns, *grouped} if header.count(title) > 1)
    for title in repeated:
        table.diagnostics.add(Problem(table.file, table.header_row, title, "appears more than once"))
    if known[0] not in header:
        table.fail_missing(known[0])
    return known[0] in header and not repeated


def _take_groups(table: Table, header: list[str], grouping: list[str]) -> None:
    """Keep each row's cells in the columns that group the results, which are then no longer unknown."""
    titles, columns = {letters(title): title for title in header}, list[dict[int, str] | None]()
    for title in map(titles.get, grouping):
        if title and title in table.columns:
            columns.append({row.number: row.cells[title] for row in table.rows if title in row})
        else:
            columns.append(None if title is None else table.unknown_cells.pop(title, {}))
    table.unknown_columns = [title for title in table.unknown_columns if letters(title) not in grouping]
    for row in table.rows if grouping else ():
        table.groups[row.number] = tuple(None if each is None else str(each.get(row.number, "")) for each in columns)


def _note_unknown(table: Table, known: Sequence[str], header: list[str], *, is_read: bool) -> None:
    labels = {row.number: row.label for row in table.rows} if table.unknown_cells else {}
    for title in table.unknown_columns:
        hint, filled = column_hint(title, set(known) - set(header)), table.unknown_cells.get(title, {})
        names = [row_name(number, labels[number]) for number in islice(filled, unused.NAMED_ROWS)]
        text = unused.column_notice(table.file, title, hint, names, len(filled) if is_read else None)
        table.diagnostics.hint(text)


def _is_total(cells: dict[str, str]) -> bool:
    return is_total(cells.get("id", "")) and not (cells.get("type") or cells.get("netting_set"))


def _repeats(table: Table, number: int, cells: list[str], titles: list[str]) -> bool:
    """Return whether a row repeats the header, as in files that were joined end to end."""
    if cells == titles:
        table.diagnostics.notice_about(f"{table.file}: rows that repeat the header were not used", str(number))
    return cells == titles


def _check_alignment(table: Table, number: int, header: list[str], texts: list[str]) -> bool:
    """Return whether a row fits the header. Blank surplus cells count: a stray comma shifts values to other columns."""
    if len(texts) > len(header):
        fault = f"has more cells than the header ({len(texts)} against {len(header)})"
    elif "" in header and any(text and not title for title, text in zip(header, texts, strict=False)):
        fault = "has a cell under no header"
    else:
        return True
    cause = f"{fault}. Is there a stray comma, or one inside a number or an unquoted name?"
    table.diagnostics.add(Problem(table.file, number, None, cause, texts[0]))
    return False


def _make_row(table: Table, number: int, header: list[str], texts: list[str], name_column: str) -> Row:
    cells = dict(compress(zip(header, texts, strict=False), texts))
    row = Row(table, number, cells, cells.get(name_column))
    for title in table.unknown_columns:
        if title in cells:
            table.unknown_cells.setdefault(title, {})[number] = cells.pop(title)
    return row


def _add_units(table: Table, units: dict[str, str]) -> None:
    for column, unit in units.items():
        table.diagnostics.notice(f"{table.file}: numbers under {column} are read in {unit}, as its header says.")
        for row in table.rows:
            if (text := row.cells.get(column)) and not has_unit(text):
                row.cells[column] = TypedNumber(text + unit) if isinstance(text, TypedNumber) else text + unit


def _read_dotted_amounts(table: Table) -> None:
    """Decide each amount such as 500.000, which is a thousand times more where decimals have a comma."""
    for column in sorted(AMOUNT_COLUMNS.intersection(table.columns)):
        for row in table.rows:
            if "." not in (text := row.cells.get(column, "")) or isinstance(text, TypedNumber):
                continue
            if DOTTED.fullmatch(text):
                row.cells[column] = table.numbers.amount(text)
            elif "=" in text:  # steps, which their own reader parses
                for item in filter(DOTTED.fullmatch, map(str.strip, re.split("[|=]", text))):
                    table.numbers.amount(item)


def _join_pairs(table: Table, currencies: set[str]) -> None:
    for column in _MAY_BE_PAIRS.intersection(table.columns):
        for row in table.rows:
            if (pair := _SLASHED_PAIR.fullmatch(row.cells.get(column, ""))) and currencies.intersection(pair.groups()):
                row.cells[column] = pair[1] + pair[2]


def _note_lookalikes(table: Table, column: str) -> None:
    """Note names that look alike: a misspelt row takes a pillar from its curve, and is otherwise valid."""
    first_rows = {row.cells.get(column, ""): row.number for row in reversed(table.rows)}
    for alike in lookalikes(first_rows):
        named = (f'"{name}" (row {first_rows[name]})' for name in reversed(alike))
        table.diagnostics.notice_about(f"{table.file}: {LOOKALIKES}", " and ".join(named))


def _set_parsers(table: Table, form: Format, separator: str) -> None:
    rows = table.rows  # those that are later removed still show how the file is spelt

    def cells() -> Iterator[tuple[int, str]]:
        for row in rows:
            for column, text in row.cells.items():
                if column in NAME_COLUMNS:
                    continue
                if "|" in text or "=" in text:
                    yield from ((row.number, item.strip()) for item in re.split("[|=]", text))
                else:
                    yield row.number, text

    def has_only_points() -> bool:
        text = "\n".join(set(chain.from_iterable(row.cells.values() for row in rows)))
        return text.isascii() and "," not in text and not _TWO_POINTS.search(text)

    def notice(text: str) -> None:
        table.diagnostics.hint(f"{table.file}: {text}.")

    def notice_about(remark: str, text: str) -> None:
        table.diagnostics.notice_about(f"{table.file}: {remark}", text)

    key = f"formats.{table.name}"
    table.numbers = NumberParser(
        cells, form.decimal_mark, f"{key}.decimal_mark", separator, notice_about, has_only_points
    )
    table.dates = DateParser(cells, form.date_order, f"{key}.date_order", table.as_of.year, notice)
