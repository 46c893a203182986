"""Measure how often the 95 % intervals of `full_tree` hold its reference values, over many seeds, as Markdown.

    python -m benchmarks.coverage --workers 2

An error in standard errors is the estimate less the reference, over that run's own standard error. If the intervals
are right, those errors have mean 0 and deviation 1.
"""

import argparse
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from statistics import NormalDist

import numpy as np

import flows
from benchmarks.figures import markdown
from benchmarks.measure import hardware
from benchmarks.plain_capital import CASE, references
from benchmarks.runs import empty_store
from xvalib.arrays import Floats

LEVEL = 0.95
_REACH = NormalDist().inv_cdf((1 + LEVEL) / 2)
_WARM_UP: dict[str, object] = {"simulation.paths": 1000, "layers.ec.outer_paths": 16, "layers.ec.inner_paths": 400}
_NOTE = (
    "The references marked * are Monte Carlo estimates themselves. Their noise is the same for every seed, so it "
    "shifts the mean error and lowers the share, even where the engine's interval is right."
)


def _targets() -> list[dict[str, str]]:
    return [row for row in references() if row["file"] == "xva" or row["metric"] == "expected_ec"]


def _estimates(overrides: dict[str, object], seed: int) -> list[tuple[float, float, float, float]]:
    """Return each target's value, its standard error, and the ends of its interval."""
    with empty_store():
        results = flows.run(CASE / "run.toml", overrides=overrides | {"simulation.seed": seed, "simulation.threads": 1})
    rows = [*results.xva.to_pylist(), *results.profiles.to_pylist()]
    by_key = {(row["name"], row["metric"], str(row.get("date", ""))): row for row in rows}
    found = []
    for target in _targets():
        row = by_key[target["name"], target["metric"], target["date"]]
        value, error = row["value"], row["std_error"]
        # A profile has no interval of its own.
        low, high = row.get("ci_low", value - _REACH * error), row.get("ci_high", value + _REACH * error)
        found.append((value, error, low, high))
    return found


def table(estimates: Floats) -> str:
    """Return the table of coverage, from estimates of shape `[seeds, targets, 4]`."""
    seeds = len(estimates)
    headings = ["figure", "reference", "intervals that hold it, % (s.e.)", "mean error, in s.e. (s.e.)"]
    headings += ["deviation of the errors, in s.e.", "mean error, %", "mean s.e., %"]
    headings += ["intervals that hold the seeds' mean, %"]
    rows = []
    for target, (values, errors, lows, highs) in zip(_targets(), estimates.transpose(1, 2, 0), strict=True):
        reference = float(target["value"])
        share, scores = np.mean((lows <= reference) & (reference <= highs)), (values - reference) / errors
        rows.append(
            [
                f"{target['name']} {target['metric']} {target['date']}".strip(),
                f"{reference:,.1f}" + (" *" if "inner paths" in target["source"] else ""),
                f"{100 * share:.0f} ({100 * math.sqrt(share * (1 - share) / seeds):.1f})",
                f"{scores.mean():+.2f} ({scores.std(ddof=1) / math.sqrt(seeds):.2f})",
                f"{scores.std(ddof=1):.2f}",
                f"{100 * (values.mean() / reference - 1):+.2f}",
                f"{100 * errors.mean() / reference:.2f}",
                f"{100 * np.mean((lows <= values.mean()) & (values.mean() <= highs)):.0f}",
            ]
        )
    return markdown(headings, rows)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=100, help="how many, from 1 up")
    parser.add_argument("--paths", type=int, default=10_000)
    parser.add_argument("--nodes", type=int, default=256, help="layers.ec.outer_paths")
    parser.add_argument("--inner-paths", type=int, default=1280, help="layers.ec.inner_paths")
    parser.add_argument("--method", choices=("nested", "multilevel"), default="nested", help="layers.ec.method")
    parser.add_argument("--workers", type=int, default=1, help="processes, of one thread each")
    args = parser.parse_args(argv)
    if min(args.seeds, args.paths, args.nodes, args.inner_paths) < 2 or args.workers < 1:
        parser.error("--workers must be at least 1, and the other numbers at least 2")
    sizes = dict(zip(_WARM_UP, (args.paths, args.nodes, args.inner_paths), strict=True))
    sizes["layers.ec.method"] = args.method
    _estimates(_WARM_UP | {"layers.ec.method": args.method}, 1)  # or each worker would compile the kernels
    estimates = []
    with ProcessPoolExecutor(args.workers, get_context("spawn")) as pool:
        for each in pool.map(partial(_estimates, sizes), range(1, args.seeds + 1)):
            estimates.append(each)
            print(f"seed {len(estimates)} of {args.seeds}", file=sys.stderr)
    nodes = f"{args.nodes:,} nodes a date with {args.inner_paths:,} inner paths"
    size = f"{args.paths:,} paths, and for `{args.method}` capital {nodes}"
    print(f"{hardware()}. {args.seeds} seeds of {size}.\n\n{table(np.array(estimates))}\n")
    error = 100 * math.sqrt(LEVEL * (1 - LEVEL) / args.seeds)
    print(f"Correct intervals give a share of {100 * LEVEL:.0f} %, with a binomial error of {error:.1f}. {_NOTE}")


if __name__ == "__main__":
    main()
