"""The result tables as one Excel workbook.

Its XML is made a column at a time by Arrow, as a library that visits each cell takes minutes for a large book.
"""

import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from xml.sax.saxutils import escape

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xvalib.columns import coded, taken

WORKBOOK = "results.xlsx"
MOST_ROWS = 2**20 - 1  # that a sheet has room for, under its titles
_MOST_CHARACTERS = 32_767  # in a cell
_BATCH, _WIDEST = 2**15, 60  # rows; characters
_EXCEL_EPOCH = 25_569  # its number for 1970-01-01
_NOT_XML = re.compile("[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")  # or that would read as an escape

_MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
_RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_CONTENT = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_GENERAL, _TITLE, _TEXT, _DATE, _AMOUNT, _PERCENT = range(6)  # the styles below
_STYLES = (
    f'<styleSheet {_MAIN}><numFmts count="1"><numFmt numFmtId="164" formatCode="yyyy-mm-dd"/></numFmts>'
    '<fonts count="2"><font><sz val="11"/><name val="Calibri"/></font>'
    '<font><b/><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills count="2"><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill>'
    '</fills><borders count="1"><border/></borders><cellStyleXfs count="1"><xf/></cellStyleXfs><cellXfs count="6">'
    '<xf numFmtId="0" fontId="0" xfId="0"/><xf numFmtId="49" fontId="1" xfId="0" applyFont="1"/>'
    + "".join(f'<xf numFmtId="{number}" fontId="0" xfId="0" applyNumberFormat="1"/>' for number in (49, 164, 4, 10))
    + '</cellXfs><cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>'
)
_FROZEN = (
    '<sheetViews><sheetView workbookViewId="0">'
    '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView></sheetViews>'
)


class _Column(NamedTuple):
    values: Any  # an Arrow array: of numbers, dates, booleans, or the places of texts
    opening: str  # of each cell
    width: int  # characters


def left_out(tables: Mapping[str, pa.Table]) -> dict[str, str]:
    """Return a notice for each table that no sheet can hold, by its name."""
    found = {title: excess for title, table in tables.items() if (excess := _excess(table))}
    return {
        name: f"{WORKBOOK} leaves out {name}, which has {why}. It is all in {name}.csv." for name, why in found.items()
    }


