"""A book's figures under each scenario, by the cheapest way that gives those of a whole run."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.means import Batches
from xvalib.layers.cva.reweighed import Weighing, reweighed
from xvalib.layers.engine.engine import Engine
from xvalib.layers.engine.work import plan_work
from xvalib.layers.evaluation.cubes import ProgressOf
from xvalib.layers.evaluation.default_today import DefaultsToday
from xvalib.layers.evaluation.figures import evaluate, with_tree
from xvalib.layers.tree.tree import Tree
from xvalib.metrics import METRICS, REGULATORY_CAPITAL
from xvalib.models.timeline import Timeline
from xvalib.settings import Settings
from xvalib.snapshot.shifts.scenario import Scenario, Shifted, without
from xvalib.store.keys import fingerprint
from xvalib.studies.stress.cases import Case, StressedBook

OF_BANK = ("ec", *REGULATORY_CAPITAL[1:])  # which have one row

_MOST_WEIGHINGS = 64  # in one pass
_WEIGHING_ARRAYS = 8  # of netting sets by dates, that each holds
_UNWEIGHED = ("colva",)  # which no credit curve or funding spread moves


@dataclass(frozen=True)
class Outcome:
    """Rows are the netting sets of the unstressed book. One that a default has ended holds zeros."""

    figures: dict[str, Batches]
    npv: Floats
    losses: dict[str, Floats] = field(default_factory=dict)  # on a default today, by their metrics


class StressTest:
    """Scenarios on the random numbers of one engine, which has the book's own cubes."""

    def __init__(
        self, engine: Engine, book: StressedBook, settings: Settings, metrics: Sequence[str], progress_of: ProgressOf
    ) -> None:
        self._engine, self._book, self._settings = replace(engine, to_tolerance=True), book, settings
        self._metrics, self._progress_of, self._tree = metrics, progress_of, engine.analytic_tree
        self._rows = {terms.name: n for n, terms in enumerate(book.inputs.netting_sets)}
        self._by_formula = engine.layers.mtm.by_formula and engine.layers.im.by_formula

    def base(self) -> Outcome:
        """Return the figures of the book as it is."""
        return self._evaluated(self._engine, "book")

    def outcomes(self, scenarios: Sequence[Scenario], base: Outcome) -> Iterator[tuple[Scenario, Outcome]]:
        """Yield each scenario's figures, in any order. Raises InputError, which names the scenario.

        Those that leave the values as they are share passes over the exposures.
        """
        waiting: list[tuple[Scenario, Case]] = []
        for scenario in sorted(scenarios, key=lambda each: each.moves_market):
            if waiting and (scenario.moves_market or len(waiting) == self._most_weighings()):
                yield from self._reweighed(waiting, base)
                waiting = []
            with scenario.blamed():
                case = self._book.case(scenario, moved := self._book.shifted(scenario))
                if not moved.defaulted and self._can_reweigh(case):
                    waiting.append((scenario, case))
                    continue
                outcome = self._after_default(case, moved, base) if moved.defaulted else self._whole(case)
            yield scenario, outcome
        yield from self._reweighed(waiting, base)

    def _most_weighings(self) -> int:
        each = 8 * _WEIGHING_ARRAYS * len(self._rows) * len(self._tree.timeline.days)
        return max(min(self._engine.resources.plan_bytes // max(each, 1), _MOST_WEIGHINGS), 1)

    def _can_reweigh(self, case: Case) -> bool:
        tree, by_set = self._tree, all(METRICS[name].per_netting_set for name in self._metrics)
        if case.revalued is None:
            return False
        if case.inputs.dynamics is not tree.inputs.dynamics:  # fits read the CIR factors, and CDS their defaults
            on_grid = self._by_formula and not tree.timeline.integration
            return by_set and on_grid and not (len(case.revalued) or tree.credit_sets)
        if len(case.revalued):  # on their own, those sets would have other fits, inner paths and direct draws
            apart = self._by_formula and self._tree.scheme.sampler != "direct"
            return by_set and apart and len(case.revalued) < len(self._rows)
        return by_set and self._engine.layers.im.method != "multilevel"

    def _reweighed(self, cases: Sequence[tuple[Scenario, Case]], base: Outcome) -> Iterator[tuple[Scenario, Outcome]]:
        if not cases:
            return
        outer, metrics = self._engine.outer(), [name for name in self._metrics if name not in _UNWEIGHED]
        weighings = [Weighing(outer.tree.with_credit(case.inputs), case.bank) for _, case in cases]
        found = reweighed(outer, weighings, metrics, self._progress_of("credit and funding"))
        for (scenario, case), sums in zip(cases, found, strict=True):
            figures = {name: Batches(own, outer.scheme.sizes) for name, own in zip(metrics, sums, strict=True)}
            outcome = Outcome(base.figures | figures, base.npv)
            if case.revalued is not None and len(case.revalued):
                with scenario.blamed():
                    outcome = self._with_sets(outcome, case, case.revalued)
            yield scenario, outcome

    def _with_sets(self, outcome: Outcome, case: Case, sets: Ints) -> Outcome:
        """Return the outcome with some netting sets valued again."""
        engine, tree = replace(self._engine, bank=case.bank), self._own_tree(case, sets)
        with with_tree(engine, tree, same_paths=True, same_values=False) as engine:
            own, held = self._evaluated(engine, "CDS and bonds"), np.isin(np.arange(len(self._rows)), sets)
        figures = {
            name: Batches(np.where(held[:, None], own.figures[name].sums, sums), sizes)
            for name, (sums, sizes) in outcome.figures.items()
        }
        return Outcome(figures, np.where(held, own.npv, outcome.npv))

    def _whole(self, case: Case) -> Outcome:
        with self._with_cubes(case) as engine:
            return self._evaluated(engine, "scenario")

    def _after_default(self, case: Case, moved: Shifted, base: Outcome) -> Outcome:
        with self._with_cubes(case) as engine:
            loss = DefaultsToday(engine, moved.snapshot).of(moved.defaulted)
        losses = {}
        for metric, by_set in (("default_loss", loss.closeouts), ("issuer_loss", loss.jumps)):
            if by_set:
                losses[metric] = np.full(len(self._rows), np.nan)  # in a set that has none
                losses[metric][list(by_set)] = list(by_set.values())
        if (rest := without(moved.snapshot, moved.defaulted)).agreements.values:
            return replace(self._whole(Case(rest.resolve(), moved.bank)), losses=losses)
        nothing = {name: Batches(0 * sums, sizes) for name, (sums, sizes) in base.figures.items()}
        return Outcome(nothing, 0 * base.npv, losses)

    def _with_cubes(self, case: Case) -> AbstractContextManager[Engine]:
        engine, old, inputs = replace(self._engine, bank=case.bank), self._tree, case.inputs
        same_paths = inputs.dynamics is old.inputs.dynamics
        # A fit to values or margins reads the credit factors too.
        if case.revalued is not None and not len(case.revalued) and (same_paths or self._by_formula):
            return with_tree(engine, old.with_credit(inputs), same_paths=same_paths, same_values=True)
        tree, layers = self._own_tree(case), plan_work(self._settings, inputs).layers
        same_paths = fingerprint(inputs.dynamics, tree.timeline) == fingerprint(old.inputs.dynamics, old.timeline)
        return with_tree(replace(engine, layers=layers).recursing(), tree, same_paths=same_paths, same_values=False)

    def _own_tree(self, case: Case, sets: Ints | None = None) -> Tree:
        """Return the tree that a run of the case would have: it scales its own margin to today's actual amounts."""
        old, inputs = self._tree, case.inputs if sets is None else case.inputs.select_sets(sets)
        timeline: Timeline | None = None if sets is None else old.timeline
        tree = Tree(inputs, old.seed, old.backend, old.scheme, timeline)
        tree.plans.limit, tree.plans.folder = old.plans.limit // 2, old.plans.folder
        return tree

    def _evaluated(self, engine: Engine, label: str) -> Outcome:
        tree, count = engine.analytic_tree, len(self._rows)
        rows = np.array([self._rows[terms.name] for terms in tree.inputs.netting_sets], dtype=np.int64)
        found = evaluate(engine, self._metrics, lambda part: self._progress_of(f"{label}, {part}"), shares=True).figures
        figures = {}
        for name in self._metrics:
            figures[name] = sums, sizes = found[name]
            if name not in OF_BANK:
                figures[name] = Batches(np.zeros((count, len(sizes))), sizes)
                figures[name].sums[rows] = sums
        return Outcome(
            figures, np.bincount(rows[tree.inputs.book.netting_set], tree.analytic.npv(), count).astype(float)
        )
