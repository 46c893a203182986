"""The columns of a batch of a cube, as arrays. Whatever is at fault is named with its row."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import date
from itertools import islice
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xvalib.arrays import Bools, Floats, Ints
from xvalib.errors import Diagnostics, InputError, Problem
from xvalib.inputs.cube.files import KNOWN, CubeFile, refusal
from xvalib.inputs.text.cells import parse_number, parse_whole
from xvalib.inputs.text.dates import DateParser
from xvalib.inputs.text.decoding import tidy
from xvalib.inputs.text.headers import column_hint, misspelt_column, read_title
from xvalib.inputs.text.numbers import NumberParser
from xvalib.kernels.netting import Numbers, mark_new_codes, mark_new_texts
from xvalib.market.dates import LAST_DATE
from xvalib.settings import Format

T = TypeVar("T")
_EPOCH = date(1970, 1, 1)
_BLANK = "is blank, and needs a value"
_NUMBERS = ("value", "discount_factor", "unpaid")
_SAMPLED = 2000  # numbers with a point or a comma, from the file's start, that show its decimal mark


def find_columns(file: CubeFile, diagnostics: Diagnostics) -> dict[str, int]:
    """Return the position of each known column that the file has."""
    titles = [(*read_title(title, KNOWN), title) for title in file.columns]
    header = [title if unit else column for column, unit, title in titles]  # a cube's numbers have no units
    for title in dict.fromkeys(header):
        if title in KNOWN:
            if header.count(title) > 1:
                diagnostics.add(Problem(file.name, file.header_row, title, "appears more than once"))
        elif meant := misspelt_column(title, KNOWN, header):
            cause = f'is not known. Did you mean "{meant}"? If not, give it a name that is less alike'
            diagnostics.add(Problem(file.name, file.header_row, title, cause))
        else:
            hint = column_hint(title, set(KNOWN) - set(header)) or "."
            diagnostics.hint(f'{file.name}: column "{title}" is not known, and was not used{hint}')
    for column in () if diagnostics.problems else ("id", "date", "value"):
        if column not in header:
            diagnostics.add(Problem(file.name, file.header_row, column, "there is no such column, and it is needed"))
    diagnostics.raise_problems()
    return {title: place for place, title in enumerate(header) if title in KNOWN}


class TextParser:
    """The formats of numbers and dates that a cube holds as text. The file is searched only if a cell is ambiguous."""

    def __init__(
        self, file: CubeFile, places: Mapping[str, int], form: Format, as_of: date, diagnostics: Diagnostics
    ) -> None:
        self._file, self._places, key = file, places, "formats.cube"
        self.numbers = NumberParser(
            lambda: islice(self._marked_numbers(), _SAMPLED), form.decimal_mark, f"{key}.decimal_mark", file.separator,
            lambda remark, text: diagnostics.hint(f"{file.name}: numbers like 1.234 or 1,234: {remark}."),
        )  # fmt: skip
        self.dates = DateParser(
            self._distinct_dates, form.date_order, f"{key}.date_order", as_of.year,
            lambda text: diagnostics.hint(f"{file.name}: {text}."),
        )  # fmt: skip

    def plain(self, texts: pa.Array) -> pa.Array | None:
        """Return all the cells with decimal points, or None if some cell has a mark that may be no decimal one."""
        marks = {mark for mark in ".," if pc.any(pc.match_substring(texts, mark)).as_py()}
        if marks and marks != {self.numbers.mark}:
            return None
        return pc.replace_substring(texts, ",", ".") if "," in marks else texts

    def _texts(self, *columns: str) -> Iterator[tuple[pa.RecordBatch, int, pa.Array]]:
        before = 0
        for batch in self._file.batches():
            for column in (each for each in columns if each in self._places):
                if (texts := _as_string(batch.column(self._places[column]))) is not None:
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


class Columns:
    def __init__(
        self, file: CubeFile, places: dict[str, int], parser: TextParser, batch: pa.RecordBatch, rows_before: int
    ) -> None:
        self._file, self._places, self._batch, self.rows_before = file, places, batch, rows_before
        self._parser, self.size = parser, len(batch)
        self.listed = _is_list(batch.column(places["value"]).type)  # whether a row holds many paths

    def __contains__(self, column: str) -> bool:
        return column in self._places

    def row(self, place: int) -> int:
        return self._file.row(self._batch, self.rows_before, int(place))

    def refusal(self, place: int, column: str, cause: str) -> InputError:
        label = self._batch.column(self._places["id"])[int(place)].as_py()
        return InputError([Problem(self._file.name, self.row(place), column, cause, label and str(label))])

    def _array(self, column: str, required: bool = True) -> pa.Array:
        array = self._batch.column(self._places[column])
        if required and array.null_count:
            raise self.refusal(pc.index(array.is_null(), True).as_py(), column, _BLANK)
        return array.cast(pa.string()) if pa.types.is_string_view(array.type) else array

    def mark_changes(self, column: str, new: Bools) -> None:
        """Set `new` where a row differs from the one before."""
        array = self._array(column)
        if _is_string(array.type):
            offsets = _buffer(array, "i4" if pa.types.is_string(array.type) else "i8", 1)
            mark_new_texts(offsets, np.frombuffer(array.buffers()[2] or b"", np.uint8), new)
        else:
            mark_new_codes(self.codes(column), new)

    def codes(self, column: str) -> Ints:
        """Return an integer for each row, equal only where the cells are."""
        array = self._array(column)
        if not (pa.types.is_primitive(array.type) and array.type.bit_width >= 32):
            array = self._encoded(column, array).indices.cast(pa.int32())
        return _buffer(array, f"i{array.type.byte_width}")

    def _encoded(self, column: str, array: pa.Array) -> pa.DictionaryArray:
        try:
            return array if pa.types.is_dictionary(array.type) else pc.dictionary_encode(array)
        except pa.ArrowNotImplementedError:
            raise self.refusal(0, column, f"cannot be of the type {array.type}") from None

    def parsed(self, column: str, places: Ints, parse: Callable[[str], T]) -> tuple[list[T], Ints]:
        """Return the distinct parsed cells of the rows at `places`, and each of those rows' index among them."""
        array = self._array(column)
        coded = pa.types.is_dictionary(array.type)
        cells = array.indices if coded else array
        encoded = self._encoded(column, cells if len(places) == self.size else cells.take(places))
        distinct = array.dictionary.take(encoded.dictionary) if coded else encoded.dictionary
        found, codes = [], encoded.indices.to_numpy()
        for code, cell in enumerate(distinct.to_pylist()):
            try:
                if not (text := "" if cell is None else tidy(str(cell))):
                    raise ValueError(_BLANK)
                found.append(parse(text))
            except ValueError as error:
                raise self.refusal(places[np.argmax(codes == code)], column, str(error)) from None
        return found, codes

    def days(self, places: Ints, as_of: date) -> Ints:
        array = self._array("date")
        if pa.types.is_date32(array.type):
            days, today = _buffer(array, "i4"), (as_of - _EPOCH).days
            days = np.subtract(days if len(places) == self.size else days[places], today, dtype=np.int64)
        else:
            dates, codes = self.parsed("date", places, self._parser.dates.parse)
            days = np.array([(day - as_of).days for day in dates], dtype=np.int64)[codes]
        if days.min() < 0:
            cause = f"is before as_of, {as_of}. Is this an earlier day's cube?"
            raise self.refusal(places[np.argmax(days < 0)], "date", cause)
        if days.max() > (LAST_DATE - as_of).days:
            raise self.refusal(places[days.argmax()], "date", f"is after the year {LAST_DATE.year}")
        return days

    def paths(self) -> Ints:
        """Return each row's path. A row that lists values starts at its path, or else at path 0."""
        if "path" not in self:
            if self.listed:
                return np.zeros(self.size, dtype=np.int64)
            raise refusal(self._file.name, "there is no such column, and it is needed", self._file.header_row, "path")
        array = self._array("path")
        if array.type not in (pa.int32(), pa.int64()):
            array = self._cast("path", array, pa.int64(), parse_whole)
        return array.to_numpy()

    def numbers(self, column: str, places: Ints, counts: Ints | None = None) -> tuple[Numbers, Ints | None]:
        """Return the numbers of the runs that start at `places`, and their lengths if rows are lists. Blanks are NaN.

        `counts` are the lengths of the values, for a column that goes with them and may be blank.
        """
        array = self._array(column, required=counts is None)
        if array.null_count == self.size:
            return Numbers(np.full(len(places), -1), np.zeros(0)), None
        if _is_list(array.type) != self.listed:
            raise self.refusal(0, column, "must hold lists if the column value does, and otherwise single numbers")
        if not self.listed:
            return Numbers(places, self._floats(column, array)), None
        if array.null_count:
            lengths = pc.list_value_length(array).fill_null(0).to_numpy().astype(np.int64)
        elif pa.types.is_fixed_size_list(array.type):
            lengths = np.full(self.size, array.type.list_size)
        else:
            lengths = np.diff(array.offsets.to_numpy()).astype(np.int64)
        if counts is None and not lengths.all():
            raise self.refusal(lengths.argmin(), column, _BLANK)
        if counts is not None and (wrong := (lengths != counts) & (lengths > 0)).any():
            place = wrong.argmax()
            raise self.refusal(place, column, f"lists {lengths[place]:,} numbers for {counts[place]:,} values")
        starts, flat = np.where(lengths > 0, np.cumsum(lengths) - lengths, -1), array.flatten()
        if not (pa.types.is_floating(flat.type) or pa.types.is_integer(flat.type)):
            raise self.refusal(0, column, f"must list numbers, not {flat.type}")
        return Numbers(starts, self._floats(column, flat)), lengths

    def _floats(self, column: str, array: pa.Array) -> Floats:
        if pa.types.is_integer(array.type):
            array = array.cast(pa.float64(), safe=False)
        elif array.type != pa.float64():
            array = self._cast(column, array, pa.float64(), parse_number)
        if array.null_count and column == "unpaid":
            array = array.fill_null(0.0)
        return array.to_numpy(zero_copy_only=False)

    def _cast(self, column: str, array: pa.Array, kind: pa.DataType, parse: Callable[[str], float]) -> pa.Array:
        """Return the cells cast by Arrow, or where that fails by the tables' parser, which says what is wrong."""
        if pa.types.is_boolean(array.type) or pa.types.is_temporal(array.type):
            raise self.refusal(0, column, f"must hold numbers, not {array.type}")
        texts, numbers = _as_string(array), []
        if (plain := array if texts is None else self._parser.plain(texts)) is not None:
            with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
                return plain.cast(kind)
        plain_text = str if texts is None else self._parser.numbers.plain
        for place, cell in enumerate(array.to_pylist()):
            try:
                numbers.append(None if cell is None else pa.scalar(parse(plain_text(tidy(str(cell)))), kind))
            except (ValueError, OverflowError) as error:
                raise self.refusal(place, column, str(error)) from None
        return pa.array(numbers, kind)


def _is_list(kind: pa.DataType) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind))


def _buffer(array: pa.Array, dtype: str, extra: int = 0) -> np.ndarray:
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array) + extra)[array.offset :]


def _is_string(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def _as_string(array: pa.Array) -> pa.Array | None:
    kind = array.type.value_type if pa.types.is_dictionary(array.type) else array.type
    return array.cast(pa.string()) if _is_string(kind) or pa.types.is_string_view(kind) else None
