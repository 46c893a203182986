"""The record of what a run read, did and wrote."""

import dataclasses
import json
import math
import platform
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from importlib import metadata
from pathlib import PurePath
from typing import Any

from xvalib.results import EXTRA_SCHEMAS, Results
from xvalib.store.keys import source_digest

FORMAT_VERSION = 1
OUTPUT_FILES = (
    *(f"{table}.{kind}" for table in ("xva", "profiles", "npv", "errors") for kind in ("csv", "parquet")),
    *("report.html", "manifest.json"),
)
EXTRA_FILES = tuple(f"{table}.{kind}" for table in EXTRA_SCHEMAS for kind in ("csv", "parquet"))
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "QuantLib", "pyarrow", "numba-cuda", "cupy-cuda13x")


def environment() -> dict[str, Any]:
    """Return all that may change a figure besides the inputs and the settings."""
    libraries = {}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            libraries[name] = metadata.version(name)
    return {
        "source": source_digest("xvalib", "tasks"),
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "libraries": libraries,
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
    """Return `manifest.json`. `provenance` lists settings, inputs and artifacts; `digests` are of the outputs."""
    identity = {
        "format_version": FORMAT_VERSION,
        "version": version,
        "as_of": results.as_of,
        "base_currency": results.base_currency,
    }
    outcome = {
        "environment": environment(),
        "stages": results.stages,
        "notices": results.notices,
        "martingale": results.martingale,
        "outputs": digests,
    }
    # The identity comes first in the file, and wins over a key of the same name.
    return json.dumps(plain({**identity, **provenance, **identity, **outcome}), indent=2, allow_nan=False) + "\n"
