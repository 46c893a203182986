"""The `[formats]` section of the run file: what decides where a file's own spelling cannot."""

from dataclasses import fields

from xvalib.inputs.date_spelling import ORDERS
from xvalib.inputs.number_spelling import MARKS
from xvalib.inputs.run_keys import RunKeys, one_of
from xvalib.inputs.settings import OPTIONAL_TABLES, REQUIRED_TABLES, Format

_TABLES = (*REQUIRED_TABLES, *OPTIONAL_TABLES, "cube")
FORMAT_KEYS = tuple(
    f"formats.{table}{field.name}" for table in ("", *(f"{each}." for each in _TABLES)) for field in fields(Format)
)


def read_formats(keys: RunKeys) -> dict[str, Format]:
    """By table; and under the empty name, that of the section itself."""
    shared = _read_format(keys, "formats", Format())
    return {"": shared} | {table: _read_format(keys, f"formats.{table}", shared) for table in _TABLES}


def _read_format(keys: RunKeys, section: str, usual: Format) -> Format:
    return Format(
        keys.scalar(f"{section}.decimal_mark", _parse_mark, usual.decimal_mark),
        keys.scalar(f"{section}.date_order", one_of(ORDERS), usual.date_order),
        keys.scalar(f"{section}.encoding", _parse_encoding, usual.encoding),
    )


def _parse_mark(text: str) -> str:
    return text if text in MARKS.values() else MARKS[one_of(MARKS)(text)]


def _parse_encoding(text: str) -> str:
    try:
        "id".encode(text)
    except LookupError:
        raise ValueError(f'"{text}" is not an encoding such as cp1250, cp1251 or shift_jis') from None
    return text
