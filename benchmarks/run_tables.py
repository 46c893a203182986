"""Write the input tables of a run folder."""

import csv
from pathlib import Path

Row = dict[str, object]


def write_tables(folder: Path, tables: dict[str, list[Row]]) -> None:
    """Write one CSV a table, with the columns in the order in which the rows first use them."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as stream:
            writer = csv.DictWriter(stream, list(dict.fromkeys(k for row in rows for k in row)), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
