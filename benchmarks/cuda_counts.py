"""Count what each stage asks of a GPU, with the CPU standing in for one. No device is needed.

    python -m benchmarks.cuda_counts [RUN.toml] [--set KEY=VALUE]... [--gigabytes 8] [--first STAGE]

With no run file it counts the `bank` example on a quarterly grid, with 10,000 paths, and with capital cut to 16 nodes
of 50 inner paths. A fuller device flushes its queue more often, so the counts depend on its memory.
"""

import argparse
import statistics
import sys
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import flows
from benchmarks.figures import status
from benchmarks.runs import empty_store
from tasks.runtime.trees import tree_of
from xvalib import examples
from xvalib.kernels import choice
from xvalib.kernels.backend import Backend
from xvalib.kernels.device import CudaBackend
from xvalib.kernels.queued.stand_in import Counts, StandIn

STAGES = "scenarios", "mtm", "im", "cva", "fva", "capital"
_MOST_CALLS, _MOST_WAITS = 3000, 500
COUNTED_RUN = {
    "simulation.time_integration": "grid", "simulation.sampler": "mc", "simulation.paths": 10_000,
    "layers.ec.method": "nested", "layers.ec.outer_paths": 16, "layers.ec.inner_paths": 50,
}  # fmt: skip


@contextmanager
def standing_in(device: StandIn) -> Iterator[None]:
    """Make that stand-in this machine's GPU, and give runs an empty store."""
    backend, make = CudaBackend(device), choice.make
    with (
        empty_store(),
        mock.patch.object(choice, "choose", lambda setting: "cpu" if setting == "cpu" else "cuda simulator"),
        mock.patch.object(choice, "make", lambda name: make(name) if name == "cpu" else backend),
    ):
        yield


def counts_by_stage(
    run_file: Path, settings: Mapping[str, Any], device: StandIn, first: str = STAGES[0]
) -> dict[str, Counts]:
    """Return the counts of the stages from `first` on. The CPU's own back end, which is faster, computes the others."""
    found, start = {}, STAGES.index(first)
    with standing_in(device):
        if start:
            with mock.patch.object(choice, "make", return_value=Backend()):
                flows.run(run_file, overrides=dict(settings), until=STAGES[start - 1])
            tree_of.cache_clear()
        for stage in STAGES[start:]:
            flows.run(run_file, overrides=dict(settings), until=stage)
            found[stage], device.counts = device.counts, Counts()
    return found


def totals(counts: Counts) -> tuple[int, int, int, int]:
    return len(counts.launches), counts.allocations, counts.uploads, counts.waits


def branching_threads(counts: Counts) -> list[int]:
    """Return the inner paths, a thread each, of the launches that draw any."""
    by_operation = (each for launch in counts.launches for each in launch.operations.items())
    return [threads for operation, threads in by_operation if operation.name.startswith("draw_and_evolve")]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run_file", nargs="?", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a value in TOML")
    parser.add_argument("--gigabytes", type=float, default=8.0, help="the stand-in's memory, which the host must have")
    parser.add_argument("--first", choices=STAGES, default=STAGES[0], help="the first stage to count")
    options = parser.parse_args()
    settings = {} if options.run_file else dict(COUNTED_RUN)
    for key, _, value in (each.partition("=") for each in options.set):
        settings[key] = tomllib.loads(f"value = {value}")["value"]
    device = StandIn(int(options.gigabytes * 10**9), together=StandIn.threads, soiled=False)
    found = counts_by_stage(options.run_file or examples.folder("bank") / "run.toml", settings, device, options.first)
    print("| stage | launches | allocations | uploads | waits | median threads a launch | most inner paths a launch |")
    print("|---|---|---|---|---|---|---|")
    for stage, counts in found.items():
        cells = [f"{n:,}" for n in (*totals(counts), statistics.median_low(each.threads for each in counts.launches))]
        cells.append(f"{max(inner):,}" if (inner := branching_threads(counts)) else "")
        print(f"| {stage} | {' | '.join(cells)} |")
    launches, allocations, uploads, waits = whole = [
        sum(each) for each in zip(*map(totals, found.values()), strict=True)
    ]
    print(f"| all | {' | '.join(f'{each:,}' for each in whole)} | | |")
    if options.run_file or options.set or options.first != STAGES[0]:
        return 0
    print(
        f"\nThe targets are at most {_MOST_CALLS:,} launches and allocations, {_MOST_WAITS} uploads and as many waits."
    )
    return status([launches + allocations <= _MOST_CALLS, max(uploads, waits) <= _MOST_WAITS])


if __name__ == "__main__":
    sys.exit(main())
