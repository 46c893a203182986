"""The dated folders of end-of-day runs."""

from contextlib import suppress
from datetime import date
from pathlib import Path

from xvalib.errors import InputError, Problem
from xvalib.report.manifest import MANIFEST
from xvalib.report.stored_run import StoredRun


def dates_run(root: Path) -> list[date]:
    """Return the dates that have results, the latest first."""
    days = []
    for manifest in root.glob(f"????-??-??/{MANIFEST}"):
        with suppress(ValueError):
            days.append(date.fromisoformat(manifest.parent.name))
    return sorted(days, reverse=True)


def read_night(root: Path, day: date) -> StoredRun:
    """Return the run of a date. Raises InputError unless its folder holds one as of that date."""
    run = StoredRun.read(root / day.isoformat())
    if run.as_of != day:
        raise InputError([Problem(str(run.folder), cause=f"it holds a run as of {run.as_of}")])
    return run
