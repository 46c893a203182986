"""The installed libraries' versions, and a folder for what follows from them alone: machine code and holidays."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs
import xxhash

_DIGEST = 16  # bytes


def installed_version(distribution: str) -> str | None:
    """Return the version of a distribution on `sys.path`, or None. `importlib.metadata` takes long to import."""
    wanted = _normal(distribution)
    for folder in sys.path:
        if record := _records(folder or ".").get(wanted):
            with suppress(OSError), open(record, encoding="utf-8") as file:
                return next((line[8:].strip() for line in file if line.startswith("Version:")), None)
    return None


def _normal(name: str) -> str:
    return re.sub(r"[-_.]+", "_", name).lower()


@cache
def _records(folder: str) -> dict[str, str]:
    """Return the file of metadata of each distribution in a folder."""
    files = {".dist-info": "METADATA", ".egg-info": "PKG-INFO"}
    try:
        names = [os.path.splitext(name) for name in os.listdir(folder)]
    except OSError:
        return {}
    return {
        _normal(stem.partition("-")[0]): os.path.join(folder, stem + kind, files[kind])
        for stem, kind in names
        if kind in files
    }


def writable_cache(*names: str) -> Path | None:
    """Return that subfolder of the first cache folder in which it can be written; None if there is none."""
    for home in _homes():
        with suppress(OSError):
            (folder := home.joinpath(*names)).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _homes() -> Iterator[Path]:
    """Yield the cache folders, the best first. A new store should not mean compiling again."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(os.path.expanduser(chosen), "xva").absolute()
    with suppress(RuntimeError):  # a user with no home
        if (usual := platformdirs.user_cache_path("xva")).is_absolute():
            yield usual
    if store := os.environ.get("XVA_HOME"):
        yield Path(os.path.expanduser(store)).absolute()


def keep(file: Path, content: bytes) -> None:
    """Write a file of the cache in one step, with its hash. A failure only costs the next run some time."""
    with suppress(OSError), tempfile.TemporaryDirectory(dir=file.parent) as scratch:
        Path(scratch, file.name).write_bytes(xxhash.xxh3_128_digest(content) + content)
        Path(scratch, file.name).replace(file)


def kept(file: Path) -> bytes | None:
    """Return what `keep` wrote; None if the file is absent or damaged."""
    try:
        stored = file.read_bytes()
    except OSError:
        return None
    content = stored[_DIGEST:]
    return content if xxhash.xxh3_128_digest(content) == stored[:_DIGEST] else None
