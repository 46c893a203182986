"""Noticing, within seconds, that the Prefect server has stopped. Prefect itself retries each request for a minute."""

import contextvars
import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic, sleep
from typing import NoReturn

from prefect import get_client
from prefect.exceptions import Abort
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

from xvalib.errors import InputError

_EVERY, _PATIENCE = 3.0, 15.0  # seconds between two questions, and without an answer
was_lost = threading.Event()  # whether a flow run of this process has ended without its server
_log = logging.getLogger(__name__)


class ServerLost(Abort):
    """The flow run cannot be reported on. Prefect lets this pass without trying to."""


def end_now(status: int, *last_words: str) -> NoReturn:
    """End the process. In an orderly exit, Prefect would try for minutes to deliver its logs to a lost server."""
    sys.stderr.writelines(f"xva: {line}\n" for line in last_words)
    sys.stderr.flush()
    os._exit(status)


def server_answers() -> bool:
    with (
        temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}),
        get_client(sync_client=True, httpx_settings={"timeout": 10}) as client,
    ):
        return client.api_healthcheck() is None


class _Watch:
    def __init__(self) -> None:
        self._answered, self.is_lost = monotonic(), False

    def ask(self) -> bool:
        """Return whether the server answers now."""
        if answers := server_answers():
            self._answered, self.is_lost = monotonic(), False
        elif not self.is_lost and monotonic() - self._answered > _PATIENCE:
            self.is_lost = True
            _log.warning("The Prefect server has stopped answering. The run goes on, and will write its results.")
        return answers

    def require(self) -> None:
        """Raise ServerLost unless the server answers before our patience ends."""
        while not self.ask():
            if self.is_lost:
                was_lost.set()
                raise ServerLost
            sleep(1.0)


_watch = contextvars.ContextVar[_Watch | None]("watch", default=None)


def is_server_lost() -> bool:
    return (watch := _watch.get()) is not None and watch.is_lost


@contextmanager
def server_watched() -> Iterator[None]:
    """Warn if the server stops answering. Raises ServerLost at the end, if it has not come back by then."""
    watch, stopped = _Watch(), threading.Event()

    def keep_asking() -> None:
        while not stopped.wait(_EVERY):
            watch.ask()

    threading.Thread(target=contextvars.copy_context().run, args=(keep_asking,), daemon=True).start()
    token = _watch.set(watch)
    try:
        yield
    except InputError as error:
        if not watch.ask():
            _log.error("%s", error)  # which would otherwise be the message of its state
            watch.require()
        raise
    finally:
        stopped.set()
        _watch.reset(token)
    watch.require()
