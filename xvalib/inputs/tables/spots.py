"""The spots table: FX rates and equities."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from xvalib.errors import Diagnostics
from xvalib.inputs.text.cells import is_pair, parse_currency
from xvalib.inputs.text.tables import Row, Table, open_table
from xvalib.market.catalogue import Catalogue
from xvalib.market.curves import Curve, Equity
from xvalib.settings import Sources

Discounts = tuple[tuple[str, int, int], ...]  # the curve, the day and the power of each discount factor in a rate

_CROSS_TOLERANCE = 1e-3  # quotes taken at one time agree far better than this
_LATEST_VALUE_DATE = 31  # days


class Spots(NamedTuple):
    fx: Catalogue[float]  # today's base currency per unit, named like `USDEUR`
    equities: Catalogue[Equity]
    value_dates: dict[str, Discounts]  # by currency, where its rate rests on a quote for a later day
    quoted_against: dict[str, str]  # the other currency of the quote that gives each its rate, from the base outward


class SpotRows:
    """The table, read but not yet brought back from its value dates: that needs the discount curves."""

    def __init__(self, sources: Sources, diagnostics: Diagnostics) -> None:
        columns = "name", "value", "currency", "dividend_yield", "value_date"
        self._sources, self._table = sources, open_table(sources, "spots", columns, diagnostics)
        self._pairs, self.equities = _read_rows(self._table, sources)
        self._quotes = {name: row.positive("value") for name, row in self._pairs.items()}
        self._days = {name: _value_day(row) for name, row in self._pairs.items()}

    def today(self, curves: Catalogue[Curve] | None) -> Spots:
        """Return the rates for exchange on `as_of`. A quote with a value date needs `curves`."""
        base, pairs = self._sources.base_currency, self._pairs
        discounts = {name: self._discounts(name, curves) for name in pairs}
        quotes, known = {name: self._quotes[name] for name in pairs if pairs[name].ok}, curves.values if curves else {}
        for name in quotes:
            quotes[name] *= math.prod(float(known[curve].at(day)) ** power for curve, day, power in discounts[name])
        rates, lags, others = _triangulate(quotes, discounts, base)
        for name, quote in quotes.items():
            if name[:3] in rates and abs((implied := rates[name[:3]] / rates[name[3:]]) / quote - 1) > _CROSS_TOLERANCE:
                pairs[name].fail("value", f"the other pairs in {self._table.file} imply {implied:.6g}, not {quote:g}")
        named = {currency + base: rate for currency, rate in rates.items()}
        broken = [currency + base for name, row in pairs.items() if not row.ok for currency in (name[:3], name[3:])]
        fx = self._table.catalogue("FX rate", [*named.keys() - {base + base}, *broken], named)
        return Spots(fx, self.equities, {currency: each for currency, each in lags.items() if each}, others)

    def _discounts(self, pair: str, curves: Catalogue[Curve] | None) -> Discounts:
        row, day, discounting = self._pairs[pair], self._days[pair], self._sources.discounting
        if not day or not row.ok:
            return ()
        for currency in (pair[:3], pair[3:]):
            if curves is None or currency not in discounting:
                where = f"under [discounting] in {self._sources.run_name}" if curves else "in a curves table"
                row.fail("value_date", f"needs the curve that discounts {currency}, {where}")
                return ()
            curves.find(discounting[currency], row, "value_date")
        return (discounting[pair[3:]], day, 1), (discounting[pair[:3]], day, -1)


def _value_day(row: Row) -> int:
    as_of = row.table.as_of
    if not 0 <= (day := (row.day("value_date", as_of) - as_of).days) <= _LATEST_VALUE_DATE:
        cause = f"must be from as_of, {as_of}, to {_LATEST_VALUE_DATE} days later"
        row.fail("value_date", f"{cause}. Is this another day's file, or a forward rate?")
    return day


def _read_rows(table: Table, sources: Sources) -> tuple[dict[str, Row], Catalogue[Equity]]:
    """Return the rows of the pairs, and the equities."""
    pairs: dict[str, Row] = {}
    equities: dict[str, Equity] = {}
    equity_names = []
    for name, row in table.keyed("name").items():
        if is_pair(name) and row.cells.get("currency", name[3:]) == name[3:]:
            pairs[name] = row
            row.refuse(["dividend_yield"], "does not apply to a currency pair")
            if (inverse := pairs.get(name[3:] + name[:3])) is not None:
                earlier, later = sorted((row, inverse), key=lambda each: each.number)
                later.fail("name", f"the same pair is on row {earlier.number}, the other way round")
            continue
        if name in sources.discounting or {name[:3], name[3:]} <= sources.discounting.keys():
            row.fail("name", f'"{name}" cannot be an equity. An FX rate is a pair such as USDEUR, with no currency')
            continue
        equity_names.append(name)
        row.refuse(["value_date"], "applies only to a currency pair")
        if "currency" not in row:
            row.fail(
                "currency",
                f'a commodity or an equity needs a currency, and "{name}" is not a currency pair such as USDEUR',
            )
        currency = row.read("currency", parse_currency, "", "")
        equity = Equity(row.positive("value"), currency, row.rate("dividend_yield", 0.0))
        if row.ok:
            equities[name] = equity
    return pairs, table.catalogue("equity", equity_names, equities)


def _triangulate(
    quotes: Mapping[str, float], discounts: Mapping[str, Discounts], base: str
) -> tuple[dict[str, float], dict[str, Discounts], dict[str, str]]:
    """Return the base currency per unit of each currency, through the fewest quotes; and their discount factors.

    Last comes the currency from which each was reached.
    """
    others: dict[str, str] = {}
    rates, lags, reached = {base: 1.0}, dict[str, Discounts]({base: ()}), set[str]()
    while reached != rates.keys():
        reached = set(rates)
        for name, quote in quotes.items():
            first, second = name[:3], name[3:]
            if second in reached and first not in rates:
                rates[first], lags[first] = quote * rates[second], lags[second] + discounts[name]
                others[first] = second
            if first in reached and second not in rates:
                inverse = tuple((curve, day, -power) for curve, day, power in discounts[name])
                rates[second], lags[second] = rates[first] / quote, lags[first] + inverse
                others[second] = first
    return rates, lags, others
