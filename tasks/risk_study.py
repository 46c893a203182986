"""Chooses between the pathwise route and revaluation for each sensitivity, and gathers what they find."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from tasks.along_paths import along_paths, goes_along_paths
from tasks.revaluations import LONG, SHARED, Figures, Revaluations
from tasks.runtime.stage import Stage
from tasks.runtime.work import duration
from xvalib.arrays import Ints
from xvalib.estimators.means import Batches
from xvalib.layers.engine.engine import Engine
from xvalib.layers.evaluation.default_today import DefaultsToday
from xvalib.layers.evaluation.figures import WHOLE_KVA
from xvalib.metrics import METRICS
from xvalib.studies.risk.adjoints import PATHWISE_METRICS
from xvalib.studies.risk.bumps import PARALLEL, Bump, list_bumps
from xvalib.studies.risk.choices import JUMP_TO_DEFAULT, LOSS, NET_LOSS, RISKS, WHOLE_BOOK_RISKS, RiskChoices
from xvalib.studies.risk.defaults import Survivors, label_of, loss_rows
from xvalib.studies.risk.differences import Differences
from xvalib.studies.risk.hedges import hedges_table
from xvalib.studies.risk.moves import Difference, Pack, packed
from xvalib.studies.risk.table import Label, Sensitivity, sensitivity_table


class RiskStudy:
    """The sensitivities of some metrics, and their hedges."""

    def __init__(
        self, stage: Stage, engine: Engine, metrics: list[str], reads: tuple[object, ...], is_whole_book: bool
    ) -> None:
        choices, self._is_whole_book = stage.job.risk or RiskChoices(), is_whole_book
        self._stage, self._engine, self._choices, self._metrics = stage, engine, choices, metrics
        self._inputs = inputs = engine.analytic_tree.inputs
        self._revalued, self._sets = Revaluations(stage, engine, reads), np.arange(len(inputs.netting_sets))
        risks = [each for each in choices.wanted() if is_whole_book or each not in WHOLE_BOOK_RISKS]
        bumps, self.notices = list_bumps(inputs, risks, choices.factors)
        self._bumps = [bump for bump in bumps if bump.bucket == PARALLEL or choices.buckets != "parallel"]
        listed = Differences(inputs, choices.factors, lambda: self._revalued.snapshot)
        self._market = [bump for bump in self._bumps if not bump.is_credit]
        self._credit = [listed.of_credit_delta(bump) for bump in self._bumps if bump.is_credit]
        self._differences = [each for risk in risks for each in listed.of(risk)]
        self.notices += listed.notices
        chosen = [name for name in inputs.credit.counterparties if name in choices.factors or not choices.factors]
        self._defaulting = chosen * (JUMP_TO_DEFAULT in risks)
        # A netting set's figure of these depends on no other set, unlike its share of FVA or of capital.
        self._additive = [metric for metric in metrics if METRICS[metric].stage == "cva"]
        self._levels: Figures = {}  # of the metrics that are along the paths
        self.methods: list[str] = []
        if not (bumps or self._differences or self._defaulting):
            self.notices.append("The book has none of the risks that were asked for.")

    def tables(self) -> dict[str, pa.Table]:
        """Return `sensitivities`, and `hedges` if the whole book is at hand."""
        found = self._along_paths()
        if rest := [metric for metric in self._metrics if metric not in self._levels]:
            self.methods.append(f"{', '.join(rest)} by revaluation")
            found += self._ladders(rest)
        found += [*self._further(rest), *self._jumps_to_default(rest)]
        order = {metric: n for n, metric in enumerate([*self._metrics, LOSS, NET_LOSS])}
        labels = [*(each.label for each in self._bumps), *map(label_of, self._defaulting)]
        places = {label: n for n, label in enumerate(labels + [each.label for each in self._differences])}
        found = [each for each in found if each.metric in order]
        found.sort(key=lambda each: (order[each.metric], places[each.label]))
        with_errors, bumps = self._stage.scheme.sampler != "sobol", {each.label: each for each in self._bumps}
        ladders: dict[str, dict[Bump, Batches]] = {}
        for each in (each for each in found if each.label in bumps and each.gives_total):
            ladders.setdefault(each.metric, {})[bumps[each.label]] = each.change
        tables = {"sensitivities": sensitivity_table(self._inputs, found, with_errors)}
        if self._is_whole_book:
            tables["hedges"], notices = hedges_table(self._inputs, self._revalued.snapshot, ladders, with_errors)
            deltas, wanted = {each for each in RISKS if each.endswith("delta")}, self._choices.wanted()
            if tables["hedges"].num_rows and (self._choices.factors or not deltas.issubset(wanted)):
                notices.append("The hedges cancel only the deltas that were asked for, and may add to the others.")
            self.notices += notices
        return tables

    def _of_sets(self, metric: str, label: Label, change: Batches, reach: Ints | None = None) -> Sensitivity:
        """Return a change by netting set as a sensitivity. One that adds up over sets is nil beyond its `reach`."""
        if metric in SHARED:
            return Sensitivity(metric, label, change, self._sets, gives_total=metric != "kva")
        if metric == WHOLE_KVA or METRICS[metric].stage != "cva":
            return Sensitivity("kva" if metric == WHOLE_KVA else metric, label, change, None)
        if reach is None:
            return Sensitivity(metric, label, change, self._sets)
        return Sensitivity(metric, label, Batches(change.sums[reach], change.sizes), reach)

    def _unpacked(self, packs: list[Pack], totals: Iterable[Figures]) -> list[Sensitivity]:
        return [
            self._of_sets(metric, each.label, change, each.reach)
            for pack, changes in zip(packs, totals, strict=True)
            for metric, change in changes.items()
            for each in pack.members
        ]

    def _along_paths(self) -> list[Sensitivity]:
        """Return the ladders of CVA and DVA, and their credit gammas and recoveries, if the pathwise route serves."""
        bumps = self._market
        packs = packed(self._credit + [each for each in self._differences if each.is_reweighing], len(self._sets))
        is_wanted = (bumps or packs or self._defaulting) and set(PATHWISE_METRICS) & set(self._metrics)
        if not (is_wanted and goes_along_paths(self._stage, self._engine)):
            return []
        found = along_paths(self._stage, self._engine, self._revalued, bumps, packs)
        self._levels = found.levels
        self.methods += found.methods
        self.notices += found.notices
        return self._by_bump(bumps, found.of_bumps) + self._unpacked(packs, found.of_packs)

    def _by_bump(self, bumps: list[Bump], changes: Iterable[Figures]) -> list[Sensitivity]:
        pairs = zip(changes, bumps, strict=True)
        return [self._of_sets(metric, bump.label, each) for own, bump in pairs for metric, each in own.items()]

    def _packed(self, differences: list[Difference], metrics: Iterable[str]) -> list[Pack]:
        return packed(differences, len(self._sets), apart=not set(metrics).issubset(self._additive))

    def _ladders(self, metrics: list[str]) -> list[Sensitivity]:
        """Return the deltas and vegas by revaluation: the parallel ones only, if the buckets would take long."""
        revalued, bumps, packs = self._revalued, self._market, self._packed(self._credit, metrics)
        seconds = revalued.seconds(metrics) * (len(bumps) + len(packs))
        if self._choices.buckets == "auto" and seconds > LONG:
            self.notices.append(
                f"The sensitivities of {', '.join(metrics)} are to parallel bumps only. --buckets all adds the "
                f"buckets, and takes about {duration(seconds)} of one core."
            )
            bumps = [bump for bump in bumps if bump.bucket == PARALLEL]
            packs = self._packed([each for each in self._credit if each.label.bucket == PARALLEL], metrics)
        revalued.admit(len(bumps) + len(packs), metrics)
        found = self._by_bump(bumps, revalued.of_bumps(bumps, metrics))
        return found + self._unpacked(packs, revalued.of_packs(packs, metrics))

    def _further(self, rest: list[str]) -> Iterator[Sensitivity]:
        """Yield the differences by revaluation. Unless risks were named, they are of the additive metrics only."""
        by_metrics: dict[tuple[str, ...], list[Difference]] = {}
        for each in self._differences:
            metrics = rest if each.is_reweighing else self._metrics
            own = tuple(metric for metric in metrics if self._choices.risks or metric in self._additive)
            by_metrics.setdefault(own, []).append(each)
        for own, differences in by_metrics.items():
            packs = self._packed(differences, own) if own else []
            yield from self._unpacked(packs, self._revalued.of_packs(packs, list(own)))

    def _jumps_to_default(self, rest: list[str]) -> Iterator[Sensitivity]:
        """Yield each counterparty's loss on a default today, and the change in each metric once it is gone."""
        if not (names := self._defaulting):
            return
        revalued, tied = self._revalued, [metric for metric in rest if metric not in self._additive]
        survivors, losses = Survivors(self._inputs, revalued.snapshot), DefaultsToday(self._engine, revalued.snapshot)
        levels, progress = self._levels | (revalued.base(rest) if rest else {}), self._stage.progress("defaults")
        if tied:
            revalued.admit(len(names), tied)
        if held := [each for name in names if len(each := survivors.holders(name)) and self._additive]:
            revalued.admit(len(held), self._additive, max(held, key=len))
        for done, name in enumerate(names, 1):
            found = self._released(name, survivors, levels)
            if tied:
                found |= self._without(name, survivors, tied, levels)
            yield from found.values()
            yield from loss_rows(name, losses.of([name]), found.get("cva"))
            progress(done, len(names))

    def _released(self, name: str, survivors: Survivors, levels: Figures) -> dict[str, Sensitivity]:
        """Return the additive metrics' changes: its own sets' figures go, and the sets that held its credit change."""
        own, holders, metrics = survivors.own_sets(name), survivors.holders(name), self._additive
        sums = {metric: -levels[metric].sums[own] for metric in metrics}
        if len(holders) and metrics:
            edit, left = ("without trades on", name), partial(survivors.without_trades_on, [name])
            before, after = self._revalued.base(metrics, holders), self._revalued.figures(edit, metrics, holders, left)
            sums = {m: np.vstack([each, (after[m].sums - before[m].sums)[holders]]) for m, each in sums.items()}
        sets = np.append(own, holders)
        return {m: Sensitivity(m, label_of(name), Batches(each, levels[m].sizes), sets) for m, each in sums.items()}

    def _without(self, name: str, survivors: Survivors, metrics: list[str], levels: Figures) -> dict[str, Sensitivity]:
        """Return the changes in metrics that tie the netting sets together, from a run of the book that is left."""
        kept = np.setdiff1d(self._sets, survivors.own_sets(name))
        changes = {metric: -levels[metric].sums for metric in (*metrics, WHOLE_KVA) if metric in levels}
        if len(kept):
            left = self._revalued.figures(
                ("default", name), metrics, None, lambda: survivors.without_trades_on([name]).select_sets(kept)
            )
            for metric, change in changes.items():
                change[kept if metric in SHARED else [0]] += left[metric].sums
        return {m: self._of_sets(m, label_of(name), Batches(each, levels[m].sizes)) for m, each in changes.items()}
