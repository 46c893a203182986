"""What SIMM needs beside the book: each trade's product class and scope, the curves' labels, and the names' buckets."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.errors import Diagnostics, InputError, Problem, not_one_of
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.market.forwards import Commodity
from xvalib.market.indices import Indices
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Book
from xvalib.products.scripts import ScriptPayoff
from xvalib.products.trade import Issuer, ReferenceData, Trade
from xvalib.regulatory.simm.calibration import PRODUCT_CLASSES, SimmCalibration
from xvalib.snapshot.entities import RegulatoryTables
from xvalib.snapshot.simm_flows import Survivals, no_survivals, scopes, shares_of, survivals_of

_PRODUCT_CLASSES = {
    "rates": "RatesFX",
    "fx": "RatesFX",
    "credit": "Credit",
    "equity": "Equity",
    "commodity": "Commodity",
}
_TERM_LABELS = {1.5: "Libor1m", 4.5: "Libor3m", 9.0: "Libor6m", np.inf: "Libor12m"}  # up to so many months
_NEEDED_BY = "im_model = simm"


class SubCurve(NamedTuple):
    """A curve's label in a CRIF, and the periods of the swaps whose par rates its deltas are to."""

    label: str
    floating_days: float
    fixed_days: float
    days_a_year: float  # of the fixed leg


@dataclass(frozen=True)
class SimmInputs:
    calibration: SimmCalibration
    usd: float  # today's price of a dollar, in the base currency
    product_classes: dict[str, int]  # by trade of the book: places in PRODUCT_CLASSES
    shares: dict[str, Floats]  # by trade that is not wholly in scope: the multiple of each of its flows that counts
    curves: dict[str, SubCurve]
    buckets: dict[str, str]  # by equity, commodity and credit name
    survivals: dict[str, Survivals]  # by trade that holds a bond with an issuer
    issuers: dict[str, Issuer]  # of those, by name

    def bucket(self, name: str) -> str:
        """Return a name's bucket. Raises InputError if it has none."""
        if name not in self.buckets:
            raise InputError([Problem("entities", None, "simm_bucket", f'{_NEEDED_BY} needs a bucket for "{name}"')])
        return self.buckets[name]

    def flow_shares(self, book: Book) -> Floats:
        """Return the multiple of each of a book's flows that SIMM covers."""
        shares, starts = np.ones(len(book.flows.trade)), book.flows.trade.searchsorted(np.arange(len(book.ids) + 1))
        for n, name in enumerate(book.ids):
            if name in self.shares and starts[n + 1] > starts[n]:
                shares[starts[n] : starts[n + 1]] = self.shares[name]
        return shares

    def flow_survivals(self, book: Book) -> Survivals:
        """Return the `survivals` of a book's trades, with its flows and then its options numbered in turn."""
        every, parts = np.arange(len(book.ids) + 1), [no_survivals()]
        flows, options = (part.trade.searchsorted(every) for part in (book.flows, book.options))
        for n, name in enumerate(book.ids):
            if (own := self.survivals.get(name)) is not None and flows[n + 1] > flows[n]:
                numbers = np.append(np.arange(*flows[n : n + 2]), flows[-1] + np.arange(*options[n : n + 2]))
                parts.append(own._replace(flow=numbers[own.flow]))
        return Survivals._make(map(np.concatenate, zip(*parts, strict=True)))


