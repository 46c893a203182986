"""Measure continuous time, as Markdown: its cost, and the coverage of its intervals.

python -m benchmarks.continuous --only cost coverage
"""

import argparse
import csv
import math
from pathlib import Path
from statistics import median

import numpy as np

import flows
from benchmarks.figures import markdown
from benchmarks.make_book import write_benchmark_book
from benchmarks.measure import hardware
from benchmarks.runs import CONTINUOUS, FEW_PATHS, WHOLE_TREE, empty_store, run_cost, scratch_folder

CASE = Path(__file__).parents[1] / "tests" / "cases" / "continuous"
_JOBS = {
    "exposure, CVA and DVA": (),
    "the whole tree": WHOLE_TREE,
    "exposure, CVA and DVA, `rqmc`": ("simulation.sampler=rqmc",),
}


def _run(run_file: Path, overrides: dict[str, object]) -> dict[tuple[str, str], dict[str, float]]:
    """Return the bank's and the netting sets' rows by name and metric, from an empty store."""
    with empty_store():
        rows = flows.run(run_file, overrides=overrides).xva.to_pylist()
    return {(row["name"], row["metric"]): row for row in rows if row["scope"] in ("bank", "netting_set")}


def cost(repeats: int) -> str:
    """Return whole commands' CPU seconds on the benchmark book, on one thread. The two ways take turns."""
    rows = [["job", "`grid`", "`continuous`", "ratio"]]
    ways = "simulation.time_integration=grid", CONTINUOUS
    with scratch_folder() as scratch:
        run_file = write_benchmark_book(scratch)
        for way in ways:  # to compile the kernels
            run_cost(run_file, *WHOLE_TREE, way, *FEW_PATHS, "layers.ec.outer_paths=2", "layers.ec.today_paths=256")
        for job, keys in _JOBS.items():
            times = [[run_cost(run_file, *keys, way).cpu_seconds for way in ways] for _ in range(repeats)]
            grid, continuous = map(median, zip(*times, strict=True))
            rows.append([job, f"{grid:.1f}", f"{continuous:.1f}", f"{continuous / grid:.2f}"])
    return markdown(rows[0], rows[1:])


def coverage(seeds: int, paths: int) -> str:
    """Return how often each interval holds its reference from quadrature, on a yearly grid."""
    with (CASE / "expected.csv").open(newline="") as file:
        references = {
            (row["name"], row["metric"]): float(row["value"]) for row in csv.DictReader(file) if row["file"] == "xva"
        }
    rows = [
        [
            "figure",
            *(f"`{sampler}`: {what}" for sampler in ("mc", "rqmc") for what in ("held, %", "mean error, %", "s.e., %")),
        ]
    ]
    cells: dict[tuple[str, str], list[str]] = {key: [] for key in references}
    for sampler in ("mc", "rqmc"):
        settings = {"simulation.sampler": sampler, "simulation.paths": paths, "simulation.threads": 1}
        runs = [_run(CASE / "run.toml", settings | {"simulation.seed": seed}) for seed in range(1, seeds + 1)]
        for key, reference in references.items():
            values, errors, lows, highs = np.array(
                [[run[key][c] for run in runs] for c in ("value", "std_error", "ci_low", "ci_high")]
            )
            held = np.mean((lows <= reference) & (reference <= highs))
            cells[key] += [
                f"{100 * held:.0f}",
                f"{100 * (values.mean() / reference - 1):+.3f}",
                f"{100 * errors.mean() / reference:.3f}",
            ]
    rows += [[f"{name} {metric}", *own] for (name, metric), own in cells.items()]
    error = 100 * math.sqrt(0.95 * 0.05 / seeds)
    return (
        f"{markdown(rows[0], rows[1:])}\n\n{seeds} seeds of {paths:,} paths. Correct intervals give 95 ± {error:.1f} %."
    )


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=("cost", "coverage"), default=("cost", "coverage"))
    parser.add_argument("--repeats", type=int, default=3, help="of each timing, whose median counts")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--paths", type=int, default=4096, help="for the coverage")
    args = parser.parse_args(argv)
    parts = {"cost": lambda: cost(args.repeats), "coverage": lambda: coverage(args.seeds, args.paths)}
    print(f"{hardware()}.")
    for name in args.only:
        print(f"\n{parts[name]()}", flush=True)


if __name__ == "__main__":
    main()
