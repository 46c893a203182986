"""The indices table: the user's own indices, and changes to the built-in ones."""

import re
from dataclasses import replace
from typing import Any

from xvalib.errors import Diagnostics
from xvalib.inputs.text.cells import parse_calendars, parse_frequency
from xvalib.inputs.text.tables import Row, open_table
from xvalib.market.calendars import ROLLS
from xvalib.market.dates import Tenor, parse_tenor
from xvalib.market.day_counts import DAY_COUNTS, INDEX_DAY_COUNTS, NEED_REGULAR_PERIOD
from xvalib.market.indices import YEAR, Index, Indices, built_in_index
from xvalib.settings import Sources

COLUMNS = (
    "index", "tenor", "calendar", "day_count", "fixing_lag", "roll", "end_of_month", "spot_lag", "fixed_frequency",
    "fixed_day_count", "fixed_compounding", "float_frequency", "payment_lag",
)  # fmt: skip
_REQUIRED = ("tenor", "calendar", "day_count")  # of an index that is not built in
_FIELDS = {"spot_lag": "own_spot_lag", "float_frequency": "own_float_frequency"}


def read_indices(sources: Sources, diagnostics: Diagnostics) -> Indices:
    """Return the indices that the table defines or changes. One whose row is at fault has placeholders."""
    table = open_table(sources, "indices", COLUMNS, diagnostics)
    return Indices({name: _index(name, row) for name, row in table.keyed("index").items()})


def _index(name: str, row: Row) -> Index:
    try:
        named = built_in_index(name)
    except ValueError:
        named = None
    if not re.match(r"[A-Z]{3}-.", name):
        row.fail("index", f'"{name}" must start with its currency, as in MXN-TIIE-28D')
    is_known = named is not None and not named.generic
    given = {each: _cell(row, each) for each in COLUMNS[1:] if each in row or (each in _REQUIRED and not is_known)}
    if not row.ok:
        return replace(named or Index(name, ("WEEKENDS",), "ACT/360", "ACT/360"), generic=False)
    usual = named if named and is_known else Index(name, given["calendar"], given["day_count"], given["day_count"])
    given |= {"deposit_roll": given["roll"]} if "roll" in given else {}
    index = replace(usual, **{_FIELDS.get(column, column): value for column, value in given.items()})
    if named and (named.tenor or is_known) and named.tenor != index.tenor:
        row.fail("tenor", f"{name} is {f'a {named.tenor} rate' if named.tenor else 'overnight'} by its name")
    if index.is_overnight and index.fixing_lag:
        row.fail("fixing_lag", "must be 0 for an overnight rate. A trade's lookback_days observes it earlier")
    if index.spot_lag < index.fixing_lag:
        row.fail("spot_lag", f"must be at least the fixing lag, {index.fixing_lag}")
    if index.fixed_day_count in NEED_REGULAR_PERIOD and not index.fixed_frequency.months:
        row.fail("fixed_day_count", f"{index.fixed_day_count} needs a fixed_frequency of whole months")
    return index


def _cell(row: Row, column: str) -> Any:
    if column.endswith("_lag"):
        return row.business_days(column, 0)
    if column == "end_of_month":
        return row.flag(column)
    choices = {"day_count": INDEX_DAY_COUNTS, "fixed_day_count": DAY_COUNTS, "roll": ROLLS}
    if column in (choices := choices | {"fixed_compounding": ("simple", "annual")}):
        return row.choice(column, choices[column])
    if column == "calendar":
        return row.read(column, parse_calendars, tuple[str, ...]())
    return row.read(column, _parse_index_tenor if column == "tenor" else parse_frequency, YEAR)


def _parse_index_tenor(text: str) -> Tenor:
    if text.upper() in ("ON", "O/N", "OVERNIGHT"):
        return Tenor()
    tenor = parse_tenor(text)
    if not 1 / 365 < tenor.years <= 1.0 or (tenor.months and tenor.days):
        raise ValueError(f'"{text}" is not ON, or a number of days, weeks or months up to a year')
    return tenor
