"""What a user asked for, checked and turned into a job before anything is simulated."""

import math
import os
import sys
import tempfile
from argparse import ArgumentTypeError
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import ClassVar, Generic, Protocol, TypeVar

from flows.strict import with_strictness
from flows.units import parse_size
from tasks.runtime.cluster import NEEDS_GUARD
from tasks.runtime.job import Job, Runner, RunProgress, in_process, no_progress
from xvalib.errors import InputError, Problem, blaming_overrides
from xvalib.inputs.run_file.document import override_texts
from xvalib.inputs.run_file.keys import Override, RunKeys
from xvalib.inputs.run_file.reader import settings_of
from xvalib.inputs.text.unused import refuse_unused
from xvalib.report.kept_inputs import kept_names
from xvalib.report.manifest import MANIFEST, OUTPUT_FILES, RUN_RECORD, plain
from xvalib.report.ownership import obstacles
from xvalib.settings import STAGES, Command, Settings
from xvalib.store.artifacts import Store, default_root
from xvalib.studies.risk.choices import RiskChoices

T_co = TypeVar("T_co", covariant=True)

_STORE_LIMIT = "20GB"


class Launchable(Protocol[T_co]):
    """Work that can run in process, or as a flow run of a Prefect server."""

    FORM: ClassVar[str]  # its flow in `flows.server.forms`

    def prepare(self, progress: RunProgress = no_progress, runner: Runner = in_process) -> Callable[[], T_co]:
        """Return the work. Raises InputError for all that can be found wrong without doing it."""

    def parameters(self) -> dict[str, object]:
        """Return the arguments of its form, with absolute paths."""


@dataclass(frozen=True)
class Request(Generic[T_co]):
    """A command on a run file. Each command's subclass says what to `run`."""

    FORM: ClassVar[str]

    run_file: str  # or a `HeldRun`
    out: str | None = None
    overrides: tuple[Override, ...] = ()
    rerun: str | None = None
    until: str | None = None
    as_of: date | None = None  # None: the run file's
    risk: RiskChoices | None = None  # None: no sensitivities
    strict: bool = False  # whether input that was dropped or is missing is an error

    @property
    def run_path(self) -> Path:
        return Path(os.path.abspath(Path(self.run_file).expanduser()))

    @property
    def output_folder(self) -> Path | None:
        """Where the run writes. One that stops early writes nothing, so as not to mix with a whole run's files."""
        if self.out is None or self.until not in (None, "report"):
            return None
        return Path(self.out).expanduser().absolute()

    def run(self, job: Job) -> T_co:
        raise NotImplementedError

    def prepare(self, progress: RunProgress = no_progress, runner: Runner = in_process) -> Callable[[], T_co]:
        return partial(self.run, replace(self.job(), progress=progress, runner=runner))

    def parameters(self) -> dict[str, object]:
        paths = {"run_file": str(self.run_path), "out": self.output_folder and str(self.output_folder)}
        stages = {"rerun": self.rerun, "until": self.until}
        return paths | stages | {"overrides": list(override_texts(self.overrides)), "strict": self.strict}

    def keys(self) -> RunKeys:
        """Return the keys of its run file, after the overrides."""
        return RunKeys.of(self.run_file, self.overrides)

    def settings(self, check_tables: bool) -> Settings:
        settings = settings_of(self.keys(), self.as_of)
        if check_tables:
            from xvalib.inputs.tables.reader import read_inputs

            with blaming_overrides(settings.sources.run_name, settings.overridden):
                inputs = read_inputs(settings.sources)
            refuse_unused(inputs.notices if self.strict else ())
        return settings

    def job(self) -> Job:
        """Return the job. Raises InputError with every problem of the request and its run file."""
        _refuse_unguarded_script()
        store, out = Store(default_root()), self.output_folder
        problems = [*self._stage_problems(), *folder_problems("XVA_HOME", store.root)]
        try:
            store.limit = store_limit()
        except InputError as error:
            problems += error.problems
        if self.out == "" or out is not None:
            problems += output_problems(self.out or "")
        try:
            settings = self.settings(check_tables=bool(problems))  # as no stage will then run to check them
        except InputError as error:
            raise InputError([*problems, *error.problems], error.notices) from None
        settings = replace(settings, command=self._command(settings))
        if problems or (out is not None and (problems := self.overwrites(out, settings))):
            raise InputError(problems)
        if (day := self.as_of) and not self._is_dated(settings):
            text = f"The run is as of {day}, but no input path holds that date: the market data may be another day's."
            settings = replace(settings, notices=(*settings.notices, text))
        return with_strictness(Job(settings, store, out, self.rerun, self.until, self.risk), self.strict)

    def _is_dated(self, settings: Settings) -> bool:
        """Return whether an input's path, or the run file itself, holds the date of the run."""
        named = [*settings.sources.files.values(), self.keys().values.get("as_of")]
        return any(str(self.as_of) in str(each) for each in named)

    def files_read(self, settings: Settings) -> tuple[str, ...]:
        return settings.run_file, *settings.sources.files.values()

    def further_files(self, settings: Settings) -> list[str]:
        """Return what it is sure to write, beside the files that every run has."""
        return []

    def overwrites(self, out: Path, settings: Settings) -> list[Problem]:
        """Return a problem for each input, or file of another's, that its output would replace."""
        workbook = ["results.xlsx"] * settings.outputs.workbook
        names = *OUTPUT_FILES, *workbook, *kept_names(settings), *self.further_files(settings)
        return list(obstacles(out, RUN_RECORD, names, self.files_read(settings)).values())

    def _command(self, settings: Settings) -> Command:
        """Return what a subclass asks for, which `xva verify` asks for again."""
        shared = {each.name for each in fields(Request)} - {"risk"}
        own = {name: each for name, each in vars(self).items() if name not in shared and each is not None}
        further = Counter(self.files_read(settings)) - Counter(Request.files_read(self, settings))
        return Command(getattr(self, "FORM", ""), plain(own), tuple(further))

    def _stage_problems(self) -> list[Problem]:
        problems = [
            Problem(option, cause=f'no stage "{stage}". The stages are {", ".join(STAGES)}')
            for option, stage in (("--rerun", self.rerun), ("--until", self.until))
            if stage is not None and stage not in STAGES
        ]
        if not problems and self.rerun and self.until and STAGES.index(self.until) < STAGES.index(self.rerun):
            problems.append(Problem("--rerun", cause=f"{self.rerun} comes after {self.until}, where the run stops"))
        return problems


