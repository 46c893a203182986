"""Write the files of a study, all or none."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa

from xvalib.report.folder import replace_all
from xvalib.report.tables import write_csv, write_parquet

FORMAT_VERSION = 1


def write_study(out: Path, name: str, table: pa.Table, stamp: Mapping[str, str], texts: Mapping[str, str]) -> None:
    """`table` as `name`.csv and `name`.parquet, and `texts` by file name. Other files in `out` are never touched."""
    # A study has no manifest, so its CSV file carries the version in a column.
    table = table.append_column("format_version", pa.array([FORMAT_VERSION] * len(table), pa.int64()))
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".xva-", dir=out) as scratch:
        fresh, earlier = Path(scratch, "fresh"), Path(scratch, "earlier")
        fresh.mkdir()
        earlier.mkdir()
        write_csv(table, fresh / f"{name}.csv")
        write_parquet(table, fresh / f"{name}.parquet", {"format_version": str(FORMAT_VERSION), **stamp})
        for file, text in texts.items():
            (fresh / file).write_bytes(text.encode())
        replace_all([f"{name}.csv", f"{name}.parquet", *texts], fresh, out, earlier)
