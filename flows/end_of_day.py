"""The end-of-day run: the main job in a dated folder, then the attribution of its move since the previous run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import pyarrow as pa

import tasks
from flows.request import table_files
from flows.strict import with_strictness
from flows.xva import RunRequest, xva
from tasks.reading import edited_inputs, load_snapshot
from tasks.runtime.job import Call, Job, Output, in_process
from tasks.runtime.trees import load_inputs
from xvalib.errors import InputError, Problem
from xvalib.report.attribution import CAUSES, attribution_section, attribution_table
from xvalib.report.end_of_day import StoredRun, dates_run, read_stored_run
from xvalib.report.folder import write_outputs
from xvalib.report.kept_inputs import kept_names
from xvalib.report.manifest import MANIFEST, OUTPUT_FILES, RUN_RECORD
from xvalib.report.ownership import obstacles
from xvalib.results import Results
from xvalib.settings import Format
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.snapshot import Snapshot
from xvalib.studies.attribution import attribution_steps, share_random_numbers


class MissingData(InputError):
    """All that is wrong is that some files are not there, so waiting may help."""


@dataclass(frozen=True)
class EndOfDayRequest:
    run_file: str
    out_root: str
    as_of: date
    overrides: tuple[str, ...] = ()
    rerun: str | None = None
    compare: bool = True
    strict: bool = False

    @property
    def run(self) -> RunRequest:
        out = str(Path(self.out_root) / self.as_of.isoformat())
        return RunRequest(self.run_file, out, self.overrides, self.rerun, as_of=self.as_of, strict=self.strict)


def is_missing_file(problem: Problem) -> bool:
    return problem.cause.startswith("no such file")


def end_of_day_job(request: RunRequest) -> Job:
    """Return the job. Raises MissingData, or a plain InputError if anything else is wrong."""
    try:
        return request.job()
    except InputError as error:
        if all(map(is_missing_file, error.problems)):
            raise MissingData(error.problems, error.notices) from None
        raise


def end_of_day(job: Job, request: EndOfDayRequest) -> Results:
    """Return the day's results. They are written before the attribution starts, so no fault there can cost them."""
    root = Path(request.out_root).expanduser()
    folder, read = root / request.as_of.isoformat(), request.run.files_read(job.settings)
    written = *kept_names(job.settings), *(table_files("moves") if request.compare else ())
    if found := obstacles(folder, RUN_RECORD, written, read):
        raise InputError(found.values())
    with job.running() as job:
        inputs = tasks.inputs(job)
        results = xva(job, inputs)
        today = read_stored_run(root, request.as_of)
        if not request.compare:
            return results
        (previous, notices), tables, sections = _previous(root, today), dict(results.tables), {}
        if previous is not None:
            lenient = with_strictness(replace(job, out=None, rerun=None), False)  # the earlier files are past mending
            after = _after_each_cause(lenient, previous, today, inputs, results, notices)
            tables["moves"] = attribution_table(previous.as_of, previous.xva, after, results.xva)
            sections["Since the previous run"] = attribution_section(tables["moves"])
    whole = replace(results, tables=tables, notices=(*results.notices, *notices))
    renewed = {*OUTPUT_FILES, *table_files(*tables)}  # the others stay as they were written
    staying = [str(folder / name) for name in RUN_RECORD.read(folder / MANIFEST) if name not in renewed]
    write_outputs(replace(whole, stages=whole.stages[:-1]), folder, today.manifest, sections, read=(*read, *staying))
    return whole


def _previous(root: Path, today: StoredRun) -> tuple[StoredRun | None, list[str]]:
    """Return the latest earlier run that can be compared with, if any, and notices of the others."""
    notices = []
    for day in (day for day in dates_run(root) if day < today.as_of):
        try:
            run = read_stored_run(root, day)
        except InputError as error:
            notices.append(f"The run of {day} is not compared with. {error}.")
            continue
        if (currency := run.manifest["base_currency"]) != today.manifest["base_currency"]:
            return None, [*notices, f"The run of {day} is in {currency}, so this one is not compared with it."]
        return run, notices
    return None, [*notices, f"There is no earlier run in {root} to compare with."]


def _after_each_cause(
    job: Job, previous: StoredRun, today: StoredRun, inputs: Output, results: Results, notices: list[str]
) -> dict[str, pa.Table]:
    """Return the XVA table after each cause in turn, as far as they can be valued. Add to `notices`."""
    after, seen, cause = dict[str, pa.Table](), dict[str, Inputs](), "settings"

    def value(snapshot: Snapshot, job: Job) -> Results:
        job = replace(job, settings=replace(job.settings, sources=snapshot.sources), runner=in_process)
        resolved = snapshot.resolve()
        valued = xva(job, edited_inputs(job, edited=resolved))
        seen[cause] = resolved
        return valued

    try:
        was = previous.manifest["settings"]["sources"]
        sources = replace(
            job.settings.sources, as_of=previous.as_of, files=previous.files(), discounting=was["discounting"],
            formats={table: Format(**each) for table, each in was.get("formats", {}).items()},
        )  # fmt: skip
        earlier = replace(job, settings=replace(job.settings, sources=sources), runner=in_process)
        before, restated = load_snapshot(earlier, read := tasks.inputs(earlier)), []
        if _method(previous.manifest) == _method(today.manifest):
            after["settings"], seen["settings"] = previous.xva, load_inputs(read.folder)
        else:
            restated.append(("settings", before))
        for cause, snapshot in chain(restated, attribution_steps(before, load_snapshot(job, inputs))):
            if cause == "time":
                after.setdefault("ended_trades", after["settings"])
            after[cause] = job.call(Call(f"move: {cause}", partial(value, snapshot), [results], _all_reused)).xva
        after["agreements"], seen["agreements"] = today.xva, load_inputs(inputs.folder)
    except InputError as error:
        notices.append(
            f"The move since {previous.as_of} is unexplained from its step for {CAUSES[cause].lower()} on, "
            f"which could not be valued. {error.problems[0]}."
        )
    sampler = job.settings.simulation.sampler
    if noisy := [CAUSES[b].lower() for a, b in pairwise(seen) if not share_random_numbers(seen[a], seen[b], sampler)]:
        text = "The random numbers differ across these causes of the move, so they carry its full noise"
        notices.append(f"{text}: {', '.join(noisy)}.")
    return after


def _all_reused(results: Results) -> bool:
    return all(stage.state == "cached" for stage in results.stages[1:-1])  # between the inputs and the report


def _method(manifest: Mapping[str, Any]) -> object:
    """Return what a run's figures depend on, other than its date and its tables."""
    settings = manifest["settings"]
    ignored = dict.fromkeys(("as_of", "files", "discounting", "run_name", "run_file", "notices", "overridden"))
    return manifest.get("environment"), settings | ignored | {"sources": settings["sources"] | ignored}
