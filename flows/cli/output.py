"""The terminal: columns for people and JSON for scripts on standard output; progress and messages on standard error.

Nothing here reads text as markup.
"""

import json
import logging
import math
import os
import sys
import threading
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tasks.runtime.job import RunProgress
    from xvalib.results import Results


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_json(*, results: Iterable[object], stages: Iterable[object], **more: object) -> None:
    print(json.dumps(_plain({"results": list(results), "stages": list(stages), **more}), allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    if hasattr(value, "item"):  # a NumPy scalar
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_run_json(out: Path | None, results: "Results", rows: list[dict], **own: object) -> None:
    """Print the `rows` of a command's main table, its `own` entries, and those that every run has."""
    print_json(
        results=rows,
        stages=map(asdict, results.stages),
        as_of=results.as_of,
        base_currency=results.base_currency,
        **own,
        notices=results.notices,
        out=out and str(out),
    )


def print_closing(options: Namespace, last_stage: str | None = None) -> None:
    """Print where the files are, or why there are none. The `last_stage` that ran may come before `--until`."""
    if (until := getattr(options, "until", None)) not in (None, "report"):
        unneeded = "" if last_stage in (None, until) else f", as these metrics do not need {until}"
        line = f"Stopped after {last_stage or until}{unneeded}; no output folder was written."
    elif options.out is None:
        line = "No files were written; add --out DIR for the tables and the report."
    else:
        line = f"Tables and report: {Path(options.out) / 'report.html'}"
    print(line, file=sys.stderr if options.json else sys.stdout)


@contextmanager
def terminal_progress() -> Iterator["RunProgress"]:
    """Yield progress bars, with the engine's messages shown. Whatever a library prints stays out of the JSON."""
    with redirect_stdout(sys.stderr), messages_shown(), progress_bars() as progress:
        yield progress


@contextmanager
def progress_bars() -> Iterator["RunProgress"]:
    """Yield progress that draws a bar for each label, or nothing where standard error is not a terminal."""
    if not sys.stderr.isatty():
        yield lambda label, done, total: None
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
