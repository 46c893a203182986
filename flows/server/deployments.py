"""The deployments of prefect.yaml, filled in for one book."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import yaml

from flows.end_of_day import is_missing_file
from flows.request import folder_problems, store_limit
from flows.server.config import switch_off_telemetry
from flows.xva import RunRequest
from xvalib.errors import InputError, Problem
from xvalib.store.artifacts import default_root

_HERE = Path(__file__).parents[1]
_PLACES = (_HERE / "prefect.yaml", _HERE.parent / "deployments" / "prefect.yaml")  # in a wheel, and in a checkout
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ServeRequest:
    run_file: Path
    out_root: Path
    overrides: tuple[str, ...]
    rerun: str | None
    crons: dict[str, str | None]  # by deployment. None: the file's; "none": no schedule
    timezone: str
    strict: bool = False


def checked_deployments(request: ServeRequest) -> dict[str, Any]:
    """Return the content of a prefect.yaml. Raises InputError now for what would otherwise fail at night."""
    problems = [*folder_problems("XVA_HOME", default_root()), *folder_problems("--out", request.out_root)]
    problems += [*_schedule_problems(request), *_book_problems(request)]
    try:
        store_limit()
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(problems)
    document = yaml.safe_load(next(filter(Path.is_file, _PLACES)).read_text(encoding="utf-8"))
    return document | {"deployments": [_filled(each, request) for each in document["deployments"]]}


def _filled(deployment: dict[str, Any], request: ServeRequest) -> dict[str, Any]:
    def fill(text: str) -> str:
        text = text.replace("{{ $XVA_RUN_FILE }}", str(request.run_file))
        return text.replace("{{ $XVA_OUT_ROOT }}", str(request.out_root))

    parameters = {
        name: fill(each) if isinstance(each, str) else each for name, each in deployment["parameters"].items()
    }
    parameters["usual_overrides" if deployment["name"] == "rerun" else "overrides"] = list(request.overrides)
    if request.strict:
        parameters["strict"] = True
    if "timezone" in parameters:
        parameters["timezone"] = request.timezone
    schedules = [each | {"timezone": request.timezone} for each in deployment.get("schedules", ())]
    if deployment["name"] == "nightly":
        parameters["rerun"] = request.rerun
    if cron := request.crons.get(deployment["name"]):
        schedules = [each | {"cron": cron} for each in schedules if cron != "none"]
    return deployment | {"parameters": parameters, "schedules": schedules}


def _schedule_problems(request: ServeRequest) -> Iterator[Problem]:
    switch_off_telemetry()
    from prefect.client.schemas.schedules import CronSchedule, is_valid_timezone

    if not is_valid_timezone(request.timezone):
        yield Problem("--timezone", cause=f'"{request.timezone}" is not a zone such as Europe/Paris')
    for name, cron in request.crons.items():
        try:
            if cron is not None and cron != "none":
                CronSchedule(cron=cron)
        except ValueError:
            option = "--cron" if name == "nightly" else f"--{name}-cron"
            yield Problem(option, cause=f'"{cron}" is not a cron expression such as "0 22 * * 1-5", nor "none"')


def _book_problems(request: ServeRequest, as_of: date | None = None) -> list[Problem]:
    """Return the problems on the run file's date, or today if it has none. A missing file may yet arrive."""
    try:
        run = RunRequest(str(request.run_file), None, request.overrides, as_of=as_of, strict=request.strict)
        settings = run.settings(check_tables=True)
    except InputError as error:
        if as_of is None and any((each.column, each.cause) == ("as_of", "is missing") for each in error.problems):
            return _book_problems(request, date.today())
        for problem in filter(is_missing_file, error.problems):
            _log.warning("%s. A night waits only for a file whose path holds its date.", problem)
        return [problem for problem in error.problems if not is_missing_file(problem)]
    if not any(settings.sources.as_of.isoformat() in path for path in settings.sources.files.values()):
        dated = f"as of its own date, {settings.sources.as_of}" if as_of is None else "as of the date of the night"
        _log.warning('No input path holds "{as_of}", so every night reads the same files, %s.', dated)
    return []
