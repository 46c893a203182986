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
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.figures import MISSED
from benchmarks.make_book import write_book
from benchmarks.measure import Cost, hardware, measure
from benchmarks.names import write_names
from xvalib.examples import copy_example
from xvalib.simulation.resources import INTERPRETER

TREE = (
    'metrics=["exposure", "cva", "dva", "mva", "fva", "ec", "kva"]', "bank.funding_spread=0.01",
    "bank.im_funding_spread=0.01", "bank.hurdle_rate=0.1",
)  # fmt: skip
_XVA = [sys.executable, "-c", "from flows.cli import main; exit(main())"]
_ROOT = Path(__file__).parents[1]


class Case(NamedTuple):
    title: str
    write: Callable[[Path], object]  # the book, into a folder
    keys: tuple[str, ...] = ()
    limit: int = 4 * 10**9


def _book(trades: int, sets: int, paths: int = 10_000, margined: bool = False) -> Callable[[Path], object]:
    return partial(write_book, trades=trades, netting_sets=sets, paths=paths, seed=1, margined=margined)


CASES = {
    "cva": Case("CVA, 1,000 trades in 20 sets", _book(1000, 20)),
    "tree": Case("the tree on that book", _book(1000, 20), TREE),
    "dates": Case("its CVA on a grid of 9 days", _book(1000, 20), ("simulation.grid=9D",)),
    "mid": Case("CVA, 10,000 trades in 500 sets", _book(10_000, 500)),
    "mid-tree": Case("the tree on that book, a third margined", _book(10_000, 500, margined=True), TREE),
    "sets": Case("CVA, 10,000 trades in 5,000 sets, 256 paths", _book(10_000, 5000, 256)),
    "names": Case("CVA, 2,000 CIR names, 256 paths", partial(write_names, names=2000, paths=256)),
    "demo": Case("the demo, 1,024 paths", partial(copy_example, "bank"), ("simulation.paths=1024",)),
}
LARGE = {
    "large": Case("CVA, 100,000 trades in 5,000 sets", _book(100_000, 5000)),
    "large-tree": Case("the tree on that book, a third margined", _book(100_000, 5000, margined=True), TREE, 8 * 10**9),
}


def folder_bytes(folder: Path) -> int:
    """Return the size of the files in a folder, which a run may be changing."""
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):
                total += Path(parent, name).stat().st_size
    return total


def _unnamed_bytes(folder: Path) -> int:
    """Return the size of the files with no name that this process's children hold open in a folder."""
    total = 0
    with suppress(OSError):
        children = [pid for each in Path("/proc/self/task").glob("*/children") for pid in each.read_text().split()]
        for link in (link for pid in children for link in Path("/proc", pid, "fd").iterdir()):
            if (target := os.readlink(link)).startswith(str(folder)) and target.endswith(" (deleted)"):
                total += link.stat().st_size
    return total


def _run(arguments: list[str]) -> tuple[Cost, int]:
    """Return the cost of a run on an empty store, and the most bytes that it had on disk."""
    with tempfile.TemporaryDirectory(prefix="xva-benchmark-") as home, ThreadPoolExecutor(1) as pool:
        command, disk = [*_XVA, "run", *arguments, "--out", str(Path(home, "out"))], 0
        running = pool.submit(measure, command, cwd=_ROOT, threads=1, environment=os.environ | {"XVA_HOME": home})
        while wait([running], timeout=0.5).not_done:
            disk = max(disk, folder_bytes(Path(home)) + _unnamed_bytes(Path(home)))
        return running.result(), max(disk, folder_bytes(Path(home)))


def _estimates(arguments: list[str]) -> dict[str, float]:
    done = subprocess.run([*_XVA, "check", *arguments, "--json"], cwd=_ROOT, capture_output=True, check=True)
    return dict(json.loads(done.stdout)["estimates"])


def _setting(*keys: str) -> list[str]:
    return [word for key in keys for word in ("--set", key)]


def _row(case: Case, folder: Path, at_least: bool) -> tuple[str, bool]:
    """Return a case's row of the table, and whether its estimates and the promise hold."""
    with ProcessPoolExecutor(1) as pool:  # a child's peak starts from this process's, which must stay small
        pool.submit(case.write, folder).result()
    arguments = [str(folder / "run.toml"), *_setting("simulation.threads=1", "simulation.backend=cpu", *case.keys)]
    limit = int(_estimates(arguments)["least_memory_limit_bytes"]) if at_least else case.limit
    arguments += _setting(f"simulation.memory_limit={limit}")
    if case in CASES.values():  # its first dates and a few paths, to compile the kernels
        few = "simulation.paths=256", "layers.ec.outer_paths=2", "layers.ec.today_paths=1024", "simulation.grid=10Y"
        _run([*arguments, *_setting(*few, "simulation.memory_limit=4GB")])
    said, (cost, disk) = _estimates(arguments), _run(arguments)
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
        with tempfile.TemporaryDirectory(prefix="xva-benchmark-") as scratch:
            row, holds = _row((CASES | LARGE)[name], Path(scratch, "book"), args.least)
        print(row, flush=True)
        failed |= not holds
    return MISSED * failed


if __name__ == "__main__":
    sys.exit(main())