def _refuse_unguarded_script() -> None:
    """End a local worker that is importing the user's script, where it would wait for ever for its own driver."""
    processes = sys.modules.get("multiprocessing")
    if processes and getattr(processes.current_process(), "_inheriting", False):
        sys.exit(f"xva: {NEEDS_GUARD}.")


def store_limit() -> float:
    """Return the size, in bytes, that the store is pruned to."""
    text = os.environ.get("XVA_STORE_LIMIT") or _STORE_LIMIT
    try:
        return math.inf if text.strip().lower() == "none" else parse_size(text)
    except ArgumentTypeError as error:
        raise InputError([Problem("XVA_STORE_LIMIT", cause=f'{error}, nor "none"')]) from None


def table_files(*tables: str) -> list[str]:
    return [f"{table}.{kind}" for table in tables for kind in ("csv", "parquet")]


def output_problems(out: str) -> list[Problem]:
    """Return why the folder that `--out` names cannot be written."""
    if not out:  # an unset shell variable, more likely than a wish to write here
        return [Problem("--out", cause="the folder's name is empty")]
    return folder_problems("--out", Path(out).expanduser().absolute())


def other_results(out: Path, own_file: str) -> list[Problem]:
    """Return a problem if the folder holds results without `own_file`, which this command always writes."""
    is_other = (out / MANIFEST).is_file() and not (out / own_file).exists()
    return [Problem("--out", cause=f"{out} holds the results of another command. Give another folder")] * is_other


def folder_problems(option: str, folder: Path) -> list[Problem]:
    """Return why the folder cannot be written, by trying: permission bits do not tell of read-only or full disks."""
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
