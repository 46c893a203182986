"""The main job: the nested Monte Carlo tree, which is Figure 1 of Abbas-Turki, Crépey and Diallo."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import tasks
from flows.request import Request, table_files
from tasks.local_models import pool, split
from tasks.reporting import asked_files, has_table
from tasks.runtime.job import Job, Output
from tasks.sensitivities import has_snapshot, wants_ladders, wants_sa_cva
from xvalib.errors import Problem, blaming_overrides
from xvalib.report.manifest import RUN_RECORD
from xvalib.report.ownership import obstacles
from xvalib.results import EXTRA_SCHEMAS, Results
from xvalib.settings import Settings

_OF_RISK = {"sensitivities", "hedges", "sa_cva"}


class Cubes(NamedTuple):
    paths: Output
    values: Output
    margins: Output


def simulate(job: Job, inputs: Output) -> Cubes:
    paths = tasks.scenarios(job, inputs)
    values = tasks.mtm(job, inputs, paths)
    margins = tasks.im(job, inputs, paths, values)
    return Cubes(paths, values, margins)


def adjust(job: Job, inputs: Output, cubes: Cubes) -> list[Output]:
    cva = tasks.cva(job, inputs, *cubes)  # and exposure, DVA and MVA
    if not job.needs("fva"):
        return [cva]
    fva = tasks.fva(job, inputs, *cubes, cva)  # the backward equation
    if not job.needs("capital"):
        return [cva, fva]
    return [cva, fva, tasks.capital(job, inputs, *cubes, cva, fva)]  # EC and KVA


def sa_cva(job: Job, inputs: Output, book: Output, cubes: Cubes) -> Output:
    """Return SA-CVA on the run's own cubes, or on those of the `book` if it has longer margin periods."""
    if job.goes_to("report") and has_snapshot(book):
        return tasks.sa_cva(job, book, *simulate(replace(job, prefix="sa_cva_"), book))
    return tasks.sa_cva(job, inputs, *cubes)


def tree(job: Job, inputs: Output) -> list[Output]:
    checked = [tasks.sa_cva_book(job, inputs)] if wants_sa_cva(job) else []
    if job.settings.simulation.local_models and job.goes_to("scenarios"):
        return list(pool(job, inputs, [output for part in split(job, inputs) for output in tree(*part)]))
    cubes = simulate(job, inputs)
    outputs = [*cubes, *adjust(job, inputs, cubes)]
    if tasks.allocates(job):
        outputs.append(tasks.allocation(job, inputs, *outputs))  # down to trades, and by desk
    if tasks.regulates(job, inputs):
        outputs.append(tasks.regulatory(job, inputs, *cubes))  # SA-CCR, BA-CVA and their KVA
    if wants_ladders(job):
        outputs.append(tasks.risk(job, inputs, *cubes))
    return [*checked, *outputs, *(sa_cva(job, inputs, book, cubes) for book in checked)]


def xva(job: Job, inputs: Output | None = None) -> Results:
    """Return the figures of the run file's tables, or of other `inputs`."""
    with job.running(workers=True) as job:
        inputs = inputs or tasks.inputs(job)
        return tasks.report(job, inputs, *tree(job, inputs))


@dataclass(frozen=True)
class RunRequest(Request[Results]):
    FORM = "on_demand"

    def run(self, job: Job) -> Results:
        return xva(job)

    def parameters(self) -> dict[str, object]:
        return super().parameters() | {"risk": self.risk}

    def further_files(self, settings: Settings) -> list[str]:
        return [*asked_files(settings), *(table_files(*sorted(_OF_RISK)) if self.risk else ())]

    def overwrites(self, out: Path, settings: Settings) -> list[Problem]:
        problems, possible = super().overwrites(out, settings), table_files(*sorted(EXTRA_SCHEMAS.keys() - _OF_RISK))
        if found := obstacles(out, RUN_RECORD, possible, self.files_read(settings)):
            from xvalib.inputs.tables.reader import read_inputs

            with blaming_overrides(settings.sources.run_name, settings.overridden):
                inputs = read_inputs(settings.sources)  # only the book tells which of these it has
            problems += [problem for name, problem in found.items() if has_table(Path(name).stem, inputs)]
        return problems
