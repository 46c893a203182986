"""`xva explain`: the move between two runs, cause by cause."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
import pyarrow as pa

import tasks
from flows.attribution import Earlier, attribute
from flows.request import table_files
from flows.stored import earlier_run, repeating_job, require_main_job
from flows.xva import RunRequest, tree
from tasks.reporting import ReportKind, run_results
from tasks.runtime.job import SKIPPED, Job, Output, Runner, RunProgress, in_process, no_progress
from xvalib.columns import among, taken
from xvalib.errors import InputError, Problem
from xvalib.inputs.run_file.document import override_texts
from xvalib.inputs.run_file.keys import HeldRun, Override
from xvalib.metrics import METRICS
from xvalib.report.attribution import answer
from xvalib.report.manifest import RUN_RECORD
from xvalib.report.ownership import obstacles
from xvalib.report.stored_run import StoredRun
from xvalib.results import Results
from xvalib.settings import STAGES


class Side(NamedTuple):
    """One of the two runs."""

    name: str  # its path
    job: Job | None  # None: an earlier folder, whose own settings are not needed
    stored: StoredRun | None = None  # the folder whose figures are taken. None: they are computed


def explain(job: Job, old: Side, new: Side) -> Results:
    """Return the results of the job, which is that of the new side, with the table `moves`."""
    with _naming(old.name):
        earlier = _earlier(old)
    with job.running(workers=True) as job:
        with _naming(new.name):
            outputs = _outputs(job)
        own = run_results(job, outputs)
        current = own.xva if new.stored is None else _reached(job, new.stored.xva())
        found = attribute(job, earlier._replace(xva=_reached(job, earlier.xva)), outputs, current, outputs[-1:])
        notices = (*found.notices, *_engine_notices(old, new), *own.notices)
        if job.settings.exported_cube and job.out is not None:
            notices += ("outputs.cube is for xva run, and has no effect on this command.",)
        tables, stages = own.tables | {"moves": found.moves}, (*own.stages, *found.stages)
        whole = replace(own, tables=tables, notices=notices, stages=stages)

        def results(job: Job, outputs: Sequence[Output]) -> Results:
            return whole

        read = (old.job.settings.run_file, *old.job.settings.sources.files.values()) if old.job else ()
        kind = ReportKind(results, answer, (("explained", {"old": old.name, "new": new.name}),), read)
        return tasks.report(job, *outputs, kind=kind)


def _earlier(old: Side) -> Earlier:
    if old.stored is not None:
        if old.job is not None:  # to hold its tables to `--strict`
            with old.job.running() as job:
                tasks.inputs(job)
        return earlier_run(old.stored)
    assert old.job is not None
    with old.job.running(workers=True) as job:
        sources = job.settings.sources
        return Earlier(sources.as_of, run_results(job, _outputs(job)).xva, lambda: sources)


def _outputs(job: Job) -> list[Output]:
    inputs = tasks.inputs(job)
    return [each for each in (inputs, *tree(job, inputs)) if each is not SKIPPED]


def _reached(job: Job, xva: pa.Table) -> pa.Table:
    """Return the rows of the metrics that `--until` does not stop before."""
    beyond = [name for name, each in METRICS.items() if not job.goes_to(each.stage)]
    return taken(xva, np.flatnonzero(~among(xva["metric"], beyond)))


def _engine_notices(*sides: Side) -> Iterator[str]:
    for side in sides:
        if side.stored is not None and (changes := side.stored.engine_changes()):
            text = "Its figures are taken as stored, and what this engine changes in them is under settings"
            yield f"{side.name} was written by another engine: {'; '.join(changes)}. {text}."


@dataclass(frozen=True)
class ExplainRequest:
    """Each side is a run file, a `HeldRun` or a results folder. With `overrides`, a folder is run again under them."""

    FORM: ClassVar[str] = "explanation"

    old: str
    new: str
    out: str | None = None
    overrides: tuple[Override, ...] = ()
    strict: bool = False
    rerun: str | None = None
    until: str | None = None

    @property
    def output_folder(self) -> Path | None:
        return self._run(self.new, self.out).output_folder

    def parameters(self) -> dict[str, object]:
        paths = {"old": _absolute(self.old), "new": _absolute(self.new), "out": self.output_folder}
        options = {"overrides": list(override_texts(self.overrides)), "strict": self.strict}
        return {name: path and str(path) for name, path in paths.items()} | options | self._stages

    def prepare(self, progress: RunProgress = no_progress, runner: Runner = in_process) -> Callable[[], Results]:
        sides, problems, notices = [], list(self._own_problems()), list[str]()
        for given, is_new in ((self.old, False), (self.new, True)):
            try:
                with _naming(str(_absolute(given))):
                    sides.append(self._side(given, is_new))
            except InputError as error:
                problems += error.problems
                notices += error.notices
        if problems or (problems := list(self._pair_problems(*sides))):
            raise InputError(dict.fromkeys(problems), dict.fromkeys(notices))
        old, new = sides
        assert new.job is not None
        old = old._replace(job=old.job and replace(old.job, progress=progress))
        return partial(explain, replace(new.job, progress=progress, runner=runner), old, new)

    @property
    def _stages(self) -> dict[str, str | None]:
        return {"rerun": self.rerun, "until": self.until}

    def _run(self, run_file: str, out: str | None) -> RunRequest:
        return RunRequest(run_file, out, self.overrides, self.rerun, self.until, strict=self.strict)

    def _side(self, given: str, is_new: bool) -> Side:
        name, out = str(_absolute(given)), self.out if is_new else None
        if not _is_folder(given):
            return Side(name, self._run(given, out).job())
        require_main_job(run := StoredRun.read(_absolute(given)))
        run.xva()
        is_run = is_new or self.strict or self.overrides
        job = repeating_job(run, self._run(str(run.run_file), out)) if is_run else None
        return Side(name, job, None if self.overrides else run)

    def _own_problems(self) -> Iterator[Problem]:
        if self.until in STAGES[: STAGES.index("cva")]:
            yield Problem("--until", cause=f"the first figures come from cva, so none is explained after {self.until}")
        for side in filter(_is_folder, (self.old, self.new)):
            if (out := self.output_folder) is not None and out.is_dir() and out.samefile(_absolute(side)):
                yield Problem("--out", cause=f"{out} holds one of the two runs. Give another folder")

    def _pair_problems(self, old: Side, new: Side) -> Iterator[Problem]:
        (was, old_currency), (now, currency) = map(_date_and_currency, (old, new))
        if was > now:
            yield Problem(old.name, cause=f"is as of {was}, after the {now} of {new.name}. Give the earlier run first")
        if old_currency != currency:
            cause = f"is in {old_currency}, and {new.name} in {currency}. Both need the same base_currency"
            yield Problem(old.name, cause=cause)
        if (out := self.output_folder) is not None:
            jobs = (side.job for side in (old, new) if side.job)
            read = [file for job in jobs for file in (job.settings.run_file, *job.settings.sources.files.values())]
            yield from obstacles(out, RUN_RECORD, table_files("moves"), read).values()


def _absolute(side: str) -> Path:
    return Path(side if isinstance(side, HeldRun) else os.path.abspath(Path(side).expanduser()))


def _is_folder(side: str) -> bool:
    return not isinstance(side, HeldRun) and bool(side) and _absolute(side).is_dir()


@contextmanager
def _naming(side: str) -> Iterator[None]:
    """Say whose file a problem is in, as both sides are likely to have one of that name."""

    def named(file: str) -> str:
        if file.startswith(("--", "XVA_")) or os.path.isabs(file) or not os.path.isabs(side):
            return file
        return side if file == Path(side).name else f"{side}: {file}"

    try:
        yield
    except InputError as error:
        error.problems[:] = [replace(each, file=named(each.file)) for each in error.problems]
        raise


def _date_and_currency(side: Side) -> tuple[date, str]:
    known = side.stored if side.job is None else side.job.settings.sources
    assert known is not None
    return known.as_of, known.base_currency
