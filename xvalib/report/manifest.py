"""The record of what a run read, did and wrote."""

import dataclasses
import json
import math
from collections.abc import Mapping
from datetime import date
from pathlib import PurePath
from typing import Any

from xvalib.results import EXTRA_SCHEMAS, Results

FORMAT_VERSION = 1
OUTPUT_FILES = (
    *(f"{table}.{kind}" for table in ("xva", "profiles", "npv", "errors") for kind in ("csv", "parquet")),
    *("report.html", "manifest.json"),
)
EXTRA_FILES = tuple(f"{table}.{kind}" for table in EXTRA_SCHEMAS for kind in ("csv", "parquet"))


def _plain(value: Any) -> Any:
    """`value` in the types of strict JSON, which has no dates and no infinities."""
    if dataclasses.is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, date | PurePath) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    if hasattr(value, "tolist"):  # NumPy's scalars and arrays
        return _plain(value.tolist())
    return value


def manifest_text(results: Results, provenance: Mapping[str, Any], version: str, digests: dict[str, str]) -> str:
    """`provenance` is the caller's account of settings, inputs and artifacts; `digests` are those of the outputs."""
    identity = {
        "format_version": FORMAT_VERSION,
        "version": version,
        "as_of": results.as_of,
        "base_currency": results.base_currency,
    }
    outcome = {
        "stages": results.stages,
        "notices": results.notices,
        "martingale": results.martingale,
        "outputs": digests,
    }
    # The identity comes first in the file, and wins over a key of the same name.
    return json.dumps(_plain({**identity, **provenance, **identity, **outcome}), indent=2, allow_nan=False) + "\n"
