"""What a second rate factor in each currency costs on the benchmark book.

    python -m benchmarks.two_factors [CASE ...]

Each is a whole `xva run` of exposure, CVA and DVA, on one thread and an empty store, in CPU time.
"""

import sys
from pathlib import Path

from benchmarks.figures import MISSED
from benchmarks.make_book import DISCOUNTING, write_benchmark_book
from benchmarks.measure import hardware
from benchmarks.runs import CONTINUOUS, scratch_folder, warm_seconds

TARGET = 3.0
CASES: dict[str, tuple[bool, tuple[str, ...]]] = {  # whether every third set has margin, and the run's keys
    "grid": (False, ()),
    "continuous": (False, (CONTINUOUS,)),
    "margin": (True, ("metrics=exposure,cva,dva,mva", "bank.funding_spread=0.01")),
}


def add_second_factors(folder: Path) -> None:
    for table, row in (("model", "{0}-2,0.009,0.5\n"), ("correlations", "{0},{0}-2,-0.3\n")):
        with (folder / f"{table}.csv").open("a", encoding="utf-8") as stream:
            stream.writelines(map(row.format, DISCOUNTING))


def main(names: list[str]) -> int:
    if unknown := [name for name in names if name not in CASES]:
        sys.exit(f"No case {unknown[0]}. The cases are {', '.join(CASES)}.")
    print(f"{hardware()}.\n\n| run | one factor, CPU s | two | ratio | at most |\n|---|---|---|---|---|")
    missed = False
    for name in names or CASES:
        margined, keys = CASES[name]
        with scratch_folder() as folder:
            one = warm_seconds(run_file := write_benchmark_book(folder, margined), *keys)
            add_second_factors(folder)
            two = warm_seconds(run_file, *keys)
        missed |= two > TARGET * one
        print(f"| {name} | {one:.1f} | {two:.1f} | {two / one:.2f} | {TARGET:g} |", flush=True)
    return MISSED * missed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
