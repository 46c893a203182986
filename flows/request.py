"""What a user asked for, checked and turned into a job before anything is simulated."""

import math
import os
import tempfile
from argparse import ArgumentTypeError
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from flows.plan import STAGES, forced_stages
from flows.units import parse_size
from tasks.job import Job, Progress, no_progress
from xvalib.errors import InputError, Problem, blaming_overrides
from xvalib.inputs.run_file.reader import read_settings
from xvalib.report.manifest import EXTRA_FILES, OUTPUT_FILES
from xvalib.settings import Settings
from xvalib.store.artifacts import Store, default_root
from xvalib.studies.risk.choices import RiskChoices

_STORE_LIMIT = "20GB"


@dataclass(frozen=True)
class Request:
    run_file: str
    out: str | None = None
    overrides: tuple[str, ...] = ()  # each KEY=VALUE
    rerun: str | None = None
    until: str | None = None
    as_of: date | None = None  # None: the run file's
    risk: RiskChoices | None = None  # None: no sensitivities

    @property
    def output_folder(self) -> Path | None:
        """Where the run writes. One that stops early writes nothing, so as not to mix with a whole run's files."""
        if self.out is None or self.until not in (None, "report"):
            return None
        return Path(self.out).expanduser().absolute()


def make_job(request: Request, progress: Progress = no_progress, read: Callable[..., Settings] | None = None) -> Job:
    """Raises InputError with every problem of the request and its run file. `read` is for another kind of those."""
    store, out = Store(default_root()), request.output_folder
    problems = [*_stage_problems(request), *folder_problems("XVA_HOME", store.root)]
    try:
        store.limit = store_limit()
    except InputError as error:
        problems += error.problems
    if request.out == "":  # an unset shell variable, more likely than a wish to write here
        problems.append(Problem("--out", cause="the folder's name is empty"))
    elif out is not None:
        problems += folder_problems("--out", out) or _files_in_the_way(out)
    try:
        settings = (read or read_settings)(Path(request.run_file).expanduser(), request.overrides, request.as_of)
        if problems and read is None:  # no stage will run, so the tables' problems must be found here
            from xvalib.inputs.tables.reader import read_inputs

            with blaming_overrides(settings.sources.run_name, settings.overridden):
                read_inputs(settings.sources)
    except InputError as error:
        raise InputError([*problems, *error.problems], error.notices) from None
    if problems:
        raise InputError(problems)
    day = request.as_of
    if day is not None and not any(day.isoformat() in path for path in settings.sources.files.values()):
        notice = f"The run is as of {day}, but no input path holds that date: the market data may be another day's."
        settings = replace(settings, notices=(*settings.notices, notice))
    return Job(settings, store, out, forced_stages(request.rerun), progress, request.risk)


def store_limit() -> float:
    """In bytes."""
    text = os.environ.get("XVA_STORE_LIMIT") or _STORE_LIMIT
    try:
        return math.inf if text.strip().lower() == "none" else parse_size(text)
    except ArgumentTypeError as error:
        raise InputError([Problem("XVA_STORE_LIMIT", cause=f'{error}, nor "none"')]) from None


def _stage_problems(request: Request) -> list[Problem]:
    problems = [
        Problem(option, cause=f'no stage "{stage}". The stages are {", ".join(STAGES)}')
        for option, stage in (("--rerun", request.rerun), ("--until", request.until))
        if stage is not None and stage not in STAGES
    ]
    if not problems and request.rerun and request.until and request.until not in forced_stages(request.rerun):
        problems.append(Problem("--rerun", cause=f"{request.rerun} comes after {request.until}, where the run stops"))
    return problems


def _files_in_the_way(out: Path) -> list[Problem]:
    return [
        Problem("--out", cause=f"cannot write {path}: a folder or a special file has that name. Move it away")
        for path in (out / name for name in (*OUTPUT_FILES, *EXTRA_FILES))
        if path.exists() and not path.is_file()
    ]


def folder_problems(option: str, folder: Path) -> list[Problem]:
    """Try writing where the folder is or would be. Permission bits do not tell of read-only or full disks."""
    for nearest in (folder, *folder.parents):
        try:
            os.lstat(nearest)
        except (FileNotFoundError, NotADirectoryError):
            continue
        except OSError as error:
            return [Problem(option, cause=f"cannot use {folder}: {error.strerror}")]
        break
    if not nearest.is_dir():
        return [Problem(option, cause=f"cannot use {folder}: {'it' if nearest == folder else nearest} is not a folder")]
    try:
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
            probe.write(b"x")
    except OSError as error:
        return [Problem(option, cause=f"cannot write in {nearest}: {error.strerror}")]
    return []
