"""Run the engine as every benchmark does, unless it says otherwise: on the CPU, one thread and an empty store."""

import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

from benchmarks.measure import Cost, measure

XVA = str(Path(sys.executable).with_name("xva"))
ONE_THREAD = ("simulation.threads=1", "simulation.backend=cpu")
CONTINUOUS = "simulation.time_integration=continuous"
WHOLE_TREE = (
    'metrics=["exposure","cva","dva","mva","fva","ec","kva"]',
    "bank.funding_spread=0.01",
    "bank.im_funding_spread=0.01",
    "bank.hurdle_rate=0.1",
)
FEW_PATHS = ("simulation.paths=256", "simulation.grid=5Y")  # for a run that only compiles or loads the kernels


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="xva-benchmark-") as name:
        yield Path(name)


def _store_in(folder: Path) -> dict[str, str]:
    # An empty address keeps a run in process, whatever server the user's Prefect profile names.
    return {"XVA_HOME": str(folder / "store"), "PREFECT_API_URL": ""}


@contextmanager
def empty_store() -> Iterator[Path]:
    """Yield a new scratch folder, whose subfolder `store` is meanwhile the store of this process and its children."""
    with scratch_folder() as folder, mock.patch.dict(os.environ, _store_in(folder)):
        yield folder


def run_cost(
    run_file: Path, *keys: str, command: Sequence[str] = (XVA, "run"), threads: int = 1, home: Path | None = None
) -> Cost:
    """Return the cost of a whole command, run in the run file's folder with each `KEY=VALUE` set.

    Its store and its output are the folders `store` and `out` of `home`. With no `home` they are new, and then deleted.
    """
    settings = [f"--set={key}" for key in (*ONE_THREAD, f"simulation.threads={threads}", *keys)]
    with scratch_folder() as scratch:
        home = home or scratch
        words = [*command, str(run_file), f"--out={home / 'out'}", *settings]
        return measure(words, cwd=run_file.parent, threads=threads, environment=os.environ | _store_in(home))


def least_cost(run_file: Path, *keys: str, repeats: int) -> Cost:
    """Return the cost of the quickest of several runs, in CPU time. The first may compile kernels."""
    return min((run_cost(run_file, *keys) for _ in range(repeats)), key=lambda cost: cost.cpu_seconds)


def warm_seconds(run_file: Path, *keys: str, command: Sequence[str] = (XVA, "run")) -> float:
    """Return the CPU seconds of one command, after the same on few paths has compiled its kernels."""
    run_cost(run_file, *keys, *FEW_PATHS, command=command)
    return run_cost(run_file, *keys, command=command).cpu_seconds
