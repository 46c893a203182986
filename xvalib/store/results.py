"""What a stage hands to the report: its tables, and what it has to say of them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from xvalib.estimators.rows import ErrorRow
from xvalib.results import MartingaleTest
from xvalib.store.records import load_record, save_record

_INDEX = "results.parquet"


class _Index(NamedTuple):
    tables: list[str]
    notices: list[str]
    errors: list[ErrorRow]
    martingale: MartingaleTest | None
    digests: dict[str, str]


@dataclass(frozen=True)
class StageResults:
    tables: dict[str, pa.Table] = field(default_factory=dict)  # by the names of their output files
    notices: list[str] = field(default_factory=list)
    errors: list[ErrorRow] = field(default_factory=list)
    martingale: MartingaleTest | None = None
    digests: dict[str, str] = field(default_factory=dict)  # of the files that were read, by table

    def save(self, folder: Path) -> None:
        for name, table in self.tables.items():
            repeating = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
            pq.write_table(table, folder / f"{name}.parquet", use_dictionary=repeating, write_statistics=False)
        index = _Index(list(self.tables), self.notices, self.errors, self.martingale, self.digests)
        save_record(folder / _INDEX, index)

    @staticmethod
    def load(folder: Path, with_tables: bool = True) -> "StageResults":
        index = load_record(folder / _INDEX, _Index)
        names = index.tables if with_tables else []
        return StageResults({name: _read(folder / f"{name}.parquet") for name in names}, *index[1:])

    @staticmethod
    def joined(parts: Iterable["StageResults"]) -> "StageResults":
        """Return them as one, in order. Tables of one name are concatenated."""
        parts = list(parts)
        names = dict.fromkeys(name for each in parts for name in each.tables)
        return StageResults(
            {name: pa.concat_tables(each.tables[name] for each in parts if name in each.tables) for name in names},
            [notice for each in parts for notice in each.notices],
            [row for each in parts for row in each.errors],
            next((each.martingale for each in parts if each.martingale), None),
            {table: digest for each in parts for table, digest in each.digests.items()},
        )


def _read(path: Path) -> pa.Table:
    with pq.ParquetFile(path) as file:  # `pq.read_table` would import the dataset layer, which is slow
        return file.read(use_threads=False)
