"""The curves that have `par_rate` or `futures_price` rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from xvalib.calibration.curves import ParSwaps, Period, fit_curve, par_swaps
from xvalib.calibration.records import ParRates, UnfitQuotes
from xvalib.calibration.swaps import SwapTerms, rolled, spot_date
from xvalib.inputs.tables.money_market import INSTRUMENTS, read_period
from xvalib.inputs.text.tables import Row
from xvalib.market.catalogue import Catalogue
from xvalib.market.curves import DAYS_PER_YEAR, Curve
from xvalib.market.dates import LAST_DATE, add_months, parse_tenor
from xvalib.market.indices import Index
from xvalib.models.factors import Dynamics
from xvalib.settings import Sources

INSTRUMENT_COLUMNS = ("instrument", "start")
_ODD_FORWARD = 0.05  # so far from its par rate, a forward rate more often comes from a slip than from a market


@dataclass(frozen=True)
class ParRows:
    """One curve's rows, read but not yet bootstrapped: that needs its discount curve, and today's fixing."""

    index: Index
    quotes: dict[date | Period, tuple[Row, float]]  # by a swap's maturity or a period, in the order of their ends
    given: dict[int, tuple[Row, float]]  # by day: the logs of the discount factors that other rows give outright


def read_par_rows(name: str, rows: Sequence[Row], given: dict[int, tuple[Row, float]]) -> ParRows | None:
    try:
        index = rows[0].table.indices.find(name)
    except ValueError as error:
        rows[0].fail("curve", f"a par_rate is that of the swap on the curve's own index, and {error}")
        return None
    start, quotes = spot_date(index, rows[0].table.as_of), dict[date | Period, tuple[Row, float]]()
    ends: dict[date, tuple[Row, str]] = {}
    for row in rows:
        instrument = _instrument(row)
        if (found := _read_quote(row, instrument, index, start)) is None:
            continue
        end = found[0].end if isinstance(found[0], Period) else rolled(index, found[0])
        if (first := ends.setdefault(end, (row, instrument)))[0] is not row:
            row.fail(_end_column(row), f"the {first[1]} on row {first[0].number} ends on the same day, {end}")
        quotes[found[0]] = row, found[1]
    in_order = sorted(quotes, key=lambda each: each.end if isinstance(each, Period) else each)
    return ParRows(index, {each: quotes[each] for each in in_order}, given)


def _instrument(row: Row) -> str:
    """Return a row's instrument; empty if it is at fault, or does not go with the column of its quote."""
    instrument = row.choice("instrument", INSTRUMENTS, "swap")
    if instrument and (instrument == "future") != ("futures_price" in row):
        cause = "a future is quoted by its futures_price" if "par_rate" in row else 'needs the instrument "future"'
        row.fail(_quote_column(row), cause)
        return ""
    return instrument


def _read_quote(row: Row, instrument: str, index: Index, spot: date) -> tuple[date | Period, float] | None:
    if instrument != "swap":
        return read_period(row, instrument, index, spot) if instrument else None
    row.refuse(["start"], f"applies only to an fra or a future. A quoted swap starts on the spot date, {spot}")
    rate, maturity = row.rate("par_rate"), swap_maturity(row, index, spot, row.one_of(("date", "tenor")))
    return None if maturity is None else (maturity, rate)


def _quote_column(row: Row) -> str:
    return "futures_price" if "futures_price" in row else "par_rate"


def _end_column(row: Row) -> str:
    return row.date_column if row.is_dated else "start" if "start" in row else "instrument"


def swap_maturity(row: Row, index: Index, start: date, column: str) -> date | None:
    """Return a swap's maturity, from a date or from a tenor after its start; None if it is at fault."""
    was_ok, row.ok, maturity = row.ok, bool(column), start
    if column.endswith("tenor"):
        maturity = row.read(column, lambda text: parse_tenor(text).after(start), start)
    elif column:
        maturity = row.day(column)
    if row.ok and maturity > LAST_DATE:
        row.fail(column, f"the swap would end after the year {LAST_DATE.year}")
    elif row.ok and rolled(index, maturity) <= start:
        row.fail(column, f"the swap would end on {rolled(index, maturity)}, which is not after its start, {start}")
    elif row.ok and rolled(index, maturity) < rolled(index, index.tenor.after(start)):
        row.fail(column, f"the swap would be shorter than its index, {index.name}")
    valid, row.ok = row.ok, row.ok and was_ok
    return maturity if valid else None


