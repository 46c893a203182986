"""SA-CCR's add-ons at nodes: from positions to the cells of hedging sets, and from those to netting sets.

The rule's netting sets are the book's own, and then each trade of a set whose netting is not enforceable.
"""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.errors import Origin
from xvalib.kernels.regulatory import HedgingSets, add_hedging_sets
from xvalib.layers.tree.tree import Tree
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.pricing.positions import DeltaTerms, HeldPositions, Node, SumsPlan, Terms, joined
from xvalib.products.agreements import NettingSet
from xvalib.regulatory import saccr
from xvalib.simulation.block import Block
from xvalib.snapshot.entities import Entity
from xvalib.snapshot.positions import Positions
from xvalib.snapshot.regulatory import Regulatory


class AddOnPlan(NamedTuple):
    """The rows of `sums` are each netting set's notional times maturity and its notional, and then the live cells."""

    sums: SumsPlan
    hedging_sets: HedgingSets
    cells: Ints  # on the host: the numbers of those


class Cells(NamedTuple):
    """Each maturity bucket and entity of each hedging set, in the order of their add-ons."""

    add_on: Ints
    hedging_set: Ints  # numbered over all the add-ons
    bucket: Ints  # from the nearest; -1 outside rates
    position: Ints  # one of those in it
    loadings: Floats


def is_margined(terms: NettingSet) -> bool:
    """Return whether the counterparty posts variation margin above some threshold."""
    return terms.csa in ("bilateral", "receive") and terms.threshold_receive < np.inf


class AddOns:
    """Rows of add-ons: one for each of the rule's netting sets, and a second for each that is margined."""

    def __init__(self, tree: Tree) -> None:
        inputs, self._backend = tree.inputs, tree.backend
        assert inputs.regulatory.positions is not None
        columns, sets, book = inputs.regulatory.positions, inputs.netting_sets, inputs.book
        self.subclasses, self.kinds = _subclasses(columns, inputs.regulatory)
        self.columns = _with_commodity_sets(columns, inputs.regulatory)
        self.deltas = self._delta_terms(columns, inputs.regulatory)
        self.held = HeldPositions(tree.context, tree.analytic, self.deltas)
        self.alone = np.flatnonzero(
            ~np.array([each.netting_enforceable for each in sets], dtype=bool)[book.netting_set]
        )
        self.owners = np.append(np.arange(len(sets)), book.netting_set[self.alone])  # the book's set of each
        self.set_of = book.netting_set.astype(np.int64)  # by trade
        self.set_of[self.alone] = len(sets) + np.arange(len(self.alone))
        self.count = len(self.owners)
        self.margined = np.flatnonzero([is_margined(each) for each in sets])
        self.margined_row = np.full(self.count, -1)
        self.margined_row[self.margined] = self.count + np.arange(len(self.margined))
        self._mpor_days = np.array([sets[n].mpor_days for n in self.margined], dtype=np.int64)
        self.has_duration = columns.of_class("rates") | columns.of_class("credit")
        live = np.flatnonzero(self.held.last > np.maximum(self.held.first, 0))
        principal = live[columns.is_principal[live]]
        self._principal = self.held.terms(principal, 2 * self.set_of[self.held.trades[principal]])
        self.terms, self.cells = self._in_cells(live[columns.sign[live] != 0], inputs.as_of)

    def _delta_terms(self, columns: Positions, regulatory: Regulatory) -> DeltaTerms:
        volatilities = np.array([saccr.subclass(name).volatility for name in self.subclasses])[self.kinds]
        shifts, rates = (
            np.array([regulatory.rate_shifts.get(name, 0.0) for name in columns.names]),
            columns.of_class("rates"),
        )
        return DeltaTerms(
            volatilities, rates * shifts[columns.hedging_set], np.where(rates, saccr.least_rate(), -np.inf)
        )

    def _in_cells(self, positions: Ints, as_of: date) -> tuple[Terms, Cells]:
        """Return a term for each position in each cell that it passes through, and the cells."""
        columns, rates = self.columns, self.columns.of_class("rates")[positions]
        own = self.held.terms(positions, self.set_of[self.held.trades[positions]], with_delta=True)
        parts, buckets, ageing = [own.take(~rates)], [np.full((~rates).sum(), -1)], own.take(rates)
        edges = [ageing.first, *saccr.bucket_changes(as_of, columns.end[ageing.position]), ageing.last]
        for n in range(saccr.BUCKETS):
            parts.append(
                ageing._replace(first=np.maximum(ageing.first, edges[n]), last=np.minimum(ageing.last, edges[n + 1]))
            )
            buckets.append(np.full(len(ageing.row), saccr.BUCKETS - 1 - n))
        terms, bucket = joined(parts), np.concatenate(buckets)
        kept = np.flatnonzero(terms.last > np.maximum(terms.first, 0))
        again = kept[self.margined_row[terms.row[kept]] >= 0]
        terms, bucket = terms.take(np.append(kept, again)), bucket[np.append(kept, again)]
        terms.row[len(kept) :] = self.margined_row[terms.row[len(kept) :]]
        at = terms.position
        ranks = np.argsort(np.argsort(columns.names))  # so that the order of sums does not depend on other sets' trades
        kind, group, entity = (ranks[each[at]] for each in (columns.asset_class, columns.hedging_set, columns.entity))
        keys = [terms.row, kind, group, columns.is_basis[at], bucket, entity]
        distinct, first, cell = np.unique(np.column_stack(keys), axis=0, return_index=True, return_inverse=True)
        hedging_set = np.cumsum(np.diff(distinct[:, :4], axis=0, prepend=distinct[:1, :4]).any(axis=1), dtype=np.int64)
        loadings = saccr.cell_loadings(
            self.subclasses, self.kinds[at[first]], bucket[first], columns.is_basis[at[first]]
        )
        return terms._replace(row=cell.ravel()), Cells(
            terms.row[first], hedging_set, bucket[first], at[first], loadings
        )

    @property
    def rows(self) -> int:
        return self.count + len(self.margined)

    @property
    def working_rows(self) -> int:
        return self.held.working_rows + len(self.cells.add_on) + 2 * self.count + self.rows + 4

    def durations(self, positions: Ints, days: Floats | float) -> Floats:
        """Return the supervisory durations of some positions on their days; 1 where there is none."""
        columns = self.held.columns
        years = ((dates[positions] - days) / DAYS_PER_YEAR for dates in (columns.start, columns.end))
        return np.where(self.has_duration[positions], saccr.supervisory_duration(*years), 1.0)

    def maturities(self, positions: Ints, days: Floats | float) -> Floats:
        return np.maximum(self.held.columns.maturity[positions] - days, 0.0) / DAYS_PER_YEAR

    def maturity_factors(self, terms: Terms, node: Node) -> Floats:
        """Return that of each of some `terms` on a node."""
        trades = np.bincount(self.set_of[self.held.last_days > node.first], minlength=self.count)[self.margined]
        margined = np.append(np.zeros(self.count), saccr.margined_factor(self._mpor_days, trades))
        add_on, plain = (
            self.cells.add_on[terms.row],
            saccr.maturity_factor(self.maturities(terms.position, _middles(terms))),
        )
        return np.where(add_on < self.count, plain, margined[add_on])

    def plan(self, node: Node) -> AddOnPlan:
        terms, principal, first = self.terms.on(node), self._principal.on(node), 2 * self.count
        weights = self.held.columns.sign[terms.position] * self.durations(terms.position, _middles(terms))
        is_live: Bools = np.bincount(terms.row, minlength=len(self.cells.add_on)) > 0
        parts = [
            terms._replace(
                row=first + is_live.cumsum()[terms.row] - 1, weight=weights * self.maturity_factors(terms, node)
            ),
            principal._replace(weight=self.maturities(principal.position, _middles(principal))),
            principal._replace(row=principal.row + 1),
        ]
        cells = np.flatnonzero(is_live)
        starts = np.flatnonzero(np.diff(self.cells.hedging_set[cells], prepend=-1))
        sets = HedgingSets(np.append(starts, len(cells)), self.cells.add_on[cells[starts]], self.cells.loadings[cells])
        return AddOnPlan(self.held.plan(node, joined(parts), first + len(cells)), self._backend.put(sets), cells)

    def on_block(self, plan: AddOnPlan, block: Block) -> tuple[Floats, Floats]:
        """Return the plan's sums, and the add-ons, `[rows, paths]`."""
        backend, sums = self._backend, self.held.sums(plan.sums, block)
        add_ons, room = backend.zeros(self.rows, block.size), backend.zeros(4, block.size)
        if len(plan.cells):
            backend.launch(add_hedging_sets, block.size, plan.hedging_sets, sums[2 * self.count :], room, add_ons)
        return sums, add_ons