def write_workbook(tables: Mapping[str, pa.Table], folder: Path) -> list[str]:
    """Write a sheet for each table, and return the notices of those `left_out`. Their sheets hold just the notice."""
    texts: dict[str, int] = {}
    notices, names = left_out(tables), [f"worksheets/sheet{n}.xml" for n in range(1, len(tables) + 1)]
    with zipfile.ZipFile(folder / WORKBOOK, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:

        def write(name: str, pieces: Iterable[Any]) -> None:
            with archive.open(name, "w") as file:
                file.write(b'<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n')
                for piece in pieces:
                    file.write(piece.encode() if isinstance(piece, str) else piece)

        for name, text in _package(list(tables), names).items():
            write(name, [text])
        for (title, table), name in zip(tables.items(), names, strict=True):
            write(f"xl/{name}", _sheet(pa.table({"notice": [notices[title]]}) if title in notices else table, texts))
        strings = (f'<si><t xml:space="preserve">{_escaped(text)}</t></si>' for text in texts)
        write("xl/sharedStrings.xml", [f"<sst {_MAIN}>", "".join(strings), "</sst>"])
    return list(notices.values())


def _excess(table: pa.Table) -> str:
    """Return what a table has that a sheet cannot hold; empty if it fits."""
    if len(table) > MOST_ROWS:
        return f"{len(table):,} rows, beyond Excel's {MOST_ROWS:,}"
    lengths = (pc.max(pc.utf8_length(each)).as_py() or 0 for each in table.columns if pa.types.is_string(each.type))
    return f"a text beyond Excel's {_MOST_CHARACTERS:,} characters" * (max(lengths, default=0) > _MOST_CHARACTERS)


def _escaped(text: str) -> str:
    return escape(_NOT_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", text))


def _package(titles: list[str], sheets: list[str]) -> dict[str, str]:
    """Return, by name, the files that tie the sheets together."""
    parts = dict.fromkeys(sheets, "worksheet") | {"styles.xml": "styles", "sharedStrings.xml": "sharedStrings"}

    def relations(targets: Mapping[str, str]) -> str:
        each = (
            f'<Relationship Id="rId{n}" Type="{_RELATIONS}/{kind}" Target="{target}"/>'
            for n, (target, kind) in enumerate(targets.items(), 1)
        )
        return f'<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">{"".join(each)}</Relationships>'

    types = "".join(
        f'<Override PartName="/xl/{name}" ContentType="{_CONTENT}.{kind}+xml"/>'
        for name, kind in (parts | {"workbook.xml": "sheet.main"}).items()
    )
    listed = "".join(f'<sheet name="{title}" sheetId="{n}" r:id="rId{n}"/>' for n, title in enumerate(titles, 1))
    return {
        "[Content_Types].xml": (
            '<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types">'
            '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
            f'<Default Extension="xml" ContentType="application/xml"/>{types}</Types>'
        ),
        "_rels/.rels": relations({"xl/workbook.xml": "officeDocument"}),
        "xl/workbook.xml": (
            f'<workbook {_MAIN} xmlns:r="{_RELATIONS}"><bookViews><workbookView/></bookViews>'
            f"<sheets>{listed}</sheets></workbook>"
        ),
        "xl/_rels/workbook.xml.rels": relations(parts),
        "xl/styles.xml": _STYLES,
    }


def _sheet(table: pa.Table, texts: dict[str, int]) -> Iterator[Any]:
    """Yield a sheet's XML in pieces. Its texts are added to `texts`, each with its place."""
    titles = table.column_names
    columns = [_column(title, each, texts) for title, each in zip(titles, table.columns, strict=True)]
    widths = (min(max(each.width, len(title) + 2), _WIDEST) + 2 for title, each in zip(titles, columns, strict=True))
    cols = "".join(f'<col min="{n}" max="{n}" width="{width}" customWidth="1"/>' for n, width in enumerate(widths, 1))
    span = f'ref="A1:{_letters(len(titles))}{len(table) + 1}"'
    head = "".join(f'<c s="{_TITLE}" t="s"><v>{texts.setdefault(title, len(texts))}</v></c>' for title in titles)
    yield f"<worksheet {_MAIN}><dimension {span}/>{_FROZEN}<cols>{cols}</cols><sheetData><row>{head}</row>"
    for start in range(0, len(table), _BATCH):
        cells = (_cells(each.values.slice(start, _BATCH), each.opening) for each in columns)
        rows = pc.binary_join_element_wise("<row>", *cells, "</row>", "")
        yield rows.buffers()[2][: pc.sum(pc.binary_length(rows)).as_py()]
    yield f"</sheetData><autoFilter {span}/></worksheet>"


def _letters(number: int) -> str:
    """Return the name of a column, counted from 1."""
    return _letters((number - 1) // 26) + chr(ord("A") + (number - 1) % 26) if number else ""


def _opening(style: int, kind: str = "") -> str:
    return "<c" + f' s="{style}"' * bool(style) + f' t="{kind}"' * bool(kind) + "><v>"


def _column(title: str, column: pa.ChunkedArray, texts: dict[str, int]) -> _Column:
    if pa.types.is_date32(column.type):
        return _Column(pc.add(column.combine_chunks().cast(pa.int32()), _EXCEL_EPOCH), _opening(_DATE), 10)
    if pa.types.is_boolean(column.type):
        return _Column(column.combine_chunks().cast(pa.int8()), _opening(_GENERAL, "b"), 5)
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        largest = pc.max(pc.abs(pc.filter(column, pc.is_finite(column)))).as_py() or 0
        is_amount = largest >= 1000 and pa.types.is_floating(column.type)
        style = _PERCENT if title == "utilisation" else _AMOUNT if is_amount else _GENERAL
        return _Column(column.combine_chunks(), _opening(style), max(len(f"{-largest:,.2f}"), 11))
    distinct, places = coded(column.cast(pa.string()))
    shared = pa.array([None if text is None else texts.setdefault(text, len(texts)) for text in distinct], pa.int64())
    return _Column(taken(shared, places), _opening(_TEXT, "s"), max(map(len, filter(None, distinct)), default=0))


def _cells(values: Any, opening: Any) -> Any:
    """Return each value's cell. A number that Excel lacks is its error #NUM!."""
    if opening == _opening(_AMOUNT):  # a rate or a probability among amounts keeps its digits
        size = np.abs(values.to_numpy(zero_copy_only=False))
        opening = pc.if_else((size > 0) & (size < 1), _opening(_GENERAL), opening)
    cells = pc.binary_join_element_wise(opening, values.cast(pa.string()), "</v></c>", "")
    if pa.types.is_floating(values.type):
        cells = pc.if_else(pc.is_finite(values), cells, '<c t="e"><v>#NUM!</v></c>')
    return cells.fill_null("<c/>")
