"""The best proposals of a search, priced by the tree."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.errors import InputError, Problem
from xvalib.layers.engine.engine import Engine
from xvalib.layers.evaluation.cubes import ProgressOf
from xvalib.market.curves import Market
from xvalib.products.agreements import NettingSet
from xvalib.settings import Settings, Sources
from xvalib.snapshot.inputs import Inputs
from xvalib.studies.compression.candidates import Candidates
from xvalib.studies.compression.space import Proposal
from xvalib.studies.compression.tables import trade_rows
from xvalib.studies.whatif import tables
from xvalib.studies.whatif.cases import BANK_METRICS, WhatIfCase, changed_case
from xvalib.studies.whatif.change import Change
from xvalib.studies.whatif.reading import read_change


class Priced(NamedTuple):
    leg: WhatIfCase
    rows: pa.Table  # of the changes

    def saving(self, objective: str) -> tuple[float, float | None]:
        """The bank's, and its standard error."""
        row = next(row for row in self.rows.to_pylist() if (row["scope"], row["metric"]) == ("bank", objective))
        return 0.0 - row["value"], row["std_error"]


def objective_metrics(settings: Settings, netting_set: NettingSet) -> list[str]:
    """Those that the objective adds up. Raises InputError if no trade can move it."""
    objective, bank = settings.compression.objective, settings.bank
    parts = tables.price_parts(settings.metrics) if objective == "ftp" else [objective]
    obstacles = {
        f"needs {objective} among the metrics": objective not in (*settings.metrics, "ftp"),
        "needs cva, mva, fva or kva among the metrics": not parts,
        f"{netting_set.name} posts no initial margin": objective == "mva" and netting_set.im not in ("post", "both"),
        "bank.im_funding_spread is 0": objective == "mva" and not bank.im_funding_spread,
        "bank.funding_spread is 0": objective == "fva" and not bank.funding_spread,
    }
    if causes := [cause for cause, applies in obstacles.items() if applies]:
        cause = f"{objective} cannot be lowered: {causes[0].replace('needs', 'it needs', 1)}"
        raise InputError([Problem(settings.sources.run_name, None, "compression.objective", cause)])
    return parts


def distinct(ranked: Sequence[Proposal], count: int) -> list[Proposal]:
    """The first of those that differ in more than their notionals, and are better than no trade."""
    found = dict[object, Proposal]()
    for proposal in ranked:
        if not proposal or len(found) == count:
            break
        found.setdefault(tuple((number, steps > 0) for number, steps in proposal), proposal)
    return list(found.values())


class FinalistPricer:
    """The proposals' trades are read as `xva whatif` would read them. `market` has every candidate's curves."""

    def __init__(
        self, proposals: Sequence[Proposal], candidates: Candidates, sources: Sources, book: Inputs, market: Market
    ) -> None:
        self.rows = trade_rows(proposals, candidates, book.netting_sets[candidates.place].name, set(book.book.ids))
        added = tuple(row for rows in self.rows for row in rows)
        self._book = read_change(sources, book, Change(added)).inputs.book if added else book.book
        self._added, self._market = np.isin(self._book.ids, [str(row["id"]) for row in added]), market
        self.touched = np.array([candidates.place])

    def own(self, number: int) -> np.ndarray:
        return np.isin(self._book.ids, [str(row["id"]) for row in self.rows[number]])

    def values(self, number: int, engine: Engine) -> dict[str, float]:
        """Today's, of its trades."""
        book = self._book.select(self.own(number))
        tree = engine.analytic_tree.with_inputs(replace(engine.analytic_tree.inputs, book=book, market=self._market))
        return dict(zip(book.ids, tree.analytic.npv().tolist(), strict=True))

    def price(
        self, number: int, engine: Engine, known: WhatIfCase, metrics: Collection[str], progress_of: ProgressOf
    ) -> Priced:
        stored = engine.analytic_tree.inputs
        inputs = replace(stored, book=self._book.select(~self._added | self.own(number)), market=self._market)
        known = known if set(BANK_METRICS) & set(metrics) else replace(known, reserves=None)
        leg = changed_case(engine, known, inputs, metrics, progress_of)
        changes = tables.differences(known.figures, leg.figures)
        scheme = engine.outer().scheme
        return Priced(leg, tables.change_rows(changes, metrics, stored.netting_sets, self.touched, scheme))
