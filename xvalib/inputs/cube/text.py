"""A cube in a text file, however it was saved."""

import codecs
import csv
import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xvalib.arrays import Bools
from xvalib.errors import Diagnostics
from xvalib.inputs.cube.files import HEAD_BYTES, KNOWN, CubeFile, reading, refusal, text_batches
from xvalib.inputs.text.decoding import USUAL_CODE_PAGE, assumed_code_page, marked_encoding, tidy
from xvalib.inputs.text.formats import find_separator
from xvalib.inputs.text.headers import header_position

_SCANNED_BYTES = 2**22  # at a time


def open_text(path: Path, code_page: str | None, diagnostics: Diagnostics) -> CubeFile:
    with reading(path), pa.input_stream(path) as stream:
        head = stream.read(HEAD_BYTES)
        if not (encoding := marked_encoding(head) or ("utf8" if _is_utf8(head, stream) else code_page)):
            encoding = USUAL_CODE_PAGE
            diagnostics.hint(assumed_code_page(path.name, "cube"))
        start = codecs.getincrementaldecoder(encoding)().decode(head)
    separator = find_separator(start, KNOWN)
    lines = (next(csv.reader([line], delimiter=separator)) for line in io.StringIO(start, newline=None))
    if not (filled := [(number, cells) for number, cells in enumerate(lines, start=1) if any(map(tidy, cells))]):
        raise refusal(path.name, "the file is empty. It needs a header row, and a row for each value")
    above = header_position((cells for _, cells in filled), KNOWN)
    header_row, titles = filled[above]
    if above:
        diagnostics.hint(f"{path.name}: the header is on row {header_row}, and what is above it was not used.")
    types = {str(place): pa.string() for place in range(len(titles))}

    def batches() -> Iterator[pa.RecordBatch]:
        last, blanks = header_row, list[int]()
        for batch in text_batches(path, types, header_row, separator, encoding.removesuffix("-sig"), blanks):
            numbers = np.arange(last, last + len(batch) + len(blanks)) + 1
            numbers = np.setdiff1d(numbers, blanks, assume_unique=True)[: len(batch)]
            numbered, last = batch.append_column("row", pa.array(numbers)), numbers.max(initial=last)
            if (repeats := _rows_of(batch, titles)).any():
                diagnostics.hint(f"{path.name}: rows that repeat the header were not used.")
            idle = repeats | _rows_of(batch, [""] * len(titles))
            yield numbered.filter(~idle) if idle.any() else numbered

    columns = [tidy(title).strip('"') for title in titles]
    return CubeFile(path.name, columns, batches, "CSV", row_numbers=True, header_row=header_row, separator=separator)


def _is_utf8(head: bytes, rest: pa.NativeFile) -> bool:
    """The first accent may come at the very end."""
    decoder, chunk = codecs.getincrementaldecoder("utf-8")(), head
    try:
        while chunk:
            decoder.decode(chunk)
            chunk = rest.read(_SCANNED_BYTES)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _rows_of(batch: pa.RecordBatch, cells: list[str]) -> Bools:
    """Which rows have just those cells."""
    found = np.ones(len(batch), dtype=bool)
    for column, cell in zip(batch.columns, cells, strict=True):
        found &= np.asarray(pc.equal(column, cell).fill_null(False) if cell else column.is_null())
        if not found.any():
            break
    return found
