"""What a flow run shows in the Prefect UI beside its tasks: logs, progress, the bank's figures and its exposure."""

import base64
import contextvars
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, cast
from uuid import UUID

import httpx
from prefect import get_run_logger
from prefect.artifacts import (
    create_image_artifact,
    create_progress_artifact,
    create_table_artifact,
    update_progress_artifact,
)
from prefect.exceptions import MissingContextError

from tasks.runtime.job import Job
from xvalib.report import labels
from xvalib.report.attribution import shown_columns
from xvalib.report.profile_sections import exposure_picture
from xvalib.results import Results

_PROGRESS_SECONDS = 2.0


class _ToRun(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(MissingContextError):  # on one of the engine's threads
            get_run_logger().log(record.levelno, "%s", record.getMessage())


@contextmanager
def logs_shown() -> Iterator[None]:
    """Send the engine's messages to the flow run, or to the task run that is open."""
    loggers, handler = [logging.getLogger(package) for package in ("flows", "tasks", "xvalib")], _ToRun()
    for logger in loggers:
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)


@contextmanager
def progress_shown(name: str, job: Job) -> Iterator[Job]:
    """Yield `job`, with a bar in the UI once it has taken some time. A thread sends it, so no kernel waits."""
    latest, stopped, succeeded = [(name, 0.0)], threading.Event(), threading.Event()

    def note(label: str, done: int, total: int) -> None:
        job.progress(label, done, total)
        latest[0] = label, 100.0 * min(done / total, 1.0) if total else 0.0

    def send() -> None:
        bar = None
        with suppress(httpx.HTTPError):  # the flow run reports a lost server
            while not stopped.wait(_PROGRESS_SECONDS):
                label, percent = latest[0]
                if bar is None:
                    bar = cast(UUID, create_progress_artifact(percent, description=label))
                else:
                    update_progress_artifact(bar, percent, description=label)
            if bar is not None and succeeded.is_set():
                update_progress_artifact(bar, 100.0, description=name)

    sender = threading.Thread(target=contextvars.copy_context().run, args=(send,), daemon=True)
    sender.start()
    try:
        yield replace(job, progress=note)
        succeeded.set()
    finally:
        stopped.set()
        sender.join(timeout=10)


def show_results(results: Results) -> None:
    """Show the bank's rows alone. They hold none of the user's text, which the UI would read as Markdown."""
    for notice in results.notices:
        get_run_logger().warning("%s", notice)
    when = f"as of {results.as_of}, in {results.base_currency}"
    if rows := [_figure(row) for row in results.xva.to_pylist() if row["scope"] == "bank"]:
        create_table_artifact(rows, key="xva", description=f"The bank's figures {when}")
    if (moves := results.tables.get("moves")) is not None:
        bank, columns = [row for row in moves.to_pylist() if row["scope"] == "bank"], shown_columns(moves)
        rows = [
            {"Metric": row["metric"].upper()}
            | {text: labels.amount(row[c], row["current"]) for c, text in columns.items()}
            for row in bank
        ]
        if rows:
            create_table_artifact(rows, key="moves", description=f"Moves since {bank[0]['previous_as_of']}, {when}")
    if picture := exposure_picture(results.profiles):
        address = f"data:image/svg+xml;base64,{base64.b64encode(picture.encode()).decode()}"
        create_image_artifact(address, key="exposure", description=f"The bank's exposure {when}")


def _figure(row: dict[str, Any]) -> dict[str, str]:
    return {
        "Metric": row["metric"].upper(),
        "Value": labels.amount(row["value"]),
        "95 % interval": labels.interval(row["value"], row["ci_low"], row["ci_high"]),
        "Method": row["method"] or "",
    }
