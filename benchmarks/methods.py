"""Run the case `full_tree` with each method of each layer, and print its time and its distance from the references.

    python -m benchmarks.methods

The layers below capital are run with 1,024 nodes a date for it, to save time. Every other count is the default.
"""

import argparse
import csv
import os
import shutil
import sys
import tempfile
from pathlib import Path

import flows
from benchmarks.figures import status
from benchmarks.measure import hardware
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


def row_of(layer: str, method: str, threads: int) -> tuple[str, bool]:
    """Return a method's row, and whether it holds the references or is a proxy."""
    outer, inner = CAPITAL_COUNTS[method if layer == "ec" else "nested"]
    overrides = {"layers.ec.outer_paths": outer, "layers.ec.inner_paths": inner, "simulation.threads": threads}
    results = flows.run(
        CASE / "run.toml", overrides=overrides | {f"layers.{layer}.method": method}, rerun=STAGES[layer]
    )
    (stage,) = (stage for stage in results.stages if stage.name == STAGES[layer])
    found = gaps(results)
    shown = dict.fromkeys(["NS_A cva", "NS_B cva", "total mva", "total fva", "total ec", "total kva"])
    cells = [f"{gap:+.1%}" for name, gap, _ in found if name in shown]
    counts = f"{stage.paths:,} x {stage.inner_paths:,}" if stage.inner_paths else ""
    verdict = "a proxy" if method in PROXIES else "yes" if all(holds for *_, holds in found) else "NO"
    return f"| {' | '.join([layer, method, counts, f'{stage.seconds:.1f}', *cells, verdict])} |", verdict != "NO"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--layers", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--threads", type=int, default=1)
    args, met = parser.parse_args(), []
    store = os.environ["XVA_HOME"] = tempfile.mkdtemp(prefix="xva-benchmark-")
    try:
        small = {"simulation.paths": 500, "layers.ec.outer_paths": 2, "layers.ec.today_paths": 500}
        flows.run(CASE / "run.toml", overrides=small | {"layers.fva.method": "nested", "layers.fva.recursive": False})
        print(f"{hardware()}. {args.threads} thread(s).\n")
        print("| layer | method | nodes x inner | stage s | CVA, A | CVA, B | MVA | FVA | EC | KVA | all hold |")
        print("|---" * 11 + "|")
        for layer in args.layers:
            for method in METHODS[layer]:
                row, holds = row_of(layer, method, args.threads)
                print(row, flush=True)
                met.append(holds)
    finally:
        shutil.rmtree(store)
    return status(met)


if __name__ == "__main__":
    sys.exit(main())
