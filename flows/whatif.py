"""The body of `xva whatif`, and starting it in process or as a recorded flow."""

from collections.abc import Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from flows.main_job import StageRunner
from flows.plan import STAGES
from flows.request import Request, make_job
from flows.server import configured_server
from tasks import whatif
from tasks.job import Job, Outcome, Progress, no_progress, run_stage
from xvalib.errors import InputError, Problem, blaming_overrides
from xvalib.results import Results
from xvalib.studies.whatif.change import Change

STORED = ("scenarios", "mtm", "im")
_WRITTEN: tuple[str, ...] = ("xva", "profiles", "npv", "errors", "levels", "exposure", "ranking")
_WRITTEN += ("proposal", "finalists", "frontier", "convergence")
_BEYOND = {"cva": {"fva", "ec", "kva"}, "fva": {"ec", "kva"}}  # the metrics that a run stopped there does not reach


def job_fields(job: Job, stages: str, until: str | None) -> dict[str, Any]:
    """For a job whose stages are in that module."""
    own = {each.name: getattr(job, each.name) for each in fields(Job)}
    metrics = tuple(name for name in job.settings.metrics if name not in _BEYOND.get(until or "", ()))
    rerun = job.rerun | ({"whatif"} if job.rerun - {"report"} else set())
    return own | {"stages": stages, "settings": replace(job.settings, metrics=metrics), "rerun": rerun}


def run_stages(job: Job, stages: Iterable[str], runner: StageRunner = run_stage) -> dict[str, Outcome]:
    """The stage after `inputs` reads the new trades, and may widen the inputs of those after it."""
    outcomes: dict[str, Outcome] = {}
    for stage in stages:
        job.progress(stage, 0, 0)
        outcomes[stage] = runner(stage, job, dict(outcomes))
        job.progress(stage, 1, 1)
        if stage in ("change", "candidates"):
            outcomes["inputs"] = whatif.stored_inputs(outcomes["inputs"], outcomes[stage])
    return outcomes


def stages_until(until: str | None, reading: str, *own: str) -> list[str]:
    reached = STAGES[: STAGES.index(until) + 1] if until else STAGES
    stored = [stage for stage in STORED if stage in reached]
    return ["inputs", reading, *stored, *(own if "cva" in reached else ()), *(["report"] * ("report" in reached))]


def run_whatif(job: Job, change: Change, until: str | None = None, runner: StageRunner = run_stage) -> Results:
    job = whatif.ChangeJob(**job_fields(job, whatif.__name__, until), change=change)
    refuse_overwriting(job, [rows for rows in (change.add, change.netting_sets) if isinstance(rows, str)])
    with job.store.in_use(), blaming_overrides(job.settings.sources.run_name, job.settings.overridden):
        return whatif.collect(job, run_stages(job, stages_until(until, "change", "whatif"), runner))


def refuse_overwriting(job: Job, more: Iterable[str] = ()) -> None:
    """Changes must not replace a run's own results, nor a table that is being read."""
    if job.out is None:
        return
    if (job.out / "manifest.json").is_file() and not (job.out / "levels.csv").exists():
        raise InputError([Problem("--out", cause=f"{job.out} holds the results of a run. Give another folder")])
    for file in map(Path, (*job.settings.sources.files.values(), *more)):
        if file.stem in _WRITTEN and file.resolve().parent == job.out.resolve():
            raise InputError([Problem("--out", cause=f"would replace {file.name}, which is being read. Give another")])


def launch_whatif(request: Request, change: Change, progress: Progress = no_progress) -> Results:
    job = make_job(request, progress)
    if configured_server() is None:
        return run_whatif(job, change, request.until)

    from flows.recorded_changes import record_whatif

    return record_whatif(request, change, progress)
