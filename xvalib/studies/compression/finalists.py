"""The best proposals of a search, priced by the tree."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Bools
from xvalib.errors import InputError, Problem
from xvalib.layers.engine.engine import Engine
from xvalib.layers.evaluation.cubes import ProgressOf
from xvalib.layers.evaluation.figures import Evaluation
from xvalib.market.curves import Market
from xvalib.metrics import RESERVES, reaches
from xvalib.products.agreements import NettingSet
from xvalib.settings import Settings
from xvalib.snapshot.snapshot import Snapshot
from xvalib.studies.compression.candidates import Candidates
from xvalib.studies.compression.search import Proposal
from xvalib.studies.whatif import tables
from xvalib.studies.whatif.cases import changed_case
from xvalib.studies.whatif.transfer_price import price_parts


class Priced(NamedTuple):
    case: Evaluation
    rows: pa.Table  # of the changes

    def saving(self, objective: str) -> tuple[float, float | None]:
        """Return the bank's saving, and its standard error."""
        row = next(row for row in self.rows.to_pylist() if (row["scope"], row["metric"]) == ("bank", objective))
        return 0.0 - row["value"], row["std_error"]


def objective_metrics(settings: Settings, netting_set: NettingSet) -> list[str]:
    """Return the metrics that the objective adds up. Raises InputError if no trade can move it."""
    objective, bank = settings.compression.objective, settings.bank
    charged = price_parts(settings, settings.metrics)  # which the winner's ftp needs, whatever the objective
    parts = charged if objective == "ftp" else [objective]
    unknown = ", ".join(name for name in parts if name not in (*RESERVES, "kva"))
    obstacles = {
        f"needs {objective} among the metrics": objective not in (*settings.metrics, "ftp"),
        "needs cva, mva, fva or kva among the metrics": not parts,
        f"whatif.ftp lists {unknown}, which the search has no proxy for": bool(unknown),
        f"{netting_set.name} posts no initial margin": objective == "mva" and netting_set.im not in ("post", "both"),
        f"the netting of {netting_set.name} is not enforceable, so a new trade only adds to its CVA. Use fva": (
            not netting_set.netting_enforceable and bool({"cva", "kva"} & set(parts))
        ),
        f"the im_model of {netting_set.name} is {netting_set.im_rule}, which the search has no proxy for": bool(
            netting_set.im_rule
        ),
        "bank.im_funding_spread is 0": objective == "mva" and not bank.im_funding_spread,
        "bank.funding_spread is 0": objective == "fva" and not bank.funding_spread,
    }
    if causes := [cause for cause, applies in obstacles.items() if applies]:
        cause = f"{objective} cannot be lowered: {causes[0].replace('needs', 'it needs', 1)}"
        raise InputError([Problem(settings.sources.run_name, None, "compression.objective", cause)])
    return parts


def distinct(ranked: Sequence[Proposal], most: int) -> list[Proposal]:
    """Return the first proposals that differ in more than their notionals, and are better than no trade."""
    found = dict[object, Proposal]()
    for proposal in ranked:
        if not proposal or len(found) == most:
            break
        found.setdefault(tuple((number, steps > 0) for number, steps in proposal), proposal)
    return list(found.values())


class FinalistPricer:
    """Prices proposals through the tree, as a what-if would. `market` has every candidate's curves."""

    def __init__(
        self, engine: Engine, proposals: Sequence[Proposal], candidates: Candidates, snapshot: Snapshot, market: Market
    ) -> None:
        self._engine, self._market, stored = engine, market, engine.analytic_tree.inputs
        self.touched, name = np.array([candidates.place]), stored.netting_sets[candidates.place].name
        ids = (each for n in count(1) if (each := f"COMPRESS-{n}") not in stored.book.ids)
        self._trades = [[(candidates.trades[n], next(ids), steps) for n, steps in each] for each in proposals]
        self.rows = [[each.row(own, name, steps) for each, own, steps in trades] for trades in self._trades]
        added = [each.trade(own, name, steps) for trades in self._trades for each, own, steps in trades]
        resolved = snapshot.add(added).resolve() if added else stored
        self._book, self._regulatory = resolved.book, resolved.regulatory
        self._added = np.isin(self._book.ids, [trade.id for trade in added])

    def _own(self, number: int) -> Bools:
        return np.isin(self._book.ids, [name for _, name, _ in self._trades[number]])

    def values(self, number: int) -> dict[str, float]:
        """Return today's value of each trade of a proposal."""
        book, tree = self._book.select(self._own(number)), self._engine.analytic_tree
        values = tree.with_inputs(replace(tree.inputs, book=book, market=self._market)).analytic.npv()
        return dict(zip(book.ids, values.tolist(), strict=True))

    def price(
        self, number: int, known: Evaluation, metrics: Collection[str], parts: Sequence[str], progress_of: ProgressOf
    ) -> Priced:
        """Return a proposal's changes in the `metrics`, with a transfer price of those `parts`."""
        engine, stored = self._engine, self._engine.analytic_tree.inputs
        book = self._book.select(~self._added | self._own(number))
        inputs = replace(stored, book=book, market=self._market, regulatory=self._regulatory)
        known = known if reaches(metrics, "fva") else replace(known, reserves=None)
        case = changed_case(engine, known, inputs, metrics, progress_of)
        changes, scheme = tables.differences(known.figures, case.figures), engine.outer().scheme
        return Priced(case, tables.change_rows(changes, metrics, stored.netting_sets, self.touched, scheme, parts))
