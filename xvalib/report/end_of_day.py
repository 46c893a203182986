"""The dated folders of end-of-day runs."""

import os
import re
import shutil
from contextlib import suppress
from datetime import date
from pathlib import Path

from xvalib.errors import InputError, Problem
from xvalib.report.manifest import MANIFEST, RUN_RECORD
from xvalib.report.ownership import is_inside, sha256
from xvalib.report.stored_run import StoredRun

_REPLACED = "replaced"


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


def mark_of(folder: Path) -> str:
    """Return a few characters that tell the folder's results from any that replace them; none without a manifest."""
    return sha256(folder / MANIFEST)[:6] if (folder / MANIFEST).is_file() else ""


def results_marked(folder: Path, mark: str) -> Path | None:
    """Return the folder if its results have that mark, or else the subfolder that keeps those; None if none does."""
    return next((each for each in (folder, *folder.glob(f"{_REPLACED}/*")) if mark_of(each) == mark), None)


def keep_replaced(folder: Path) -> Path | None:
    """Return a subfolder that now has the folder's results too, named by their time; None if it holds none."""
    try:
        written, names = StoredRun.read(folder).manifest["time"], RUN_RECORD.read(folder / MANIFEST)
    except (InputError, KeyError):
        return None
    stamp = re.sub(r"\W", "", str(written).removesuffix("+00:00"))
    kept = folder / _REPLACED / f"{stamp}Z-{mark_of(folder)}"
    for name in (name for name in (*names, MANIFEST) if is_inside(folder, name) and (folder / name).is_file()):
        if not (copy := kept / name).exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            try:
                os.link(folder / name, copy)  # which takes no room, and keeps its bytes when the other is replaced
            except OSError:
                shutil.copy2(folder / name, copy)
    return kept
