"""Measure a whole bank's book, 100,000 trades in 5,000 netting sets, against the benchmark book.

    python -m benchmarks.whole_bank --only cva tree workers

In the whole tree every third set has variation margin, and every fifth of those initial margin too.
`workers` runs that tree on a tenth of the book, alone and then on two Dask workers.
"""

import argparse
import sys
from collections.abc import Iterator

from benchmarks.bench import JOB_NAMES, Bench, Job, Outcome
from benchmarks.figures import Ratio, markdown, status, targets
from benchmarks.main_job import STAGES
from benchmarks.make_book import TRADES
from benchmarks.measure import hardware
from benchmarks.runs import scratch_folder

_GB = 10**9
_SETS = 20  # trades of each


def cva(bench: Bench, job: Job) -> Iterator[Ratio]:
    large, usual = bench.run(job), bench.run(Job("cva", TRADES, job.paths))
    yield Ratio("CVA: time over the benchmark book's", large.cost.seconds / usual.cost.seconds, ("at most", 100))
    yield Ratio("CVA: peak memory, GB", large.cost.peak_bytes / _GB, ("at most", 4))
    yield Ratio("CVA: store, GB", large.stored_bytes / _GB, ("at most", 4))


def _tree(job: Job) -> Job:
    return job._replace(kind="tree", im_every=5, memory_limit=8 * _GB)


def tree(bench: Bench, job: Job) -> Iterator[Ratio]:
    found = bench.run(_tree(job))
    yield Ratio("whole tree: minutes", found.cost.seconds / 60)
    yield Ratio("whole tree: peak memory, GB", found.cost.peak_bytes / _GB, ("at most", 8))
    yield Ratio("KVA's standard error, %", found.totals["kva"].error_percent)
    yield Ratio("the standard error of today's EC, %", found.totals["ec"].error_percent)
    shared = found.stage_seconds["capital"]
    yield Ratio("projected, not measured: minutes on two workers, at best", (found.cost.seconds - shared / 2) / 60)
    yield Ratio("projected, not measured: minutes on any number, at best", (found.cost.seconds - shared) / 60)


def workers(bench: Bench, job: Job) -> Iterator[Ratio]:
    tenth = _tree(job)._replace(trades=job.trades // 10, netting_sets=job.netting_sets // 10)
    one, two = bench.run(tenth), bench.run(tenth._replace(workers=2))
    yield Ratio("a tenth of that tree: time alone over two workers'", one.cost.seconds / two.cost.seconds)
    yield Ratio("its capital stage: the same", one.stage_seconds["capital"] / two.stage_seconds["capital"])
    changed = sum(one.totals[metric] != two.totals[metric] for metric in one.totals)
    yield Ratio("bank figures that the workers change", changed, ("at most", 0))


MEASUREMENTS = {"cva": cva, "tree": tree, "workers": workers}


def _cells(job: Job, outcome: Outcome) -> list[str]:
    (seconds, cpu_seconds, peak), by_stage = outcome.cost, outcome.stage_seconds
    times = [seconds, cpu_seconds, *(by_stage.get(stage, 0.0) for stage in STAGES)]
    sizes = (f"{size / _GB:.2f}" for size in (peak, outcome.stored_bytes))
    return [JOB_NAMES[job.kind], f"{job.trades:,}", str(job.workers), *sizes, *(f"{each:.1f}" for each in times)]


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=MEASUREMENTS, default=list(MEASUREMENTS))
    parser.add_argument("--trades", type=int, default=100_000)
    parser.add_argument("--paths", type=int, default=10_000)
    args = parser.parse_args(argv)
    job = Job("cva", args.trades, args.paths, netting_sets=args.trades // _SETS)
    with scratch_folder() as scratch:
        bench = Bench(scratch, None, 4 * _GB, repeats=3)
        bench.warm_up(im_every=1)
        ratios = [ratio for name in args.only for ratio in MEASUREMENTS[name](bench, job)]
    print(f"{hardware()}.\n\n{targets(ratios)}\n")
    headings = ["job", "trades", "workers", "peak GB", "store GB", "wall s", "CPU s", *(f"`{each}`" for each in STAGES)]
    print(markdown(headings, [_cells(*each) for each in bench.outcomes.items()]))
    return status(ratio.met for ratio in ratios)


if __name__ == "__main__":
    sys.exit(main())
