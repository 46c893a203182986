"""`flows.run`, and the one launcher: in process, or as a flow run of the configured Prefect server."""

import os
from collections.abc import Iterable, Mapping
from typing import TypeVar

from flows.request import Launchable
from flows.server.config import configured_server
from flows.xva import RunRequest
from tasks.runtime.job import RunProgress, no_progress
from xvalib.inputs.run_file.keys import Override
from xvalib.results import Results

T = TypeVar("T")


def run(
    run_file: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    overrides: Iterable[str] | Mapping[str, object] = (),
    rerun: str | None = None,
    until: str | None = None,
    strict: bool = False,
) -> Results:
    """Run the main job, as `xva run` does, and return its Arrow tables.

    Args:
        run_file: the path of the run file.
        out: a folder for the tables and the report. Without it nothing is written outside the store.
        overrides: keys of the run file to change: `{"simulation.paths": 50_000}` or `["simulation.paths=50000"]`.
        rerun: a stage to recompute, with those after it, even if cached.
        until: the stage to stop after. No output folder is written unless it is "report".
        strict: whether a notice of input that was dropped or is missing is an error.

    Raises:
        InputError: for bad input, with all that is wrong in its `problems`, and what may explain it in `notices`.
    """
    folder = None if out is None else os.fspath(out)
    return launch(RunRequest(os.fspath(run_file), folder, as_overrides(overrides), rerun, until, strict=strict))


def launch(request: Launchable[T], progress: RunProgress = no_progress) -> T:
    work = request.prepare(progress)  # bad input is told at once, and leaves no failed flow run
    if configured_server() is None:
        return work()
    from flows.server.forms import run_on_server

    return run_on_server(request, progress)


def as_overrides(given: Iterable[str] | Mapping[str, object]) -> tuple[Override, ...]:
    if isinstance(given, Mapping):
        return tuple((str(key), value) for key, value in given.items())
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(map(str, items))  # whatever is not KEY=VALUE is reported with the run file's problems
