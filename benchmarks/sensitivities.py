"""What the demo's sensitivities of CVA and DVA cost, against one run of those metrics.

    python -m benchmarks.sensitivities [KEY=VALUE ...]

Each is a whole command on one thread and an empty store, in CPU time. `xva risk` includes the run itself.
"""

import csv
import os
import sys
import tempfile
from pathlib import Path

from benchmarks.demo_bank import ON_GRID
from benchmarks.figures import MISSED
from benchmarks.measure import hardware, measure
from xvalib import examples

DELTAS = "--risk=ir_delta,fx_delta,equity_delta,credit_delta"
CASES = {"one run": (["run"], 1.0), "deltas": (["risk", DELTAS], 2.0), "the default risks": (["risk"], 5.0)}
WARM_UP = ["simulation.paths=32", "simulation.grid=5Y"]  # compiles the kernels


def cost(arguments: list[str], overrides: list[str]) -> tuple[float, int]:
    """Return the CPU seconds, and the number of the bank's sensitivities of CVA."""
    keys = ["metrics=cva,dva", "simulation.threads=1", "simulation.backend=cpu", *ON_GRID, *overrides]
    command = [sys.executable, "-c", "import sys; from flows.cli import main; sys.exit(main())", *arguments]
    command += [str(examples.folder("bank") / "run.toml"), "--out=out", *(f"--set={key}" for key in keys)]
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"XVA_HOME": f"{scratch}/store", "PREFECT_API_URL": ""}
        seconds = measure(command, cwd=Path(scratch), threads=1, environment=environment).cpu_seconds
        file = Path(scratch, "out", "sensitivities.csv")
        rows = csv.DictReader(file.read_text(encoding="utf-8-sig").splitlines() if file.exists() else [])
        return seconds, sum((row["scope"], row["metric"]) == ("bank", "cva") for row in rows)


def main(overrides: list[str]) -> int:
    cost(["risk", "--factor=EUR"], [*overrides, *WARM_UP])
    print(f"{hardware()}\n\n| | sensitivities | CPU seconds | times one run | at most |\n|---|---|---|---|---|")
    base, missed = 0.0, False
    for name, (arguments, target) in CASES.items():
        seconds, count = cost(arguments, overrides)
        base = base or seconds
        missed |= seconds > target * base
        print(f"| {name} | {count} | {seconds:.1f} | {seconds / base:.2f} | {target:g} |", flush=True)
    return MISSED * missed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
