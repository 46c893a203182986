"""`as_read`: the copy of its inputs that a run keeps, with a run file that repeats the run from them.

That file's last line holds the hashes of the copies, so they are known as the engine's own even with no manifest.
"""

import hashlib
import json
import logging
import shutil
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from xvalib.report.ownership import AS_READ, Listed, sha256
from xvalib.settings import Command, Settings
from xvalib.store.held import copy_table, suffix_of
from xvalib.store.keys import file_digest

RUN_FILE = "run.toml"
UNHASHED = "not hashed"  # how the digest of a file starts that is too large to hash, and so to copy
_HASHES = "\n# SHA-256: "
_log = logging.getLogger(__name__)


class Kept(NamedTuple):
    digests: dict[str, str]  # the SHA-256 of each table that was copied
    command: Command  # with its further tables by the names of their copies
    notices: list[str]


def keep_inputs(folder: Path, settings: Settings, digests: Mapping[str, str]) -> Kept:
    """Make `as_read` in an empty folder. `digests` are those that the stages took of the tables as they read them."""
    if not settings.run_text:
        return Kept({}, settings.command, ["No copy of the inputs is kept, as the run's own folder has no run file."])
    (kept := folder / AS_READ).mkdir()
    files, further = settings.sources.files, _further_names(settings.command)
    names = {table: copy_name(table, file) for table, file in files.items()}
    names = {table: name for table, name in names.items() if not digests[table].startswith(UNHASHED)}
    copies = {name: files[table] for table, name in names.items()} | {name: file for file, name in further.items()}
    for name, original in copies.items():
        with suppress(FileNotFoundError):
            copy_table(original, kept / name)
    changed = [files[table] for table, name in names.items() if not has_digest(kept / name, digests[table])]
    if changed := changed + [file for file, name in further.items() if not (kept / name).exists()]:
        shutil.rmtree(kept)
        _log.warning("%s", notice := f"{changed[0]} changed during the run, so no copy of the inputs is kept.")
        return Kept({}, settings.command, [notice])
    text, hashes = _run_text(settings, files | names), {name: sha256(kept / name) for name in copies}
    (kept / RUN_FILE).write_bytes(f"{text}{_HASHES}{json.dumps(hashes | {RUN_FILE: _text_digest(text)})}\n".encode())
    options = with_texts(settings.command.options, lambda text: further.get(text, text))
    command = Command(settings.command.form, options, tuple(further.values()))
    by_table = {table: hashes[name] for table, name in names.items()} | {n: hashes[n] for n in further.values()}
    return Kept(by_table, command, [])


def kept_names(settings: Settings) -> list[str]:
    """Return the files that a run keeps, by their paths from the output folder."""
    tables = (copy_name(table, file) for table, file in settings.sources.files.items())
    return [f"{AS_READ}/{name}" for name in (RUN_FILE, *tables, *_further_names(settings.command).values())]


def copy_name(table: str, original: str) -> str:
    suffix = suffix_of(original)
    return table + ("".join(Path(original).suffixes[-2:]) if suffix.lower() == ".gz" else suffix)


def has_digest(path: str | Path, digest: str) -> bool:
    """Return whether a file has that digest of a stage's, which is XXH3."""
    try:
        return Path(path).is_file() and file_digest(path) == digest
    except OSError:
        return False


def with_texts(options: Any, change: Callable[[str], str]) -> Any:
    """Return a command's options, with each text among their values changed."""
    if isinstance(options, dict):
        return {key: with_texts(each, change) for key, each in options.items()}
    return change(options) if isinstance(options, str) else options


def _further_names(command: Command) -> dict[str, str]:
    """Return the name of the copy of each further table, by its path. It is that of the option that gave it."""

    def names(options: Mapping[str, Any], prefix: str) -> dict[str, str]:
        found: dict[str, str] = {}
        for key, each in options.items():
            if isinstance(each, dict):
                found |= names(each, f"{prefix}{key}_")
            elif each in command.files:
                found[each] = copy_name(prefix + key, each)
        return found

    return names(command.options, "")


def _run_text(settings: Settings, files: Mapping[str, str]) -> str:
    """Return the run file, with its dates spelt out: one of them may have shown how to read the others."""
    sources, document = settings.sources, tomllib.loads(settings.run_text)
    document = {"as_of": None} | document | {"as_of": sources.as_of, "inputs": dict(files)}
    if isinstance(sources.grid, tuple):
        document.setdefault("simulation", {})["grid"] = list(sources.grid)
    if sources.coterminal:
        document.setdefault("calibration", {})["coterminal"] = sources.coterminal
    return tomli_w.dumps(document)


def listed_copies(manifest: Path) -> Listed:
    """Return the files in the `as_read` beside a manifest that its run file vouches for, itself included."""
    try:
        run_file = manifest.parent / AS_READ / RUN_FILE
        listed = _copies(run_file, manifest) | {RUN_FILE: sha256(run_file)} if run_file.is_file() else {}
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return {}
    return {f"{AS_READ}/{name}": digest for name, digest in listed.items()}


def _copies(run_file: Path, manifest: Path) -> dict[str, str]:
    text, _, hashes = run_file.read_bytes().decode().partition(_HASHES)
    if hashes:
        if (digests := dict(json.loads(hashes))).pop(RUN_FILE) != _text_digest(text):
            raise ValueError("edited")
        return digests
    # An early night's has no hashes. It is known by its date, and by being to the letter what its keys are written as.
    document, read = tomllib.loads(text), json.loads(manifest.read_bytes())["inputs"]
    if tomli_w.dumps(document) != text or str(document["as_of"]) != manifest.parent.name:
        raise ValueError("not a kept run file")
    names = {table: name for table, name in dict(document["inputs"]).items() if name == copy_name(table, name)}
    paths = {table: run_file.with_name(name) for table, name in names.items()}
    return {path.name: sha256(path) if has_digest(path, read[table]) else "" for table, path in paths.items()}


def _text_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
