"""Measure the estimates of `xva check` against whole runs, as Markdown.

    python -m benchmarks.estimates [--large] [--least]

Each figure is of one command, on an empty store and one thread. The disk is the most that the store, the command's
temporary files and the output folder take together. The exit status is 3 if an estimate is off by over a factor of two,
or a peak breaks the promise of `memory_limit`. For Linux.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from benchmarks.figures import MISSED
from benchmarks.make_book import write_book
from benchmarks.measure import Cost, hardware
from benchmarks.names import write_names
from benchmarks.runs import FEW_PATHS, ONE_THREAD, WHOLE_TREE, XVA, empty_store, run_cost, scratch_folder
from xvalib.examples import copy_example
from xvalib.simulation.resources import INTERPRETER

_SMALL = 20  # times fewer trades, in the book that compiles the kernels


class Case(NamedTuple):
    title: str
    write: Callable[[Path, int], object]  # the book into a folder, so many times smaller
    keys: tuple[str, ...] = ()
    limit: int = 4 * 10**9


def _book(trades: int, sets: int, paths: int = 10_000, margined: bool = False) -> Callable[[Path, int], object]:
    return lambda folder, smaller: write_book(folder, trades // smaller, sets // smaller, paths, 1, margined)


CASES = {
    "cva": Case("CVA, 1,000 trades in 20 sets", _book(1000, 20)),
    "tree": Case("the tree on that book", _book(1000, 20), WHOLE_TREE),
    "dates": Case("its CVA on a grid of 9 days", _book(1000, 20), ("simulation.grid=9D",)),
    "mid": Case("CVA, 10,000 trades in 500 sets", _book(10_000, 500)),
    "mid-tree": Case("the tree on that book, a third margined", _book(10_000, 500, margined=True), WHOLE_TREE),
    "sets": Case("CVA, 10,000 trades in 5,000 sets, 256 paths", _book(10_000, 5000, 256)),
    "names": Case("CVA, 2,000 CIR names, 256 paths", lambda folder, smaller: write_names(folder, 2000 // smaller, 256)),
    "demo": Case("the demo, 1,024 paths", lambda folder, _: copy_example("bank", folder), ("simulation.paths=1024",)),
}
LARGE = {
    "large": Case("CVA, 100,000 trades in 5,000 sets", _book(100_000, 5000)),
    "large-tree": Case(
        "the tree on that book, a third margined", _book(100_000, 5000, margined=True), WHOLE_TREE, 8 * 10**9
    ),
}


def folder_bytes(folder: Path) -> int:
    """Return the size of the files in a folder, which a run may be changing."""
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):
                total += Path(parent, name).stat().st_size
    return total


def _descendants(process: str) -> list[str]:
    children = [pid for each in Path("/proc", process).glob("task/*/children") for pid in each.read_text().split()]
    return [pid for child in children for pid in (child, *_descendants(child))]


def _unnamed_bytes(folder: Path) -> int:
    """Return the size of the files with no name that this process's descendants hold open in a folder."""
    total = 0
    with suppress(OSError):
        for link in (link for pid in _descendants("self") for link in Path("/proc", pid, "fd").iterdir()):
            if (target := os.readlink(link)).startswith(str(folder)) and target.endswith(" (deleted)"):
                total += link.stat().st_size
    return total


def _run(run_file: Path, *keys: str) -> tuple[Cost, int]:
    """Return the cost of a run on an empty store, and the most bytes that it had on disk."""
    with scratch_folder() as home, ThreadPoolExecutor(1) as pool:
        running, disk = pool.submit(run_cost, run_file, *keys, home=home), 0
        while wait([running], timeout=0.5).not_done:
            disk = max(disk, folder_bytes(home) + _unnamed_bytes(home))
        return running.result(), max(disk, folder_bytes(home))


def _estimates(run_file: Path, *keys: str) -> dict[str, float]:
    command = [XVA, "check", str(run_file), "--json", *(f"--set={key}" for key in (*ONE_THREAD, *keys))]
    return dict(json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)["estimates"])


def _row(case: Case, folder: Path, at_least: bool) -> tuple[str, bool]:
    """Return a case's row of the table, and whether its estimates and the promise hold."""
    case.write(folder / "small", _SMALL)
    few = *FEW_PATHS, "layers.ec.outer_paths=2", "layers.ec.today_paths=1024"
    run_cost(folder / "small" / "run.toml", *case.keys, *few)
    case.write(folder / "book", 1)
    run_file = folder / "book" / "run.toml"
    limit = int(_estimates(run_file, *case.keys)["least_memory_limit_bytes"]) if at_least else case.limit
    keys = *case.keys, f"simulation.memory_limit={limit}"
    said, (cost, disk) = _estimates(run_file, *keys), _run(run_file, *keys)
    written = sum(said[f"{part}_bytes"] for part in ("store", "temporary", "output"))
    ratios = said["core_seconds"] / cost.cpu_seconds, said["peak_memory_bytes"] / cost.peak_bytes, written / disk
    measured = f"{cost.cpu_seconds:,.1f}", f"{cost.peak_bytes / 1e6:,.0f}", f"{disk / 1e6:,.0f}"
    cells = [f"{figure} | {ratio:.2f}" for figure, ratio in zip(measured, ratios, strict=True)]
    # The smallest blocks are slower, which the estimate of time leaves out.
    holds = all(1 / 2 <= ratio <= 2 for ratio in ratios[at_least:]) and cost.peak_bytes <= limit + INTERPRETER
    return f"| {case.title} | {' | '.join(cells)} | {said['least_memory_limit_bytes'] / 1e6:,.0f} |", holds


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=CASES | LARGE, metavar="BOOK", help=", ".join(CASES | LARGE))
    parser.add_argument("--large", action="store_true", help="add the two books of 100,000 trades")
    parser.add_argument("--least", action="store_true", help="run each book at its least memory_limit")
    args, failed = parser.parse_args(argv), False
    print(f"{hardware()}. Each ratio is the estimate over the measurement before it.\n")
    print("| job | CPU s | ratio | peak MB | ratio | disk MB | ratio | least limit, MB |\n" + "|---" * 8 + "|")
    for name in args.only or [*CASES, *(LARGE if args.large else ())]:
        with empty_store() as scratch:
            row, holds = _row((CASES | LARGE)[name], scratch, args.least)
        print(row, flush=True)
        failed |= not holds
    return MISSED * failed


if __name__ == "__main__":
    sys.exit(main())
