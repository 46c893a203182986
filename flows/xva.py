"""The main job: the nested Monte Carlo tree, which is Figure 1 of Abbas-Turki, Crépey and Diallo."""

from dataclasses import dataclass
from typing import NamedTuple

import tasks
from flows.request import Request
from tasks.local_models import pool, split
from tasks.runtime.job import Job, Output
from xvalib.results import Results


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


def tree(job: Job, inputs: Output) -> list[Output]:
    if job.settings.simulation.local_models and job.goes_to("scenarios"):
        return list(pool(job, inputs, [output for part in split(job, inputs) for output in tree(*part)]))
    cubes = simulate(job, inputs)
    outputs = [*cubes, *adjust(job, inputs, cubes)]
    return [*outputs, tasks.risk(job, inputs, *cubes)] if job.risk else outputs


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
