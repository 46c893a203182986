"""The store: one folder an artifact, complete or absent, and verified before it is reused."""

import errno
import json
import logging
import math
import os
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from xvalib.store.keys import file_digest
from xvalib.store.upkeep import MANIFEST, Artifact, StoreFolders, prune

FORMAT_VERSION = 1

_NAME = re.compile(r"\w[\w-]*", re.ASCII)
_log = logging.getLogger(__name__)


def default_root() -> Path:
    home = os.environ.get("XVA_HOME")
    return Path(home).expanduser().absolute() if home else user_cache_path("xva")


@contextmanager
def naming_folder(folder: Path) -> Iterator[None]:
    """Name the folder in the error of a write to a full disk, which would not say which disk."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise OSError(error.errno, f"no room in {folder} ({os.strerror(error.errno)})") from error


class Store(StoreFolders):
    """Artifacts under one root, which any number of processes may share.

    The operating system holds the locks, so those of a process that dies are released with it.
    """

    def __init__(self, root: str | os.PathLike[str], limit: float = math.inf) -> None:
        super().__init__(root)
        self.limit, self._grown = limit, False  # the limit is in bytes

    def obtain(self, stage: str, key: str, build: Callable[[Path], None], force: bool = False) -> tuple[Artifact, bool]:
        """Return the artifact, and whether it was reused. If not, `build` has filled an empty folder with its files."""
        if not (_NAME.fullmatch(stage) and _NAME.fullmatch(key)):
            raise ValueError(f"stage {stage!r} and key {key!r} must be letters, digits, '_' and '-'")
        artifact = Artifact(stage, key, str(self.artifacts / stage / key))
        with self._turn(artifact):
            if not force and artifact.path.exists():
                damage = _find_damage(artifact)
                if damage is None:
                    with suppress(PermissionError):  # another user's artifact in a shared store
                        os.utime(artifact.path / MANIFEST)  # pruning goes by last use
                    return artifact, True
                _log.warning("The cached %s artifact is damaged (%s), so it is recomputed.", stage, damage)
            self._grown = True
            with naming_folder(self.root), self._scratch(artifact) as folder:
                build(folder)
                _write_manifest(artifact, folder)
                self._publish(artifact, folder)
        return artifact, False

    @contextmanager
    def temporary(self, name: str) -> Iterator[Path]:
        """Yield an empty folder, which is removed afterwards; or by the next pruning, if this process is killed."""
        artifact = Artifact(name, uuid.uuid4().hex, "")
        with self.lock(name, artifact.key) as lock, naming_folder(self.root), self._scratch(artifact) as folder:
            yield folder
        Path(lock.lock_file).unlink(missing_ok=True)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Protect from pruning every artifact that is obtained while this context is open.

        As it closes, the store is pruned to its limit, so the next run may still reuse all of this one.
        """
        self.runs.mkdir(parents=True, exist_ok=True)
        os.utime(self.runs)  # the file system's clock, which also stamps the artifacts, may differ from ours
        lease = self.runs / f"{self.runs.stat().st_mtime}-{uuid.uuid4().hex}.lease"
        try:
            with FileLock(lease):
                try:
                    yield
                finally:
                    self._keep_to_limit()
        finally:
            lease.unlink(missing_ok=True)

    def _keep_to_limit(self) -> None:
        if not self._grown or self.limit == math.inf:
            return
        self._grown = False
        try:
            if removed := prune(self, max_size=self.limit).removed:
                _log.info("The store was over its size limit: removed the %d least recently used artifacts.", removed)
        except OSError as error:  # the run's results, or its own error, matter more
            _log.warning("The store could not be pruned to its size limit: %s.", error)

    @contextmanager
    def _turn(self, artifact: Artifact) -> Iterator[None]:
        lock = self.lock(artifact.stage, artifact.key)
        try:
            lock.acquire(timeout=2)
        except Timeout:
            _log.warning("Waiting for another run that is working on the same %s artifact.", artifact.stage)
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def _publish(self, artifact: Artifact, folder: Path) -> None:
        names = _file_names(folder)
        if (artifact.path / MANIFEST).is_file() and _file_names(artifact.path) == names:
            # Another run may be reading the artifact that this one was forced to redo, so no file may go missing.
            for name in [*names, MANIFEST]:
                os.replace(folder / name, artifact.path / name)
            return
        self.discard(artifact)
        artifact.path.parent.mkdir(parents=True, exist_ok=True)
        folder.rename(artifact.path)


def _file_names(folder: Path) -> list[str]:
    names = (file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file())
    return sorted(name for name in names if name != MANIFEST)


def _write_manifest(artifact: Artifact, folder: Path) -> None:
    files = {
        name: {"bytes": (folder / name).stat().st_size, "xxh3_128": file_digest(folder / name)}
        for name in _file_names(folder)
    }
    manifest = {"format": FORMAT_VERSION, "stage": artifact.stage, "key": artifact.key, "files": files}
    with open(folder / MANIFEST, "x", encoding="utf-8") as file:
        json.dump(manifest, file, indent=1)


def _find_damage(artifact: Artifact) -> str | None:
    try:
        manifest = json.loads((artifact.path / MANIFEST).read_bytes())
        if (manifest["format"], manifest["stage"], manifest["key"]) != (FORMAT_VERSION, artifact.stage, artifact.key):
            return "its manifest is of another format or another artifact"
        if strays := set(manifest["files"]).symmetric_difference(_file_names(artifact.path)):
            return f"{min(strays)} is {'missing' if min(strays) in manifest['files'] else 'not in its manifest'}"
        for name, expected in manifest["files"].items():
            file = artifact.path / name
            if file.stat().st_size != expected["bytes"] or file_digest(file) != expected["xxh3_128"]:
                return f"{name} has changed"
    except OSError as error:
        return f"{Path(error.filename or artifact.folder).name}: {error.strerror}"
    except (ValueError, KeyError, TypeError, AttributeError):
        return "its manifest cannot be read"
    return None
