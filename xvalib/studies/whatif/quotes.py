"""Quick quotes: the CVA and DVA of new swaps and FX forwards, in netting sets that net and have no initial margin."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pyarrow as pa

from xvalib.errors import Diagnostics
from xvalib.layers.engine.engine import Engine
from xvalib.layers.evaluation.figures import Batches
from xvalib.pricing.linear.cash_flows import LognormalFlows, lognormal_flows
from xvalib.products.book import Book
from xvalib.results import NPV_SCHEMA, PROFILES_SCHEMA, Results
from xvalib.snapshot.book_checks import note_curves
from xvalib.snapshot.resolve import resolve_trades
from xvalib.snapshot.snapshot import Snapshot
from xvalib.studies.whatif import tables
from xvalib.studies.whatif.cases import has_joint_defaults, is_additive
from xvalib.studies.whatif.change import Change, places_of
from xvalib.studies.whatif.in_memory import ONE_UNIT, InMemoryCube
from xvalib.studies.whatif.unit_plans import is_linear

_COSTS = ("cva", "dva")


class QuickQuotes:
    def __init__(self, engine: Engine, snapshot: Snapshot) -> None:
        self._inputs, self._bank, self._snapshot = engine.analytic_tree.inputs, engine.bank, snapshot
        sets, self._data, self._ids = self._inputs.netting_sets, snapshot.reference_data(), set(self._inputs.book.ids)
        self._market = replace(self._inputs.market, curves=self._data.curves.values)
        plain = [n for n, each in enumerate(sets) if each.im == "none" and each.netting_enforceable]
        tree = engine.analytic_tree
        if self._inputs.continuous:  # where calls under a minimum follow the set's volatility, which a trade changes
            plain = [n for n in plain if sets[n].initial_collateral is None]  # which ends on each path's own day
            plain = [n for n in plain if not (sets[n].mta_receive or sets[n].mta_post or has_joint_defaults(tree, n))]
        self._cube = InMemoryCube(engine.outer(), plain if is_additive(engine) else [], _COSTS)

    def quote(self, change: Change, metrics: Collection[str], diagnostics: Diagnostics) -> Results | None:
        """Return the changes; None if they need the tree, or if anything is wrong, which the tree then reports."""
        if change.remove or change.agreements or not set(metrics) <= {*_COSTS, "mva"}:
            return None
        sets = self._inputs.netting_sets
        if (book := self._read(change, diagnostics)) is None:
            return None
        placed = {n: np.full(len(book.ids), n) for n in places_of(change.against, sets)} or {-1: book.netting_set}
        touched = np.unique(list(placed.values()))
        if not self._cube.sets.keys() >= set(touched.tolist()):
            return None
        flows = lognormal_flows(book, self._market, self._cube.tree.model)
        rows = {place: self._rows(flows, by_trade, metrics) for place, by_trade in placed.items()}
        best, ranking = tables.ranked(rows, sets) if change.against else (-1, None)
        values = np.bincount(flows.trade, flows.value, len(book.ids))
        npv = pa.table([list(book.ids), [sets[n].name for n in placed[best]], values], schema=NPV_SCHEMA)
        notices = *diagnostics.notices, *tables.price_notices(metrics, self._bank, [sets[n] for n in touched])
        return Results(
            self._inputs.as_of, self._market.base_currency, rows[best], PROFILES_SCHEMA.empty_table(), npv, (), notices,
            None, tables={} if ranking is None else {"ranking": ranking},
        )  # fmt: skip

    def _read(self, change: Change, diagnostics: Diagnostics) -> Book | None:
        book = resolve_trades(change.placed_trades(self._snapshot), self._snapshot.agreements, self._data, diagnostics)
        last, grid = book.last_days(), self._inputs.grid
        if (
            diagnostics.problems
            or not book.ids
            or self._ids.intersection(book.ids)
            or not is_linear(book)
            or len(grid) < 2
        ):
            return None
        currencies = {book.names[n] for n in np.unique(book.flows.currency)}
        integration = self._cube.tree.timeline.integration
        first, horizon = (0, integration.horizon) if integration else (grid[1], grid[-1])
        if not (currencies <= self._market.fx.keys() and first < last.min() and last.max() <= horizon):
            return None
        note_curves(book, self._market, self._data.curves.names, self._data, diagnostics)
        return book

    def _rows(self, flows: LognormalFlows, by_trade: np.ndarray, metrics: Collection[str]) -> pa.Table:
        cube, sets, touched = self._cube, self._inputs.netting_sets, np.unique(by_trade)
        scheme = cube.scheme
        sizes = scheme.sizes
        sums = np.zeros((len(sets), len(_COSTS) + 1, len(sizes)))
        for place in touched.tolist():
            plan = cube.plan(place, flows.take(by_trade[flows.trade] == place), self._market)
            by_chunk = cube.cost_changes(place, cube.units([plan], place), ONE_UNIT)[0]
            scheme.add_to_batches(sums[place, : len(_COSTS)], by_chunk.T, 0)
        changes = {name: Batches(sums[:, n], sizes) for n, name in enumerate((*_COSTS, "mva"))}
        return tables.change_rows(changes, metrics, sets, touched, scheme)