def resolve_simm(
    tables: RegulatoryTables, trades: Sequence[Trade], book: Book, netting_sets: Sequence[NettingSet],
    data: ReferenceData, diagnostics: Diagnostics,
) -> SimmInputs | None:  # fmt: skip
    """Return None if no netting set is under SIMM, or if something is missing, which is reported."""
    sources, is_simm = data.sources, np.array([each.im_model == "simm" for each in netting_sets], dtype=bool)
    if not is_simm.any():
        return None
    first = netting_sets[int(is_simm.argmax())].name
    if not sources.files.get("simm_calibration"):
        cause = f'is missing, and the netting set "{first}" has {_NEEDED_BY}. Name a calibration in the format of ORE'
        diagnostics.add(Problem(sources.run_name, None, "inputs.simm_calibration", cause))
    if (usd := data.fx.values.get("USD" + sources.base_currency)) is None:
        cause = f"has no rate of USD{sources.base_currency}, which {_NEEDED_BY} needs, as its thresholds are in dollars"
        file = data.fx.table.file
        diagnostics.add(Problem(file or sources.run_name, None, None if file else "inputs.spots", cause))
    if (calibration := tables.simm_calibration) is None or usd is None:
        return None

    # A study may move a trade to another set, so all are mapped, and only those under SIMM must have what it needs.
    covered, rows = book.select(is_simm[book.netting_set]), defaultdict[str, list[Trade]](list)
    live = {book.ids[n] for n in np.flatnonzero(book.last_days())}
    for trade in sorted(trades, key=lambda each: each.id):
        rows[trade.book_id].append(trade)
    survivals, issuers = survivals_of({n: rows[n] for n in sorted(live) if any(t.issuers for t in rows[n])}, book, data)
    # A package of several classes takes the last of PRODUCT_CLASSES.
    classes = {name: max(map(_product_class, rows[name])) for name in book.ids}
    for script in book.of_class(ScriptPayoff):
        if not data.equities.values.keys().isdisjoint(script.equities):
            classes[book.ids[script.trade]] = max(classes[book.ids[script.trade]], PRODUCT_CLASSES.index("Equity"))
    partial = {name: rows[name] for name in book.ids if name in live and set(scopes(rows[name])) != {"whole"}}
    needed, buckets = covered.currencies_and_prices() | covered.credit_names, {}
    needed |= {name for trade in live.intersection(covered.ids) for each in rows[trade] for name in each.issuers}
    priced, forwards = book.currencies_and_prices(), data.forwards.values
    for names, known in (
        (priced & data.equities.values.keys(), calibration.equity),
        ({name for name in priced if isinstance(forwards.get(name), Commodity)}, calibration.commodity),
        (issuers.keys() | book.credit_names, calibration.credit_qualifying),
    ):
        for name in sorted(names):
            if bucket := _bucket(name, known.buckets, tables, diagnostics if name in needed else Diagnostics()):
                buckets[name] = bucket
    curves = {*sources.discounting.values(), *(name for name in book.names if name in data.curves.values)}
    labels = {name: _sub_curve(name, data.indices) for name in sorted(curves)}
    return SimmInputs(calibration, usd, classes, shares_of(partial, book, data), labels, buckets, survivals, issuers)


def _product_class(trade: Trade) -> int:
    return PRODUCT_CLASSES.index(_PRODUCT_CLASSES["credit" if trade.issuers else trade.asset_class])


def _bucket(name: str, known: tuple[str, ...], tables: RegulatoryTables, diagnostics: Diagnostics) -> str:
    if (bucket := tables.require(name, "simm_bucket", _NEEDED_BY, diagnostics)) is None:
        return ""
    if not (found := [each for each in known if each.lower() == bucket.lower().removesuffix(".0")]):
        diagnostics.fail(tables.entities.values[name].origin, "simm_bucket", not_one_of(bucket, known))
    return found[0] if found else ""


def _sub_curve(name: str, indices: Indices) -> SubCurve:
    try:
        index = indices.find(name)
    except ValueError:  # a discount curve that is no index's
        return SubCurve("OIS", DAYS_PER_YEAR, DAYS_PER_YEAR, _days_a_year(indices.of_currency(name[:3]).day_count))
    label = next(label for months, label in _TERM_LABELS.items() if 12 * index.tenor.years <= months)
    floating, fixed = (DAYS_PER_YEAR * (each.years or 1.0) for each in (index.tenor, index.fixed_frequency))
    return SubCurve("OIS" if index.is_overnight else label, floating, fixed, _days_a_year(index.fixed_day_count))


def _days_a_year(day_count: str) -> float:
    return 360.0 if day_count == "ACT/360" else DAYS_PER_YEAR