def _middles(terms: Terms) -> Floats:
    return (terms.first + terms.last - 1) / 2


def _subclasses(columns: Positions, regulatory: Regulatory) -> tuple[list[str], Ints]:
    """Return the names of some subclasses, and each position's place among them."""
    entities = regulatory.tables.entities.values if regulatory.tables else {}
    pairs, kinds = np.unique(columns.asset_class * len(columns.names) + columns.entity, return_inverse=True)
    found = []
    for asset_class, name in (
        (columns.names[each] for each in divmod(pair, len(columns.names))) for pair in pairs.tolist()
    ):
        entity = entities.get(name, Entity(Origin(name)))
        found.append(saccr.subclass_name(asset_class, entity.rating, entity.is_index, entity.commodity_group))
    return found, kinds


def _with_commodity_sets(columns: Positions, regulatory: Regulatory) -> Positions:
    """Return the positions with each commodity in its hedging set, and with its type as its entity."""
    codes, commodities = {name: n for n, name in enumerate(columns.names)}, columns.of_class("commodity")
    hedging_sets, types = columns.hedging_set.copy(), columns.entity.copy()
    for name in columns.entities_of("commodity"):
        assert regulatory.tables is not None
        entity, own = regulatory.tables.entities.values[name], commodities & (columns.entity == codes[name])
        hedging_sets[own] = codes.setdefault(saccr.commodity_groups()[entity.commodity_group or ""], len(codes))
        types[own] = codes.setdefault(entity.commodity_type or name, len(codes))
    return replace(columns, names=tuple(codes), hedging_set=hedging_sets, entity=types)
