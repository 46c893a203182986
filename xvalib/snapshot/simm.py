"""What SIMM needs beside the book: each trade's product class and scope, the curves' labels, and the names' buckets."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.errors import Diagnostics, InputError, Origin, Problem, RowCheck, not_one_of
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.market.indices import Indices
from xvalib.products.agreements import NettingSet
from xvalib.products.assembly import ResolvedTrade, assemble_book
from xvalib.products.book import Book
from xvalib.products.parts import Leg, Part, ResettingLeg
from xvalib.products.swap import SingleLeg
from xvalib.products.trade import ReferenceData, SimmScope, Trade
from xvalib.regulatory.simm.calibration import PRODUCT_CLASSES, SimmCalibration
from xvalib.snapshot.entities import RegulatoryTables

_PRODUCT_CLASSES = {"rates": "RatesFX", "fx": "RatesFX", "credit": "Credit", "equity": "Equity"}
_TERM_LABELS = {1.5: "Libor1m", 4.5: "Libor3m", 9.0: "Libor6m", np.inf: "Libor12m"}  # up to so many months
_NEEDED_BY = "im_model = simm"
NO_BONDS = f"{_NEEDED_BY} has no credit delta for a bond with an issuer. Put it in another netting set"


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
    product_classes: dict[str, int]  # by trade of the book, but for a bond with an issuer: places in PRODUCT_CLASSES
    shares: dict[str, Floats]  # by trade that is not wholly in scope: the multiple of each of its flows that counts
    curves: dict[str, SubCurve]
    buckets: dict[str, str]  # by equity and reference name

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
    bonds = {name: each for name in sorted(live) for each in rows[name] if each.issuers}
    for name in sorted(bonds.keys() & set(covered.ids)):
        diagnostics.fail(_origin(bonds[name]), "underlying", NO_BONDS)
    # A package of several classes takes the last: equity before credit, and credit before rates and FX.
    classes = {
        name: max(PRODUCT_CLASSES.index(_PRODUCT_CLASSES[each.asset_class]) for each in rows[name])
        for name in book.ids
        if name not in bonds
    }
    partial = {name: rows[name] for name in book.ids if name in live and set(_scopes(rows[name])) != {"whole"}}
    needed, buckets = covered.currencies_and_prices() | covered.credit_names, {}
    equities = book.currencies_and_prices() & data.equities.values.keys()
    for names, known in ((equities, calibration.equity), (book.credit_names, calibration.credit_qualifying)):
        for name in sorted(names):
            if bucket := _bucket(name, known.buckets, tables, diagnostics if name in needed else Diagnostics()):
                buckets[name] = bucket
    curves = {*sources.discounting.values(), *(name for name in book.names if name in data.curves.values)}
    labels = {name: _sub_curve(name, data.indices) for name in sorted(curves)}
    return SimmInputs(calibration, usd, classes, _shares(partial, book, data), labels, buckets)


def _origin(trade: Trade) -> Origin:
    return trade.origin or Origin(f'trade "{trade.id}"', None, trade.id)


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


def _scopes(rows: list[Trade]) -> list[SimmScope]:
    """Return the scope of each row of one trade. Legs in several currencies are a cross-currency swap."""
    crossed = len({each.legs[0].currency for each in rows if isinstance(each, SingleLeg)}) > 1
    return ["coupons" if crossed and isinstance(each, SingleLeg) else each.simm_scope for each in rows]


def _coupons(part: Part) -> Part:
    if isinstance(part, ResettingLeg):
        return part._replace(leg=part.leg._replace(exchange="none"))
    return part._replace(exchange="none") if isinstance(part, Leg) else part


def _shares(trades: dict[str, list[Trade]], book: Book, data: ReferenceData) -> dict[str, Floats]:
    """Return the multiples of the flows of these trades of the book that add up to what is in scope."""
    resolved, unheard = [], Diagnostics()  # they have been checked
    for name, rows in trades.items():
        for trade, scope in zip(rows, _scopes(rows), strict=True):
            row = RowCheck(_origin(trade), unheard)
            parts = [] if scope == "none" else trade.resolve(data, row)
            resolved.append(ResolvedTrade(name, 0, [*map(_coupons, parts)] if scope == "coupons" else parts, row))
            if premium := trade.unpaid_premium(data, row):
                resolved.append(ResolvedTrade(name, 0, [premium], row))
    if not resolved:
        return {}
    whole, covered = book.select(np.array([name in trades for name in book.ids])), assemble_book(resolved, data)
    # Flows that differ only in their amounts are worth the same for a unit, so the largest carries all that counts.
    keys = np.vstack([_flow_keys(each, book.names) for each in (whole, covered)])
    amounts, kinds = whole.flows.amount, np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    own, counted = kinds[: len(amounts)], np.bincount(kinds[len(amounts) :], covered.flows.amount, len(kinds))
    order = np.lexsort((-np.abs(amounts), own))
    largest, shares = order[(np.diff(own[order], prepend=-1) > 0) & (amounts[order] != 0)], np.zeros(len(amounts))
    shares[largest] = counted[own[largest]] / amounts[largest]
    return dict(zip(whole.ids, np.split(shares, whole.flows.trade.searchsorted(range(1, len(trades)))), strict=True))


def _flow_keys(book: Book, names: tuple[str, ...]) -> Ints:
    """Return each flow's columns but its amount, with its names numbered as in `names`."""
    numbers, named = np.array([*map(names.index, book.names), -1]), ("currency", "reference", "unit")
    columns = {name: column for name, column in vars(book.flows).items() if name != "amount"}
    return np.column_stack([numbers[column] if name in named else column for name, column in columns.items()])
