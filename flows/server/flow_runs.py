"""What the Prefect flows share. Import `flows.server.forms` first: it keeps Prefect from contacting other hosts."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import date
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import httpx
from prefect import get_client, runtime
from prefect.client.schemas.objects import State
from prefect.settings import get_current_settings
from prefect.states import Completed, Failed

from flows.request import Launchable
from flows.server.config import ServerUnreachable
from tasks.runtime.job import RunProgress, no_progress
from tasks.runtime.prefect_artifacts import logs_shown, show_results
from tasks.runtime.prefect_tasks import AsTasks
from xvalib.allocator import keep_freed_memory
from xvalib.errors import InputError, Problem
from xvalib.results import Results

# A flow's parameters go to the server as JSON, which a callback cannot.
_progress: ContextVar[RunProgress] = ContextVar("progress", default=no_progress)


def final_state(body: Callable[[RunProgress], object], **paths: str | None) -> State[Any]:
    """Return the state of a flow with this body, and show its results. `paths` are those of the flow's parameters."""
    logging.getLogger(__name__).info("Recording as the Prefect flow run %s.", runtime.flow_run.name)
    if runtime.deployment.id:  # the process is ours, not a caller's
        keep_freed_memory()
    try:
        _require_absolute(paths)
        with logs_shown():
            results = body(_progress.get())
    except InputError as error:
        return Failed(message=str(error), data=error)
    if isinstance(results, Results):
        show_results(results)
    return Completed(data=results)


def state_of(request: Launchable[object], **paths: str | None) -> State[Any]:
    """Return the final state of a flow that carries out the request, with its stages as tasks."""
    return final_state(lambda progress: request.prepare(progress, AsTasks())(), **paths)


def scheduled_date(timezone: str) -> date:
    """Return the date for which this flow run was scheduled, however late it starts."""
    try:
        zone = ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError([Problem("timezone", cause=f'"{timezone}" is not a zone such as Europe/Paris')]) from None
    return runtime.flow_run.scheduled_start_time.astimezone(zone).date()


@contextmanager
def progress_reported_to(progress: RunProgress) -> Iterator[None]:
    """Hand `progress` to a flow that is called in this process. Raises ServerUnreachable."""
    if not _server_answers():
        raise _unreachable("does not answer: start it")
    token = _progress.set(progress)
    try:
        yield
    except httpx.TransportError:
        raise _unreachable("stopped answering. The stages that finished are cached: start it again") from None
    finally:
        _progress.reset(token)


def dated(overrides: list[str] | None, as_of: date | None) -> tuple[str, ...]:
    return (*(overrides or ()), *([f"as_of={as_of}"] if as_of else ()))


def _require_absolute(paths: dict[str, str | None]) -> None:
    """Refuse a relative path: a worker runs in a temporary folder, and would delete results written there."""
    problems = [
        Problem(name, cause=f'"{path}" must be an absolute path')
        for name, path in paths.items()
        if path is not None and not Path(path).expanduser().is_absolute()
    ]
    if problems:
        raise InputError(problems)


def _server_answers() -> bool:
    if not get_current_settings().api.url:  # Prefect would start a temporary server of its own
        return False
    with get_client(sync_client=True, httpx_settings={"timeout": 10}) as client:
        return client.api_healthcheck() is None


def _unreachable(what: str) -> ServerUnreachable:
    address = urlsplit(get_current_settings().api.url or "")
    shown = address._replace(netloc=address.netloc.rpartition("@")[2]).geturl()  # without any password
    return ServerUnreachable(
        f"the Prefect server at {shown} {what}, or set PREFECT_API_URL to nothing to run without it."
    )
