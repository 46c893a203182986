"""What a flow run shows in the Prefect UI beside its tasks: logs, progress, its answer, and the way to its files."""

import base64
import contextvars
import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast
from urllib.parse import quote
from uuid import UUID

import httpx
from prefect import get_client, get_run_logger
from prefect.artifacts import (
    create_image_artifact,
    create_markdown_artifact,
    create_progress_artifact,
    create_table_artifact,
    update_progress_artifact,
)
from prefect.exceptions import MissingContextError

from tasks.runtime.job import Job
from tasks.runtime.prefect_watch import is_server_lost
from xvalib.report import labels
from xvalib.report.attribution import shown_columns
from xvalib.report.briefs import brief_of, escaped
from xvalib.report.end_of_day import mark_of
from xvalib.report.profile_sections import exposure_picture
from xvalib.results import Results

NIGHT = "nightly"  # the name under which an end-of-day run is shown. Its keys have no prefix
_PROGRESS_SECONDS = 2.0


class _ToRun(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(MissingContextError):  # on one of the engine's threads
            get_run_logger().log(record.levelno, "%s", record.getMessage())


@contextmanager
def logs_shown() -> Iterator[None]:
    """Send the engine's messages to the flow run, or to the task run that is open."""
    loggers, handler = [logging.getLogger(package) for package in ("flows", "tasks", "xvalib")], _ToRun()
    loggers = [logger for logger in loggers if not any(isinstance(each, _ToRun) for each in logger.handlers)]
    for logger in loggers:
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)


@contextmanager
def progress_shown(name: str, job: Job) -> Iterator[Job]:
    """Yield `job`, with a bar in the UI while it takes its time. A thread sends it, so no kernel waits."""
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
                with get_client(sync_client=True) as client:
                    client.delete_artifact(bar)  # or the finished bars would bury the run's answer

    sender = threading.Thread(target=contextvars.copy_context().run, args=(send,), daemon=True)
    sender.start()
    try:
        yield replace(job, progress=note)
        succeeded.set()
    finally:
        stopped.set()
        sender.join(timeout=0 if is_server_lost() else 3)


def show_folder(folder: Path, name: str) -> str:
    """Return a line that says where a run's files are, and show links to them."""
    root, address = os.environ.get("XVA_OUT_ROOT"), os.environ.get("XVA_RESULTS_URL")
    page = next((file.name for file in (folder / "report.html", *folder.glob("*.html")) if file.is_file()), None)
    lines, said = [escaped(str(folder))], f"Results in {folder}"
    if root and address and folder.resolve().is_relative_to(served := Path(root).resolve()):
        link = "/".join([address.rstrip("/"), *map(quote, folder.resolve().relative_to(served).parts), ""])
        own = f"?run={mark}" if (mark := mark_of(folder)) else ""
        lines.insert(0, f"**[Open the report]({link}{quote(page)}{own})** | " if page else "")
        lines[0] += f"[Browse the folder]({link}{own})"
        said += f", at {link}{quote(page or '')}{own}"
    elif page:  # a browser follows no link from a web page to a file
        lines.insert(0, f"The report: {escaped((folder / page).as_uri())}")
    create_markdown_artifact("\n\n".join(lines), key=f"{name}-files", description="The report and the folder")
    get_run_logger().info("%s", said)
    return said


def show_results(results: Results, name: str) -> None:
    """Show the answer of the command of that name, under keys of its own."""
    for notice in results.notices:
        get_run_logger().warning("%s", notice)
    when, prefix = f"as of {results.as_of}, in {results.base_currency}", f"{name}-" * (name != NIGHT)
    if brief := brief_of(name, results):
        create_markdown_artifact(brief.markdown, key=name, description=f"{brief.caption} {when}")
        return
    # The bank's rows hold none of the user's text, which the UI would read as Markdown.
    if rows := [_figure(row) for row in results.xva.to_pylist() if row["scope"] == "bank"]:
        create_table_artifact(rows, key=f"{prefix}xva", description=f"The bank's figures {when}")
    if (moves := results.tables.get("moves")) is not None:
        bank, columns = [row for row in moves.to_pylist() if row["scope"] == "bank"], shown_columns(moves)
        rows = [
            {"Metric": labels.heading(row["metric"])}
            | {text: labels.amount(row[c], row["current"]) for c, text in columns.items()}
            for row in bank
        ]
        if rows:
            caption = f"Moves since {bank[0]['previous_as_of']}, {when}"
            create_table_artifact(rows, key=f"{prefix}moves", description=caption)
    if picture := exposure_picture(results.profiles):
        address = f"data:image/svg+xml;base64,{base64.b64encode(picture.encode()).decode()}"
        create_image_artifact(address, key=f"{prefix}exposure", description=f"The bank's exposure {when}")


def _figure(row: dict[str, Any]) -> dict[str, str]:
    return {
        "Metric": labels.heading(row["metric"]),
        "Value": labels.amount(row["value"]),
        "95 % interval": labels.interval(row["value"], row["ci_low"], row["ci_high"]),
        "Method": row["method"] or "",
    }
