"""What twenty credit scenarios cost on the benchmark book, against one run of CVA.

    python -m benchmarks.stress [CASE ...]

Each is a whole command on one thread and an empty store, in CPU time. `xva stress` includes the run itself.
Ten scenarios move every name, and ten move one name each.
"""

import sys
from pathlib import Path
from typing import NamedTuple

from benchmarks.figures import MISSED
from benchmarks.make_book import NETTING_SETS, write_benchmark_book
from benchmarks.measure import hardware
from benchmarks.runs import CONTINUOUS, XVA, scratch_folder, warm_seconds


class Case(NamedTuple):
    description: str
    keys: tuple[str, ...] = ()
    cir: str | None = None  # the last cells of each counterparty's row of the model table
    target: float | None = 2


CASES = {
    "grid": Case("by its curves, on a grid"),
    "continuous": Case("by its curves, in continuous time", (CONTINUOUS,)),
    "cir": Case("a CIR factor for each name, on a grid", cir="0.004,0.004"),
    "cir-continuous": Case("the same, in continuous time", (CONTINUOUS,), "0.004,0.004"),
    "cir-levels": Case("CIR factors with blank levels, which follow the curves, on a grid", cir=",", target=None),
}


def write_case(folder: Path, case: Case) -> Path:
    """Write the benchmark book with the scenarios and the case's credit, and return its run file."""
    run_file = write_benchmark_book(folder)
    rows = [f"all {n},credit,all,{20 * n + 20}bp\none {n},credit,CP{n:04},100bp\n" for n in range(10)]
    (folder / "scenarios.csv").write_text("".join(["scenario,risk,factor,shift\n", *rows]), encoding="utf-8")
    if case.cir is not None:
        header, *market = (folder / "model.csv").read_text(encoding="utf-8").splitlines()
        lines = [f"{header},long_run_mean,initial_value", *(f"{line},," for line in market)]
        lines += [f"CP{n:04},0.05,0.1,{case.cir}" for n in range(NETTING_SETS)]
        (folder / "model.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return run_file


def main(names: list[str]) -> int:
    if unknown := [name for name in names if name not in CASES]:
        sys.exit(f"No case {unknown[0]}. The cases are {', '.join(CASES)}.")
    print(f"{hardware()}.\n\n| credit | one run, CPU s | twenty scenarios | ratio | at most |\n|---|---|---|---|---|")
    commands, missed = ([XVA, "run"], [XVA, "stress", "--scenarios=scenarios.csv"]), False
    for case in (CASES[name] for name in names or CASES):
        with scratch_folder() as folder:
            run_file = write_case(folder, case)
            run, stress = (warm_seconds(run_file, "metrics=cva", *case.keys, command=each) for each in commands)
        missed |= case.target is not None and stress > case.target * run
        print(
            f"| {case.description} | {run:.1f} | {stress:.1f} | {stress / run:.2f} | {case.target or ''} |", flush=True
        )
    return MISSED * missed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
