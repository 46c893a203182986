"""`xva compress`: new trades at par that lower what a netting set costs."""

from dataclasses import dataclass, replace

import tasks
from flows.request import table_files
from flows.whatif import ChangeStudyRequest, change_job
from flows.xva import simulate
from tasks import compress as stages
from tasks.reporting import ReportKind
from tasks.runtime.job import Job
from tasks.whatif import book_to_simulate, change_results
from xvalib.report.compression import answer
from xvalib.results import Results
from xvalib.settings import Settings


def compress(job: Job, netting_set: str) -> Results:
    with change_job(job).running(workers=True) as job:
        # The next seed. No seed changes plain Sobol points, so they are scrambled.
        seed, sampler = (job.settings.simulation.seed + 1) % 2**64, job.settings.simulation.sampler
        paths = {"seed": seed, "sampler": "rqmc" if sampler == "sobol" else sampler}
        fresh = job.with_simulation(**paths)

        inputs = tasks.inputs(job)
        candidates = stages.candidates(job, inputs, netting_set=netting_set)
        book = book_to_simulate(inputs, candidates)
        cubes = simulate(job, book)
        found = stages.search(job, book, *cubes, candidates)
        ranked = stages.finalists(job, book, *cubes, candidates, found)
        fresh_cubes = simulate(replace(fresh, prefix="fresh_", until=None if job.goes_to("cva") else "inputs"), book)
        repriced = stages.repricing(fresh, book, *fresh_cubes, candidates, found, ranked)
        kind = ReportKind(change_results, answer, (("netting_set", netting_set), ("fresh_paths", paths)))
        return tasks.report(job, inputs, candidates, *cubes, found, ranked, *fresh_cubes, repriced, kind=kind)


@dataclass(frozen=True, kw_only=True)
class CompressionRequest(ChangeStudyRequest):
    FORM = "compression"

    netting_set: str

    def run(self, job: Job) -> Results:
        return compress(job, self.netting_set)

    def parameters(self) -> dict[str, object]:
        return super().parameters() | {"netting_set": self.netting_set}

    def further_files(self, settings: Settings) -> list[str]:
        return table_files("levels", "exposure", "proposal", "finalists", "frontier", "convergence")
