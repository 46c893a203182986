"""Numbers and dates that a cube holds as text, read by the rules of any table."""

from collections.abc import Iterator, Mapping
from datetime import date
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xvalib.errors import Diagnostics
from xvalib.inputs.cube.files import CubeFile
from xvalib.inputs.text.dates import DateParser
from xvalib.inputs.text.decoding import tidy
from xvalib.inputs.text.numbers import NumberParser
from xvalib.settings import Format

_NUMBERS = ("value", "discount_factor", "unpaid")
_CLUES = 2000  # numbers with a point or a comma, from the file's start, that show its decimal mark


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def as_text(array: pa.Array) -> pa.Array | None:
    kind = array.type.value_type if pa.types.is_dictionary(array.type) else array.type
    return array.cast(pa.string()) if is_text(kind) or pa.types.is_string_view(kind) else None


class TextParser:
    """The file is searched for clues only once a cell needs one."""

    def __init__(
        self, file: CubeFile, places: Mapping[str, int], form: Format, as_of: date, diagnostics: Diagnostics
    ) -> None:
        self._file, self._places, key = file, places, "formats.cube"
        self.numbers = NumberParser(
            lambda: islice(self._marked_numbers(), _CLUES), form.decimal_mark, f"{key}.decimal_mark", file.separator,
            lambda remark, text: diagnostics.hint(f"{file.name}: numbers like 1.234 or 1,234: {remark}."),
        )  # fmt: skip
        self.dates = DateParser(
            self._distinct_dates, form.date_order, f"{key}.date_order", as_of.year,
            lambda text: diagnostics.hint(f"{file.name}: {text}."),
        )  # fmt: skip

    def plain(self, texts: pa.Array) -> pa.Array | None:
        """All at once, with decimal points. None if some cell has a mark that may be no decimal one."""
        marks = {mark for mark in ".," if pc.any(pc.match_substring(texts, mark)).as_py()}
        if marks and marks != {self.numbers.mark}:
            return None
        return pc.replace_substring(texts, ",", ".") if "," in marks else texts

    def _texts(self, *columns: str) -> Iterator[tuple[pa.RecordBatch, int, pa.Array]]:
        before = 0
        for batch in self._file.batches():
            for column in (each for each in columns if each in self._places):
                if (texts := as_text(batch.column(self._places[column]))) is not None:
                    yield batch, before, texts
            before += len(batch)

    def _marked_numbers(self) -> Iterator[tuple[int, str]]:
        for batch, before, texts in self._texts(*_NUMBERS):
            for place in np.flatnonzero(pc.match_substring_regex(texts, "[.,]").fill_null(False)).tolist():
                yield self._file.row(batch, before, place), tidy(texts[place].as_py())

    def _distinct_dates(self) -> Iterator[tuple[int, str]]:
        seen: set[str | None] = {None}
        for batch, before, texts in self._texts("date"):
            for text in (each for each in texts.unique().to_pylist() if each not in seen):
                seen.add(text)
                yield self._file.row(batch, before, pc.index(texts, text).as_py()), tidy(text)
