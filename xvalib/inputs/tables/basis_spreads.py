"""The curves that have `basis_spread` rows: discount curves on which cross-currency basis swaps are worth nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from xvalib.inputs.tables.par_rates import swap_maturity
from xvalib.inputs.tables.pillars import all_ok, shared_value
from xvalib.inputs.text.tables import Row
from xvalib.market.catalogue import Catalogue
from xvalib.market.curves import Curve
from xvalib.market.indices import Index
from xvalib.products.basis_swaps import BasisSwaps, UnreachableBasis, basis_start, fit_discount_curve
from xvalib.settings import Sources

BASIS_COLUMNS = ("index", "index2")


@dataclass(frozen=True)
class BasisRows:
    """One curve's rows, read but not yet bootstrapped: that needs three other curves."""

    swaps: BasisSwaps
    rows: list[Row]  # in the order of the swaps


def read_basis_rows(name: str, rows: Sequence[Row], sources: Sources) -> BasisRows | None:
    first, second = (_shared_index(rows, column) for column in BASIS_COLUMNS)
    if first is None or second is None:
        return None
    own = [sources.discounting.get(index.currency) == name for index in (first, second)]
    if first.currency == second.currency:
        rows[0].fail("index2", f"both legs of the basis swap are in {first.currency}")
    elif name in (first.name, second.name):
        rows[0].fail("curve", f"{name} projects a leg of these swaps. Give the curve that they make a name of its own")
    elif sum(own) != 1:
        cause = f"must discount either {first.currency} or {second.currency}, under [discounting] in {sources.run_name}"
        rows[0].fail("curve", f"a curve of basis spreads {cause}")
    start = basis_start(first, second, sources.as_of)
    quotes: dict[date, tuple[Row, float]] = {}
    for row in rows:
        spread, maturity = row.rate("basis_spread"), swap_maturity(row, first, start, row.one_of(("date", "tenor")))
        if maturity and (earlier := quotes.setdefault(maturity, (row, spread))[0]) is not row:
            row.fail(row.date_column, f"the swap on row {earlier.number} ends on the same day")
    if not all_ok(rows):
        return None
    maturities = sorted(quotes)
    swaps = BasisSwaps((first, second), own.index(True), start, maturities, [quotes[day][1] for day in maturities])
    return BasisRows(swaps, [quotes[day][0] for day in maturities])


def _shared_index(rows: Sequence[Row], column: str) -> Index | None:
    return shared_value(rows, column, lambda row: row.read(column, row.table.indices.find, None))


def domestic_discounting(sources: Sources, unfitted: dict[str, BasisRows]) -> dict[str, str]:
    """Return the discounting of par swaps. A basis curve is built on those, so its own leg's index stands for it."""
    indices = [each.swaps.indices[each.swaps.own] for each in unfitted.values()]
    return sources.discounting | {index.currency: index.name for index in indices}


def bootstrap_basis(
    sources: Sources, curves: Catalogue[Curve], unfitted: dict[str, BasisRows], fixings: Catalogue[dict[date, float]]
) -> dict[str, tuple[str, ...]]:
    """Add each curve that can be fitted to `curves`, and report the others. Return the curves that each rests on."""

    def needs(quoted: BasisRows) -> list[str]:
        other = quoted.swaps.indices[1 - quoted.swaps.own]
        return [*(index.name for index in quoted.swaps.indices), sources.discounting.get(other.currency, other.name)]

    left = dict(unfitted)
    while ready := [name for name, quoted in left.items() if not left.keys() & needs(quoted)]:
        for name in ready:
            quoted = left.pop(name)
            columns = (*BASIS_COLUMNS, BASIS_COLUMNS[1 - quoted.swaps.own])
            found = [curves.find(each, quoted.rows[0], at) for each, at in zip(needs(quoted), columns, strict=True)]
            if len(given := [curve for curve in found if curve is not None]) < len(found):
                continue
            histories = [fixings.values.get(index.name, {}) for index in quoted.swaps.indices]
            try:
                curves.values[name] = fit_discount_curve(quoted.swaps, sources.as_of, given[:2], given[2], histories)
            except UnreachableBasis as error:
                quoted.rows[error.position].fail("basis_spread", "no discount factor reprices it after the rows before")
    for quoted in left.values():
        quoted.rows[0].fail("curve", f"these basis curves rest on each other: {', '.join(left)}. Give one outright")
    return {name: tuple(needs(quoted)) for name, quoted in unfitted.items()}
