"""The record of what a run read, did and wrote."""

import dataclasses
import getpass
import json
import math
import os
import platform
from collections.abc import Mapping
from datetime import UTC, date, datetime
from pathlib import Path, PurePath
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from xvalib.installation import installed_version
from xvalib.report.kept_inputs import listed_copies
from xvalib.report.ownership import AS_READ, Listed, Record
from xvalib.results import Results
from xvalib.store.keys import source_digest

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
OUTPUT_FILES = (
    *(f"{table}.{kind}" for table in ("xva", "profiles", "npv", "errors") for kind in ("csv", "parquet")),
    *("report.html", MANIFEST),
)
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "QuantLib", "pyarrow", "numba-cuda", "cupy-cuda13x")


def _outputs(path: Path) -> Listed:
    """Return the files that a manifest vouches for. An early one names its cube only among the settings."""
    manifest = json.loads(path.read_bytes())
    listed: dict[str, str | None] = {name: str(digest) for name, digest in dict(manifest["outputs"]).items()}
    if "format_version" not in manifest or "xva.parquet" not in listed:
        raise ValueError("not a run's manifest")
    cube = dict(manifest.get("settings", {})).get("exported_cube")
    if cube and cube not in listed and _cube_date(path.with_name(cube)) == manifest["as_of"]:
        listed[cube] = None
    return listed | {f"{AS_READ}/{name}": str(digest) for name, digest in dict(manifest.get(AS_READ, {})).items()}


def _cube_date(path: Path) -> str | None:
    """Return the `as_of` that an exported cube is stamped with; None for any other file."""
    try:
        with pa.OSFile(str(path)) as file:
            schema = pq.read_schema(file) if path.suffix == ".parquet" else pa.ipc.open_file(file).schema
        return str((schema.metadata or {})[b"xva.as_of"].decode())
    except (OSError, ValueError, KeyError):
        return None


RUN_RECORD = Record(MANIFEST, _outputs, lambda out: listed_copies(out / MANIFEST))


def engine_version() -> str:
    return installed_version("xva-engine") or "unknown"  # run from a checkout that was never installed


def _user() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError, ImportError):  # a container's user may have no name
        return f"uid {os.getuid()}" if hasattr(os, "getuid") else "unknown"


def environment() -> dict[str, Any]:
    """Return all that may change a figure besides the inputs and the settings."""
    return {
        "source": source_digest("xvalib", "tasks"),
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "libraries": {name: version for name in _LIBRARIES if (version := installed_version(name))},
    }


def plain(value: Any) -> Any:
    """Return `value` in the types of strict JSON, which has no dates and no infinities."""
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, date | PurePath) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    if hasattr(value, "tolist"):  # NumPy's scalars and arrays
        return plain(value.tolist())
    return value


def manifest_text(results: Results, provenance: Mapping[str, Any], version: str, digests: dict[str, str]) -> str:
    """Return `manifest.json`. `provenance` lists settings, inputs and artifacts; `digests` are of the files."""
    copies = {name: digest for name, digest in digests.items() if name.startswith(f"{AS_READ}/")}
    identity = {
        "format_version": FORMAT_VERSION,
        "version": version,
        "as_of": results.as_of,
        "base_currency": results.base_currency,
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "user": _user(),
    }
    outcome = {
        "environment": environment(),
        "stages": results.stages,
        "notices": results.notices,
        "martingale": results.martingale,
        "outputs": {name: digest for name, digest in digests.items() if name not in copies},
        AS_READ: {name.removeprefix(f"{AS_READ}/"): digest for name, digest in copies.items()},
    }
    # The identity comes first in the file, and wins over a key of the same name.
    return json.dumps(plain({**identity, **provenance, **identity, **outcome}), indent=2, allow_nan=False) + "\n"
