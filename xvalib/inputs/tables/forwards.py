"""The rows of the curves table that hold commodity prices or inflation rates, and the seasonality table."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np

from xvalib.arrays import Floats
from xvalib.errors import Diagnostics
from xvalib.inputs.tables.pillars import all_ok, in_date_order
from xvalib.inputs.text.cells import is_currency, parse_months
from xvalib.inputs.text.tables import Row, Table, open_table
from xvalib.market.calendars import as_dates
from xvalib.market.catalogue import Catalogue
from xvalib.market.curves import Equity
from xvalib.market.day_counts import year_fractions
from xvalib.market.forwards import Commodity, ForwardCurve, InflationIndex, first_of, is_implausible, month_number
from xvalib.products.inflation import DAY_COUNT, InflationSwap
from xvalib.settings import Sources

PRICE, INFLATION, LAG = "price", "inflation_rate", "index_lag"
_STALE = 4  # months from the last published index to as_of, beyond which the fixings look old
_SEASONS = 0.8, 1.25  # the least and the greatest plausible factor
_OTHER_UNIT = 8.0  # the ratio of neighbouring prices beyond which they look like cents and dollars

History = Catalogue[dict[date, float]]


def quoted_in(rows: list[Row]) -> str:
    """Return the column that makes a curve's rows a forward curve's; empty if they are an interest rate's."""
    return next((column for row in rows for column in (PRICE, INFLATION) if column in row), "")


def read_forwards(
    sources: Sources, table: Table, groups: Mapping[str, list[Row]], priced: Catalogue[Equity], fixings: History
) -> tuple[Catalogue[ForwardCurve], Catalogue[Equity]]:
    """Return the commodities and the inflation indices; and the other `priced` names of spots, which are equities."""
    indices = {name for name, rows in groups.items() if quoted_in(rows) == INFLATION}
    seasons, found = _read_seasonality(sources, table.diagnostics, table.catalogue("inflation index", indices, {})), {}
    for name, rows in groups.items():
        column = quoted_in(rows)
        for row in rows:
            own = {"curve", "date", "tenor", column, *[LAG] * (name in indices)}
            row.refuse([each for each in row.cells if each not in own], f"cannot be mixed with the {column} of {name}")
        if name in indices and name in priced.names:
            rows[0].fail(
                "curve", f'"{name}" is also in {priced.table.file}. An inflation index has fixings, and no spot'
            )
        elif name in indices:
            found[name] = _inflation_index(name, rows, fixings, seasons.get(name, np.ones(12)))
        else:
            found[name] = _commodity(name, rows, priced)
    equities = {name: each for name, each in priced.values.items() if name not in groups}
    others = {name: "a commodity" for name in groups if name in priced.names and name not in indices}
    return (
        table.catalogue("commodity or inflation index", groups, {name: each for name, each in found.items() if each}),
        replace(priced, names=priced.names.difference(groups), values=equities, others=others),
    )


def _commodity(name: str, rows: list[Row], priced: Catalogue[Equity]) -> ForwardCurve | None:
    prices = {day: row.positive(PRICE) for day, row in in_date_order(rows).items()}
    if (spot := replace(priced, noun="spot for the commodity").find(name, rows[0], "curve")) is None:
        return None
    if spot.dividend_yield:
        rows[0].fail(
            "curve", f"{name} has a dividend_yield in {priced.table.file}, which its prices replace. Remove it"
        )
    if not all_ok(rows):
        return None
    quotes = np.array([spot.spot, *prices.values()])
    if jumps := [(a, b) for a, b in pairwise(quotes) if max(a, b) > _OTHER_UNIT * min(a, b)]:
        rows[0].note(
            "neighbouring prices, from the spot on, seem to be in different units", "{:g} and {:g}".format(*jumps[0])
        )
    return Commodity(spot.currency, np.array([0, *prices]), quotes)


