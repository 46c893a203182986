"""The body of the end-of-day run: the main job in a dated folder, then its comparison with the previous run."""

import tempfile
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import pyarrow as pa

from flows.main_job import StageRunner, run_tree
from flows.request import Request, make_job
from tasks.inputs import folder_of, load_inputs
from tasks.job import Job, Outcome, Progress, no_progress, run_stage
from tasks.steps import Step, plan_steps, share_random_numbers, step_inputs
from xvalib.errors import InputError, Problem
from xvalib.report.folder import write_outputs
from xvalib.report.moves import CAUSES, moves_section, moves_table
from xvalib.report.nights import Night, dates_run, keep_inputs, read_night
from xvalib.results import Results
from xvalib.settings import Format
from xvalib.snapshot.inputs import Inputs
from xvalib.studies.tuned_file import portable_keys

StepRunner = Callable[[str, Job, Callable[[Job], Results]], Results]  # a name, a job, and the work to do on it


class MissingData(InputError):
    """All that is wrong is that some files are not there, so waiting may help."""


@dataclass(frozen=True)
class NightRequest:
    run_file: str
    out_root: str
    as_of: date
    overrides: tuple[str, ...] = ()
    rerun: str | None = None
    compare: bool = True

    @property
    def run(self) -> Request:
        out = str(Path(self.out_root) / self.as_of.isoformat())
        return Request(self.run_file, out, self.overrides, self.rerun, as_of=self.as_of)


def is_missing_file(problem: Problem) -> bool:
    return problem.cause.startswith("no such file")


def night_job(request: Request, progress: Progress = no_progress) -> Job:
    """Raises MissingData, or a plain InputError if anything else is wrong."""
    try:
        return make_job(request, progress)
    except InputError as error:
        if all(map(is_missing_file, error.problems)):
            raise MissingData(error.problems, error.notices) from None
        raise


def _in_process(name: str, job: Job, work: Callable[[Job], Results]) -> Results:
    return work(job)


def run_night(
    request: NightRequest, job: Job, runner: StageRunner = run_stage, step_runner: StepRunner = _in_process
) -> Results:
    """Tonight's figures are written before the comparison starts, so nothing that befalls it can cost them."""
    keys = portable_keys(Path(job.settings.run_file), request.overrides)
    results = run_tree(job, runner=runner)
    root = Path(request.out_root).expanduser()
    tonight = read_night(root, request.as_of)
    keep_inputs(tonight, keys)
    if not request.compare:
        return results
    previous, notices = _previous(root, tonight)
    tables, sections = dict(results.tables), {}
    if previous is not None:
        after = _after_each_cause(previous, tonight, job, step_runner, notices)
        tables["moves"] = moves_table(previous.as_of, previous.xva, after, results.xva)
        sections["Since the previous run"] = moves_section(tables["moves"])
    results = replace(results, tables=tables, notices=(*results.notices, *notices))
    stages = tuple(stage for stage in results.stages if stage.name != "report")  # as the report stage wrote them
    write_outputs(replace(results, stages=stages), tonight.folder, tonight.manifest, sections)
    return results


def _previous(root: Path, tonight: Night) -> tuple[Night | None, list[str]]:
    notices = []
    for day in (day for day in dates_run(root) if day < tonight.as_of):
        try:
            night = read_night(root, day)
        except InputError as error:
            notices.append(f"The run of {day} is not compared with. {error}.")
            continue
        if (currency := night.manifest["base_currency"]) != tonight.manifest["base_currency"]:
            return None, [*notices, f"The run of {day} is in {currency}, so this one is not compared with it."]
        return night, notices
    return None, [*notices, f"There is no earlier run in {root} to compare with."]


def _after_each_cause(
    previous: Night, tonight: Night, job: Job, step_runner: StepRunner, notices: list[str]
) -> dict[str, pa.Table]:
    """The XVA table after each cause in turn, as far as they can be valued. Adds to `notices`."""
    job, after, cause = replace(job, out=None, rerun=frozenset()), {}, "settings"
    seen: dict[str, Inputs] = {}

    def value(step: Step, job: Job) -> Results:
        def runner(name: str, job: Job, before: Mapping[str, Outcome]) -> Outcome:
            return read(step) if name == "inputs" else run_stage(name, job, before)

        return run_tree(replace(job, settings=replace(job.settings, sources=step.sources)), runner=runner)

    def read(step: Step) -> Outcome:
        with job.store.in_use():
            outcome = step_inputs(step, job)
            seen[step.cause] = load_inputs(folder_of({"inputs": outcome}, "inputs"))
        return outcome

    try:
        now = replace(job.settings.sources, files=tonight.files())
        was = previous.manifest["settings"]["sources"]
        formats = {table: Format(**each) for table, each in was.get("formats", {}).items()}
        before = replace(now, as_of=previous.as_of, files=previous.files(), discounting=was["discounting"])
        before = replace(before, formats=formats)
        with tempfile.TemporaryDirectory(prefix="xva-") as scratch:
            restated, steps = Step("settings", before), list(plan_steps(before, now, Path(scratch)))
            if _method(previous.manifest) == _method(tonight.manifest):
                read(restated)
                after["settings"] = previous.xva
            else:
                steps.insert(0, restated)
            for step in steps:
                cause = step.cause
                if cause == "time":
                    after.setdefault("ended_trades", after["settings"])
                after[cause] = step_runner(cause, job, partial(value, step)).xva
        after["agreements"] = tonight.xva
        read(Step("agreements", now))
    except InputError as error:
        notices.append(
            f"The move since {previous.as_of} is unexplained from its step for {CAUSES[cause].lower()} on, "
            f"which could not be valued. {error.problems[0]}."
        )
    notices += _noise_notices(seen, after, job.settings.simulation.sampler)
    return after


def _noise_notices(seen: Mapping[str, Inputs], valued: Collection[str], sampler: str) -> list[str]:
    steps = [cause for cause in seen if cause in valued]
    noisy = [CAUSES[b].lower() for a, b in pairwise(steps) if not share_random_numbers(seen[a], seen[b], sampler)]
    text = "The simulated factors or dates differ across these causes of the move, so they carry its full noise"
    return [f"{text}: {', '.join(noisy)}."] if noisy else []


def _method(manifest: Mapping[str, Any]) -> object:
    """What a run's figures depend on, other than its date and its tables."""
    settings = manifest["settings"]
    ignored = dict.fromkeys(("as_of", "files", "discounting", "run_name", "run_file", "notices", "overridden"))
    return manifest.get("environment"), settings | ignored | {"sources": settings["sources"] | ignored}
