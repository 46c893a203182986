"""The dated folders of end-of-day runs. Each keeps a copy of what it read, which the next run compares with."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from xvalib.errors import InputError, Problem
from xvalib.report.kept_inputs import copy_name, has_digest
from xvalib.report.manifest import MANIFEST
from xvalib.report.ownership import AS_READ


@dataclass(frozen=True)
class StoredRun:
    folder: Path
    as_of: date
    manifest: dict[str, Any]
    xva: pa.Table

    def files(self) -> dict[str, str]:
        """Return its input tables: the copies, or else the originals. Raises InputError if neither is what it read."""
        files = {}
        for table, original in self.manifest["settings"]["sources"]["files"].items():
            copy = self.folder / AS_READ / copy_name(table, original)
            found = (str(path) for path in (copy, original) if has_digest(path, self.manifest["inputs"][table]))
            if (file := next(found, None)) is None:
                raise InputError([Problem(str(copy), cause=f"is missing, or is not what was read on {self.as_of}")])
            files[table] = file
        return files


def dates_run(root: Path) -> list[date]:
    """Return the dates that have results, the latest first."""
    days = []
    for manifest in root.glob(f"????-??-??/{MANIFEST}"):
        with suppress(ValueError):
            days.append(date.fromisoformat(manifest.parent.name))
    return sorted(days, reverse=True)


def read_stored_run(root: Path, day: date) -> StoredRun:
    """Return the run of a date. Raises InputError unless its folder holds its whole results."""
    folder = root / day.isoformat()
    try:
        manifest, content = json.loads((folder / MANIFEST).read_bytes()), (folder / "xva.parquet").read_bytes()
        if hashlib.sha256(content).hexdigest() != manifest["outputs"]["xva.parquet"]:
            cause = f"xva.parquet is not the file that {MANIFEST} lists"
        elif manifest["as_of"] != day.isoformat():
            cause = f"it holds a run as of {manifest['as_of']}"
        else:
            return StoredRun(folder, day, manifest, pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False))
    except OSError as error:
        cause = str(error)
    except (ValueError, KeyError, TypeError):
        cause = f"{MANIFEST} cannot be read"
    raise InputError([Problem(str(folder), cause=cause)])
