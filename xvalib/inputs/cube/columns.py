"""The columns of a batch of a cube, as arrays. Whatever is at fault is named with its row."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xvalib.arrays import Bools, Floats, Ints
from xvalib.errors import Diagnostics, InputError, Problem
from xvalib.inputs.cube.files import KNOWN, CubeFile, refusal
from xvalib.inputs.cube.parsing import TextParser, as_text, is_text
from xvalib.inputs.text.cells import parse_number, parse_whole
from xvalib.inputs.text.decoding import tidy
from xvalib.inputs.text.headers import column_hint, misspelt_column, read_title
from xvalib.kernels.netting import Numbers, mark_new_codes, mark_new_texts
from xvalib.market.dates import LAST_DATE

T = TypeVar("T")

_EPOCH = date(1970, 1, 1)
_BLANK = "is blank, and needs a value"


def find_columns(file: CubeFile, diagnostics: Diagnostics) -> dict[str, int]:
    """The place of each known column that the file has."""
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


def _is_list(kind: pa.DataType) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind))


def _buffer(array: pa.Array, dtype: str, extra: int = 0) -> np.ndarray:
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array) + extra)[array.offset :]


class Columns:
    def __init__(
        self, file: CubeFile, places: dict[str, int], spelling: TextParser, batch: pa.RecordBatch, rows_before: int
    ) -> None:
        self._file, self._places, self._batch, self.rows_before = file, places, batch, rows_before
        self._spelling, self.size = spelling, len(batch)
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
        if is_text(array.type):
            offsets = _buffer(array, "i4" if pa.types.is_string(array.type) else "i8", 1)
            mark_new_texts(offsets, np.frombuffer(array.buffers()[2] or b"", np.uint8), new)
        else:
            mark_new_codes(self.codes(column), new)

    def codes(self, column: str) -> Ints:
        """Whole numbers that are equal only where the cells are."""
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
        """The distinct cells of some rows, and which of them each of those rows has."""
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
            days = _buffer(array, "i4")
            days = np.subtract(
                days if len(places) == self.size else days[places], (as_of - _EPOCH).days, dtype=np.int64
            )
        else:
            dates, codes = self.parsed("date", places, self._spelling.dates.parse)
            days = np.array([(day - as_of).days for day in dates], dtype=np.int64)[codes]
        if days.min() < 0:
            cause = f"is before as_of, {as_of}. Is this an earlier day's cube?"
            raise self.refusal(places[np.argmax(days < 0)], "date", cause)
        if days.max() > (LAST_DATE - as_of).days:
            raise self.refusal(places[days.argmax()], "date", f"is after the year {LAST_DATE.year}")
        return days

    def paths(self) -> Ints:
        """A row that lists values starts at its path, or else at the first."""
        if "path" not in self:
            if self.listed:
                return np.zeros(self.size, dtype=np.int64)
            raise refusal(self._file.name, "there is no such column, and it is needed", self._file.header_row, "path")
        array = self._array("path")
        if array.type not in (pa.int32(), pa.int64()):
            array = self._cast("path", array, pa.int64(), parse_whole)
        return array.to_numpy()

    def numbers(self, column: str, places: Ints, counts: Ints | None = None) -> tuple[Numbers, Ints | None]:
        """Of the runs that start at `places`; with their lengths, if rows are lists. A blank number is NaN.

        `counts` are those of the values, for a column that goes with them and may be blank.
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
        """Arrow is quick. Where it fails, the tables' own parser reads the cells, or says what is wrong."""
        if pa.types.is_boolean(array.type) or pa.types.is_temporal(array.type):
            raise self.refusal(0, column, f"must hold numbers, not {array.type}")
        texts, numbers = as_text(array), []
        if (plain := array if texts is None else self._spelling.plain(texts)) is not None:
            with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
                return plain.cast(kind)
        spelt = str if texts is None else self._spelling.numbers.plain
        for place, cell in enumerate(array.to_pylist()):
            try:
                numbers.append(None if cell is None else pa.scalar(parse(spelt(tidy(str(cell)))), kind))
            except (ValueError, OverflowError) as error:
                raise self.refusal(place, column, str(error)) from None
        return pa.array(numbers, kind)
