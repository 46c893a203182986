"""A compression on stored paths: the search by a proxy, the tree for its finalists, and the winner priced again."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.errors import InputError, Problem
from xvalib.layers.engine.engine import Engine
from xvalib.layers.evaluation.cubes import ProgressOf
from xvalib.layers.evaluation.figures import PROFILES, Evaluation
from xvalib.results import NPV_SCHEMA
from xvalib.settings import Settings
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.snapshot import Snapshot
from xvalib.store.results import StageResults
from xvalib.studies.compression.candidates import AtPar, Candidates, at_par
from xvalib.studies.compression.finalists import FinalistPricer, Priced, distinct, objective_metrics
from xvalib.studies.compression.proxy import Proxy
from xvalib.studies.compression.search import Archive, Generation, Proposal, Space, frontier, search
from xvalib.studies.whatif import tables
from xvalib.studies.whatif.transfer_price import price_parts

_SIGNIFICANT = 2.0  # standard errors
_NOISE = "On fresh paths the proposal saves less than two standard errors, so its saving may be noise."
_TEXT, _NUMBER, _WHOLE = pa.string(), pa.float64(), pa.int64()
_TRADES = pa.schema(
    [
        *((name, _TEXT) for name in ("id", "netting_set", "type", "direction", "currency")),
        *(("notional", _NUMBER), ("start", pa.date32()), ("maturity", pa.date32()), ("fixed_rate", _NUMBER)),
        *(("index", _TEXT), ("spread", _NUMBER), ("currency2", _TEXT), ("notional2", _NUMBER), ("index2", _TEXT)),
        *(("underlying", _TEXT), ("strike", _NUMBER)),
    ]
)
_ALWAYS = 10  # of those columns, the first so many
_SAVING = [("search_saving", _NUMBER), ("saving", _NUMBER), ("std_error", _NUMBER)]
_RISKS = [(name, _NUMBER) for name in ("dv01", "curve_risk", "fx_risk", "notional")]
FINALISTS = pa.schema(
    [("rank", _WHOLE), ("trades", _TEXT), *_RISKS, ("penalty", _NUMBER), ("tree_saving", _NUMBER), *_SAVING]
)
FRONTIER = pa.schema([("max_dv01", _NUMBER), ("trades", _TEXT), *_RISKS, *_SAVING])
CONVERGENCE = pa.schema([("evaluations", _WHOLE), ("best_fitness", _NUMBER), ("mean_fitness", _NUMBER)])


@dataclass(frozen=True)
class SearchResult:
    par: AtPar
    weights: dict[str, float]  # of the proxy
    finalists: list[Proposal]
    frontier: list[tuple[float, Proposal]]
    savings: dict[Proposal, float]  # of those, by the proxy
    history: list[Generation]


class Pricing(NamedTuple):
    """Proposals to price by the tree."""

    found: SearchResult
    proposals: list[Proposal]
    known: list[str]  # the metrics of the book's own figures
    in_full: bool = False  # whether the first gets all of those, and not just the objective's


@dataclass(frozen=True)
class CompressionStudy:
    engine: Engine  # with the cubes of the stored book
    settings: Settings
    snapshot: Snapshot
    candidates: Candidates
    combined: Inputs  # the book with every candidate
    base_case: Callable[[list[str]], Evaluation]  # the stored book's figures, for some metrics
    progress_of: ProgressOf
    spread: Callable[[Pricing, list[int]], Iterable[Priced]]  # `priced` of some proposals, here or on workers

    @property
    def _metrics(self) -> list[str]:
        return objective_metrics(self.settings, self.combined.netting_sets[self.candidates.place])

    def _pricer(self, found: SearchResult, proposals: list[Proposal]) -> FinalistPricer:
        return FinalistPricer(self.engine, proposals, found.par.candidates, self.snapshot, self.combined.market)

    def search(self) -> SearchResult:
        asked, par = self.settings.compression, at_par(self.candidates, self.combined, self.snapshot)
        weights = dict.fromkeys(self._metrics, 1.0)
        if weights.pop("kva", None):  # the proxy takes it to move with CVA
            figures = self.base_case(self._metrics).figures
            kva, cva = (float(figures[name].estimates().values.sum()) for name in ("kva", "cva"))
            weights["cva"] = weights.get("cva", 0.0) + (kva / cva if cva else 0.0)
        proxy, progress = Proxy(self.engine, par, self.combined.market, weights), self.progress_of("")
        planned = asked.evaluations * (4 + asked.frontier_points) // 4

        def evaluate(proposals: list[Proposal]) -> np.ndarray:
            progress(min(len(archive.changes), planned - 1), planned)
            return proxy.changes(proposals)

        space, archive, random = Space(par, asked), Archive(evaluate), np.random.default_rng(asked.seed)
        if not (history := search(space, archive, random)):
            cause = "the smallest notional of every trade that was tried breaks it, which leaves nothing to search"
            raise InputError([Problem(self.settings.sources.run_name, None, "compression.max_dv01", cause)])
        limited, best = frontier(space, archive, random), distinct(archive.ranked(space), asked.finalists)
        savings = {each: 0.0 - archive.changes[each] for each in (*best, *(each for _, each in limited))}
        return SearchResult(par, weights, best, limited, savings, history)

    def priced(self, asked: Pricing, numbers: Iterable[int]) -> Iterator[Priced]:
        """Yield the changes that some of the proposals make."""
        pricer, known = self._pricer(asked.found, asked.proposals), self.base_case(asked.known)
        for n in numbers:
            in_full = asked.known, price_parts(self.settings, asked.known)
            metrics, parts = in_full if asked.in_full and n == 0 else (self._metrics, self._metrics)
            yield pricer.price(n, known, metrics, parts, self.progress_of)

    def _all_priced(self, asked: Pricing) -> list[Priced]:
        self.base_case(asked.known)  # first, or all the workers but one would wait for it
        return list(self.spread(asked, list(range(len(asked.proposals)))))

    def tree_savings(self, found: SearchResult) -> dict[Proposal, float]:
        """Return what each finalist saves by the tree, in the base currency."""
        priced = self._all_priced(Pricing(found, found.finalists, self._metrics))
        savings = (each.saving(self.settings.compression.objective)[0] for each in priced)
        return dict(zip(found.finalists, savings, strict=True))

    def reprice(self, found: SearchResult, by_tree: dict[Proposal, float]) -> StageResults:
        """Return the tables of the compression. The finalists are ranked by `by_tree`, less their penalties."""
        asked, listed, book = self.settings.compression, found.par.candidates, self.engine.analytic_tree.inputs
        objective, space, terms = asked.objective, Space(found.par, asked), book.netting_sets[listed.place]
        order = sorted([(), *by_tree], key=lambda each: space.penalties([each])[0] - by_tree.get(each, 0.0))
        order = order if not order[0] else [each for each in order if each]
        (metrics, notices), pricer = tables.priced_metrics(self.settings, book), self._pricer(found, order[:1])
        priced, known = self._all_priced(Pricing(found, order, metrics, in_full=True)), self.base_case(metrics)
        measures = zip(order, priced, space.penalties(order), *space.risks(order), strict=True)
        rows = [
            (
                rank, in_words(each, listed), *risks, penalty, by_tree.get(each, 0.0),
                found.savings.get(each, 0.0), *own.saving(objective),
            )
            for rank, (each, own, penalty, *risks) in enumerate(measures, 1)
        ]  # fmt: skip
        (winner, changed), (saving, error) = priced[0], priced[0].saving(objective)
        notices += tables.price_notices(metrics, self.engine.bank, [terms], self.settings.transfer_price)
        if not order[0]:
            name = objective.upper()
            notices.append(f"No trade that was tried lowers {name} by more than its penalty: none is proposed.")
        elif saving <= _SIGNIFICANT * (error or 0.0):
            notices.append(_NOISE)
        if any(abs(steps) == asked.notional_steps for _, steps in order[0]):
            most = listed.step * asked.notional_steps
            notices.append(f"A proposed trade is at compression.max_notional, {most:,.0f}. A higher one may save more.")
        values = pricer.values(0) if order[0] else {}
        written = {
            "xva": changed,
            "npv": tables.table_of([(name, terms.name, value) for name, value in values.items()], NPV_SCHEMA),
            "levels": tables.level_rows(known.figures, winner.figures, metrics, book.netting_sets, pricer.touched),
            "exposure": tables.exposure_rows(book, PROFILES, known.exposure, winner.exposure, pricer.touched),
            "proposal": proposal_table(pricer.rows[0]),
            "finalists": tables.table_of(rows, FINALISTS),
            "frontier": self._frontier(found, space),
            "convergence": tables.table_of(found.history, CONVERGENCE),
        }
        return StageResults(written, notices)

    def _frontier(self, found: SearchResult, space: Space) -> pa.Table:
        """Return the best proposal under each DV01 limit, by the proxy. That of MVA is no mean, and has no error."""
        if not (proposals := [each for _, each in found.frontier]):
            return FRONTIER.empty_table()
        needed, risks = {number for each in proposals for number, _ in each}, np.transpose(space.risks(proposals))
        values, errors = Proxy(self.engine, found.par, self.combined.market, found.weights, needed).estimates(proposals)
        rows = [
            (
                limit, in_words(each, found.par.candidates), *risks[n], found.savings[each], 0.0 - values[n],
                None if self.settings.compression.objective == "mva" else errors[n],
            )
            for n, (limit, each) in enumerate(found.frontier)
        ]  # fmt: skip
        return tables.table_of(rows, FRONTIER)


def proposal_table(rows: Sequence[dict[str, object]]) -> pa.Table:
    used = [field for n, field in enumerate(_TRADES) if n < _ALWAYS or any(field.name in row for row in rows)]
    return pa.Table.from_pylist(list(rows), pa.schema(used))


def in_words(proposal: Proposal, candidates: Candidates) -> str:
    return "; ".join(candidates.trades[number].in_words(steps) for number, steps in proposal) or "none"
