"""Starting the main job or a comparison, in process or as a recorded flow."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, datetime
from typing import TYPE_CHECKING

from flows.main_job import run_tree
from flows.request import Request, make_job
from flows.server import configured_server
from tasks.job import Progress, no_progress
from xvalib.errors import InputError, Problem
from xvalib.results import Results

if TYPE_CHECKING:
    from flows.study import StudyResults
    from flows.study_request import StudyRequest
    from xvalib.studies.sweep import Choices


def run(
    run_file: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    overrides: Iterable[str] | Mapping[str, object] = (),
    rerun: str | None = None,
    until: str | None = None,
) -> Results:
    """Run the main job, as `xva run` does, and return its Arrow tables.

    Args:
        run_file: the path of the run file.
        out: a folder for the tables and the report. Without it nothing is written outside the store.
        overrides: keys of the run file to change: `{"simulation.paths": 50_000}` or `["simulation.paths=50000"]`.
        rerun: a stage to recompute, with those after it, even if cached.
        until: the stage to stop after. No output folder is written unless it is "report".

    Raises:
        InputError: for bad input, with all that is wrong in its `problems`, and what may explain it in `notices`.
    """
    folder = None if out is None else os.fspath(out)
    return launch(Request(os.fspath(run_file), folder, assignments(overrides), rerun, until))


def launch(request: Request, progress: Progress = no_progress) -> Results:
    job = make_job(request, progress)
    if configured_server() is None:
        return run_tree(job, request.until)

    from flows.recorded import record

    return record(request, progress)


def launch_comparison(request: "StudyRequest", choices: "Choices", progress: Progress = no_progress) -> "StudyResults":
    from flows.comparison import FILES, run_comparison
    from flows.study_request import checked_job

    if configured_server() is None:
        return run_comparison(request, choices, progress)
    checked_job(request, FILES)  # bad input is told at once, and leaves no failed flow run

    from flows.recorded import record_comparison

    return record_comparison(request, choices, progress)


def assignments(overrides: Iterable[str] | Mapping[str, object]) -> tuple[str, ...]:
    if not isinstance(overrides, Mapping):
        items = overrides if isinstance(overrides, Iterable) and not isinstance(overrides, str) else [overrides]
        return tuple(map(str, items))  # whatever is not KEY=VALUE is reported with the run file's problems
    texts, problems = [], []
    for key, value in _leaves(overrides):
        try:
            texts.append(f"{key}={_as_toml(value)}")
        except TypeError as error:
            problems.append(Problem("--set", None, key, str(error)))
    if problems:
        raise InputError(problems)
    return tuple(texts)


def _leaves(overrides: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in overrides.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _as_toml(value: object) -> str:
    if hasattr(value, "tolist"):  # from NumPy
        value = value.tolist()
    if isinstance(value, datetime) and value.time() == datetime.min.time():  # how pandas spells a date
        value = value.date()
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_toml, value))}]"
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, bool | str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, int | float):
        return str(value)
    raise TypeError(f"a run file cannot hold {value!r}. Give text, a number, a date or a list")
