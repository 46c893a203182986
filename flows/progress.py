"""Progress bars and messages, both on standard error."""

import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tasks.job import Progress, no_progress


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A bar for each label while the context is open, or nothing where standard error is not a terminal."""
    if not sys.stderr.isatty():
        yield no_progress
        return

    from rich import progress as rich
    from rich.console import Console

    bars = rich.Progress(
        rich.SpinnerColumn(finished_text=" "),
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=5,
    )
    shown: dict[str, rich.TaskID] = {}
    lock = threading.Lock()

    def update(label: str, done: int, total: int) -> None:
        with lock:
            if label not in shown:
                shown[label] = bars.add_task(label, total=None)
            if total:  # 0: not known yet
                bars.update(shown[label], completed=done, total=total)

    with bars:
        yield update


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, because the bars replace the stream to keep messages above themselves.
        print(f"xva: {record.getMessage()}", file=sys.stderr)


@contextmanager
def messages_shown() -> Iterator[None]:
    """Print the engine's messages once. Prefect's own, which repeat every error twice, go only to its server."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    loggers, handler = [logging.getLogger(package) for package in ("flows", "tasks", "xvalib")], _Messages()
    for logger in loggers:
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        logger.propagate = False
    try:
        yield
    finally:
        for logger in loggers:
            logger.propagate = True
            logger.setLevel(logging.NOTSET)
            logger.removeHandler(handler)
