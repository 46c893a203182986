"""Writing the output folder of a run or a study: all of its files, or none. Each table is both CSV and Parquet."""

import json
import re
import tempfile
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from xvalib.columns import coded, taken
from xvalib.inputs.text.cells import guarded
from xvalib.report.kept_inputs import keep_inputs
from xvalib.report.kit.parts import Answer
from xvalib.report.manifest import FORMAT_VERSION, MANIFEST, RUN_RECORD, engine_version, manifest_text, plain
from xvalib.report.ownership import Listed, Record, file_names, own_among, sha256, writing
from xvalib.report.page import render_page
from xvalib.results import Results
from xvalib.settings import Settings

_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
TUNED_MARK = "# Written by xva tune."  # the first line of its run file


def write_csv(table: pa.Table, path: Path) -> None:
    quoted = False
    for position, field in enumerate(table.schema):
        if not pa.types.is_string(field.type):
            continue
        texts, places = coded(table[position])
        quoted = quoted or any(map(_NEEDS_QUOTES.search, filter(None, texts)))
        if (safe := [text and guarded(text) for text in texts]) != texts:
            table = table.set_column(position, field, taken(pa.array(safe, field.type), places))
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
    results: Results, out: Path, manifest: Mapping[str, Any], answer: Answer | None = None, *,
    read: Collection[str] = (), export: Callable[[Path], None] | None = None,
) -> None:  # fmt: skip
    """Write the tables, `report.html` and `manifest.json` into `out`, which is made if need be.

    The report opens with the `answer`. `export` adds files to the folder that it is given.
    If the `manifest` has a run's `settings`, and the digests of its `inputs`, those inputs are kept in `as_read`.
    If those settings ask for a workbook, it has the same tables.
    If anything fails, the earlier results stay as they were. Files that are `read`, or another's, are never touched.
    """
    version = engine_version()
    stamp = {"format_version": str(FORMAT_VERSION), "as_of": str(results.as_of), "base_currency": results.base_currency}
    tables = {"xva": results.xva, "profiles": results.profiles, "npv": results.npv, "errors": results.errors}
    with writing(out, RUN_RECORD, read) as folder:
        if isinstance(settings := manifest.get("settings"), Settings):
            kept = keep_inputs(folder, settings, manifest["inputs"])
            described = {key: each for key, each in plain(settings).items() if key not in ("run_text", "command")}
            manifest = {**manifest, "settings": described, "command": kept.command, "inputs_sha256": kept.digests}
            results = replace(results, notices=(*results.notices, *kept.notices))
        if export:
            export(folder)
        for name, table in (tables | results.tables).items():
            write_csv(table, folder / f"{name}.csv")
            write_parquet(table, folder / f"{name}.parquet", stamp)
        if manifest.get("settings", {}).get("outputs", {}).get("workbook"):
            from xvalib.report.workbook import write_workbook

            left_out = write_workbook(tables | results.tables, folder)
            results = replace(results, notices=tuple(dict.fromkeys((*results.notices, *left_out))))
        (folder / "report.html").write_bytes(render_page(results, version, answer).encode())
        digests = own_among(out, RUN_RECORD, read) | _digests(folder)
        (folder / MANIFEST).write_bytes(manifest_text(results, manifest, version, digests).encode())


def _digests(folder: Path) -> dict[str, str]:
    return {name: sha256(folder / name) for name in file_names(folder)}


def write_study(
    out: Path, name: str, table: pa.Table, stamp: Mapping[str, str], texts: Mapping[str, str | bytes]
) -> None:
    """Write `table` as `name`.csv and `name`.parquet, and `texts` by file name. No other file is touched."""
    # A study has no manifest, so its CSV file carries the version in a column, and its Parquet file the hashes.
    table = table.append_column("format_version", pa.array([FORMAT_VERSION] * len(table), pa.int64()))
    with writing(out, record := study_record(name, texts)) as fresh:
        write_csv(table, fresh / f"{name}.csv")
        for file, text in texts.items():
            (fresh / file).write_bytes(text.encode() if isinstance(text, str) else text)
        own = {"format_version": str(FORMAT_VERSION), **stamp, "outputs": json.dumps(_digests(fresh))}
        write_parquet(table, fresh / record.name, own)


def study_record(name: str, files: Collection[str]) -> Record:
    """Return the record of a study that writes these files: its Parquet table."""

    def read(path: Path) -> Listed:
        with pyarrow.parquet.ParquetFile(path) as file:
            stamp, table = file.schema_arrow.metadata or {}, file.read(use_threads=False)
        if b"format_version" not in stamp or "format_version" not in table.column_names:
            raise ValueError("not a study's table")
        if b"outputs" in stamp:
            return dict(json.loads(stamp[b"outputs"]))
        # With no hashes, the table gives the CSV file's bytes, and a run file must bear the mark.
        unhashed = [each for each in files if not each.endswith(".toml") or is_tuned(path.with_name(each))]
        with tempfile.TemporaryDirectory() as scratch:
            write_csv(table, Path(scratch, f"{name}.csv"))
            return {**dict.fromkeys(unhashed), **_digests(Path(scratch))}

    return Record(f"{name}.parquet", read)


def is_tuned(run_file: Path) -> bool:
    return run_file.is_file() and run_file.read_bytes().startswith(TUNED_MARK.encode())
