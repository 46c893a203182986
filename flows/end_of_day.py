"""The end-of-day run: the main job in a dated folder, then the attribution of its move since the previous run."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import tasks
from flows.attribution import Earlier, attribute
from flows.request import table_files
from flows.stored import earlier_run
from flows.strict import with_strictness
from flows.xva import RunRequest, tree
from tasks.reporting import lacking_stage
from tasks.runtime.job import SKIPPED, Job
from xvalib.errors import InputError, Problem
from xvalib.inputs.run_file.document import override_texts
from xvalib.inputs.run_file.keys import RunKeys
from xvalib.inputs.run_file.reader import settings_of
from xvalib.report.end_of_day import dates_run, keep_replaced, read_night
from xvalib.report.folder import write_outputs
from xvalib.report.manifest import MANIFEST, OUTPUT_FILES, RUN_RECORD
from xvalib.report.ownership import obstacles
from xvalib.results import Results


class MissingData(InputError):
    """All that is wrong is that some of the day's own files are not there, so waiting may help."""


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


def own_date(run_file: str, overrides: Iterable[str]) -> date | None:
    """Return the run file's date, if it has one and no input's path has "{as_of}": its files are then of that day."""
    keys = RunKeys.of(run_file, overrides)
    if "as_of" not in keys or any("{as_of}" in str(keys.values[key]) for key in keys.under("inputs")):
        return None
    return settings_of(keys, None).sources.as_of


def end_of_day_job(request: RunRequest) -> Job:
    """Return the job. Raises MissingData, or a plain InputError if waiting cannot mend what is wrong."""
    try:
        return request.job()
    except InputError as error:
        if not all(map(is_missing_file, error.problems)):
            raise
        if all(str(request.as_of) in each.cause for each in error.problems):
            raise MissingData(error.problems, error.notices) from None
        advice = 'A run waits only for a file whose path holds its date, as "{as_of}" gives.'
        raise InputError(error.problems, (*error.notices, advice)) from None


def repeated(request: EndOfDayRequest, otherwise: Iterable[str] = ()) -> EndOfDayRequest:
    """Return the request with the overrides of its date's results under its own; `otherwise` if there are none.

    Raises InputError if that run has no stage to rerun from.
    """
    if request.as_of in dates_run(root := Path(request.out_root).expanduser()):
        otherwise = override_texts(read_night(root, request.as_of).overrides().items())
    request = replace(request, overrides=(*otherwise, *request.overrides))
    with end_of_day_job(request.run).running() as job:
        cause = lacking_stage(job, tasks.inputs(replace(job, rerun=None)) if job.rerun == "regulatory" else SKIPPED)
    if cause:
        raise InputError([Problem("stage", cause=f"{cause}. Choose another, or add such a metric in overrides")])
    return request


def end_of_day(job: Job, request: EndOfDayRequest) -> Results:
    """Return the day's results. They are written before the attribution starts, so no fault there can cost them."""
    root = Path(request.out_root).expanduser()
    folder, read = root / request.as_of.isoformat(), request.run.files_read(job.settings)
    if found := obstacles(folder, RUN_RECORD, table_files("moves") if request.compare else (), read):
        raise InputError(found.values())
    with job.running(workers=True) as job:
        outputs = [inputs := tasks.inputs(job), *tree(job, inputs)]
        if kept := keep_replaced(folder):
            notices = [f"The results that this run replaces are kept in {kept}."]
            job = replace(job, settings=replace(job.settings, notices=(*job.settings.notices, *notices)))
        results = tasks.report(job, *outputs)
        if not request.compare:
            return results
        manifest, tables = read_night(root, request.as_of).manifest, dict(results.tables)
        previous, notices = _previous(root, results)
        if previous is not None:
            lenient = with_strictness(replace(job, rerun=None), False)  # the earlier files are past mending
            tables["moves"], more, _ = attribute(lenient, previous, outputs, results.xva, [results])
            notices += more
    whole = replace(results, tables=tables, notices=(*results.notices, *notices))
    renewed = {*OUTPUT_FILES, "results.xlsx", *table_files(*tables)}  # the others stay as they were written
    staying = [str(folder / name) for name in RUN_RECORD.read(folder / MANIFEST) if name not in renewed]
    written = replace(whole, stages=whole.stages[:-1])  # without `report`
    write_outputs(written, folder, manifest, read=(*read, *staying))
    return whole


def _previous(root: Path, today: Results) -> tuple[Earlier | None, list[str]]:
    """Return the latest earlier run that can be compared with, if any, and notices of the others."""
    notices = []
    for day in (day for day in dates_run(root) if day < today.as_of):
        try:
            earlier = earlier_run(run := read_night(root, day))
        except InputError as error:
            notices.append(f"The run of {day} is not compared with. {error}.")
            continue
        if run.base_currency != today.base_currency:
            return None, [*notices, f"The run of {day} is in {run.base_currency}, so this one is not compared with it."]
        return earlier, notices
    return None, [*notices, f"There is no earlier run in {root} to compare with."]
