"""Tables that are held in memory. Each stands wherever the path of a table does, and is keyed and kept like a file."""

import os
import shutil
from pathlib import Path
from typing import Any

import xxhash


class HeldTable(str):
    """The bytes of a Parquet file that was never written.

    Its text looks like a path and holds the digest, so equal texts mean equal tables, and `Path(table).name` is what
    errors call it. `Path` and `str` drop the content, and what is left names no file.
    """

    content: bytes
    digest: str  # as `file_digest` gives for a file with that content

    def __new__(cls, name: str, content: bytes) -> "HeldTable":
        digest = xxhash.xxh3_128_hexdigest(content)
        table = super().__new__(cls, f"<memory>/{digest}/{name}")
        table.content, table.digest = content, digest
        return table

    def __reduce__(self) -> tuple[Any, ...]:
        return HeldTable, (Path(self).name, self.content)

    def __deepcopy__(self, memo: object) -> "HeldTable":
        return self


def exists(source: str) -> bool:
    """Return whether a table is held in memory, or is a file."""
    return isinstance(source, HeldTable) or os.path.isfile(source)


def suffix_of(source: str) -> str:
    """Return the ending that a copy of the table needs, to be read in its own format."""
    return ".parquet" if isinstance(source, HeldTable) else Path(source).suffix


def table_bytes(source: str) -> bytes:
    return source.content if isinstance(source, HeldTable) else Path(source).read_bytes()


def copy_table(source: str, destination: Path) -> None:
    if isinstance(source, HeldTable):
        destination.write_bytes(source.content)
    else:
        shutil.copyfile(source, destination)
