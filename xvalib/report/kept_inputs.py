"""The copy of its inputs that an end-of-day run keeps. Its run file is the record: a last line holds the hashes."""

import hashlib
import json
import logging
import shutil
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import tomli_w

from xvalib.errors import Problem
from xvalib.inputs.run_file.keys import toml_text
from xvalib.report.manifest import MANIFEST
from xvalib.report.ownership import Listed, Record, obstacles, sha256, writing
from xvalib.store.keys import file_digest

AS_READ = "as_read"
_RUN_FILE, _HASHES = "run.toml", "\n# SHA-256: "
_log = logging.getLogger(__name__)


def keep_inputs(folder: Path, as_of: date, manifest: Mapping[str, Any], keys: Mapping[str, Any]) -> None:
    """Copy a run's tables, with a run file that repeats the run from them. `keys` are those of its run file."""
    originals = manifest["settings"]["sources"]["files"]
    names = {table: copy_name(table, original) for table, original in originals.items()}
    with writing(folder / AS_READ, _RECORD) as fresh:
        for table, original in originals.items():
            with suppress(FileNotFoundError):
                shutil.copyfile(original, fresh / names[table])
            if not has_digest(fresh / names[table], manifest["inputs"][table]):
                _log.warning("%s changed during the run, so no copy of the inputs is kept.", original)
                return
        text = toml_text({**keys, "as_of": as_of} | {f"inputs.{table}": name for table, name in names.items()})
        digests = {name: sha256(fresh / name) for name in names.values()} | {_RUN_FILE: _text_digest(text)}
        (fresh / _RUN_FILE).write_bytes(f"{text}{_HASHES}{json.dumps(digests)}\n".encode())


def keeping_problems(folder: Path, files: Mapping[str, str]) -> list[Problem]:
    """Return a problem for each file of another's that the copies of these tables would replace."""
    names = _RUN_FILE, *(copy_name(table, original) for table, original in files.items())

    def read(path: Path) -> Listed:
        """Drop the copies that have no hash of their own, and differ from what the day's manifest says was read."""
        listed = dict(_copies(path))
        if unhashed := [name for name, digest in listed.items() if digest is None]:
            digests = json.loads((folder / MANIFEST).read_bytes())["inputs"]
            listed |= {name: "" for name in unhashed if not has_digest(path.with_name(name), digests[Path(name).stem])}
        return listed

    return list(obstacles(folder / AS_READ, Record(_RUN_FILE, read), names).values())


def _copies(run_file: Path) -> Listed:
    text, _, hashes = run_file.read_bytes().decode().partition(_HASHES)
    if hashes:
        if (digests := dict(json.loads(hashes))).pop(_RUN_FILE) != _text_digest(text):
            raise ValueError("edited")
        return digests
    # One with no hashes is known by its date, and by being to the letter what its keys would be written as.
    document = tomllib.loads(text)
    if tomli_w.dumps(document) != text or str(document["as_of"]) != run_file.parent.parent.name:
        raise ValueError("not a kept run file")
    return {name: None for table, name in dict(document["inputs"]).items() if name == copy_name(table, name)}


_RECORD = Record(_RUN_FILE, _copies)


def _text_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def copy_name(table: str, original: str) -> str:
    return table + Path(original).suffix


def has_digest(path: str | Path, digest: str) -> bool:
    try:
        return file_digest(path) == digest
    except OSError:
        return False
