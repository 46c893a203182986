"""What the demo's sensitivities of CVA and DVA cost, against one run of those metrics.

    python -m benchmarks.sensitivities [KEY=VALUE ...]

Each is a whole command on one thread and an empty store, in CPU time. `xva risk` includes the run itself.
"""

import csv
import sys

from benchmarks.demo_bank import ON_GRID
from benchmarks.figures import MISSED
from benchmarks.measure import hardware
from benchmarks.runs import FEW_PATHS, XVA, run_cost, scratch_folder
from xvalib import examples

DELTAS = "--risk=ir_delta,fx_delta,equity_delta,credit_delta"
CASES = {  # each with its target, in runs
    "`xva run`": (["run"], None),
    "`xva risk`, deltas and their hedges": (["risk", DELTAS], 2),
    "`xva risk`, the default risks": (["risk"], 5),
}


def cost(arguments: list[str], overrides: list[str]) -> tuple[float, int]:
    """Return the CPU seconds, and the number of the bank's sensitivities of CVA."""
    run_file, keys = examples.folder("bank") / "run.toml", ("metrics=cva,dva", *ON_GRID, *overrides)
    with scratch_folder() as home:
        seconds = run_cost(run_file, *keys, command=(XVA, *arguments), home=home).cpu_seconds
        file = home / "out" / "sensitivities.csv"
        rows = csv.DictReader(file.read_text(encoding="utf-8-sig").splitlines() if file.exists() else [])
        return seconds, sum((row["scope"], row["metric"]) == ("bank", "cva") for row in rows)


def main(overrides: list[str]) -> int:
    cost(["risk", "--factor=EUR"], [*overrides, *FEW_PATHS])  # compiles the kernels
    print(f"{hardware()}.\n\n| command | sensitivities of the bank's CVA | CPU s | times one run | at most |")
    print("|---" * 5 + "|")
    base, missed = 0.0, False
    for name, (arguments, target) in CASES.items():
        seconds, count = cost(arguments, overrides)
        base = base or seconds
        missed |= target is not None and seconds > target * base
        print(f"| {name} | {count or ''} | {seconds:.1f} | {seconds / base:.2f} | {target or ''} |", flush=True)
    return MISSED * missed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
