"""What the trades' and groups' shares cost, against the whole tree without them.

    python -m benchmarks.allocation

Each is a whole command on one thread, in CPU time. The book is the benchmark's, with margin in every third netting set.
"""

import os
import sys
import tempfile
from pathlib import Path

from benchmarks.bench import WHOLE_TREE
from benchmarks.make_book import write_book
from benchmarks.measure import hardware, measure

TRADES, NETTING_SETS, PATHS = 1000, 20, 10_000
WARM_UP = ("simulation.paths=200", "simulation.grid=2Y", "layers.ec.outer_paths=4", "layers.ec.today_paths=2000")
# Each case's key, and the store that it uses. Only the last finds anything there.
CASES = {
    "neither key: CVA by trade, and the rest by netting set": ("outputs.allocate=cva", "plain"),
    '`allocate = ["dva", "mva"]`': ("outputs.allocate=dva,mva", "sets"),
    '`allocate = ["dva", "mva", "fva"]`': ("outputs.allocate=dva,mva,fva", "funding"),
    '`group_by = ["type"]`, which adds KVA': ("outputs.group_by=type", "groups"),
    'then `group_by = ["currency"]`, on the same store': ("outputs.group_by=currency", "groups"),
}


def run(folder: Path, store: str, *overrides: str) -> tuple[float, int]:
    """Return the CPU seconds and the peak bytes of the whole tree, with these keys."""
    keys = [*WHOLE_TREE, "simulation.threads=1", "simulation.backend=cpu", *overrides]
    command = [sys.executable, "-c", "import sys; from flows.cli import main; sys.exit(main())", "run", "run.toml"]
    command += ["--out=out", *(f"--set={key}" for key in keys)]
    environment = os.environ | {"XVA_HOME": str(folder / store), "PREFECT_API_URL": ""}
    return measure(command, cwd=folder, threads=1, environment=environment)[1:]


def main() -> None:
    print(f"{hardware()}\n\n| `[outputs]` | CPU s | over the first | peak MB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        write_book(folder := Path(scratch), TRADES, NETTING_SETS, PATHS, 1, margined=True)
        run(folder, "warm-up", "outputs.group_by=type", *WARM_UP)  # compiles the kernels
        plain = None
        for description, (key, store) in CASES.items():
            seconds, peak = run(folder, store, key)
            plain = plain or seconds
            print(f"| {description} | {seconds:.1f} | {seconds / plain:.2f} | {peak / 1e6:.0f} |", flush=True)


if __name__ == "__main__":
    main()
