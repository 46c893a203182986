"""The run in a results folder, as a job that repeats it, or as the start of a move."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

from flows.attribution import Earlier
from flows.request import Request
from flows.xva import RunRequest
from tasks.runtime.job import Job
from xvalib.errors import InputError, Problem
from xvalib.inputs.cube.settings import CubeSettings
from xvalib.report.kept_inputs import RUN_FILE, listed_copies
from xvalib.report.manifest import MANIFEST
from xvalib.report.ownership import AS_READ, sha256
from xvalib.report.stored_run import StoredRun
from xvalib.settings import Command, Settings, Sources

T = TypeVar("T")

_COMMANDS = {"on_demand": "run", "aggregation": "aggregate", "compression": "compress", "explanation": "explain"}


@dataclass(frozen=True, kw_only=True)
class _WithSettings(RunRequest):
    given: Settings

    def settings(self, check_tables: bool) -> Settings:
        return self.given

    def _command(self, settings: Settings) -> Command:
        return settings.command


def command_name(run: StoredRun) -> str:
    """Return the command that wrote a folder, as a user types it."""
    return f"xva {command_of(run.command().form)}"


def command_of(form: str) -> str:
    return _COMMANDS.get(form, form)


def earlier_run(run: StoredRun) -> Earlier:
    """Return it as the start of a move. Raises InputError unless it holds the figures of the main job, unchanged."""
    require_main_job(run)

    def sources() -> Sources:
        return replace(from_manifest(run, Sources, run.manifest["settings"]["sources"]), files=run.files())

    return Earlier(run.as_of, run.xva(), sources)


def require_main_job(run: StoredRun) -> None:
    if run.command().form != RunRequest.FORM:
        cause = f"holds the results of `{command_name(run)}`, whose moves cannot be explained. Give those of `xva run`"
        raise InputError([Problem(str(run.folder), cause=cause)])


def repeating_job(run: StoredRun, request: Request[Any]) -> Job:
    """Return the job of a request on the folder's run file. Raises InputError if its inputs are not to be had.

    A folder whose manifest does not list a run file is repeated from the settings in that manifest, unless they are
    to be overridden. A Dask scheduler that the folder names is not used.
    """
    files = run.files()
    if (run.copies or request.overrides) and _has_whole_copies(run):
        job = request.job()
    elif request.overrides:
        cause = f"{run.folder} lacks an unchanged {AS_READ}/{RUN_FILE} with its tables, so it has no keys to override"
        raise InputError([Problem("--set", cause=cause)])
    else:
        settings = from_manifest(run, CubeSettings if "cube" in files else Settings, run.manifest["settings"])
        given = replace(settings, sources=replace(settings.sources, files=files), overridden=())
        shared = {name: getattr(request, name) for name in ("out", "rerun", "until", "strict")}
        job = _WithSettings(request.run_file, **shared, given=given).job()
    return job if "simulation.scheduler" in job.settings.overridden else job.with_simulation(scheduler=None)


def from_manifest(run: StoredRun, kind: type[T], fields: dict[str, Any]) -> T:
    """Return a dataclass from its fields as a manifest has them. Raises InputError if they do not fit."""
    from pydantic import TypeAdapter, ValidationError

    try:
        return TypeAdapter(kind).validate_python(fields)
    except ValidationError as error:
        (first, *_), file = error.errors(), str(run.folder / MANIFEST)
        cause = f"{'.'.join(map(str, first['loc']))} cannot be read: {first['msg']}"
        raise InputError([Problem(file, cause=cause)]) from None


def _has_whole_copies(run: StoredRun) -> bool:
    listed = {f"{AS_READ}/{name}": each for name, each in run.copies.items()} or listed_copies(run.folder / MANIFEST)
    paths = {run.folder / name: digest for name, digest in listed.items()}
    return run.run_file in paths and all(path.is_file() and sha256(path) == each for path, each in paths.items())
