"""What twenty credit scenarios cost on the benchmark book, against one run of CVA.

    python -m benchmarks.stress [CASE ...]

Each is a whole command on one thread and an empty store, in CPU time. `xva stress` includes the run itself.
Ten scenarios move every name, and ten move one name each.
"""

import os
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.figures import MISSED
from benchmarks.make_book import write_book
from benchmarks.measure import hardware, measure

TRADES, NAMES, PATHS = 1000, 20, 10_000
WARM_UP = ["simulation.paths=32", "simulation.grid=5Y"]  # compiles the kernels
CONTINUOUS = ("simulation.time_integration=continuous",)


class Case(NamedTuple):
    description: str
    keys: tuple[str, ...] = ()
    cir: str | None = None  # the last cells of each counterparty's row of the model table
    target: float | None = 2.0


CASES = {
    "grid": Case("credit by its curves, on a grid"),
    "continuous": Case("credit by its curves, in continuous time", CONTINUOUS),
    "cir": Case("a CIR factor for each name, on a grid", cir="0.004,0.004"),
    "cir-continuous": Case("the same, in continuous time", CONTINUOUS, "0.004,0.004"),
    "cir-levels": Case("on a grid, with CIR levels that follow the curves", cir=",", target=None),
}


def write_case(folder: Path, case: Case) -> None:
    write_book(folder, TRADES, NAMES, PATHS, 1, False)
    rows = [f"all {n},credit,all,{20 * n + 20}bp\none {n},credit,CP{n:04},100bp\n" for n in range(10)]
    (folder / "scenarios.csv").write_text("".join(["scenario,risk,factor,shift\n", *rows]), encoding="utf-8")
    if case.cir is not None:
        header, *market = (folder / "model.csv").read_text(encoding="utf-8").splitlines()
        lines = [f"{header},long_run_mean,initial_value", *(f"{line},," for line in market)]
        lines += [f"CP{n:04},0.05,0.1,{case.cir}" for n in range(NAMES)]
        (folder / "model.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")


def cpu_seconds(folder: Path, arguments: list[str], overrides: list[str]) -> float:
    keys = ["metrics=cva", "simulation.threads=1", "simulation.backend=cpu", *overrides]
    command = [sys.executable, "-c", "import sys; from flows.cli import main; sys.exit(main())", *arguments]
    with tempfile.TemporaryDirectory() as scratch:
        command += ["run.toml", f"--out={scratch}/out", *(f"--set={key}" for key in keys)]
        environment = os.environ | {"XVA_HOME": f"{scratch}/store", "PREFECT_API_URL": ""}
        return measure(command, cwd=folder, threads=1, environment=environment).cpu_seconds


def main(names: list[str]) -> int:
    if unknown := [name for name in names if name not in CASES]:
        sys.exit(f"No case {unknown[0]}. The cases are {', '.join(CASES)}.")
    print(f"{hardware()}\n\n| | one run, CPU seconds | twenty scenarios | ratio | at most |\n|---|---|---|---|---|")
    commands, missed = (["run"], ["stress", "--scenarios=scenarios.csv"]), False
    for case in (CASES[name] for name in names or CASES):
        with tempfile.TemporaryDirectory() as scratch:
            write_case(folder := Path(scratch), case)
            for command in commands:
                cpu_seconds(folder, command, [*case.keys, *WARM_UP])
            run, stress = (cpu_seconds(folder, command, list(case.keys)) for command in commands)
        missed |= case.target is not None and stress > case.target * run
        print(
            f"| {case.description} | {run:.1f} | {stress:.1f} | {stress / run:.2f} | {case.target or ''} |", flush=True
        )
    return MISSED * missed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
