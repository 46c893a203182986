"""Measure nested capital on the demo book with ten times the counterparties and the same trades, as Markdown.

    python -m benchmarks.counterparties

Each counterparty is split into ten with its credit, its shocks and its agreements, whose amounts are split too.
Times are CPU times of one thread, with the stages before capital cached.
"""

import argparse
import csv
import shutil
import sys
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import flows
from benchmarks.demo_bank import ON_GRID
from benchmarks.figures import status
from benchmarks.measure import hardware
from benchmarks.runs import ONE_THREAD, empty_store
from xvalib import examples
from xvalib.allocator import keep_freed_memory

Row = dict[str, str]

MOST = 3
_SIZE = (
    *ON_GRID, "simulation.paths=2000", "layers.ec.method=nested", "layers.ec.outer_paths=16",
    "layers.ec.today_paths=32768",
)  # fmt: skip
_AMOUNTS = ("threshold_receive", "threshold_post", "mta_receive", "mta_post", "im_threshold", "independent_amount")


def split_book(folder: Path, parts: int) -> Path:
    shutil.copytree(examples.folder("bank"), folder)
    dealt = Counter[str]()

    def rewrite(name: str, change: Callable[[Row], list[Row]]) -> None:
        with (folder / name).open(encoding="utf-8") as file:
            rows = [new for row in csv.DictReader(file) for new in change(row)]
        with (folder / name).open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)

    def copies(name: str) -> list[str]:
        return [f"{name} {n}" for n in range(parts)]

    def trade(row: Row) -> list[Row]:
        dealt[row["netting_set"]] += 1
        return [row | {"netting_set": copies(row["netting_set"])[dealt[row["netting_set"]] % parts]}]

    def agreement(row: Row) -> list[Row]:
        row |= {key: str(float(row[key]) / parts) for key in _AMOUNTS if row[key]}
        names = zip(copies(row["netting_set"]), copies(row["counterparty"]), strict=True)
        return [row | {"netting_set": name, "counterparty": party} for name, party in names]

    rewrite("trades.csv", trade)
    rewrite("netting_sets.csv", agreement)
    rewrite("credit.csv", lambda row: [row, *(row | {"name": name} for name in copies(row["name"]))])
    rewrite(
        "shocks.csv",
        lambda row: [row | {"names": "|".join(n for each in row["names"].split("|") for n in copies(each))}],
    )
    return folder / "run.toml"


def capital_seconds(run_file: Path, overrides: list[str]) -> tuple[float, float]:
    """Return the seconds that capital takes, and the KVA."""
    small = "layers.ec.outer_paths=2", "layers.ec.inner_paths=128", "layers.ec.today_paths=1024"
    flows.run(run_file, overrides=[*overrides, *small])  # warms up
    started = time.process_time()
    results = flows.run(run_file, overrides=overrides, rerun="capital")
    kva = next(row["value"] for row in results.xva.to_pylist() if row["metric"] == "kva")
    return time.process_time() - started, kva


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--set", metavar="KEY=VALUE", dest="overrides", action="append", default=[])
    overrides = [*ONE_THREAD, *_SIZE, *parser.parse_args(argv).overrides]
    keep_freed_memory()
    with empty_store() as scratch:
        few, many = (capital_seconds(split_book(scratch / f"split{n}", n), overrides) for n in (1, 10))
    print(f"{hardware()}.\n\n| counterparties | `capital`, CPU s | KVA |\n|---|---|---|")
    print(f"| 20 | {few[0]:.1f} | {few[1]:,.0f} |\n| 200 | {many[0]:.1f} | {many[1]:,.0f} |")
    print(f"\nRatio {many[0] / few[0]:.2f}; the target is at most {MOST}.")
    return status([many[0] <= MOST * few[0]])


if __name__ == "__main__":
    sys.exit(main())
