"""The deposits, FRAs and futures of the curves table. Each covers one period of the curve's index."""

import math
from datetime import date

from xvalib.calibration.curves import Period
from xvalib.calibration.records import bucket
from xvalib.calibration.swaps import rolled
from xvalib.inputs.text.tables import Row
from xvalib.market.dates import LAST_DATE, Tenor, parse_tenor
from xvalib.market.indices import Index

INSTRUMENTS = ("swap", "deposit", "fra", "future")
_PRICES = (40.0, 110.0)  # beyond these, a futures price is a rate or a slip


def read_period(row: Row, instrument: str, index: Index, spot: date) -> tuple[Period, float] | None:
    """Return the period that a row quotes, and its rate; None if the row is at fault."""
    rate = _futures_rate(row) if instrument == "future" else row.rate("par_rate")
    if instrument == "deposit":
        row.refuse(["start"], f"does not apply to a deposit, which starts on the spot date, {spot}")
    elif index.is_overnight:
        cause = f"needs a term rate, and {index.name} is overnight. Give the par rates of swaps"
        row.fail("instrument", f"{'an fra' if instrument == 'fra' else 'a future'} {cause}")
    written = spot if instrument == "deposit" else _start(row, instrument, spot)
    if not row.ok:
        return None
    start = spot if written == spot else rolled(index, written)
    period = Period.of(index, start, instrument, "")
    if period.fixing < row.table.as_of:
        row.fail(
            "start", f"the rate from {start} fixed on {period.fixing}, before as_of. Is this an earlier day's file?"
        )
    _check_end(row, index, period, spot)
    name = start.isoformat()
    if instrument == "deposit":
        name = bucket(spot, index.tenor.after(spot)) if index.tenor else "ON"
    elif instrument == "fra" and row.cells["start"][-1].isalpha() and written > spot:
        name = bucket(spot, written)
    return (period._replace(bucket=f"{instrument} {name}"), rate) if row.ok else None


def _futures_rate(row: Row) -> float:
    price = row.real("futures_price")
    if not (math.isnan(price) or _PRICES[0] <= price <= _PRICES[1]):
        row.fail("futures_price", f"must be 100 less the rate in percent, such as 97.8, not {price:g}")
    return (100.0 - price) / 100.0


def _start(row: Row, instrument: str, spot: date) -> date:
    def parse(text: str) -> date:
        is_tenor = text[-1].isalpha() and ":" not in text
        if is_tenor and instrument == "future":
            raise ValueError(f'a future starts on a date, and "{text}" is not one')
        day = parse_tenor(text).after(spot) if is_tenor else row.table.dates.parse(text)
        if day.year >= LAST_DATE.year:
            raise ValueError(f"{text} is not before the year {LAST_DATE.year}")
        return day

    return row.read("start", parse, spot)


def _check_end(row: Row, index: Index, period: Period, spot: date) -> None:
    """Refuse a date or a tenor that says that the row covers another period than the index's own."""
    if not row.is_dated or not (column := row.one_of(("date", "tenor"))):
        return
    if column == "date":
        agrees = (day := row.day(column)) == period.end or rolled(index, day) == period.end
    else:
        tenor = row.read(column, parse_tenor, Tenor())
        to_end = tenor.years < 100 and abs((tenor.after(spot) - period.end).days) <= 5
        agrees = tenor == (index.tenor or Tenor(days=1)) or (period.instrument == "fra" and to_end)
    if row.ok and not agrees:
        cause = f"this {period.instrument} covers one period of {index.name}, from {period.start} to {period.end}"
        row.fail(column, f"{cause}. Leave it blank, or put the row on the curve of its own tenor")
