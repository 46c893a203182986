"""`xva stress`: every adjustment under each of some scenarios."""

from dataclasses import dataclass
from pathlib import Path

import tasks
from flows.request import Request, other_results, table_files
from flows.whatif import change_job
from flows.xva import simulate
from tasks import stress as stages
from tasks.reading import content_of
from tasks.reporting import ReportKind
from tasks.runtime.job import Job
from xvalib.errors import Problem
from xvalib.report.stress import answer
from xvalib.results import Results
from xvalib.settings import Rows, Settings


def stress(job: Job, scenarios: Rows = ()) -> Results:
    """Return the tables `stress` and `shifts`, of a table of scenarios or else the built-in ones."""
    provenance = (("stress", {"scenarios": content_of(scenarios)}),)
    kind = ReportKind(stages.stress_results, answer, provenance, _files(scenarios))
    with change_job(job).running(workers=True) as job:
        inputs = tasks.inputs(job)
        shifts = stages.shifts(job, inputs, given=scenarios)
        cubes = simulate(job, inputs)
        return tasks.report(job, inputs, shifts, *cubes, stages.stress(job, inputs, *cubes, shifts), kind=kind)


def _files(scenarios: Rows) -> tuple[str, ...]:
    return (scenarios,) if isinstance(scenarios, str) else ()


@dataclass(frozen=True, kw_only=True)
class StressRequest(Request[Results]):
    FORM = "stress"

    scenarios: Rows = ()  # none: the built-in ones

    def run(self, job: Job) -> Results:
        return stress(job, self.scenarios)

    def parameters(self) -> dict[str, object]:
        return super().parameters() | {"scenarios": self.scenarios or None}

    def files_read(self, settings: Settings) -> tuple[str, ...]:
        return *super().files_read(settings), *_files(self.scenarios)

    def further_files(self, settings: Settings) -> list[str]:
        return table_files("stress", "shifts")

    def overwrites(self, out: Path, settings: Settings) -> list[Problem]:
        return other_results(out, "stress.parquet") or super().overwrites(out, settings)
