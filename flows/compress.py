"""The body of `xva compress`, and starting it in process or as a recorded flow."""

from flows.main_job import StageRunner
from flows.request import Request, make_job
from flows.server import configured_server
from flows.whatif import job_fields, refuse_overwriting, run_stages, stages_until
from tasks import compress
from tasks.job import Job, Progress, no_progress, run_stage
from xvalib.errors import blaming_overrides
from xvalib.results import Results


def run_compression(job: Job, netting_set: str, until: str | None = None, runner: StageRunner = run_stage) -> Results:
    job = compress.CompressionJob(**job_fields(job, compress.__name__, until), netting_set=netting_set)
    refuse_overwriting(job)
    stages = stages_until(until, "candidates", "search", "finalists", *compress.FRESH, "repricing")
    with job.store.in_use(), blaming_overrides(job.settings.sources.run_name, job.settings.overridden):
        return compress.collect(job, run_stages(job, stages, runner))


def launch_compression(request: Request, netting_set: str, progress: Progress = no_progress) -> Results:
    job = make_job(request, progress)
    if configured_server() is None:
        return run_compression(job, netting_set, request.until)

    from flows.recorded_changes import record_compression

    return record_compression(request, netting_set, progress)
