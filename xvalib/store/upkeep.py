"""The store's folders and locks, and listing and pruning them safely while runs are using them."""

import math
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

MANIFEST = "artifact.json"
_UNFINISHED = re.compile(r"([\w-]+)\.([\w-]+)\.[0-9a-f]{32}")


@dataclass(frozen=True)
class Artifact:
    """A reference to a stage's files. Plain strings, so that it can cross to another process."""

    stage: str
    key: str
    folder: str

    @property
    def path(self) -> Path:
        return Path(self.folder)


class StoreFolders:
    """The folders and locks of a store: all that pruning needs of it."""

    def __init__(self, root: str | os.PathLike[str]) -> None:
        self.root = root = Path(root).absolute()
        self.artifacts, self.unfinished = root / "artifacts", root / "unfinished"
        self.locks, self.runs = root / "locks", root / "runs"

    def lock(self, stage: str, key: str) -> FileLock:
        """Return the lock that is held by whoever verifies, builds or removes that artifact."""
        self.locks.mkdir(parents=True, exist_ok=True)
        return FileLock(self.locks / f"{stage}.{key}.lock")

    def discard(self, artifact: Artifact) -> None:
        """Remove an artifact, whose lock the caller holds, in one step as others see it."""
        with self._scratch(artifact) as folder, suppress(FileNotFoundError):
            artifact.path.rename(folder / "discarded")

    @contextmanager
    def _scratch(self, artifact: Artifact) -> Iterator[Path]:
        folder = self.unfinished / f"{artifact.stage}.{artifact.key}.{uuid.uuid4().hex}"
        folder.mkdir(parents=True)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)


@dataclass(frozen=True)
class Entry:
    artifact: Artifact
    size: int  # bytes
    last_used: float  # seconds since the epoch


@dataclass(frozen=True)
class Pruned:
    removed: int  # artifacts
    freed: int  # bytes, what interrupted runs left behind included
    protected: int  # artifacts that would have gone, had a run not been using them


def list_artifacts(store: StoreFolders) -> list[Entry]:
    """Return every artifact, the most recently used first. A folder without a manifest is not known to be ours."""
    entries = []
    for manifest in store.artifacts.glob(f"*/*/{MANIFEST}"):
        folder = manifest.parent
        with suppress(FileNotFoundError):  # pruned meanwhile
            artifact = Artifact(folder.parent.name, folder.name, str(folder))
            entries.append(Entry(artifact, _size(folder), manifest.stat().st_mtime))
    return sorted(entries, key=lambda entry: entry.last_used, reverse=True)


def prune(
    store: StoreFolders, *, max_age: float = math.inf, max_size: float = math.inf, everything: bool = False
) -> Pruned:
    """Remove what interrupted runs left, artifacts unused for `max_age` seconds, and the oldest beyond `max_size`."""
    freed = _sweep_unfinished(store)
    entries = list_artifacts(store)
    size = sum(entry.size for entry in entries)
    removed = protected = 0
    for entry in reversed(entries):
        if not (everything or size > max_size or time.time() - entry.last_used > max_age):
            break
        if _remove_unless_in_use(store, entry.artifact):
            removed, freed, size = removed + 1, freed + entry.size, size - entry.size
        else:
            protected += 1
    return Pruned(removed, freed, protected)


def _remove_unless_in_use(store: StoreFolders, artifact: Artifact) -> bool:
    try:
        with store.lock(artifact.stage, artifact.key).acquire(timeout=0):
            # Read again under the lock: a run may have started, or taken the artifact, since the listing.
            with suppress(FileNotFoundError):
                if (artifact.path / MANIFEST).stat().st_mtime >= _start_of_oldest_run(store):
                    return False
            store.discard(artifact)
    except Timeout:
        return False
    return True


def _start_of_oldest_run(store: StoreFolders) -> float:
    start = math.inf
    for lease in store.runs.glob("*.lease"):
        try:
            with FileLock(lease).acquire(timeout=0):
                pass
            lease.unlink(missing_ok=True)  # its process is dead
        except Timeout:
            # The lease's own time will not do: an attempt to lock a file may touch it.
            start = min(start, float(lease.name.partition("-")[0]))
    return start


def _sweep_unfinished(store: StoreFolders) -> int:
    freed = 0
    for folder in store.unfinished.glob("*"):
        if match := _UNFINISHED.fullmatch(folder.name):
            with suppress(Timeout), store.lock(*match.groups()).acquire(timeout=0):
                freed += _size(folder)
                shutil.rmtree(folder, ignore_errors=True)
    return freed


def _size(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
