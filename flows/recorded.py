"""The Prefect flows: the main job on demand and nightly, and the comparison of methods."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import date
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from flows.server import ServerUnreachable, switch_off_telemetry

switch_off_telemetry()

from prefect import flow, get_client, get_run_logger, runtime
from prefect.client.schemas.objects import State
from prefect.settings import get_current_settings
from prefect.states import Completed, Failed

from flows.aggregation import cube_job, run_aggregation
from flows.comparison import run_comparison
from flows.main_job import run_tree
from flows.plan import Stage
from flows.request import Request, make_job
from flows.study import StudyResults
from flows.study_request import StudyRequest
from tasks.job import Progress, no_progress
from tasks.prefect_tasks import run_stage_as_task
from xvalib.inputs.errors import InputError, Problem
from xvalib.results import Results
from xvalib.studies.risk.choices import RiskChoices
from xvalib.studies.sweep import Choices

# A flow's parameters go to the server as JSON, which a callback cannot.
_progress: ContextVar[Progress] = ContextVar("progress", default=no_progress)


@flow(name="xva-run", persist_result=False)
def on_demand(
    run_file: str,
    out: str | None = None,
    overrides: list[str] | None = None,
    rerun: Stage | None = None,
    until: Stage | None = None,
    risk: RiskChoices | None = None,
) -> State[Any]:
    """Exposure and XVA of a book.

    Args:
        run_file: The absolute path of the run file.
        out: The absolute path of the folder for the tables and the report.
        overrides: Keys of the run file to change, each KEY=VALUE.
        rerun: Recompute this stage and those after it.
        until: Stop after this stage.
        risk: The sensitivities to find as well, if any.
    """
    return _final_state(Request(run_file, out, tuple(overrides or ()), rerun, until, risk=risk))


@flow(name="xva-nightly", persist_result=False)
def nightly(
    run_file: str,
    out_root: str,
    as_of: date | None = None,
    timezone: str = "UTC",
    overrides: list[str] | None = None,
    rerun: Stage | None = None,
) -> State[Any]:
    """The end-of-day run.

    Args:
        run_file: The absolute path of the run file. "{as_of}" in its input paths finds the day's files.
        out_root: The absolute path of the folder that gets a subfolder for each date.
        as_of: The valuation date. By default, the date for which the run was scheduled, however late it starts.
        timezone: The time zone in which the scheduled time is read as a date.
        overrides: Keys of the run file to change, each KEY=VALUE.
        rerun: Recompute this stage and those after it.
    """
    day = as_of or runtime.flow_run.scheduled_start_time.astimezone(ZoneInfo(timezone)).date()
    out = str(Path(out_root) / day.isoformat())
    return _final_state(Request(run_file, out, tuple(overrides or ()), rerun, as_of=day))


@flow(name="xva-compare", persist_result=False)
def comparison(
    run_file: str,
    metric: str,
    out: str | None = None,
    overrides: list[str] | None = None,
    rerun: Stage | None = None,
    until: Stage | None = None,
    time_budget: float | None = None,
    choices: Choices | None = None,
) -> State[Any]:
    """Error against time, for each layer's methods and path counts.

    Args:
        run_file: The absolute path of the run file.
        metric: The metric to study, such as kva.
        out: The absolute path of the folder for the table and the page.
        overrides: Keys of the run file to change, each KEY=VALUE.
        rerun: Recompute this stage and those after it.
        until: Stop after this stage, and write nothing.
        time_budget: Seconds after which the remaining variants are listed as not run.
        choices: The layers, methods and counts to sweep.
    """
    _log_flow_run()
    request = StudyRequest(Request(run_file, out, tuple(overrides or ()), rerun, until), metric, time_budget)
    try:
        _require_absolute_paths(request.run)
        return Completed(data=run_comparison(request, choices or Choices(), _progress.get(), run_stage_as_task))
    except InputError as error:
        return Failed(message=str(error), data=error)


@flow(name="xva-aggregate", persist_result=False)
def aggregation(
    run_file: str,
    out: str | None = None,
    overrides: list[str] | None = None,
    rerun: Stage | None = None,
    until: Stage | None = None,
) -> State[Any]:
    """Exposure, CVA, DVA and FVA from another system's cube.

    Args:
        run_file: The absolute path of a run file that names inputs.cube.
        out: The absolute path of the folder for the tables and the report.
        overrides: Keys of the run file to change, each KEY=VALUE.
        rerun: Recompute this stage and those after it.
        until: Stop after this stage.
    """
    _log_flow_run()
    request = Request(run_file, out, tuple(overrides or ()), rerun, until)
    try:
        _require_absolute_paths(request)
        return Completed(data=run_aggregation(cube_job(request, _progress.get()), until, run_stage_as_task))
    except InputError as error:
        return Failed(message=str(error), data=error)


def record_aggregation(request: Request, progress: Progress) -> Results:
    with _recording(progress):
        state: State[Any] = aggregation(**_parameters(request), return_state=True)
    return state.result()


def record(request: Request, progress: Progress) -> Results:
    """Run here, as a flow run of the configured server."""
    with _recording(progress):
        state: State[Any] = on_demand(**_parameters(request), risk=request.risk, return_state=True)
    return state.result()


def record_comparison(request: StudyRequest, choices: Choices, progress: Progress) -> StudyResults:
    own: dict[str, Any] = {"metric": request.metric, "time_budget": request.time_budget, "choices": choices}
    with _recording(progress):
        state: State[Any] = comparison(**_parameters(request.run), **own, return_state=True)
    return state.result()


@contextmanager
def _recording(progress: Progress) -> Iterator[None]:
    _require_server()
    token = _progress.set(progress)
    try:
        yield
    finally:
        _progress.reset(token)


def _parameters(request: Request) -> dict[str, Any]:
    return {
        "run_file": str(Path(request.run_file).expanduser().absolute()),
        "out": request.output_folder and str(request.output_folder),
        "overrides": list(request.overrides),
        "rerun": request.rerun,
        "until": request.until,
    }


def _log_flow_run() -> None:
    logging.getLogger(__name__).info("Recording as the Prefect flow run %s.", runtime.flow_run.name)


def _final_state(request: Request) -> State[Any]:
    _log_flow_run()
    try:
        _require_absolute_paths(request)
        results = run_tree(make_job(request, _progress.get()), request.until, run_stage_as_task)
    except InputError as error:
        return Failed(message=str(error), data=error)
    for notice in results.notices:
        get_run_logger().warning("%s", notice)
    return Completed(data=results)


def _require_absolute_paths(request: Request) -> None:
    """A worker runs in a temporary folder, and would delete results written there."""
    paths = {"run_file": request.run_file, "out": request.out}
    problems = [
        Problem(name, cause=f'"{path}" must be an absolute path')
        for name, path in paths.items()
        if path is not None and not Path(path).expanduser().is_absolute()
    ]
    if problems:
        raise InputError(problems)


def _require_server() -> None:
    url = get_current_settings().api.url
    # Without an address, Prefect would start a temporary server of its own.
    if url:
        with get_client(sync_client=True, httpx_settings={"timeout": 10}) as client:
            if client.api_healthcheck() is None:
                return
    address = urlsplit(url or "")
    shown = address._replace(netloc=address.netloc.rpartition("@")[2]).geturl()  # without any password
    raise ServerUnreachable(
        f"the Prefect server at {shown} does not answer: start it, or set PREFECT_API_URL to nothing to run without it."
    )
