"""The terms by which a reader knows each trade of the book: its type, currency, notional and maturity."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats, Ints
from xvalib.columns import coded, taken
from xvalib.market.curves import Market
from xvalib.products.agreements import NettingSet
from xvalib.products.trade import ReferenceData, Trade

_EPOCH = date(1970, 1, 1).toordinal()


def _no_numbers() -> Ints:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class TradeTerms:
    """Columns with a row for each of `ids`. No figure depends on them, so no stage's key reads them."""

    ids: tuple[str, ...] = ()
    names: tuple[str, ...] = ()  # of the types and currencies
    type: Ints = field(default_factory=_no_numbers)  # index into `names`
    currency: Ints = field(default_factory=_no_numbers)  # likewise; that of the notional
    notional: Floats = field(default_factory=lambda: np.zeros(0))
    maturity: Ints = field(default_factory=_no_numbers)  # ordinals of dates, as agreed and not rolled


def trade_terms(trades: Sequence[Trade], data: ReferenceData, market: Market) -> TradeTerms:
    """Return the terms, sorted by id. A package has the largest notional of its rows, and their last maturity.

    The spots of `market`, which a study may have moved, stand for those of `data`.
    """
    data = replace(data, equities=replace(data.equities, values=data.equities.values | market.equities))
    data = replace(data, forwards=replace(data.forwards, values=data.forwards.values | market.forwards))
    rows = {each.id: (each.type, *each.notional(data), each.dates()[1]) for each in trades if not each.package}
    packages: dict[str, list[Trade]] = {}
    for each in (each for each in trades if each.package):
        packages.setdefault(each.package, []).append(each)
    fx = {pair[:3]: rate for pair, rate in data.fx.values.items()} | market.fx
    for name, members in packages.items():
        amounts = (each.notional(data) for each in members)
        largest = max(amounts, key=lambda amount: (amount.value * fx.get(amount.currency, 0.0), amount))
        rows[name] = ("package", *largest, max(each.dates()[1] for each in members))
    if not (ids := tuple(sorted(rows))):
        return TradeTerms()
    types, notionals, currencies, maturities = zip(*map(rows.__getitem__, ids), strict=True)
    places = {name: n for n, name in enumerate(sorted({*types, *currencies}))}
    kinds, units = (np.fromiter(map(places.__getitem__, each), np.int64, len(ids)) for each in (types, currencies))
    days = np.fromiter(map(date.toordinal, maturities), np.int64, len(ids))
    return TradeTerms(ids, tuple(places), kinds, units, np.array(notionals, np.float64), days)


def with_trade_terms(npv: pa.Table, terms: TradeTerms, netting_sets: Sequence[NettingSet]) -> pa.Table:
    """Return the table of values with `counterparty`, `type`, `currency`, `notional` and `maturity` after its own.

    What is not known is blank: all but the counterparty of a trade in another system's cube, say.
    """
    (sets, set_of), parties = coded(npv["netting_set"]), {each.name: each.counterparty for each in netting_sets}
    npv = npv.append_column("counterparty", taken(pa.array(map(parties.get, sets), pa.string()), set_of))
    names = pa.array([name or None for name in terms.names], pa.string())
    unpriced = np.array([not name for name in terms.names], dtype=bool)[terms.currency]  # matured, with no spot
    unpriced |= terms.notional == 0  # a script may have none
    columns = {
        "type": taken(names, terms.type),
        "currency": taken(names, terms.currency),
        "notional": pa.array(terms.notional, pa.float64(), mask=unpriced),
        "maturity": pa.array((terms.maturity - _EPOCH).astype(np.int32), pa.date32()),
    }
    if (ids := tuple(npv["id"].to_pylist())) != terms.ids:
        places = {name: n for n, name in enumerate(terms.ids)}
        rows = pa.array(map(places.get, ids), pa.int64())
        columns = {name: column.take(rows) for name, column in columns.items()}
    for name, column in columns.items():
        npv = npv.append_column(name, column)
    return npv
