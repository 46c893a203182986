"""A results folder, read back: its manifest, its figures, and the inputs that it kept."""

import hashlib
import json
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from xvalib.errors import InputError, Problem
from xvalib.inputs.run_file.keys import RunKeys
from xvalib.report.kept_inputs import RUN_FILE, UNHASHED, copy_name, has_digest
from xvalib.report.manifest import FORMAT_VERSION, MANIFEST, RUN_RECORD, engine_version, environment
from xvalib.report.ownership import AS_READ, mend
from xvalib.settings import Command

_STUDIES = ("tune", "compare", "samplers")  # which write no manifest


@dataclass(frozen=True)
class StoredRun:
    folder: Path
    as_of: date
    base_currency: str
    manifest: dict[str, Any]
    originals: dict[str, str]  # the path that each input table had
    copies: dict[str, str]  # the SHA-256 of each file in `as_read`; empty if it kept none, or is too early to say

    @classmethod
    def read(cls, folder: Path) -> "StoredRun":
        """Return the run in a folder, wherever that has been moved. Raises InputError if it holds none."""
        mend(folder, RUN_RECORD)
        try:
            manifest = json.loads((folder / MANIFEST).read_bytes())
            if manifest["format_version"] > FORMAT_VERSION:
                raise _refusal(folder, f"was written by a later version of the engine, {manifest['version']}")
            originals, copies = _texts(manifest["settings"]["sources"]["files"]), _texts(manifest.get(AS_READ, {}))
            if originals.keys() - _texts(manifest["inputs"]).keys() or "xva.parquet" not in _texts(manifest["outputs"]):
                raise ValueError("not a run's manifest")
            as_of, currency = date.fromisoformat(manifest["as_of"]), str(manifest["base_currency"])
            run = cls(folder, as_of, currency, manifest, originals, copies)
            run.command()
            run.engine_changes()
        except (FileNotFoundError, NotADirectoryError):
            raise _refusal(folder, _absence(folder)) from None
        except OSError as error:
            raise _refusal(folder, str(error)) from None
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise _refusal(folder, f"{MANIFEST} cannot be read") from None
        return run

    @property
    def run_file(self) -> Path:
        """The run file that it kept, if it kept one."""
        return self.folder / AS_READ / RUN_FILE

    def command(self) -> Command:
        """Return what was asked for. An early manifest has no options, and tells the form by its other entries."""
        if given := self.manifest.get("command"):
            return Command(str(given["form"]), dict(given["options"]), tuple(map(str, given["files"])))
        forms = {"change": "whatif", "netting_set": "compression"}
        form = next((forms[key] for key in forms if key in self.manifest), Command.form)
        return Command("aggregation" if "cube" in self.originals else form)

    def overrides(self) -> dict[str, object]:
        """Return the keys that were set over its run file, with their values. Raises InputError if those are lost."""
        if not (keys := self.manifest["settings"].get("overridden")):
            return {}
        try:
            kept = RunKeys.of(self.run_file).values | {f"inputs.{name}": each for name, each in self.originals.items()}
        except InputError:
            cause = f"lacks its {AS_READ}/{RUN_FILE}, with its values of {', '.join(keys)}. Submit nightly instead"
            raise _refusal(self.folder, cause) from None
        kept["inputs.scripts"] = []  # which clears the run file's own. Its files follow, as numbered keys
        return {key: kept[key] for key in sorted(keys) if key in kept}

    def xva(self) -> pa.Table:
        """Return its figures. Raises InputError unless they are those that the manifest lists."""
        try:
            content = (self.folder / "xva.parquet").read_bytes()
        except OSError as error:
            raise _refusal(self.folder, str(error)) from None
        if hashlib.sha256(content).hexdigest() != self.manifest["outputs"]["xva.parquet"]:
            raise _refusal(self.folder, f"xva.parquet is not the file that {MANIFEST} lists")
        return pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)

    def copy_of(self, table: str) -> Path:
        """Return where the copy of an input table is, or would be. That of a frame is Parquet."""
        named = (name for name in self.copies if name.partition(".")[0] == table)
        return self.folder / AS_READ / next(named, copy_name(table, self.originals[table]))

    def source_of(self, table: str) -> str | None:
        """Return the copy of an input table, or else its original; None if neither is what the run read."""
        digest, original = self.manifest["inputs"][table], self.originals[table]
        if digest.startswith(UNHASHED):
            return original if Path(original).is_file() else None
        return next((str(path) for path in (self.copy_of(table), original) if has_digest(path, digest)), None)

    def files(self) -> dict[str, str]:
        """Return the source of each input table. Raises InputError if one has none."""
        files = {table: self.source_of(table) or "" for table in self.originals}
        if lost := [str(self.copy_of(table)) for table, file in files.items() if not file]:
            raise InputError(
                Problem(path, cause=f"is missing, or is not what was read on {self.as_of}") for path in lost
            )
        return files

    def engine_changes(self) -> list[str]:
        """Return, in words, how this engine and its libraries differ from those that wrote the folder."""
        old, new = self.manifest.get("environment", {}), environment()
        pairs = {"the engine's version": (self.manifest.get("version"), engine_version())}
        pairs |= {"the digest of the engine's source": (str(old.get("source"))[:12], new["source"][:12])}
        pairs |= {"Python": (old.get("python"), new["python"]), "the platform": (old.get("platform"), new["platform"])}
        pairs |= {name: (each, new["libraries"].get(name)) for name, each in old.get("libraries", {}).items()}
        return [f"{what} was {was} and is now {now or 'absent'}" for what, (was, now) in pairs.items() if was != now]


def _texts(given: dict[str, str]) -> dict[str, str]:
    if not all(isinstance(each, str) for each in given.values()):
        raise TypeError("not text")
    return given


def _absence(folder: Path) -> str:
    if not folder.is_dir():
        return "is not a results folder" if folder.exists() else "no such folder"
    if study := next((name for name in _STUDIES if (folder / f"{name}.parquet").is_file()), None):
        return f"holds a study by `xva {study}`, which has no {MANIFEST} and no figures of a book to compute again"
    if (folder / RUN_FILE).is_file():
        return f"has no {MANIFEST}, so it holds no results. Its run file is {folder / RUN_FILE}"
    return f"has no {MANIFEST}, so it holds no results"


def _refusal(folder: Path, cause: str) -> InputError:
    return InputError([Problem(str(folder), cause=cause)])
