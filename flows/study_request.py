"""What a user asked of a study, checked before anything is simulated."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from flows.plan import STAGES, needed_stages
from flows.request import Request, make_job
from tasks.job import Job
from xvalib.errors import InputError, Problem, not_one_of
from xvalib.inputs.run_file.reader import read_settings
from xvalib.snapshot.checks import NOT_LOCAL
from xvalib.studies.subject import METRIC_STAGES


@dataclass(frozen=True)
class StudyRequest:
    run: Request
    metric: str
    time_budget: float | None = None  # seconds; None: no limit

    @property
    def run_file(self) -> Path:
        return Path(os.path.abspath(Path(self.run.run_file).expanduser()))

    @property
    def asked_metric(self) -> str:
        """As the run file's `metrics` calls it."""
        return "fva" if self.metric == "ca" else self.metric

    @property
    def overrides(self) -> tuple[str, ...]:
        """A study leaves out the other metrics, whose time would hide that of its own."""
        return (*self.run.overrides, f"metrics=[{self.asked_metric!r}]")


def checked_job(request: StudyRequest, files: Iterable[str], problems: Iterable[Problem] = ()) -> Job:
    """The job as the user set it. Raises InputError with `problems` and all others, such as `files` in the way."""
    problems = [*problems, *_option_problems(request)]
    try:
        job = make_job(request.run)
    except InputError as error:
        raise InputError([*problems, *error.problems], error.notices) from None
    if request.metric in METRIC_STAGES:
        try:
            read_settings(request.run_file, request.overrides)
        except InputError as error:
            problems += [Problem("--metric", cause=e.cause) if e.column == "metrics" else e for e in error.problems]
    if job.settings.simulation.local_models:
        problems.append(Problem(job.settings.sources.run_name, None, "simulation.local_models", NOT_LOCAL))
    if job.out is not None:
        inputs = [job.settings.run_file, *job.settings.sources.files.values()]
        problems += [problem for name in files for problem in _in_the_way(job.out / name, inputs)]
    if problems:
        raise InputError(problems)
    return replace(job, out=None)


def _option_problems(request: StudyRequest) -> Iterator[Problem]:
    metric, until, rerun = request.metric, request.run.until, request.run.rerun
    if request.time_budget is not None and not request.time_budget > 0:
        yield Problem("--time-budget", cause="must be above zero")
    if metric not in METRIC_STAGES:
        yield Problem("--metric", cause=not_one_of(metric, METRIC_STAGES))
        return
    if until in STAGES[: STAGES.index(METRIC_STAGES[metric])]:
        cause = f"{metric} comes from the {METRIC_STAGES[metric]} stage, so there is nothing to study after {until}"
        yield Problem("--until", cause=cause)
    if rerun in STAGES and rerun not in needed_stages([request.asked_metric]):
        yield Problem("--rerun", cause=f"a study of {metric} does not run the {rerun} stage")


def _in_the_way(path: Path, inputs: Iterable[str]) -> Iterator[Problem]:
    if path.exists() and not path.is_file():
        yield Problem("--out", cause=f"cannot write {path}: a folder or a special file has that name. Move it away")
    elif path.exists() and any(map(path.samefile, inputs)):
        yield Problem("--out", cause=f"{path} is an input of this study, and would be overwritten. Use another folder")
