"""Run the case `full_tree` with each method of each layer, and print its time and its distance from the references.

    python -m benchmarks.methods

Capital takes the counts of `CAPITAL_COUNTS`, and every other count is the default.
"""

import argparse
import csv
import sys
from functools import cache
from pathlib import Path

import flows
from benchmarks.demo import bank_rows
from benchmarks.figures import status
from benchmarks.measure import hardware
from benchmarks.runs import empty_store
from xvalib.results import Results
from xvalib.settings import METHODS

CASE = Path(__file__).resolve().parents[1] / "tests" / "cases" / "full_tree"
STAGES = {"mtm": "mtm", "im": "im", "cva": "cva", "fva": "fva", "ec": "capital"}
CAPITAL_COUNTS = {
    "nested": (1024, 3200),
    "multilevel": (4096, 3200),
    "regression": (32_000, 9),
    "unconditional": (32_000, 9),
}
_SMALL = {"simulation.paths": 500, "layers.ec.outer_paths": 16, "layers.ec.today_paths": 500}
PROXIES = ("symmetric", "unconditional")


def gaps(results: Results) -> list[tuple[str, float, bool]]:
    """Return the name, the relative gap and the verdict of each reference value that has sampling error."""
    found = {(row["name"], row["metric"], ""): row["value"] for row in results.xva.to_pylist()}
    found |= {(row["name"], row["metric"], str(row["date"])): row["value"] for row in results.profiles.to_pylist()}
    with (CASE / "expected.csv").open(newline="") as stream:
        rows = [row for row in csv.DictReader(stream) if row["file"] != "npv"]
    misses = [found[row["name"], row["metric"], row["date"]] - float(row["value"]) for row in rows]
    return [
        (f"{row['name']} {row['metric']}", miss / float(row["value"]), abs(miss) <= float(row["tolerance"]))
        for row, miss in zip(rows, misses, strict=True)
    ]


@cache
def _run(layer: str, method: str, threads: int) -> Results:
    """Return the results by one layer's method, whose stage is computed. A small run loads its kernels first."""
    outer, inner = CAPITAL_COUNTS[method if layer == "ec" else METHODS["ec"][0]]
    keys = {"layers.ec.outer_paths": outer, "layers.ec.inner_paths": inner, f"layers.{layer}.method": method}
    keys |= {"simulation.threads": threads, "simulation.backend": "cpu"}
    flows.run(CASE / "run.toml", overrides=keys | _SMALL)
    return flows.run(CASE / "run.toml", overrides=keys, rerun=STAGES[layer])


def _defaults(threads: int) -> Results:
    return _run("mtm", METHODS["mtm"][0], threads)


def row_of(layer: str, method: str, threads: int) -> tuple[str, bool]:
    """Return a method's row, and whether it holds the references or is a proxy. One run times all the defaults."""
    results = _defaults(threads) if method == METHODS[layer][0] else _run(layer, method, threads)
    (stage,) = (stage for stage in results.stages if stage.name == STAGES[layer])
    found = gaps(results)
    shown = dict.fromkeys(["NS_A cva", "NS_B cva", "total mva", "total fva", "total ec", "total kva"])
    cells = [f"{gap:+.1%}" for name, gap, _ in found if name in shown]
    counts = f"{stage.paths:,} x {stage.inner_paths:,}" if stage.inner_paths else ""
    verdict = "a proxy" if method in PROXIES else "yes" if all(holds for *_, holds in found) else "NO"
    cells = [f"`{layer}`", f"`{method}`", counts, f"{stage.seconds:.1f}", *cells, verdict]
    return f"| {' | '.join(cells)} |", verdict != "NO"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--layers", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--threads", type=int, default=1)
    args, met = parser.parse_args(), []
    with empty_store():
        print(f"{hardware()}.{f' {args.threads} threads.' * (args.threads > 1)}\n")
        print("| layer | method | nodes x inner | stage s | CVA, A | CVA, B | MVA | FVA | EC | KVA | all hold |")
        print("|---" * 11 + "|")
        for layer in args.layers:
            for method in METHODS[layer]:
                row, holds = row_of(layer, method, args.threads)
                print(row, flush=True)
                met.append(holds)
        kva = bank_rows(_defaults(args.threads))["kva"]
    print(f"\nBy the defaults, KVA's standard error is {100 * kva['std_error'] / kva['value']:.1f} %.")
    return status(met)


if __name__ == "__main__":
    sys.exit(main())
