"""`flows.run`, `flows.simm`, and the one launcher: in process, or as a flow run of the configured Prefect server."""

import os
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import TypeVar

from flows.request import Launchable
from flows.results import Results, public
from flows.server.config import configured_server
from flows.xva import RunRequest
from tasks.runtime.job import RunProgress, no_progress
from xvalib.inputs.run_file.keys import Override
from xvalib.store.held import HeldTable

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
    """Run the main job, as `xva run` does, and return its tables.

    Args:
        run_file: the path of the run file.
        out: a folder for the tables and the report. Without it nothing is written outside the store.
        overrides: keys of the run file to change: `{"simulation.paths": 50_000}` or `["simulation.paths=50000"]`.
            A key of `[inputs]` may hold a frame.
        rerun: a stage to recompute, with those after it, even if cached.
        until: the stage to stop after. No output folder is written unless it is "report".
        strict: whether a notice of input that was dropped or is missing is an error.

    Raises:
        InputError: for bad input, with all that is wrong in its `problems`, and what may explain it in `notices`.
    """
    folder = None if out is None else os.fspath(out)
    changes = as_overrides(overrides)
    request = RunRequest(os.fspath(run_file), folder, changes, rerun, until, strict=strict)
    in_memory = any(isinstance(each[1], HeldTable) for each in changes if isinstance(each, tuple))
    return public(launch(request, in_memory=in_memory))


def simm(
    crif: object,
    *,
    calibration: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    calculation_currency: str = "USD",
    as_of: date | str | None = None,
    overrides: Iterable[str] | Mapping[str, object] = (),
    strict: bool = False,
) -> Results:
    """Return the initial margin of a CRIF in USD, as `xva simm` does. Use of SIMM needs ISDA's licence.

    Args:
        crif: a path, a pandas or Polars frame, an Arrow table or a list of dicts.
        calibration: the path of your own parameters, in the format of ORE's `simmcalibration.xml`.
        out: a folder for the tables and the report. Without it nothing is written outside the store.
        calculation_currency: the currency that has no FX risk.
        as_of: the valuation date. By default, that of the column `ValuationDate`.
        overrides: how a file is written, as in `{"formats.decimal_mark": "comma"}`.
        strict: whether a notice of input that was dropped or is missing is an error.

    Raises:
        InputError: for bad input, with all that is wrong in its `problems`.
    """
    from flows.crif import SimmRequest
    from xvalib.inputs.text.frames import source_of

    table, folder = source_of("crif", crif), None if out is None else os.fspath(out)
    options = calculation_currency, None if as_of is None else str(as_of), as_overrides(overrides), strict
    request = SimmRequest(table, os.fspath(calibration), folder, *options)
    return public(launch(request, in_memory=isinstance(table, HeldTable)))


def launch(request: Launchable[T], progress: RunProgress = no_progress, *, in_memory: bool = False) -> T:
    """Return the request's result. One whose inputs are `in_memory` has no form: no server could start it again."""
    work = request.prepare(progress)  # bad input is told at once, and leaves no failed flow run
    if configured_server() is None:
        return work()
    if in_memory:
        from flows.server.in_memory import record

        return record(request, progress)
    from flows.server.forms import run_on_server

    return run_on_server(request, progress)


def as_overrides(given: Iterable[str] | Mapping[str, object]) -> tuple[Override, ...]:
    """Return the overrides of a run file, with a copy of each table among them that is no path."""
    if isinstance(given, Mapping):
        return tuple(each for key, value in given.items() for each in _held(str(key), value))
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(map(str, items))  # whatever is not KEY=VALUE is reported with the run file's problems


def _held(key: str, value: object) -> Iterator[Override]:
    section, _, table = key.strip().lower().partition(".")
    is_table = section == "inputs" and table not in ("", "scripts")
    if section == "inputs" and not table and isinstance(value, Mapping):
        for name, each in value.items():
            yield from _held(f"inputs.{name}", each)
    elif is_table and not isinstance(value, str | os.PathLike | int | float | None):
        from xvalib.inputs.text.frames import source_of

        yield key, source_of(table, value)
    else:
        yield key, value
