"""Sensitivities. The pathwise route and each revaluation are artifacts of their own, so a long run resumes."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tasks.runtime.job import Job, Output
from tasks.runtime.stage import Stage, stage
from tasks.runtime.work import admit, duration
from xvalib.arrays import Ints
from xvalib.errors import InputError, Problem, did_you_mean
from xvalib.layers.engine.work import plan_work
from xvalib.metrics import PAIRED, with_parts
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.metrics import run_metrics
from xvalib.snapshot.quotes import list_quotes
from xvalib.store.records import load_record, save_record
from xvalib.store.results import StageResults
from xvalib.studies.risk.choices import RiskChoices

if TYPE_CHECKING:
    from xvalib.layers.engine.engine import Engine
    from xvalib.layers.evaluation.figures import Batches
    from xvalib.studies.risk.bumps import Bump

Changes = dict[str, dict["Bump", "Batches"]]  # by metric

_LONG = 900.0  # seconds of one core, beyond which revaluations leave out the buckets unless they are asked for
_PLANNING = 0.01  # seconds for each grid date of a revaluation; in continuous time, for each simulated date
_log = logging.getLogger("xvalib.work")


@stage(top="studies", until="report", rerun="capital")
def risk(stage: Stage, inputs: Output, paths: Output, values: Output, margins: Output) -> Output:
    settings, choices, metrics = stage.settings, stage.job.risk, check_choices(stage.job, stage.inputs)
    assert choices is not None
    reads = inputs.key, margins.key, settings.bank, stage.work.layers
    unserved = [name for name in run_metrics(settings, stage.inputs) if name not in (*PAIRED, "exposure")]
    notices = [f"These metrics have no sensitivities: {', '.join(unserved)}."] if unserved else []
    notices += [  # basis spreads are the only quotes that a bump does not fit again
        f"The deltas to {name} are to its zero rates, not to its basis spreads. A bump to another curve holds those "
        "rates, where a run on the bumped quotes would move them."
        for name in stage.inputs.basis_curves
        if "ir_delta" in choices.risks or not choices.risks
    ]

    def build(folder: Path) -> StageResults:
        from xvalib.studies.risk.bumps import sensitivity_table

        with stage.engine(folder) as engine:
            study = _RiskStudy(stage, engine, choices, reads)
            table = sensitivity_table(stage.inputs, study.changes(metrics), stage.scheme.sampler != "sobol")
        save_record(folder / "method.parquet", "; ".join(study.methods))
        return StageResults({"sensitivities": table}, notices + study.notices)

    obtained = stage.obtain((reads, metrics, choices, notices), build)
    return stage.output(obtained, load_record(obtained[0].path / "method.parquet", str))


def check_choices(job: Job, inputs: Inputs) -> list[str]:
    """Return the metrics whose sensitivities are wanted. Raises InputError for a choice that the run lacks."""
    assert job.risk is not None
    choices, reported = job.risk, run_metrics(job.settings, inputs)
    offered = [name for name in PAIRED if name in with_parts(reported)]
    problems = [
        Problem("--metric", cause=f"{name} is not among this run's figures. Add it to the run file's metrics")
        for name in choices.metrics
        if name not in offered
    ]
    if not offered:
        cause = f"none of them has sensitivities. Add one of {', '.join(PAIRED)}"
        problems.append(Problem(job.settings.sources.run_name, None, "metrics", cause))
    factors = {quote.factor for quote in list_quotes(inputs) if quote.risk in choices.risks or not choices.risks}
    problems += [
        Problem("--factor", cause=f'the book has no such risk on "{name}"{did_you_mean(name, factors)}')
        for name in choices.factors
        if name not in factors
    ]
    if problems:
        raise InputError(problems)
    return [name for name in offered if name in choices.metrics or not (choices.metrics or name == "cva_independent")]


class _RiskStudy:
    """Chooses between the pathwise route and revaluation, and keeps what each finds."""

    def __init__(self, stage: Stage, engine: "Engine", choices: RiskChoices, reads: tuple[object, ...]) -> None:
        from xvalib.studies.risk.bumps import PARALLEL, list_bumps

        self._stage, self._engine, self._choices, self._reads = stage, engine, choices, reads
        self._inputs = engine.analytic_tree.inputs
        bumps, self.notices = list_bumps(self._inputs, choices.risks, choices.factors)
        self._parallel = [bump for bump in bumps if bump.bucket == PARALLEL]
        self._bumps = self._parallel if choices.buckets == "parallel" else bumps
        self.methods: list[str] = []
        if not bumps:
            self.notices.append("The book has none of the risks that were asked for.")

    def changes(self, metrics: list[str]) -> Changes:
        from xvalib.studies.risk.adjoints import PATHWISE_METRICS
        from xvalib.studies.risk.pathwise import serves

        layers, changes = self._engine.layers, Changes()
        by_formula = layers.mtm.by_formula and layers.im.by_formula and self._stage.scheme.sampler != "direct"
        if (
            self._choices.method == "auto"
            and by_formula
            and serves(self._inputs)
            and set(PATHWISE_METRICS) & set(metrics)
        ):
            changes = self._along_paths()
        if rest := [metric for metric in metrics if metric not in changes]:
            self.methods.append(f"{', '.join(rest)} by revaluation")
            changes |= self._revalued(rest, self._affordable(rest), None)
        return {metric: changes[metric] for metric in metrics}

    def _along_paths(self) -> Changes:
        from xvalib.layers.evaluation.figures import Batches
        from xvalib.studies.risk.adjoints import PATHWISE_METRICS
        from xvalib.studies.risk.pathwise import Pathwise, pathwise

        outer, bumps, sets = self._engine.outer(), self._bumps, self._inputs.netting_sets
        found = self._stage.record(
            "bump", (self._reads, bumps), Pathwise, lambda: pathwise(outer, bumps, self._stage.progress)
        )
        changes = {
            metric: {
                bump: Batches(sums[:, place].copy(), outer.scheme.sizes)
                for bump, sums in zip(bumps, found.changes, strict=True)
            }
            for place, metric in enumerate(PATHWISE_METRICS)
        }
        self.methods.append("cva, dva along the paths")
        if len(held := np.flatnonzero(found.held_shares)):
            worst = found.held_shares.argmax()
            self.notices.append(
                f"In {len(held)} of the netting sets, the sensitivities of cva and dva hold what minimum transfer "
                "amounts leave uncalled. They may be off by the share that this adds to the counterparty's figure: at "
                f"most {found.held_shares[worst]:.1%}, in {sets[worst].name}. --method bump revalues, with more noise."
            )
        if names := ", ".join(sets[n].name for n in found.with_large_minimums):
            self.notices.append(
                f"These netting sets' minimum transfer amounts are large beside their risk, so their sensitivities are "
                f"by revaluation, which is slow and noisy: {names}."
            )
        apart = found.with_direct_pricers
        if len(apart):
            self.methods.append(f"{len(apart)} of the netting sets by revaluation")
            # Only the names of a CDS let a credit curve move an exposure.
            moving = [bump for bump in bumps if bump.risk != "credit_delta" or self._inputs.book.credit_names]
            self._admit(len(moving) * self._seconds(["cva"], len(apart) / len(sets)))
            for metric, by_bump in self._revalued(list(PATHWISE_METRICS), moving, apart).items():
                for bump, change in by_bump.items():
                    changes[metric][bump].sums[apart] = change.sums[apart]
        return changes

    def _seconds(self, metrics: list[str], share: float = 1.0) -> float:
        """Return the estimated seconds of one revaluation of that share of the netting sets."""
        settings, timeline = replace(self._stage.settings, metrics=tuple(metrics)), self._engine.analytic_tree.timeline
        dates = len(timeline.days) if timeline.integration else share * len(self._inputs.grid)
        return share * plan_work(settings, self._inputs).total + _PLANNING * dates

    def _admit(self, seconds: float) -> None:
        admit(self._stage.work, self._stage.settings, seconds / self._stage.work.total)
        if seconds > _LONG / 8:
            _log.warning("The revaluations are estimated at %s of one core.", duration(seconds))

    def _affordable(self, metrics: list[str]) -> list["Bump"]:
        bumps, each = self._bumps, self._seconds(metrics)
        if self._choices.buckets == "auto" and each * len(bumps) > _LONG:
            self.notices.append(
                f"The sensitivities of {', '.join(metrics)} are to parallel bumps only. --buckets all adds the "
                f"buckets, and takes about {duration(each * len(bumps))} of one core."
            )
            bumps = self._parallel
        self._admit(each * len(bumps))
        return bumps

    def _revalued(self, metrics: list[str], bumps: list["Bump"], sets: Ints | None) -> Changes:
        """Return the changes by full revaluation. With `sets`, the trades of the others are left out."""
        from xvalib.layers.evaluation.figures import Batches, revalue

        inputs, progress = self._inputs, self._stage.progress("revaluations")
        if sets is not None:
            inputs = replace(inputs, book=inputs.book.only(np.isin(inputs.book.netting_set, sets)))

        def figures(bump: "Bump | None", moved: Inputs) -> dict[str, Batches]:
            key = self._reads, metrics, sets, bump and bump.quotes
            return self._stage.record("bump", key, dict[str, Batches], lambda: revalue(self._engine, moved, metrics))

        base, changes = figures(None, inputs), {metric: dict["Bump", Batches]() for metric in metrics}
        for done, bump in enumerate(bumps, 1):
            moved, share = bump.applied(inputs)
            for metric, (sums, sizes) in figures(bump, moved).items():
                changes[metric][bump] = Batches((sums - base[metric].sums) / share, sizes)
            progress(done, len(bumps))
        return changes
