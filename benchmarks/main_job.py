"""Measure the main job against its speed targets, and print the result as Markdown.

    python -m benchmarks.main_job --ore-python PATH

Every figure is of a whole command on an invented book, with compiled kernels and an empty artifact store.
ORE needs an environment of its own: pip install open-source-risk-engine.
"""

import argparse
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.bench import JOB_NAMES, LONG_RUN, Bench, Figure, Job, Outcome
from benchmarks.figures import Ratio, markdown, status, targets
from benchmarks.make_book import NETTING_SETS, PATHS, TRADES
from benchmarks.measure import CommandFailed, hardware
from benchmarks.runs import scratch_folder
from xvalib.kernels import choice

TARGET_SIZE = (TRADES, PATHS)
STAGES = ("inputs", "scenarios", "mtm", "im", "cva", "fva", "capital")


def _both_jobs(job: Job) -> tuple[Job, Job]:
    return job._replace(kind="cva"), job._replace(kind="tree")


def against_ore(bench: Bench, job: Job) -> Iterator[Ratio]:
    ours, ore = bench.run(job), bench.run(job._replace(kind="ore"))
    yield Ratio("exposure, CVA, DVA: ORE's time over ours", ore.cost.seconds / ours.cost.seconds, ("at least", 250))
    memory = ours.cost.peak_bytes / ore.cost.peak_bytes
    yield Ratio("exposure, CVA, DVA: our peak memory over ORE's", memory, ("under", 0.5))
    for metric in ("cva", "dva"):
        gap = ours.totals[metric].value / ore.totals[metric].value - 1
        yield Ratio(f"our {metric.upper()} less ORE's, % of ORE's", 100 * gap)
        yield Ratio(f"our {metric.upper()}'s standard error, %", ours.totals[metric].error_percent)


def whole_tree(bench: Bench, job: Job) -> Iterator[Ratio]:
    tree = bench.run(job._replace(kind="tree"))
    if bench.ore_python:
        speed = bench.run(job._replace(kind="ore")).cost.seconds / tree.cost.seconds
        yield Ratio("whole tree: ORE's time for CVA over ours", speed, ("at least", 50))
    yield Ratio("whole tree: KVA's standard error, % of KVA", (kva := tree.totals["kva"]).error_percent, ("under", 1))
    if bias := tree.kva_bias:
        yield Ratio("whole tree: the bias of KVA's inner samples, % of KVA", 100 * bias.value / kva.value)
        yield Ratio("whole tree: that bias's standard error, % of KVA", Figure(kva.value, bias.std_error).error_percent)


def more_trades(bench: Bench, job: Job) -> Iterator[Ratio]:
    for base in _both_jobs(job):
        growth = bench.run(base._replace(trades=10 * base.trades)).cost.seconds / bench.run(base).cost.seconds
        yield Ratio(f"{JOB_NAMES[base.kind]}: time at 10 x trades over 1 x", growth, ("at most", 4))


def more_paths(bench: Bench, job: Job) -> Iterator[Ratio]:
    for base in _both_jobs(job):
        name, large = JOB_NAMES[base.kind], bench.run(base._replace(paths=10 * base.paths)).cost
        yield Ratio(
            f"{name}: time at 10 x paths over 1 x", large.seconds / bench.run(base).cost.seconds, ("at most", 11)
        )
        memory = large.peak_bytes / bench.memory_limit
        yield Ratio(f"{name}: peak memory at 10 x paths over `memory_limit`", memory, ("at most", 1))


def more_dates(bench: Bench, job: Job) -> Iterator[Ratio]:
    """Yield the cost of a finer grid. Each year of capital then has ten times the steps, too."""
    for base, target in zip(_both_jobs(job), (("at most", 10.0), None), strict=True):
        growth = bench.run(base._replace(grid="9D")).cost.seconds / bench.run(base).cost.seconds
        yield Ratio(f"{JOB_NAMES[base.kind]}: time at 10 x dates over 1 x", growth, target)


def more_counterparties(bench: Bench, job: Job) -> Iterator[Ratio]:
    for base in _both_jobs(job):
        many = base._replace(netting_sets=10 * base.netting_sets)
        growth = bench.run(many).cost.seconds / bench.run(base).cost.seconds
        yield Ratio(f"{JOB_NAMES[base.kind]}: time at 10 x counterparties over 1 x", growth)
        gain = bench.run(many).cost.seconds / bench.run(many._replace(threads=2)).cost.seconds
        yield Ratio(f"{JOB_NAMES[base.kind]}, at 10 x counterparties: time on one thread over two", gain)


def two_threads(bench: Bench, job: Job) -> Iterator[Ratio]:
    for base in _both_jobs(job):
        one, two = bench.run(base), bench.run(base._replace(threads=2))
        gain, least = one.cost.seconds / two.cost.seconds, 1.7 if base.kind == "tree" else 1
        yield Ratio(f"{JOB_NAMES[base.kind]}: time on one thread over two", gain, ("at least", least))
        changed = sum(one.totals[metric] != two.totals[metric] for metric in one.totals)
        yield Ratio(f"{JOB_NAMES[base.kind]}: bank figures that two threads change", changed, ("at most", 0))


def on_a_gpu(bench: Bench, job: Job) -> Iterator[Ratio]:
    """Yield the GPU's times, which include compiling any kernels that it has not kept on disk."""
    for base in _both_jobs(job):
        cpu, gpu = bench.run(base), bench.run(base._replace(backend="cuda"))
        yield Ratio(f"{JOB_NAMES[base.kind]}: time on one thread over CUDA", cpu.cost.seconds / gpu.cost.seconds)
        gaps = [abs(gpu.totals[metric].value / value - 1) for metric, (value, _) in cpu.totals.items() if value]
        yield Ratio(f"{JOB_NAMES[base.kind]}: largest gap to CUDA's figures, in 1e-8", 1e8 * max(gaps), ("at most", 1))


