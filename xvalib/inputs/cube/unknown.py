"""The columns of a cube that are not read, and the rows that fill them."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xvalib.errors import Diagnostics
from xvalib.inputs.cube.files import KNOWN, CubeFile, refusal
from xvalib.inputs.text import unused
from xvalib.inputs.text.formats import SWALLOWS_ROWS
from xvalib.inputs.text.headers import column_hint, read_title


class UnknownColumns:
    def __init__(self, file: CubeFile, places: Mapping[str, int]) -> None:
        self._file, self._absent = file, set(KNOWN) - places.keys()
        titles = {place: (*read_title(title, KNOWN), title) for place, title in enumerate(file.columns)}
        self._titles = {
            place: title if unit else column
            for place, (column, unit, title) in titles.items()
            if place not in places.values()
        }
        self._counts = dict.fromkeys(self._titles, 0)
        self._first_rows: dict[int, list[str]] = {place: [] for place in self._titles}

    def count(self, batch: pa.RecordBatch, rows_before: int) -> None:
        for place, rows in self._first_rows.items():
            cells = batch.column(place)
            is_text = cells.type in (pa.string(), pa.large_string())
            filled = pc.not_equal(cells, "").fill_null(False) if is_text else cells.is_valid()
            if is_text and self._file.kind == "CSV":
                self._refuse_swallowed(cells, batch, rows_before)
            self._counts[place] += filled.true_count
            if filled.true_count and (room := unused.NAMED_ROWS - len(rows)):
                rows += (str(self._file.row(batch, rows_before, int(at))) for at in np.flatnonzero(filled)[:room])

    def _refuse_swallowed(self, cells: pa.Array, batch: pa.RecordBatch, rows_before: int) -> None:
        """Refuse a cell of several lines with a row's worth of separators: whole trades could vanish in it."""
        separator = self._file.separator
        for at in np.flatnonzero(pc.match_substring(cells, "\n").fill_null(False)).tolist():
            if cells[at].as_py().replace(f"{separator} ", "").count(separator) >= len(self._file.columns) - 1:
                raise refusal(self._file.name, SWALLOWS_ROWS, self._file.row(batch, rows_before, at))

    def note(self, diagnostics: Diagnostics) -> None:
        """Put the count of its rows into the notice that each column got as the header was read."""
        for place, title in self._titles.items():
            about = self._file.name, title, column_hint(title, self._absent)
            diagnostics.withdraw(unused.column_notice(*about, (), None))
            diagnostics.hint(unused.column_notice(*about, self._first_rows[place], self._counts[place]))
