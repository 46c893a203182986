"""What the Prefect flows share. Import `flows.server.forms` first: it keeps Prefect from contacting other hosts."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, date, datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit
from uuid import UUID
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import httpx
from filelock import BaseFileLock, FileLock
from prefect import get_client, get_run_logger, runtime
from prefect.client.schemas.objects import State
from prefect.exceptions import Pause
from prefect.settings import get_current_settings
from prefect.states import Completed, Failed, Scheduled

from flows.request import Launchable
from flows.server.config import RUN_LOCK, ServerUnreachable
from flows.stored import command_of
from tasks.runtime.job import RunProgress, no_progress
from tasks.runtime.prefect_artifacts import logs_shown, show_folder, show_results
from tasks.runtime.prefect_tasks import AsTasks
from tasks.runtime.prefect_watch import ServerLost, end_now, server_answers, server_watched
from xvalib.allocator import keep_freed_memory
from xvalib.errors import InputError, Problem
from xvalib.results import Results

# A flow's parameters go to the server as JSON, which a callback cannot.
_progress: ContextVar[RunProgress] = ContextVar("progress", default=no_progress)


class Done(NamedTuple):
    """What a flow has made."""

    results: object
    name: str  # of its command, which is the key of its artifacts
    folder: Path | None  # that it wrote


def final_state(body: Callable[[RunProgress], Done], **paths: str | None) -> State[Any]:
    """Return the state of a flow with this body, and show its results. `paths` are those of the flow's parameters."""
    logging.getLogger(__name__).info("Recording as the Prefect flow run %s.", runtime.flow_run.name)
    if is_ours := bool(runtime.deployment.id):  # the process, and not a caller's. This may ask the server
        keep_freed_memory()
        if file := os.environ.get(RUN_LOCK):
            _held_until_exit(file)
    try:
        _require_absolute(paths)
        with logs_shown(), server_watched():
            results, name, folder = body(_progress.get())
    except InputError as error:
        return Failed(message=str(error), data=error)
    except ServerLost:
        if is_ours:  # it would otherwise hold its worker's slot meanwhile
            end_now(1, "The run has ended without its Prefect server. What was finished is written or cached.")
        raise
    if isinstance(results, Results):
        show_results(results, name)
    return Completed(data=results, message=show_folder(folder, name) if folder else None)


def state_of(request: Launchable[object], **paths: str | None) -> State[Any]:
    """Return the final state of a flow that carries out the request, with its stages as tasks."""
    name = "risk" if getattr(request, "risk", None) else command_of(request.FORM)

    def body(progress: RunProgress) -> Done:
        return Done(request.prepare(progress, AsTasks())(), name, getattr(request, "output_folder", None))

    return final_state(body, **paths)


def holds_a_slot() -> bool:
    """Return whether a worker started this flow run, and so takes one fewer of the others meanwhile."""
    return bool(runtime.deployment.id) and not runtime.flow_run.parent_flow_run_id


def come_back(cause: str, retries: int, minutes: float) -> None:
    """End this process, and have a worker start the flow run again later. Return if it has had all its `retries`."""
    if (left := retries + 1 - runtime.flow_run.run_count) <= 0:
        return
    later = datetime.now(UTC) + timedelta(minutes=minutes)
    message = f"Waiting, with {left} more {'look' if left == 1 else 'looks'}, the next at {later:%H:%M} UTC. {cause}"
    get_run_logger().info("%s", message)
    state: State[Any] = Scheduled(name="AwaitingData", scheduled_time=later, message=message)
    with get_client(sync_client=True) as client:
        client.set_flow_run_state(UUID(runtime.flow_run.id), state, force=True)
    raise Pause(message, state=state)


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
    _require_server()
    token = _progress.set(progress)
    try:
        yield
    except (httpx.TransportError, ServerLost):
        raise _unreachable("stopped answering. What was finished is written or cached. Start it again") from None
    finally:
        _progress.reset(token)


def dated(overrides: list[str] | None, as_of: date | None) -> tuple[str, ...]:
    return (*(overrides or ()), *([f"as_of={as_of}"] if as_of else ()))


@cache
def _held_until_exit(file: str) -> BaseFileLock:
    """Return the lock, taken. The cache keeps it from being collected, which would release it."""
    (lock := FileLock(file)).acquire()
    return lock


def _require_absolute(paths: dict[str, str | None]) -> None:
    """Refuse a relative path: a worker runs in a temporary folder, and would delete results written there."""
    problems = [
        Problem(name, cause=f'"{path}" must be an absolute path')
        for name, path in paths.items()
        if path is not None and not Path(path).expanduser().is_absolute()
    ]
    if problems:
        raise InputError(problems)


def _require_server() -> None:
    # With no address, Prefect would start a temporary server of its own.
    if not (get_current_settings().api.url and server_answers()):
        raise _unreachable("does not answer: start it")
    try:
        with get_client(sync_client=True) as client:
            client.hello()
    except httpx.HTTPStatusError as error:
        if error.response.status_code != httpx.codes.UNAUTHORIZED:
            raise
        raise _unreachable("needs its password: put user:password in PREFECT_API_AUTH_STRING") from None


def _unreachable(what: str) -> ServerUnreachable:
    address = urlsplit(get_current_settings().api.url or "")
    shown = address._replace(netloc=address.netloc.rpartition("@")[2]).geturl()  # without any password
    return ServerUnreachable(
        f"the Prefect server at {shown} {what}, or set PREFECT_API_URL to nothing to run without it."
    )
