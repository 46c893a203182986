"""Writing the output folder of a run or a study: all of its files, or none. Each table is both CSV and Parquet."""

import hashlib
import json
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from xvalib.inputs.text.cells import guarded
from xvalib.report.manifest import FORMAT_VERSION, manifest_text
from xvalib.report.markup import Markup
from xvalib.report.page import render_page
from xvalib.results import Results
from xvalib.store.artifacts import naming_folder

# Text that already starts with the guard is guarded again, so that two names never become one.
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
MANIFEST = "manifest.json"
_SCRATCH = ".xva-run-"


def write_csv(table: pa.Table, path: Path) -> None:
    quoted = False
    for position, field in enumerate(table.schema):
        if not pa.types.is_string(field.type):
            continue
        cells = table[position].to_pylist()
        texts = set(cells) - {None}
        quoted = quoted or any(map(_NEEDS_QUOTES.search, texts))
        if changes := {text: guarded(text) for text in texts if guarded(text) != text}:
            table = table.set_column(position, field, pa.array([changes.get(c, c) for c in cells], field.type))
    # Arrow quotes either all text or none; a plain file is easier to read and to search.
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="needed" if quoted else "none")
    with path.open("wb") as stream:
        stream.write(",".join(table.column_names).encode() + b"\n")
        # Arrow writes stray memory into the file if the first chunk is empty.
        pyarrow.csv.write_csv(table.combine_chunks(), stream, options)


def write_parquet(table: pa.Table, path: Path, metadata: dict[str, str]) -> None:
    texts = [field.name for field in table.schema if pa.types.is_string(field.type)]
    with path.open("wb") as stream:
        pyarrow.parquet.write_table(table.replace_schema_metadata(metadata), stream, use_dictionary=texts)


def write_outputs(
    results: Results, out: Path, manifest: Mapping[str, Any], sections: Mapping[str, Markup] | None = None
) -> None:
    """Write the tables, `report.html` and `manifest.json` into `out`, which is made if need be.

    `sections`, by title, follow the report's notices.
    If anything fails, the earlier results in `out` stay as they were. Other files there are never touched.
    """
    with staging(out) as (fresh, earlier):
        names, left_over = _write_all(results, fresh, manifest, sections or {}), _written_before(out)
        replace_all(names, fresh, out, earlier)
        for name in left_over - set(names):
            (out / name).unlink()


@contextmanager
def staging(out: Path) -> Iterator[tuple[Path, Path]]:
    """Yield the two empty folders of `replace_all`. Runs take turns here, so that their files never mix."""
    out.mkdir(parents=True, exist_ok=True)
    with naming_folder(out), ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # some network drives cannot lock a folder
                stack.callback(os.close, handle := os.open(out, os.O_RDONLY))
                fcntl.flock(handle, fcntl.LOCK_EX)
                for left_by_a_killed_run in out.glob(f"{_SCRATCH}*"):
                    shutil.rmtree(left_by_a_killed_run, ignore_errors=True)
        # Inside `out`, because a rename is atomic only within one file system.
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=out))
        fresh, earlier = Path(scratch, "fresh"), Path(scratch, "earlier")
        fresh.mkdir()
        earlier.mkdir()
        yield fresh, earlier


def _written_before(out: Path) -> set[str]:
    """Return the files that the last run left there, if nobody has changed them. Some tables only some runs have."""
    try:
        digests = json.loads((out / MANIFEST).read_bytes())["outputs"]
        found = (path.name for path in out.iterdir() if path.name in digests and path.is_file())
        return {name for name in found if hashlib.sha256((out / name).read_bytes()).hexdigest() == digests[name]}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _version() -> str:
    try:
        return metadata.version("xva-engine")
    except metadata.PackageNotFoundError:  # run from a checkout that was never installed
        return "unknown"


def _write_all(
    results: Results, folder: Path, provenance: Mapping[str, Any], sections: Mapping[str, Markup]
) -> list[str]:
    """Return the names of the files written. The manifest is last, so that its arrival marks a complete set."""
    version = _version()
    stamp = {"format_version": str(FORMAT_VERSION), "as_of": str(results.as_of), "base_currency": results.base_currency}
    tables = {"xva": results.xva, "profiles": results.profiles, "npv": results.npv, "errors": results.errors}
    for name, table in (tables | results.tables).items():
        write_csv(table, folder / f"{name}.csv")
        write_parquet(table, folder / f"{name}.parquet", stamp)
    (folder / "report.html").write_bytes(render_page(results, version, sections).encode())
    digests = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in sorted(folder.iterdir())}
    (folder / MANIFEST).write_bytes(manifest_text(results, provenance, version, digests).encode())
    return [*digests, MANIFEST]


def replace_all(names: list[str], fresh: Path, out: Path, earlier: Path) -> None:
    """Move all the files or none: one that a spreadsheet holds open must not leave two runs side by side."""
    for name in names:
        if (out / name).exists():
            shutil.copy2(out / name, earlier / name)
    try:
        for name in names:
            os.replace(fresh / name, out / name)
    except BaseException:
        for name in names:
            if (fresh / name).exists():
                continue
            if (earlier / name).exists():
                os.replace(earlier / name, out / name)
            else:
                (out / name).unlink()
        raise


def write_study(out: Path, name: str, table: pa.Table, stamp: Mapping[str, str], texts: Mapping[str, str]) -> None:
    """Write `table` as `name`.csv and `name`.parquet, and `texts` by file name. No other file is touched."""
    # A study has no manifest, so its CSV file carries the version in a column.
    table = table.append_column("format_version", pa.array([FORMAT_VERSION] * len(table), pa.int64()))
    with staging(out) as (fresh, earlier):
        write_csv(table, fresh / f"{name}.csv")
        write_parquet(table, fresh / f"{name}.parquet", {"format_version": str(FORMAT_VERSION), **stamp})
        for file, text in texts.items():
            (fresh / file).write_bytes(text.encode())
        replace_all([f"{name}.csv", f"{name}.parquet", *texts], fresh, out, earlier)
