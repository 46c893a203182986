"""The body of `xva aggregate`, and starting it in process or as a recorded flow."""

from dataclasses import replace

from flows.main_job import StageRunner
from flows.plan import needed_stages
from flows.request import Request, make_job
from flows.server import configured_server
from tasks import aggregate
from tasks.job import Job, Outcome, Progress, no_progress, run_stage
from xvalib.errors import blaming_overrides
from xvalib.inputs.cube.settings import read_cube_settings
from xvalib.results import Results


def cube_job(request: Request, progress: Progress = no_progress) -> Job:
    return replace(make_job(request, progress, read_cube_settings), stages=aggregate.__name__)


def run_aggregation(job: Job, until: str | None = None, runner: StageRunner = run_stage) -> Results:
    outcomes: dict[str, Outcome] = {}
    with job.store.in_use(), blaming_overrides(job.settings.sources.run_name, job.settings.overridden):
        for stage in needed_stages(job.settings.metrics, until):
            if stage != "scenarios":  # the other system has simulated them
                job.progress(stage, 0, 0)
                outcomes[stage] = runner(stage, job, dict(outcomes))
                job.progress(stage, 1, 1)
        return aggregate.collect(job, outcomes)


def launch_aggregation(request: Request, progress: Progress = no_progress) -> Results:
    job = cube_job(request, progress)
    if configured_server() is None:
        return run_aggregation(job, request.until)

    from flows.recorded import record_aggregation

    return record_aggregation(request, progress)
