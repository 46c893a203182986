"""`xva whatif`: what a deal does to every metric, and its quote."""

from dataclasses import dataclass, replace
from pathlib import Path

import tasks
from flows.request import Request, other_results, table_files
from flows.xva import simulate
from tasks import whatif as stages
from tasks.reporting import ReportKind
from tasks.runtime.job import Job
from xvalib.errors import Problem
from xvalib.metrics import METRICS
from xvalib.report.whatif import answer
from xvalib.results import Results
from xvalib.settings import ChangeRequest, Settings


def whatif(job: Job, asked: ChangeRequest) -> Results:
    kind = ReportKind(stages.change_results, answer, (("change", stages.identity(asked)),), _files(asked))
    with change_job(job).running(workers=True) as job:
        inputs = tasks.inputs(job)
        changed = stages.change(job, inputs, asked=asked)
        book = stages.book_to_simulate(inputs, changed)
        cubes = simulate(job, book)
        return tasks.report(job, inputs, changed, *cubes, stages.whatif(job, book, *cubes, changed, inputs), kind=kind)


def _files(asked: ChangeRequest) -> tuple[str, ...]:
    return tuple(rows for rows in (asked.add, asked.netting_sets) if isinstance(rows, str))


def change_job(job: Job) -> Job:
    """Return the job, without the metrics that `--until` does not reach."""
    reached = tuple(name for name in job.settings.metrics if job.goes_to(METRICS[name].stage))
    return replace(job, settings=replace(job.settings, metrics=reached)) if job.goes_to("cva") else job


@dataclass(frozen=True)
class ChangeStudyRequest(Request[Results]):
    """A command that prices changes to a book. Its tables are named like a run's, and never replace those."""

    def overwrites(self, out: Path, settings: Settings) -> list[Problem]:
        return other_results(out, "levels.csv") or super().overwrites(out, settings)


@dataclass(frozen=True, kw_only=True)
class WhatIfRequest(ChangeStudyRequest):
    FORM = "whatif"

    change: ChangeRequest

    def run(self, job: Job) -> Results:
        return whatif(job, self.change)

    def parameters(self) -> dict[str, object]:
        return super().parameters() | {name: each or None for name, each in vars(self.change).items()}

    def files_read(self, settings: Settings) -> tuple[str, ...]:
        return *super().files_read(settings), *_files(self.change)

    def further_files(self, settings: Settings) -> list[str]:
        # A what-if in a compression's folder would end that study, whose proposal it is pricing.
        out = self.output_folder and self.output_folder.resolve()
        paths = (Path(file).resolve() for file in _files(self.change))
        priced = [path.name for path in paths if path.stem == "proposal" and path.parent == out]
        optional = ["ranking"] * bool(self.change.against) + ["limits"] * ("limits" in settings.sources.files)
        return [*table_files("levels", "exposure", "ftp", "quote", *optional), *priced]
