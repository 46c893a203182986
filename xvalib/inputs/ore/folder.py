"""Writing the run folder."""

import csv
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet
import tomli_w

from xvalib.inputs.ore.ledger import Unfit
from xvalib.inputs.ore.pieces import Cells
from xvalib.inputs.text.cells import USUAL_RATE, guarded

_REQUIRED = {
    "trades": ("id", "netting_set", "type", "direction"),
    "netting_sets": ("netting_set", "counterparty"),
    "curves": ("curve", "date", "discount_factor"),
    "credit": ("name", "date", "recovery", "survival_probability"),
    "model": ("factor", "date", "volatility"),
}
_RATES = ("fixed_rate", "fixed_rate2")  # one that stands for a longer period's coupon may be large


def refuse_used_folder(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise Unfit(str(folder), "is already in use, and nothing is overwritten. Name a new or an empty folder")


def write_run_folder(folder: Path, run: dict[str, object], tables: Mapping[str, Sequence[Cells]]) -> Path:
    """Gives the run file."""
    folder.mkdir()
    inputs = {name: _write_input(folder, name, rows) for name, rows in tables.items() if rows or name in _REQUIRED}
    (path := folder / "run.toml").write_text(tomli_w.dumps({"inputs": inputs} | run), encoding="utf-8")
    return path


def write_listing(path: Path, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """A table for people, in which no name can pass for a formula."""
    _write_csv(path, columns, [[guarded(cell) if isinstance(cell, str) else cell for cell in row] for row in rows])


def move_into(source: Path, folder: Path) -> None:
    refuse_used_folder(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in sorted(source.iterdir(), key=lambda path: path.name == "run.toml"):
            shutil.copyfile(path, folder / path.name)
    except (NotADirectoryError, PermissionError) as error:
        raise Unfit(str(folder), f"cannot be written: {error.strerror}") from None


def _write_input(folder: Path, name: str, rows: Sequence[Cells]) -> str:
    """A name that a spreadsheet would run as a formula must reach the engine unchanged, so it goes in Parquet."""
    columns = list(dict.fromkeys([*_REQUIRED.get(name, ()), *(column for row in rows for column in row)]))
    cells = [[_spelt(column, row.get(column, "")) for column in columns] for row in rows]
    if any(isinstance(cell, str) and guarded(cell) != cell for row in rows for cell in row.values()):
        table = pa.table(dict(zip(columns, map(list, zip(*cells, strict=True)), strict=True)))
        pyarrow.parquet.write_table(table, folder / f"{name}.parquet")
        return f"{name}.parquet"
    _write_csv(folder / f"{name}.csv", columns, cells)
    return f"{name}.csv"


def _spelt(column: str, cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    return f"{cell * 100:.15g}%" if column in _RATES and abs(cell) > USUAL_RATE else f"{cell + 0.0:.15g}"


def _write_csv(path: Path, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerows([columns, *rows])
