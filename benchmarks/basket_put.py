"""Redo Table 1 of Abbas-Turki, Crépey and Diallo (2018): CVA of a Bermudan basket put, by nested Longstaff-Schwartz.

    python -m benchmarks.basket_put

The paper states neither its rate, its exercise dates nor its unit. The example `basket_put` holds what is inferred.
"""

import time

import flows
from benchmarks.measure import hardware
from benchmarks.runs import empty_store
from xvalib import examples

PUBLISHED = {32: 348, 128: 334, 512: 333}  # by inner paths; each within 5, at 95 %
_SURFACE = {"layers.mtm.method": "analytic", "early_exercise.method": "auto"}


def cva(overrides: dict[str, object]) -> str:
    """Return two cells: CVA with its 95 % interval, and its CPU time."""
    keys = {"simulation.threads": 1, "simulation.backend": "cpu"} | overrides
    with empty_store():
        start = time.process_time()
        results = flows.run(examples.folder("basket_put") / "run.toml", overrides=keys)
        seconds = time.process_time() - start
    (row,) = (row for row in results.xva.to_pylist() if (row["scope"], row["metric"]) == ("bank", "cva"))
    return f"{row['value']:.1f} ± {row['ci_high'] - row['value']:.1f} | {seconds:.1f}"


def main() -> None:
    for warm_up in (
        {"layers.mtm.inner_paths": 8, "layers.mtm.outer_paths": 256},
        _SURFACE,
    ):  # to load the kernels
        cva({**warm_up, "simulation.paths": 256})
    print(f"{hardware()}.\n\n| clean value | outer paths | published CVA | CVA | CPU s |\n|---|---|---|---|---|")
    for inner, published in PUBLISHED.items():
        print(f"| nested, {inner} inner paths | 4,096 | {published} ± 5 | {cva({'layers.mtm.inner_paths': inner})} |")
    for paths in (4096, 262_144):
        print(f"| the pricer's surface | {paths:,} | | {cva({**_SURFACE, 'simulation.paths': paths})} |")
    exercised = {**_SURFACE, "simulation.paths": 262_144, "early_exercise.extinguish": True}
    print(f"| the same, with `extinguish = true` | 262,144 | | {cva(exercised)} |")


if __name__ == "__main__":
    main()
