"""The run file that tuning writes: the user's own, with the counts in it, able to run from any folder."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from xvalib.errors import Diagnostics
from xvalib.inputs.run_file.keys import RunKeys

_MARK = "# Written by xva tune."


def portable_keys(run_file: Path, overrides: Iterable[str]) -> dict[str, Any]:
    """The dotted keys of a valid run file. "{as_of}" stays in its paths, which are made absolute."""
    keys = {key: value for key, value in RunKeys(run_file, overrides, Diagnostics()).values.items() if value != {}}
    tables = [key for key in keys if key.startswith("inputs.")]
    return keys | {key: os.path.abspath(run_file.parent / str(keys[key]).strip()) for key in tables}


def run_file_text(keys: Mapping[str, Any], comments: Iterable[str]) -> str:
    document: dict[str, Any] = {}
    for key, value in keys.items():
        *sections, leaf = key.split(".")
        table = document
        for section in sections:
            table = table.setdefault(section, {})
        table[leaf] = value
    return "\n".join([_MARK, *(f"# {line}" for line in comments), "", tomli_w.dumps(document)])


def was_written_by_tuning(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_MARK)) == _MARK.encode()
