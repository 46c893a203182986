"""The one way into an output folder. It replaces or removes only files that it can show to be the engine's own.

Each set of files has a record that lists their hashes, such as a run's manifest. A file is the engine's own while its
bytes match a record in its folder, or one that a killed run left in its scratch folder there. A file's name is its
path from that folder, as in "as_read/trades.csv".
"""

import hashlib
import logging
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from xvalib.errors import InputError, Problem
from xvalib.store.artifacts import naming_folder

Listed = Mapping[str, str | None]  # each file's SHA-256; None where an older record names the file without one
AS_READ = "as_read"  # the subfolder of the copies of a run's inputs
_SCRATCH, _FRESH, _EARLIER = ".xva-run-", "fresh", "earlier"
_log = logging.getLogger(__name__)


class Record(NamedTuple):
    """The file that vouches for a set of outputs. It arrives last, and so marks the set as complete."""

    name: str
    read: Callable[[Path], Listed]  # raises OSError, ValueError, KeyError or TypeError for another's file
    copies: Callable[[Path], Listed] = lambda out: {}  # those that vouch for themselves, given the output folder


def sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def file_names(folder: Path) -> list[str]:
    """Return the names of the files in a folder and its subfolders, sorted."""
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def is_inside(out: Path, name: str) -> bool:
    """Return whether a name from a record leads to a place in `out`, through no link."""
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts or not name.isprintable() or {"\\", ":"} & {*name}:
        return False
    return not any((out / parent).is_symlink() for parent in path.parents[:-1])


def obstacles(out: Path, record: Record, names: Iterable[str], read: Collection[str] = ()) -> dict[str, Problem]:
    """Return, by name, why these files may not be written in `out`. `read` has the paths of the command's inputs."""
    with _locked(out) as is_alone:
        if is_alone:
            _mend(out, record)
        return _obstacles(out, record, names, read)


def mend(out: Path, record: Record) -> None:
    """Put back the earlier files, if a run was killed as it moved its own in. Raises InputError if that fails."""
    if any(out.glob(f"{_SCRATCH}*/{_EARLIER}")):
        with _locked(out) as is_alone:
            if is_alone:
                _mend(out, record)


def _mend(out: Path, record: Record) -> None:
    for earlier in list(out.glob(f"{_SCRATCH}*/{_EARLIER}")):
        if (listed := _listed((fresh := earlier.with_name(_FRESH)) / record.name, record)) is None:
            continue  # its record arrived, and so all its files did; or they are of another kind
        before, kept = _listed(out / record.name, record) or {}, set(file_names(earlier))
        moved = [name for name in listed if is_inside(out, name) and not (fresh / name).exists()]
        moved = [name for name in moved if _is_vouched_for(out, name, [listed])]  # and that nobody has edited since
        try:
            for name in (*moved, *(name for name in kept if not os.path.lexists(out / name))):
                if name in kept:
                    (out / name).parent.mkdir(parents=True, exist_ok=True)
                    os.replace(earlier / name, out / name)
                elif before.get(name, "") != listed[name]:
                    (out / name).unlink()
            shutil.rmtree(earlier.parent)
        except OSError as error:
            cause = f"holds files of two runs, as one was killed, and cannot be mended: {error.strerror}"
            raise InputError([Problem(str(out), cause=cause)]) from None
        _remove_empty_subfolders(out, listed)
        _log.warning("A run was killed as it wrote to %s. The folder is now as it was before that run.", out)


def _obstacles(out: Path, record: Record, names: Iterable[str], read: Collection[str]) -> dict[str, Problem]:
    listings, found = _listings(out, record), {}
    for name in dict.fromkeys(names):
        path, subfolders = out / name, (out / parent for parent in PurePosixPath(name).parents[:-1])
        if taken := next((each for each in subfolders if each.is_symlink() or each.is_file()), None):
            cause = f"cannot write in {taken}: a file or a link has that name. Move it away"
            name = taken.name
        # A run may be repeated from its copies, into their own folder.
        elif _is_among(path, read) and not (name.startswith(f"{AS_READ}/") and _is_vouched_for(out, name, listings)):
            cause = f"would replace {name}, which is an input of this study or run. Give another folder than {out}"
        elif not os.path.lexists(path):
            continue
        elif path.is_symlink() or not path.is_file():
            cause = f"cannot write {path}: a folder or a special file has that name. Move it away"
        elif (name == record.name and _listed(path, record) is not None) or _is_vouched_for(out, name, listings):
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
    with _unwinding_on_signals(), naming_folder(out), _locked(out) as is_alone:
        if is_alone:
            _mend(out, record)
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
            names = sorted(file_names(fresh), key=lambda name: name == record.name)
            if found := _obstacles(out, record, names, read):
                raise InputError(found.values())
            stale = _own(out, record, lambda name: name not in names and not _is_among(out / name, read))
            try:
                _move_all([*stale, *names], fresh, out)
            finally:
                _remove_empty_subfolders(out, [*stale, *names])
        for folder in killed:
            if (folder / _FRESH / record.name).exists() or not file_names(folder / _FRESH):
                shutil.rmtree(folder, ignore_errors=True)


def own_among(out: Path, record: Record, read: Collection[str]) -> dict[str, str]:
    """Return the hashes of the earlier set's files that are being read. They stay, so the next record lists them."""
    return {name: sha256(out / name) for name in _own(out, record, lambda name: _is_among(out / name, read))}


def _own(out: Path, record: Record, wanted: Callable[[str], bool]) -> list[str]:
    listings = _listings(out, record)
    names = sorted({name for each in listings for name in each if is_inside(out, name)})
    return [name for name in names if wanted(name) and _is_vouched_for(out, name, listings)]


def _remove_empty_subfolders(out: Path, names: Iterable[str]) -> None:
    for folder in sorted({parent for name in names for parent in PurePosixPath(name).parents[:-1]}, reverse=True):
        with suppress(OSError):
            (out / folder).rmdir()


def _move_all(names: list[str], fresh: Path, out: Path) -> None:
    """Move all the files or none: one that a spreadsheet holds open must not leave two runs side by side.

    A name that `fresh` lacks is removed from `out`.
    """
    (earlier := fresh.with_name(_EARLIER)).mkdir()
    new = {name for name in names if (fresh / name).exists()}
    for name in names:
        for folder in (earlier, out):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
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


class _Ended(BaseException):
    """A signal has asked the process to end."""


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """Let SIGTERM and SIGHUP unwind the stack as Ctrl-C does, and only then end the process."""
    received: list[int] = []

    def unwind(number: int, _: object) -> None:
        received.append(number)
        if len(received) == 1:
            raise _Ended

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    fatal = [number for number in numbers if is_main and signal.getsignal(number) == signal.SIG_DFL]
    try:
        for number in fatal:
            signal.signal(number, unwind)
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])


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
    return [*(listed for path in paths if (listed := _listed(path, record)) is not None), record.copies(out)]


def _listed(path: Path, record: Record) -> Listed | None:
    try:
        return record.read(path) if path.is_file() else None
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


def _is_vouched_for(out: Path, name: str, listings: list[Listed]) -> bool:
    path, digests = out / name, [each[name] for each in listings if name in each]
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
            if path.samefile(other) if os.path.exists(other) else os.path.realpath(path) == os.path.realpath(other):
                return True
    return False