def _inflation_index(name: str, rows: list[Row], fixings: History, seasonality: Floats) -> ForwardCurve | None:
    first, as_of, dated = rows[0], rows[0].table.as_of, in_date_order(rows)
    rates = [row.rate(INFLATION) for row in dated.values()]
    lags = np.array([row.read(LAG, parse_months, InflationSwap.lag, InflationSwap.lag) for row in dated.values()])
    if not (is_currency(name[:3]) and name[3:4] == "-" and name[4:]):
        first.fail("curve", f'an inflation index is named by its currency, as in EUR-HICPXT, and not "{name}"')
    history = replace(fixings, noun="fixing of the index").find(name, first, "curve")
    if history is not None and not history:
        first.fail("curve", f"{name} has no fixing up to as_of in {fixings.table.file}")
    if not history or not all_ok(rows):
        return None
    ends, last = [as_of + timedelta(day) for day in dated], month_number(max(history))
    months, bases = np.array([*map(month_number, ends)]) - lags, month_number(as_of) - lags
    for row, rate, month, before, base in zip(dated.values(), rates, months, [last, *months], bases, strict=False):
        if rate <= -1.0:
            row.fail(INFLATION, "a rate of -100% or less cannot compound")
        elif month <= max(before, base):
            cause = (
                "is published" if month <= last else "is no later than the month of the swap before it, or its own base"
            )
            row.fail(row.date_column, f"this swap ends on the index of {first_of(month):%B %Y}, which {cause}")
        elif base <= last and first_of(base) not in history:
            row.fail(
                "curve", f"no fixing of {name} on {first_of(base)} in {fixings.table.file}, where this swap starts"
            )
    if not all_ok(rows):
        return None
    if month_number(as_of) - last > _STALE:
        first.table.diagnostics.notice(
            f"{fixings.table.file}: the last fixing of {name} is of {max(history):%B %Y}. Later months are forecast."
        )
    for (before, one), (day, other) in pairwise(sorted(history.items())):
        if is_implausible(one, other, month_number(day) - month_number(before)):
            first.table.diagnostics.notice(
                f"{fixings.table.file}: {name} goes from {one:g} in {before:%B %Y} to {other:g} in {day:%B %Y}. "
                "Its fixings must be levels of the index, all on one base year."
            )
            break
    years = year_fractions(DAY_COUNT, as_dates([as_of] * len(ends)), as_dates(ends))
    levels = np.array([history.get(first_of(each), np.nan) for each in bases.tolist()])
    return InflationIndex(
        name[:3], as_of, np.array([*dated]), np.array(rates), years, months, bases, levels, last,
        history[first_of(last)], seasonality,
    )  # fmt: skip


def _read_seasonality(sources: Sources, diagnostics: Diagnostics, indices: Catalogue[object]) -> dict[str, Floats]:
    """Return the twelve factors of each index that has them."""
    if "seasonality" not in sources.files:
        return {}
    found = {}
    for name, rows in (
        open_table(sources, "seasonality", ("index", "month", "factor"), diagnostics).grouped("index").items()
    ):
        if indices.lacks(name):
            rows[0].fail("index", indices.absence(name))
        by_month, factors = dict[float, Row](), np.ones(12)
        for row in rows:
            month, factor = row.real("month"), row.positive("factor")
            if row.ok and month not in range(1, 13):
                row.fail("month", f"must be a whole number from 1 to 12, not {month:g}")
            elif row.ok and by_month.setdefault(month, row) is not row:
                row.fail("month", f"the same month is already on row {by_month[month].number}")
            elif row.ok and not _SEASONS[0] <= factor <= _SEASONS[1]:
                row.fail("factor", f"multiplies the index, and so is near 1, not {factor:g}")
            elif row.ok:
                factors[int(month) - 1] = factor
        if all_ok(rows) and (missing := [str(month) for month in range(1, 13) if month not in by_month]):
            rows[0].fail("month", f"{name} needs all twelve months, and lacks {', '.join(missing)}")
        found[name] = factors
    return found
