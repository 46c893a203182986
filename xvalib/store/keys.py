"""Hashes that name artifacts: of values, of files, and of the source that computes them."""

import dataclasses
import os
from datetime import date
from enum import Enum
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from xvalib.store.held import HeldTable

_INSTALL_ROOT = Path(__file__).resolve().parents[2]
_BLOCK_BYTES = 1 << 18
_FLAGS, _WHOLE, _REAL = (bool, np.bool_), (int, np.integer), (float, np.floating)


def fingerprint(*values: object) -> str:
    """Return a hash of what the values mean, the same in every process.

    It ignores the order of a dict or a set, an array's memory layout, and whether a whole number is an int or a
    float. Where the order of a dict matters, pass `tuple(mapping.items())`.
    """
    hasher = xxhash.xxh3_128()
    _feed(hasher, values)
    return hasher.hexdigest()


def file_digest(path: str | os.PathLike[str]) -> str:
    """Return the XXH3-128 hash of a file's bytes, or of those of a table in memory."""
    if isinstance(path, HeldTable):
        return path.digest
    hasher = xxhash.xxh3_128()
    block = memoryview(bytearray(_BLOCK_BYTES))
    with open(path, "rb", buffering=0) as file:
        while size := file.readinto(block):
            hasher.update(block[:size])
    return hasher.hexdigest()


def source_digest(*parts: str) -> str:
    """Return a hash of the engine's own files or folders, such as "xvalib/kernels" or "tasks/tree.py"."""
    for part in parts:
        if not _part_digest(part):  # a misspelt part would otherwise let stale artifacts outlive an edit
            raise FileNotFoundError(f"no source at {_INSTALL_ROOT / part}")
    return fingerprint({part: _part_digest(part) for part in parts})


@cache
def _part_digest(part: str) -> str:
    """Return the hash of a file or a folder, which is read once for all the keys; empty if there is no source."""
    try:
        with open(path := os.path.join(_INSTALL_ROOT, part), "rb", buffering=0) as file:
            return xxhash.xxh3_128_hexdigest(file.readall())
    except OSError:
        if os.path.isfile(path):
            raise
    names = sorted(os.listdir(path)) if os.path.isdir(path) else []
    own = (name for name in names if name != "__pycache__" and name[0] != ".")
    listing = "".join(f"{name}/{digest}" for name in own if (digest := _part_digest(f"{part}/{name}")))
    return listing and xxhash.xxh3_128_hexdigest(os.fsencode(listing))


def _token(hasher: xxhash.xxh3_128, tag: str, text: str) -> None:
    # The length keeps ("ab", "c") apart from ("a", "bc").
    hasher.update(f"{tag}{len(text)}:{text}".encode(errors="surrogatepass"))


def _feed(hasher: xxhash.xxh3_128, value: Any) -> None:
    if isinstance(value, Enum):
        _feed(hasher, value.value)
    elif isinstance(value, str):
        _token(hasher, "text", value)
    elif value is None or isinstance(value, _FLAGS):
        _token(hasher, "flag", str(value))
    elif isinstance(value, _WHOLE):
        _token(hasher, "number", str(int(value)))
    elif isinstance(value, _REAL):
        _token(hasher, "number", str(int(value)) if float(value).is_integer() else float(value).hex())
    elif isinstance(value, np.ndarray) and value.dtype.kind not in "OVT" and not hasattr(value, "mask"):
        _token(hasher, "array", f"{value.dtype.str}{value.shape}")
        hasher.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
    elif isinstance(value, bytes):
        _token(hasher, "bytes", str(len(value)))
        hasher.update(value)
    elif isinstance(value, date):
        _token(hasher, "date", value.isoformat())
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        _feed_fields(hasher, value, [field.name for field in dataclasses.fields(value)])
    elif isinstance(value, tuple) and hasattr(value, "_fields"):
        _feed_fields(hasher, value, list(value._fields))
    elif isinstance(value, tuple | list):
        _token(hasher, "sequence", str(len(value)))
        for item in value:
            _feed(hasher, item)
    elif isinstance(value, dict):
        _token(hasher, "dict", "".join(sorted(fingerprint(*pair) for pair in value.items())))
    elif isinstance(value, set | frozenset):
        _token(hasher, "set", "".join(sorted(fingerprint(item) for item in value)))
    else:
        raise TypeError(f"cannot fingerprint this {type(value).__name__}")


def _feed_fields(hasher: xxhash.xxh3_128, record: object, names: list[str]) -> None:
    _token(hasher, "record", f"{type(record).__name__}({','.join(names)})")
    for name in names:
        _feed(hasher, getattr(record, name))