def bootstrap_curves(
    sources: Sources, curves: Catalogue[Curve], unfitted: dict[str, ParRows], fixings: Catalogue[dict[date, float]],
    short_rates: Mapping[str, Dynamics] | None,
) -> dict[str, ParRates]:  # fmt: skip
    """Add each curve that can be fitted to `curves`, and report the others. Return the fitted quotes of each."""
    discounters = {
        name: name if name in sources.discounting.values() else sources.discounting.get(rows.index.currency, name)
        for name, rows in unfitted.items()
    }
    fits = {}
    for name in sorted(unfitted, key=lambda name: discounters[name] != name):
        discounter = discounters[name]
        if discounter != name and discounter not in curves.values:
            if curves.lacks(discounter):
                cause = f"its swaps are discounted on {discounter}, and there is {curves.absence(discounter)}"
                row = next(iter(unfitted[name].quotes.values()))[0]
                row.fail(_quote_column(row), cause)
            continue
        discount = None if discounter == name else (discounter, curves.values[discounter])
        fixing = fixings.values.get(name, {}).get(sources.as_of)
        if fitted := _bootstrap(unfitted[name], sources.as_of, discount, fixing, short_rates):
            curves.values[name], fits[name] = fitted
    return dict(sorted(fits.items()))


def _bootstrap(
    unfitted: ParRows, as_of: date, discount: tuple[str, Curve] | None, fixing: float | None,
    short_rates: Mapping[str, Dynamics] | None,
) -> tuple[Curve, ParRates] | None:  # fmt: skip
    rows, rates = zip(*unfitted.quotes.values(), strict=True)
    quoted = par_swaps(unfitted.index, as_of, list(unfitted.quotes), fixing)
    pillars = {day: row for day, (row, _) in unfitted.given.items()}
    for day, row in zip(quoted.days.tolist(), rows, strict=True):
        if (first := pillars.setdefault(day, row)) is not row:
            row.fail(_end_column(row), f"its pillar, {as_of + timedelta(day)}, is also that of row {first.number}")
    if len(pillars) < len(rows) + len(unfitted.given):
        return None
    logs = {day: log for day, (_, log) in unfitted.given.items()}
    short_rate = (short_rates or {}).get(unfitted.index.currency)
    try:
        curve, par = fit_curve(unfitted.index, as_of, quoted, np.array(rates), logs, discount, short_rate)
    except UnfitQuotes as error:
        for misfit in error.misfits:
            row, noun = rows[misfit.position], " swap" * isinstance(quoted.terms[misfit.position], SwapTerms)
            row.fail(_quote_column(row), f"the {misfit.bucket}{noun} cannot be fitted, as {misfit.cause}")
        return None
    if short_rates is None:
        _note_doubts(unfitted.index, rows, quoted, curve, par)
    return curve, par


def _note_doubts(index: Index, rows: Sequence[Row], quoted: ParSwaps, curve: Curve, par: ParRates) -> None:
    diagnostics, file = rows[0].table.diagnostics, rows[0].table.file
    note_generic_index(rows[0], index)
    forwards = -np.diff(curve.logs, prepend=0.0) / np.diff(curve.days, prepend=0) * DAYS_PER_YEAR
    for row, rate, forward in zip(rows, par.fit.quotes, forwards[par.pillars], strict=True):
        if abs(forward - rate) > _ODD_FORWARD:
            diagnostics.notice_about(
                f"{file}: some par rates imply forward rates far from them. Look for a slip there or a pillar before",
                f"{forward:.2%} up to row {row.number} ({index.name})",
            )
    first = quoted.terms[0]
    if (
        isinstance(first, SwapTerms)
        and index.fixed_day_count != index.day_count
        and first.maturity <= min(index.tenor.after(first.start), add_months(first.start, 11))
    ):
        diagnostics.notice(
            f"{file}: row {rows[0].number} ({index.name}) is read as a swap's fixed rate, {index.fixed_day_count}. "
            f"If it is the index's own rate, convert it from {index.day_count}, or make its instrument a deposit."
        )


def note_generic_index(row: Row, index: Index) -> None:
    if index.generic:
        style = f"a {index.tenor} rate" if index.tenor else "an overnight rate"
        row.table.diagnostics.notice(
            f"{row.table.file}: {index.name} is not a known index. Its quoted swaps are taken as {style} against an "
            f"annual fixed rate, {index.day_count}, calendar {'|'.join(index.calendar)}."
        )
