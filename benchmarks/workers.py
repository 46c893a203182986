"""Measure two Dask workers against one process on a nested run, and project to more workers, as Markdown.

    python -m benchmarks.workers

The run is `full_tree` with many nodes of capital. Times are wall times on an empty store, and include the workers'
start. The machine needs two idle cores.
"""

import argparse
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import flows
from benchmarks.figures import status
from benchmarks.measure import hardware
from benchmarks.runs import ONE_THREAD, empty_store
from tasks.runtime.cluster import Cluster
from xvalib import examples
from xvalib.allocator import keep_freed_memory

LEAST = 1.7
_SMALL = ["simulation.paths=2000", "layers.ec.outer_paths=16", "layers.ec.today_paths=4096"]
_LARGE = ["simulation.paths=50000", "layers.ec.outer_paths=10240"]


@dataclass
class Traffic:
    """Bytes of each shard, and the time for which the driver waited for shards."""

    sent: list[int] = field(default_factory=list)
    returned: list[int] = field(default_factory=list)
    written: list[int] = field(default_factory=list)
    fits: int = 0
    seconds: float = 0.0

    def measure(self) -> Any:
        plain = Cluster.map

        def measured(cluster: Cluster, work: Callable[[Any], Any], requests: list[Any], name: str) -> Iterator[Any]:
            self.sent += [len(pickle.dumps(request)) for request in requests]
            self.fits, started = max(self.fits, requests[0].fits.stat().st_size), time.perf_counter()
            for artifact in plain(cluster, work, requests, name):
                self.returned.append(len(pickle.dumps(artifact)))
                self.written.append(sum(file.stat().st_size for file in artifact.path.rglob("*") if file.is_file()))
                yield artifact
            self.seconds += time.perf_counter() - started

        return mock.patch.object(Cluster, "map", measured)


def timed(run_file: Path, overrides: list[str]) -> tuple[float, np.ndarray]:
    """Return the seconds that a run takes, and its figures."""
    with empty_store():
        started = time.perf_counter()
        results = flows.run(run_file, overrides=[*ONE_THREAD, "layers.ec.method=nested", *overrides])
        return time.perf_counter() - started, results.xva["value"].to_numpy()


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--set", metavar="KEY=VALUE", dest="overrides", action="append", default=[])
    overrides = [*_LARGE, *parser.parse_args(argv).overrides]
    run_file, traffic = examples.folder("full_tree") / "run.toml", Traffic()
    keep_freed_memory()
    timed(run_file, _SMALL)  # compiles
    one, alone = timed(run_file, overrides)
    with traffic.measure():
        two, sharded = timed(run_file, [*overrides, "simulation.workers=2"])
    gap, serial = np.abs(sharded - alone).max() / np.abs(alone).max(), two - traffic.seconds
    print(f"{hardware()}.\n\n| workers | seconds | speed-up |\n|---|---|---|\n| 1 | {one:.0f} | |")
    print(f"| 2 | {two:.0f} | {one / two:.2f} |")
    agreement = f"differ by {gap:.0e} of the largest" if gap else "are the same"
    print(f"\nThe target is at least {LEAST}. The figures {agreement}.")
    print(f"The driver works {serial:.1f} s alone, and waits {traffic.seconds:.0f} s on {len(traffic.sent)} shards.")
    print("\n| for each shard | mean bytes |\n|---|---|")
    for label, sizes in (("sent", traffic.sent), ("returned", traffic.returned), ("written", traffic.written)):
        print(f"| {label} | {np.mean(sizes):,.0f} |")
    print(f"\nEach worker reads {traffic.fits:,} bytes of fits from the store.")
    hundred = serial + 2 * traffic.seconds / 100
    print(f"Projected, not measured: 100 workers take at best {hundred:.1f} s, a speed-up of {one / hundred:.0f}.")
    return status([one >= LEAST * two, gap == 0])


if __name__ == "__main__":
    sys.exit(main())
