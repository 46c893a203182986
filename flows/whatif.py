"""`xva whatif`: what adding or removing trades does to every metric."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import tasks
from flows.request import Request
from flows.xva import simulate
from tasks import whatif as stages
from tasks.reporting import ReportKind
from tasks.runtime.job import Job
from xvalib.errors import InputError, Problem
from xvalib.metrics import METRICS
from xvalib.report.whatif import sections
from xvalib.results import Results
from xvalib.settings import ChangeRequest

_WRITTEN: tuple[str, ...] = ("xva", "profiles", "npv", "errors", "levels", "exposure", "ranking")
_WRITTEN += ("proposal", "finalists", "frontier", "convergence")


def whatif(job: Job, asked: ChangeRequest) -> Results:
    kind = ReportKind(stages.change_results, sections, (("change", stages.identity(asked)),))
    with change_job(job, [rows for rows in (asked.add, asked.netting_sets) if isinstance(rows, str)]).running() as job:
        inputs = tasks.inputs(job)
        changed = stages.change(job, inputs, asked=asked)
        book = stages.book_to_simulate(inputs, changed)
        cubes = simulate(job, book)
        return tasks.report(job, inputs, changed, *cubes, stages.whatif(job, book, *cubes, changed), kind=kind)


def change_job(job: Job, files: Iterable[str] = ()) -> Job:
    """Return the job, without the metrics that `--until` does not reach.

    Raises InputError if its output would replace a run's own results, or a table or one of `files` that is being read.
    """
    if job.out is not None:
        if (job.out / "manifest.json").is_file() and not (job.out / "levels.csv").exists():
            raise InputError([Problem("--out", cause=f"{job.out} holds the results of a run. Give another folder")])
        for file in map(Path, (*job.settings.sources.files.values(), *files)):
            if file.stem in _WRITTEN and file.resolve().parent == job.out.resolve():
                cause = f"would replace {file.name}, which is being read. Give another"
                raise InputError([Problem("--out", cause=cause)])
    reached = tuple(name for name in job.settings.metrics if job.goes_to(METRICS[name].stage))
    return replace(job, settings=replace(job.settings, metrics=reached)) if job.goes_to("cva") else job


@dataclass(frozen=True, kw_only=True)
class WhatIfRequest(Request[Results]):
    FORM = "whatif"

    change: ChangeRequest

    def run(self, job: Job) -> Results:
        return whatif(job, self.change)

    def parameters(self) -> dict[str, object]:
        return super().parameters() | {name: each or None for name, each in vars(self.change).items()}