MEASUREMENTS: dict[str, Callable[[Bench, Job], Iterator[Ratio]]] = {
    "ore": against_ore,
    "tree": whole_tree,
    "trades": more_trades,
    "paths": more_paths,
    "dates": more_dates,
    "counterparties": more_counterparties,
    "threads": two_threads,
    "cuda": on_a_gpu,
}


def _figure(figure: Figure | None) -> str:
    if figure is None:
        return ""
    return f"{figure.value:,.0f}" + ("" if figure.std_error is None else f" ({figure.std_error:,.0f})")


def _run_cells(job: Job, outcome: Outcome) -> list[str]:
    seconds, cpu_seconds, peak_bytes = outcome.cost
    size = [JOB_NAMES[job.kind], f"{job.trades:,}", f"{job.paths:,}", str(job.netting_sets), job.grid]
    size.append(str(job.threads) if job.backend == "cpu" else "CUDA")
    cost = [f"{seconds:.2f}", f"{cpu_seconds:.2f}", f"{peak_bytes / 1e6:,.0f}"]
    return [*size, *cost, *(_figure(outcome.totals.get(metric)) for metric in ("cva", "kva"))]


def tables(ratios: list[Ratio], outcomes: dict[Job, Outcome]) -> str:
    headings = ["job", "trades", "paths", "counterparties", "grid", "threads", "wall s", "CPU s", "peak MB"]
    headings += ["CVA (s.e.)", "KVA (s.e.)"]
    return f"{targets(ratios)}\n\n{markdown(headings, [_run_cells(job, outcomes[job]) for job in sorted(outcomes)])}"


def stage_shares(outcomes: dict[str, Outcome]) -> str:
    """Return a table of each stage's share of a whole command's wall time, with a row for each named outcome."""
    rows = []
    for name, outcome in outcomes.items():
        shares = [100 * outcome.stage_seconds.get(stage, 0.0) / outcome.cost.seconds for stage in STAGES]
        rows.append([name, *(f"{share:.0f}" for share in (*shares, 100 - sum(shares)))])
    return markdown(["where the time goes, in %", *STAGES, "start-up and the rest"], rows)


def _arguments(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--ore-python", metavar="PATH", help="the Python that has ORE; without it ORE is left out")
    parser.add_argument("--only", nargs="+", choices=MEASUREMENTS, metavar="NAME", help=", ".join(MEASUREMENTS))
    parser.add_argument("--trades", type=int, default=TARGET_SIZE[0])
    parser.add_argument("--paths", type=int, default=TARGET_SIZE[1])
    parser.add_argument("--memory-limit", type=int, default=4000, metavar="MB")
    parser.add_argument("--repeats", type=int, default=3, help=f"of our jobs under {LONG_RUN} s; the median counts")
    args = parser.parse_args(argv)
    if args.trades < NETTING_SETS or min(args.paths, args.repeats, args.memory_limit) < 1:
        parser.error(f"--trades must be at least {NETTING_SETS}, and the other numbers at least 1")
    if args.ore_python:
        # Absolute but not resolved: a virtual environment's Python is a link, and following it leaves the environment.
        args.ore_python = Path(
            shutil.which(args.ore_python) or parser.error(f"no program {args.ore_python}")
        ).absolute()
    elif "ore" in (args.only or []):
        parser.error("--only ore needs --ore-python")
    return args


def _ore_version(python: Path) -> str:
    code = "from importlib.metadata import version; print(version('open-source-risk-engine'))"
    answer = subprocess.run([python, "-c", code], capture_output=True, text=True)
    if answer.returncode:
        raise CommandFailed(f"{python} has no ORE; pip install open-source-risk-engine")
    return answer.stdout.strip()


def main(argv: list[str] | None = None) -> int:
    args = _arguments(argv)
    names = args.only or [name for name in MEASUREMENTS if name != "ore" or args.ore_python]
    if "cuda" in names and choice.choose("auto") != "cuda":
        print("cuda is skipped: there is no NVIDIA device, or the cuda extra is not installed", file=sys.stderr)
        names = [name for name in names if name != "cuda"]
    ratios: list[Ratio] = []
    failed, job = False, Job("cva", args.trades, args.paths)
    with scratch_folder() as scratch:
        bench = Bench(scratch, args.ore_python, args.memory_limit * 10**6, args.repeats)
        try:
            peer = f"ORE {_ore_version(args.ore_python)}" if args.ore_python else "ORE was not measured"
            bench.warm_up()
        except CommandFailed as error:
            print(error, file=sys.stderr)
            return 1
        for name in dict.fromkeys(names):
            try:
                ratios += MEASUREMENTS[name](bench, job)
            except CommandFailed as error:  # the other measurements took minutes, and still stand
                print(f"{name} was not measured: {error}", file=sys.stderr)
                failed = True
    print(f"{hardware()}. {peer}. `memory_limit` {args.memory_limit:,} MB.\n")
    if (args.trades, args.paths) != TARGET_SIZE:
        print(f"The targets are set for {TARGET_SIZE[0]:,} trades and {TARGET_SIZE[1]:,} paths, not for this size.\n")
    print(tables(ratios, bench.outcomes))
    if "tree" in names and not failed:
        measured = (each for each in _both_jobs(job) if each in bench.outcomes)
        print(f"\n{stage_shares({JOB_NAMES[each.kind]: bench.outcomes[each] for each in measured})}")
    return 1 if failed else status(ratio.met for ratio in ratios)


if __name__ == "__main__":
    sys.exit(main())
