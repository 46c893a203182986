"""Sensitivities. The pathwise route and each revaluation are artifacts of their own, so a long run resumes."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pyarrow.parquet as pq

from tasks.job import Job, Outcome
from tasks.stage import Stage
from tasks.work import admit, duration
from xvalib.arrays import Ints
from xvalib.errors import Diagnostics, InputError, Problem, did_you_mean
from xvalib.layers.engine.work import plan_work
from xvalib.metrics import with_parts
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.metrics import run_metrics
from xvalib.store.keys import source_digest
from xvalib.store.records import load_record, save_record
from xvalib.studies.risk.bumps import PARALLEL, Bump, list_bumps
from xvalib.studies.risk.choices import BUMPED_METRICS, RiskChoices

if TYPE_CHECKING:
    from xvalib.layers.engine.engine import Engine
    from xvalib.layers.evaluation.figures import Batches

Found = TypeVar("Found")
Changes = dict[str, dict[Bump, "Batches"]]

_SOURCE = ("xvalib/calibration", "xvalib/studies/risk", "xvalib/layers")
_LONG = 900.0  # seconds of one core, beyond which revaluations leave out the buckets unless they are asked for
_PLANNING = 0.01  # seconds for each grid date of a revaluation
_log = logging.getLogger("xvalib.work")


def risk(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    assert job.risk is not None
    stage = Stage("risk", job, {name: before[name] for name in ("inputs", "scenarios", "mtm", "im")})
    metrics = check_choices(job, stage.inputs)
    settings, choices = job.settings, job.risk
    reads = stage.key("inputs"), stage.key("im"), settings.bank, stage.work.layers, source_digest(*_SOURCE)
    unserved = [name for name in run_metrics(settings, stage.inputs) if name not in (*BUMPED_METRICS, "exposure")]
    notices = [f"These metrics have no sensitivities: {', '.join(unserved)}."] if unserved else []

    def build(folder: Path) -> None:
        from xvalib.studies.risk.table import sensitivity_table

        with stage.engine(folder) as engine:
            study = _Study(stage, engine, choices, reads)
            table = sensitivity_table(stage.inputs, study.changes(metrics), stage.scheme.sampler != "sobol")
        pq.write_table(table, folder / "sensitivities.parquet")
        save_record(folder / "notices.parquet", notices + _basis_notices(stage) + study.notices)
        save_record(folder / "method.parquet", "; ".join(study.methods))

    obtained = stage.obtain((reads, metrics, choices, notices), build)
    return stage.outcome(obtained, load_record(obtained[0].path / "method.parquet", str))


def check_choices(job: Job, inputs: Inputs) -> list[str]:
    """Returns the metrics."""
    from xvalib.snapshot.quotes import list_quotes

    assert job.risk is not None
    choices, reported = job.risk, run_metrics(job.settings, inputs)
    offered = [name for name in BUMPED_METRICS if name in with_parts(reported)]
    problems = [
        Problem("--metric", cause=f"{name} is not among this run's figures. Add it to the run file's metrics")
        for name in choices.metrics
        if name not in offered
    ]
    if not offered:
        cause = f"none of them has sensitivities. Add one of {', '.join(BUMPED_METRICS)}"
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


def _basis_notices(stage: Stage) -> list[str]:
    """Basis spreads are the only quotes that a bump does not fit again."""
    from xvalib.inputs.tables.market import read_curves

    assert stage.job.risk is not None
    if "ir_delta" not in (stage.job.risk.risks or ["ir_delta"]):
        return []
    quoted = read_curves(stage.job.settings.sources, Diagnostics())[2]
    return [
        f"The deltas to {name} are to its zero rates, not to its basis spreads. A bump to another curve holds those "
        "rates, where a run on the bumped quotes would move them."
        for name in sorted(quoted.keys() & stage.inputs.market.curves.keys())
    ]


class _Study:
    def __init__(self, stage: Stage, engine: "Engine", choices: RiskChoices, reads: tuple[object, ...]) -> None:
        self._stage, self._engine, self._choices, self._reads, self._inputs = (
            stage,
            engine,
            choices,
            reads,
            engine.analytic_tree.inputs,
        )
        bumps, self.notices = list_bumps(self._inputs, choices.risks, choices.factors)
        self._bumps = [bump for bump in bumps if bump.bucket == PARALLEL or choices.buckets != "parallel"]
        self.methods: list[str] = []
        if not bumps:
            self.notices.append("The book has none of the risks that were asked for.")

    def changes(self, metrics: list[str]) -> Changes:
        from xvalib.studies.risk.adjoints import METRICS
        from xvalib.studies.risk.pathwise import serves

        layers, changes = self._engine.layers, Changes()
        by_formula = layers.mtm.method == layers.im.method == "analytic" and self._stage.scheme.sampler != "direct"
        if self._choices.method == "auto" and by_formula and serves(self._inputs) and set(METRICS) & set(metrics):
            changes = self._along_paths()
        if rest := [metric for metric in metrics if metric not in changes]:
            self.methods.append(f"{', '.join(rest)} by revaluation")
            changes |= self._revalued(rest, self._affordable(rest), None)
        return {metric: changes[metric] for metric in metrics}

    def _cached(self, key: object, kind: type[Found], compute: Callable[[], Found]) -> Found:
        artifact, _ = self._stage.obtain(
            (self._reads, key), lambda folder: save_record(folder / "found.parquet", compute()), "bump"
        )
        return load_record(artifact.path / "found.parquet", kind)

    def _along_paths(self) -> Changes:
        from xvalib.layers.evaluation.figures import Batches
        from xvalib.studies.risk.adjoints import METRICS
        from xvalib.studies.risk.pathwise import Pathwise, pathwise

        outer, bumps, sets = self._engine.outer(), self._bumps, self._inputs.netting_sets
        found = self._cached(bumps, Pathwise, lambda: pathwise(outer, bumps, self._stage.progress))
        changes = {
            metric: {
                bump: Batches(sums[:, place].copy(), outer.scheme.sizes)
                for bump, sums in zip(bumps, found.changes, strict=True)
            }
            for place, metric in enumerate(METRICS)
        }
        self.methods.append("cva, dva along the paths")
        apart = found.with_direct_pricers
        if len(apart):
            self.methods.append(f"{len(apart)} of the netting sets by revaluation")
            # Only the names of a CDS let a credit curve move an exposure.
            moving = [bump for bump in bumps if bump.risk != "credit_delta" or self._inputs.book.cds]
            self._admit(len(moving) * self._seconds(["cva"]) * len(apart) / len(sets))
            for metric, by_bump in self._revalued(list(METRICS), moving, apart).items():
                for bump, change in by_bump.items():
                    changes[metric][bump].sums[apart] = change.sums[apart]
        return changes

    def _seconds(self, metrics: list[str]) -> float:
        """Of one revaluation."""
        settings = replace(self._stage.job.settings, metrics=tuple("fva" if name == "ca" else name for name in metrics))
        return plan_work(settings, self._inputs).total + _PLANNING * len(self._inputs.grid)

    def _admit(self, seconds: float) -> None:
        work = self._stage.work
        admit(
            replace(work, seconds={name: each * seconds / work.total for name, each in work.seconds.items()}),
            self._stage.job.settings,
        )
        if seconds > _LONG / 8:
            _log.warning("The revaluations are estimated at %s of one core.", duration(seconds))

    def _affordable(self, metrics: list[str]) -> list[Bump]:
        bumps, each = self._bumps, self._seconds(metrics)
        if self._choices.buckets == "auto" and each * len(bumps) > _LONG:
            self.notices.append(
                f"The sensitivities of {', '.join(metrics)} are to parallel bumps only. --buckets all adds the "
                f"buckets, and takes about {duration(each * len(bumps))} of one core."
            )
            bumps = [bump for bump in bumps if bump.bucket == PARALLEL]
        self._admit(each * len(bumps))
        return bumps

    def _revalued(self, metrics: list[str], bumps: list[Bump], sets: Ints | None) -> Changes:
        """With `sets`, the trades of the others are left out."""
        from xvalib.layers.evaluation.figures import Batches, revalue

        inputs, progress = self._inputs, self._stage.progress("revaluations")
        if sets is not None:
            inputs = replace(inputs, book=inputs.book.only(np.isin(inputs.book.netting_set, sets)))

        def figures(bump: Bump | None, moved: Inputs) -> dict[str, Batches]:
            key = metrics, sets, bump and bump.quotes
            return self._cached(key, dict[str, Batches], lambda: revalue(self._engine, moved, metrics))

        base, changes = figures(None, inputs), {metric: dict[Bump, Batches]() for metric in metrics}
        for done, bump in enumerate(bumps, 1):
            moved, share = bump.applied(inputs)
            for metric, (sums, sizes) in figures(bump, moved).items():
                changes[metric][bump] = Batches((sums - base[metric].sums) / share, sizes)
            progress(done, len(bumps))
        return changes
