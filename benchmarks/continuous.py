"""Measure continuous time, as Markdown: its cost, and the coverage of its intervals.

python -m benchmarks.continuous --only cost coverage
"""

import argparse
import csv
import math
import os
import sys
import tempfile
from pathlib import Path
from statistics import median
from unittest import mock

import numpy as np

import flows
from benchmarks.figures import markdown
from benchmarks.make_book import write_book
from benchmarks.measure import hardware, measure

CASE = Path(__file__).parents[1] / "tests" / "cases" / "continuous"
_WHOLE_TREE = ["metrics=exposure,cva,dva,fva,ec,kva", "bank.funding_spread=0.008", "bank.hurdle_rate=0.1"]
_JOBS = {
    "exposure, CVA and DVA": [],
    "the whole tree": _WHOLE_TREE,
    "exposure, CVA and DVA, `rqmc`": ["simulation.sampler=rqmc"],
}


def _run(run_file: Path, overrides: dict[str, object]) -> dict[tuple[str, str], dict[str, float]]:
    """Return the bank's and the netting sets' rows by name and metric, from an empty store."""
    with tempfile.TemporaryDirectory() as store, mock.patch.dict(os.environ, XVA_HOME=store, PREFECT_API_URL=""):
        rows = flows.run(run_file, overrides=overrides).xva.to_pylist()
    return {(row["name"], row["metric"]): row for row in rows if row["scope"] in ("bank", "netting_set")}


def cost(repeats: int) -> str:
    """Return whole commands' CPU seconds on the benchmark book, on one thread. The two ways take turns."""
    rows = [["job", "`grid`", "`continuous`", "ratio"]]
    with tempfile.TemporaryDirectory() as folder:
        write_book(Path(folder), 1000, 20, 10_000, 1)

        def seconds(keys: list[str], integration: str) -> float:
            keys = [*keys, "simulation.threads=1", f"simulation.time_integration={integration}"]
            command = [str(Path(sys.executable).with_name("xva")), "run", "run.toml", *(f"--set={key}" for key in keys)]
            with tempfile.TemporaryDirectory() as store:
                environment = {**os.environ, "XVA_HOME": store, "PREFECT_API_URL": ""}
                return measure(
                    [*command, f"--out={store}/out"], cwd=Path(folder), threads=1, environment=environment
                ).cpu_seconds

        for integration in ("grid", "continuous"):  # to compile the kernels
            seconds(
                [*_WHOLE_TREE, "simulation.paths=256", "layers.ec.outer_paths=2", "layers.ec.today_paths=256"],
                integration,
            )
        for job, keys in _JOBS.items():
            times = [[seconds(keys, each) for each in ("grid", "continuous")] for _ in range(repeats)]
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
        f"{markdown(rows[0], rows[1:])}\n\n{seeds} seeds of {paths:,} paths. Right intervals hold 95 ± {error:.1f} %."
    )


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=("cost", "coverage"), default=("cost", "coverage"))
    parser.add_argument("--repeats", type=int, default=3, help="of each timing, whose median counts")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--paths", type=int, default=4096, help="for the coverage")
    args = parser.parse_args(argv)
    parts = {"cost": lambda: cost(args.repeats), "coverage": lambda: coverage(args.seeds, args.paths)}
    print(hardware())
    for name in args.only:
        print(f"\n{parts[name]()}", flush=True)


if __name__ == "__main__":
    main()
