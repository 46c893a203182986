"""The one way into an output folder. It replaces or removes only files that it can show to be the engine's own.

Each set of files has a record that lists their hashes, such as a run's manifest. A file is the engine's own while its
bytes match a record in its folder, or one that a killed run left in its scratch folder there.
"""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from xvalib.errors import InputError, Problem
from xvalib.store.artifacts import naming_folder

Listed = Mapping[str, str | None]  # each file's SHA-256; None where an older record names the file without one
_SCRATCH, _FRESH, _EARLIER = ".xva-run-", "fresh", "earlier"


class Record(NamedTuple):
    """The file that vouches for a set of outputs. It arrives last, and so marks the set as complete."""

    name: str
    read: Callable[[Path], Listed]  # raises OSError, ValueError, KeyError or TypeError for another's file


def sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def obstacles(out: Path, record: Record, names: Iterable[str], read: Collection[str] = ()) -> dict[str, Problem]:
    """Return, by name, why these files may not be written in `out`. `read` has the paths of the command's inputs."""
    with _locked(out):
        return _obstacles(out, record, names, read)


def _obstacles(out: Path, record: Record, names: Iterable[str], read: Collection[str]) -> dict[str, Problem]:
    listings, found = _listings(out, record), {}
    for name in dict.fromkeys(names):
        if _is_among(path := out / name, read):
            cause = f"would replace {name}, which is an input of this study or run. Give another folder than {out}"
        elif not os.path.lexists(path):
            continue
        elif path.is_symlink() or not path.is_file():
            cause = f"cannot write {path}: a folder or a special file has that name. Move it away"
        elif (name == record.name and _listed(path, record) is not None) or _is_vouched_for(path, listings):
            continue
        else:
            why = "has changed since xva wrote it" if any(name in each for each in listings) else "is not xva's own"
            cause = f"would replace {path}, which {why}. Move it away, or give another folder"
        found[name] = Problem("--out", cause=cause)
    return found


@contextmanager
def writing(out: Path, record: Record, read: Collection[str] = ()) -> Iterator[Path]:
    """Yield an empty folder. Once it holds the record, all its files move into `out`, or none does.

    The unchanged files of the earlier set that are not replaced are removed, unless they are among those `read`.
    Raises InputError rather than replace any other file. Runs take turns here, so that their files never mix.
    """
    out.mkdir(parents=True, exist_ok=True)
    with naming_folder(out), _locked(out) as is_alone:
        killed = list(out.glob(f"{_SCRATCH}*")) if is_alone else []
        for folder in killed:
            if not (folder / _EARLIER).exists():
                shutil.rmtree(folder, ignore_errors=True)  # it moved nothing, so it vouches for nothing
        # Inside `out`, because a rename is atomic only within one file system.
        with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=out) as scratch:
            (fresh := Path(scratch, _FRESH)).mkdir()
            yield fresh
            if not (fresh / record.name).exists():
                return
            names = sorted((path.name for path in fresh.iterdir()), key=lambda name: (name == record.name, name))
            if found := _obstacles(out, record, names, read):
                raise InputError(found.values())
            others = [path for path in out.iterdir() if path.name not in names and not _is_among(path, read)]
            _move_all([*(path.name for path in _own(out, record, others)), *names], fresh, out)
        for folder in killed:
            if (folder / _FRESH / record.name).exists() or not any(folder.glob(f"{_FRESH}/*")):
                shutil.rmtree(folder, ignore_errors=True)


def own_among(out: Path, record: Record, read: Collection[str]) -> dict[str, str]:
    """Return the hashes of the earlier set's files that are being read. They stay, so the next record lists them."""
    return {path.name: sha256(path) for path in _own(out, record, (p for p in out.iterdir() if _is_among(p, read)))}


def _own(out: Path, record: Record, paths: Iterable[Path]) -> list[Path]:
    listings = _listings(out, record)
    return [path for path in paths if _is_vouched_for(path, listings)]


def _move_all(names: list[str], fresh: Path, out: Path) -> None:
    """Move all the files or none: one that a spreadsheet holds open must not leave two runs side by side.

    A name that `fresh` lacks is removed from `out`.
    """
    (earlier := fresh.with_name(_EARLIER)).mkdir()
    new = {name for name in names if (fresh / name).exists()}
    for name in (name for name in new if (out / name).exists()):
        try:
            os.link(out / name, earlier / name)  # a cube may be too large to copy
        except OSError:
            shutil.copy2(out / name, earlier / name)
    try:
        for name in names:
            os.replace(*((fresh / name, out / name) if name in new else (out / name, earlier / name)))
    except BaseException:
        for name in (name for name in names if not (fresh / name).exists()):
            if (earlier / name).exists():
                os.replace(earlier / name, out / name)
            elif name in new:
                (out / name).unlink()
        raise


@contextmanager
def _locked(out: Path) -> Iterator[bool]:
    """Yield whether no other run can be writing in the folder."""
    with ExitStack() as stack:
        is_alone = False
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # some network drives cannot lock a folder
                stack.callback(os.close, handle := os.open(out, os.O_RDONLY | os.O_DIRECTORY))
                fcntl.flock(handle, fcntl.LOCK_EX)
                is_alone = True
        yield is_alone


def _listings(out: Path, record: Record) -> list[Listed]:
    paths = out / record.name, *(folder / _FRESH / record.name for folder in out.glob(f"{_SCRATCH}*"))
    return [listed for path in paths if (listed := _listed(path, record)) is not None]


def _listed(path: Path, record: Record) -> Listed | None:
    try:
        return record.read(path) if path.is_file() else None
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


def _is_vouched_for(path: Path, listings: list[Listed]) -> bool:
    digests = [each[path.name] for each in listings if path.name in each]
    if not digests or path.is_symlink() or not path.is_file():
        return False
    try:
        return None in digests or sha256(path) in digests
    except OSError:
        return False


def _is_among(path: Path, read: Collection[str]) -> bool:
    """Return whether the path is that of an input, whatever the links to either and the case of its name."""
    for other in read:
        with suppress(OSError):
            if os.path.realpath(path) == os.path.realpath(other) or path.samefile(other):
                return True
    return False
