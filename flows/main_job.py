"""The body of the main job, which is the same in process and under Prefect."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import import_module

from flows.plan import needed_stages
from tasks.cluster import cluster_of
from tasks.job import Job, Outcome, run_stage
from xvalib.errors import blaming_overrides
from xvalib.results import Results

StageRunner = Callable[[str, Job, Mapping[str, Outcome]], Outcome]


def run_tree(job: Job, until: str | None = None, runner: StageRunner = run_stage) -> Results:
    outcomes: dict[str, Outcome] = {}
    if job.settings.simulation.local_models:
        runner = import_module("flows.local_models").LocalRunner(runner)
    with (
        job.store.in_use(),
        blaming_overrides(job.settings.sources.run_name, job.settings.overridden),
        cluster_of(job.settings) as cluster,
    ):
        job = replace(job, cluster=cluster)
        for stage in needed_stages(job.settings.metrics, until, job.risk is not None):
            job.progress(stage, 0, 0)
            outcomes[stage] = runner(stage, job, dict(outcomes))
            job.progress(stage, 1, 1)
        return import_module("tasks.report").collect(job, outcomes)
