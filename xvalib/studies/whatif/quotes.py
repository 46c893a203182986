"""Quick quotes: a what-if of linear trades on a book in memory, for the metrics that belong to netting sets."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from xvalib.arrays import Bools, Floats
from xvalib.errors import Diagnostics
from xvalib.estimators.tails import upper_quantile
from xvalib.layers.cva.weights import FLOWS
from xvalib.layers.engine.engine import Engine
from xvalib.layers.evaluation.figures import Batches, Evaluation
from xvalib.pricing.linear.cash_flows import joined, lognormal_flows
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.products.book import Book
from xvalib.products.trade import Trade
from xvalib.settings import Settings
from xvalib.simulation.cuts import jump_days
from xvalib.snapshot.book_checks import note_curves
from xvalib.snapshot.credit_limits import PfeProfile
from xvalib.snapshot.model import swap_ends
from xvalib.snapshot.resolve import resolve_trades
from xvalib.snapshot.snapshot import Snapshot
from xvalib.snapshot.trade_terms import trade_terms
from xvalib.store.results import StageResults
from xvalib.studies.whatif import tables
from xvalib.studies.whatif.break_even import Deal
from xvalib.studies.whatif.cases import has_joint_defaults
from xvalib.studies.whatif.change import places_of
from xvalib.studies.whatif.combined import CombinedBook
from xvalib.studies.whatif.edit import Change, edit_of, request_problems
from xvalib.studies.whatif.loaded_sets import LoadedPaths
from xvalib.studies.whatif.quoted_set import cost_changes, exposures
from xvalib.studies.whatif.study import pfe_profiles, quotes_of, values_table
from xvalib.studies.whatif.transfer_price import Figures, parts_table, price_parts
from xvalib.studies.whatif.unit_plans import is_linear

_LARGEST = 1e90  # of a flow's value, so that the third moment of a gain is finite
_BySet = dict[int, LognormalFlows]  # the flows that come to each set; those that leave it count negatively


class QuickQuotes:
    """The quotes of a book whose values and margins are by formula. Only one with limits asks for `own_figures`."""

    def __init__(self, engine: Engine, snapshot: Snapshot, own_figures: Callable[[], Evaluation]) -> None:
        self._inputs = inputs = engine.analytic_tree.inputs
        self._paths, self._snapshot, self._data = LoadedPaths(engine), snapshot, snapshot.reference_data()
        self._market, self._pfe_level = replace(inputs.market, curves=self._data.curves.values), engine.pfe_confidence
        self._pfe = pfe_profiles(own_figures(), inputs) if inputs.limits else {}
        self._swap_ends = {name: swap_ends(snapshot.sources, inputs.book)(name) for name in inputs.calibration.matrices}
        self._named, self._of_set = defaultdict[str, list[Trade]](list), defaultdict[str, list[Trade]](list)
        for trade in snapshot.trades:
            self._of_set[trade.netting_set].append(trade)
            for name in {trade.id, trade.book_id}:
                self._named[name].append(trade)

    def quote(self, change: Change, settings: Settings, diagnostics: Diagnostics) -> StageResults | None:
        """Return a what-if's tables; None if they need the tree, or if anything is wrong, which the tree reports."""
        metrics, notices = tables.priced_metrics(settings, self._inputs)
        if not FLOWS.keys() >= {*metrics} or (combined := self._combine(change, diagnostics)) is None:
            return None
        sets, scheme, parts = self._inputs.netting_sets, self._paths.scheme, price_parts(settings, metrics)
        places: tuple[int | None, ...] = combined.places or (None,)
        if not all(self._serves(combined, place) for place in places):
            return None
        note_curves(combined.inputs.book, self._market, self._data.curves.names, self._data, diagnostics)
        flows = {place: self._by_set(combined.placed(place), combined.removed) for place in places}
        changes, found, best = {n: self._changes(flows[n], metrics) for n in places}, dict[str, pa.Table](), None
        rows = {n: tables.change_rows(changes[n], metrics, sets, combined.touched(n), scheme, parts) for n in places}
        if combined.places:
            best, found["ranking"] = tables.ranked({place: rows[place] for place in combined.places}, sets)
        found["xva"], found["npv"] = rows[best], values_table(combined, best, sets, self._values)
        found["ftp"] = parts_table(changes[best], parts, scheme)
        every = [sets[n] for place in places for n in combined.touched(place)]
        notices += tables.price_notices(metrics, self._paths.bank, every, settings.transfer_price)
        if limits := self._inputs.limits:
            after = dict(self._pfe_with(flows[best]))
            found["limits"], remarks = tables.limit_rows(
                limits, self._inputs.as_of, self._pfe, self._pfe | after, after
            )
            notices += remarks
        found["quote"], remarks = quotes_of(
            combined, self._deal(combined, best, changes[best], settings), parts, scheme
        )
        return StageResults(found, [*diagnostics.notices, *notices, *remarks])

    def _combine(self, change: Change, diagnostics: Diagnostics) -> CombinedBook | None:
        """Return the change in a book of just the trades that it names, if those are linear and without fault."""
        names = *change.remove, *change.novate, *(name for each in change.trades for name in (each.id, each.book_id))
        named = {each.id: each for name in names for each in self._named.get(name, ())}
        snapshot = replace(self._snapshot, trades=tuple(named.values()))
        if change.agreements or diagnostics.problems or any(request_problems(snapshot, change, False)):
            return None
        edit = edit_of(snapshot, change, diagnostics)
        book = resolve_trades(
            trades := (*named.values(), *edit.added, *edit.novated), snapshot.agreements, self._data, diagnostics
        )
        if diagnostics.problems or not is_linear(book) or not self._has_paths_for(book):
            return None
        inputs = replace(
            self._inputs, book=book, market=self._market, terms=trade_terms(trades, self._data, self._market)
        )
        removed, movable = (
            np.isin(book.ids, [*change.remove, *change.novate]),
            np.isin(book.ids, [each.book_id for each in edit.added]),
        )
        return CombinedBook(
            inputs, edit, ~removed, removed, movable, places_of(change.against, inputs.netting_sets), {}
        )

    def _has_paths_for(self, book: Book) -> bool:
        """Return whether the book's own dates, factors and calibration serve these trades too."""
        last, grid, integration = book.last_days(), self._inputs.grid, self._paths.tree.timeline.integration
        if len(grid) < 2 or not {book.names[n] for n in np.unique(book.flows.currency)} <= self._market.fx.keys():
            return False
        ends, held = swap_ends(self._snapshot.sources, book), self._inputs.book.names
        for currency, end in self._swap_ends.items():  # where a matrix of swaptions is read, up to the last payment
            new, old = currency in book.names, currency in held
            if (new and not old) or (new == old and ends(currency) > end):
                return False
        first, horizon = (0, integration.horizon) if integration else (grid[1], grid[-1])
        return bool(first < last.min() and last.max() <= horizon)

    def _serves(self, combined: CombinedBook, place: int | None) -> bool:
        """Return whether the touched sets' values add up, and keep their last payments' days and their steps' cuts."""
        book, tree, last = combined.placed(place), self._paths.tree, combined.inputs.book.last_days()
        for n in combined.touched(place).tolist():
            if not self._inputs.netting_sets[n].netting_enforceable or has_joint_defaults(tree, n):
                return False
            if self._inputs.netting_sets[n].im_rule:  # a quote adds deltas and gammas, which no rule reads
                return False
            comes, leaves = (each & (book.netting_set == n) for each in (combined.added, combined.removed))
            if leaves.any():  # where nothing is left, a subtraction would leave its rounding
                own = self._paths.set(n).tree.inputs.book
                staying = ~np.isin(own.ids, [book.ids[k] for k in np.flatnonzero(leaves)])[own.flows.trade]
                if np.append(own.flows.payment[staying], last[comes]).max(initial=0) < last[leaves].max():
                    return False
            if tree.timeline.integration and comes.any() and not self._keeps_cuts(combined, book.select(comes), n):
                return False
        return True

    def _keeps_cuts(self, combined: CombinedBook, coming: Book, place: int) -> bool:
        """Return whether continuous time cuts a set's steps on the same days with some more trades in it."""
        name, integration = self._inputs.netting_sets[place].name, self._paths.tree.timeline.integration
        assert integration is not None
        if name not in integration.cuts and not jump_days(replace(combined.inputs, book=coming)):
            return True
        ids, edit = set(coming.ids), combined.edit
        new = [replace(each, netting_set=name) for each in (*edit.added, *edit.novated) if each.book_id in ids]
        books = (
            self._paths.set(place).tree.inputs,
            replace(combined.inputs, book=self._book([*self._of_set[name], *new])),
        )
        before, after = (jump_days(each).get(name, np.zeros(0)) for each in books)
        return np.array_equal(before, after)

    def _book(self, trades: Sequence[Trade]) -> Book:
        book = resolve_trades(trades, self._snapshot.agreements, self._data, diagnostics := Diagnostics())
        diagnostics.raise_problems()
        return book

    def _flows(self, book: Book) -> LognormalFlows:
        flows = lognormal_flows(book, self._market, self._paths.tree.model)
        if not (np.abs(flows.value) < _LARGEST).all():
            raise FloatingPointError("the value of a new trade is not finite")
        return flows

    def _values(self, book: Book) -> Floats:
        flows = self._flows(book)
        return np.bincount(flows.trade, flows.value, len(book.ids)).astype(float)

    def _by_set(self, book: Book, leaves: Bools) -> _BySet:
        flows = self._flows(book)
        flows.value[leaves[flows.trade]] *= -1
        return {n: flows.take(book.netting_set[flows.trade] == n) for n in np.unique(book.netting_set).tolist()}

    def _changes(self, flows: _BySet, metrics: Sequence[str]) -> Figures:
        sizes = self._paths.scheme.sizes
        sums = np.zeros((len(metrics), len(self._inputs.netting_sets), len(sizes)))
        for place, own in flows.items():
            sums[:, place] = cost_changes(self._paths.set(place), own, self._market, metrics)
        return {metric: Batches(each, sizes) for metric, each in zip(metrics, sums, strict=True)}

    def _pfe_with(self, flows: _BySet) -> Iterator[tuple[str, PfeProfile]]:
        """Yield the counterparties that these flows come to, each with its PFE over all its netting sets."""
        sets = self._inputs.netting_sets
        for name in {sets[n].counterparty for n in flows}:
            own = (n for n, each in enumerate(sets) if each.counterparty == name)
            total = sum(exposures(self._paths.set(n), flows.get(n), self._market) for n in own)
            yield name, self._pfe[name]._replace(values=upper_quantile(np.asarray(total), self._pfe_level).values)

    def _deal(self, combined: CombinedBook, place: int | None, changes: Figures, settings: Settings) -> Deal:
        added, sets, parts = combined.edit.added, self._inputs.netting_sets, price_parts(settings, changes)
        if place is not None:
            added = tuple(replace(each, netting_set=sets[place].name) for each in added)
        book = combined.inputs.book
        others = (
            self._by_set(book.select(~combined.movable), combined.removed[~combined.movable])
            if not combined.movable.all()
            else {}
        )

        def values(trades: Sequence[Trade]) -> dict[str, float]:
            book = self._book(trades)
            return dict(zip(book.ids, self._values(book).tolist(), strict=True))

        def changes_with(trades: Sequence[Trade]) -> Figures:
            book = self._book(trades)
            flows = self._by_set(book, np.zeros(len(book.ids), bool))
            return self._changes(
                others | {n: joined(others[n], own) if n in others else own for n, own in flows.items()}, parts
            )

        return Deal(added, values, changes_with if settings.break_even else None, changes)
