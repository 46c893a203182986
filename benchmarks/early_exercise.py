"""Measure early exercise in the tree against its speed targets, and print the result as Markdown.

    python -m benchmarks.early_exercise --ore-python PATH

Every figure is the CPU time of a whole command on one thread, with compiled code and an empty artifact store.
ORE needs an environment of its own: pip install open-source-risk-engine.
"""

import argparse
import csv
import os
import random
import shutil
import sys
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from functools import partial
from pathlib import Path

from benchmarks.bench import LONG_RUN, ROOT, Outcome, read_totals
from benchmarks.demo_bank import ON_GRID
from benchmarks.figures import Ratio, status, targets
from benchmarks.measure import Cost, hardware, measure
from benchmarks.run_tables import Row, write_tables
from benchmarks.runs import run_cost, scratch_folder
from xvalib import examples
from xvalib.market.dates import add_months

SWAPTION = ROOT / "tests" / "cases" / "swaption" / "run.toml"
BERMUDANS = 100
_AS_OF = date(2026, 1, 15)  # the demo's
_MARKETS = [("EUR-EURIBOR-6M", 0.029), ("EUR-EURIBOR-6M", 0.029), ("USD-SOFR", 0.039), ("GBP-SONIA", 0.04)]
_CVA_RUN = 'metrics=["exposure","cva","dva"]'


def bermudans(netting_sets: Sequence[str], count: int) -> list[Row]:
    """Return swaptions near the money, into 5 to 15 years, each with its own yearly dates. A fifth settle in cash."""
    rng, trades = random.Random(1), list[Row]()
    for number in range(count):
        (index, rate), years = rng.choice(_MARKETS), rng.randint(5, 15)
        start = _AS_OF + timedelta(rng.randint(90, 1700))
        dates = [add_months(start, 12 * year) - timedelta(7) for year in range(years)]
        trades.append({
            "id": f"BER-{number:04}", "netting_set": rng.choice(netting_sets), "type": "swaption",
            "direction": rng.choice(["buy", "sell"]), "option_type": rng.choice(["payer", "receiver"]),
            "currency": index[:3], "index": index, "notional": rng.randint(1, 10) * 10**7, "start": start,
            "maturity": add_months(start, 12 * years), "fixed_rate": round(rate + rng.uniform(-0.005, 0.005), 5),
            "exercise": "bermudan", "exercise_dates": "|".join(map(str, dates)),
            "settlement": "cash" if number % 5 == 0 else "physical",
        })  # fmt: skip
    return trades


def write_demo_with_bermudans(folder: Path, count: int = BERMUDANS) -> Path:
    examples.copy_example("bank", folder)
    with (folder / "trades.csv").open(newline="", encoding="utf-8") as stream:
        trades: list[Row] = [dict(row) for row in csv.DictReader(stream)]
    sets = sorted({str(row["netting_set"]) for row in trades})
    write_tables(folder, {"trades": trades + bermudans(sets, count)})
    return folder / "run.toml"


def _median(run: Callable[[int, Path], Cost], paths: int, repeats: int) -> Outcome:
    """Return the run of median time, or the first if that is long. `run` takes the paths, and a folder for `out`.

    One of few paths goes first, and compiles the kernels and Python's bytecode.
    """

    def once(paths: int) -> Outcome:
        with scratch_folder() as home:
            return Outcome(run(paths, home), read_totals(home / "out" / "xva.csv"), {})

    once(250)
    runs = [once(paths)]
    runs += [once(paths) for _ in range(repeats - 1) if runs[0].cost.seconds < LONG_RUN]
    return sorted(runs, key=lambda each: each.cost.cpu_seconds)[len(runs) // 2]


def _ours(run_file: Path, paths: int, home: Path) -> Cost:
    return run_cost(run_file, _CVA_RUN, *ON_GRID, "simulation.sampler=mc", f"simulation.paths={paths}", home=home)


def _ore(python: Path, paths: int, home: Path) -> Cost:
    command = [str(python), "-m", "benchmarks.ore_peer", str(SWAPTION), "--amc", f"--paths={paths}"]
    return measure([*command, f"--out={home}/out"], cwd=ROOT, threads=1, environment=os.environ)


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--ore-python", metavar="PATH", help="the Python that has ORE; without it ORE is left out")
    parser.add_argument("--swaption-paths", type=int, default=100_000, metavar="N")
    parser.add_argument("--demo-paths", type=int, default=10_000, metavar="N")
    parser.add_argument("--repeats", type=int, default=3, help=f"of each job under {LONG_RUN} s; the median counts")
    args = parser.parse_args(argv)
    if min(args.swaption_paths, args.demo_paths, args.repeats) < 1:
        parser.error("the numbers must be at least 1")

    runs, ratios = {}, []
    if args.ore_python:
        python = Path(shutil.which(args.ore_python) or parser.error(f"no program {args.ore_python}")).absolute()
        paths = args.swaption_paths
        ours = runs["`swaption`", paths] = _median(partial(_ours, SWAPTION), paths, args.repeats)
        ore = runs["`swaption`, ORE `--amc`", paths] = _median(partial(_ore, python), paths, args.repeats)
        speed = ore.cost.cpu_seconds / ours.cost.cpu_seconds
        ratios.append(Ratio("`swaption`: ORE's time over ours", speed, ("at least", 3)))
    with scratch_folder() as folder:
        paths, books = args.demo_paths, (examples.folder("bank") / "run.toml", write_demo_with_bermudans(folder))
        plain, added = (_median(partial(_ours, book), paths, args.repeats) for book in books)
    runs |= {("the demo's book", paths): plain, (f"the same and {BERMUDANS} Bermudans", paths): added}
    growth = added.cost.cpu_seconds / plain.cost.cpu_seconds
    ratios.append(Ratio(f"the demo's book: time with {BERMUDANS} Bermudans over without", growth, ("at most", 3)))

    print(f"{hardware()}.\n\n{targets(ratios)}")
    print("\n| run | paths | CPU s | peak MB | CVA |\n|---|---|---|---|---|")
    for (name, paths), (cost, totals, *_) in runs.items():
        figures = f"{cost.cpu_seconds:.2f} | {cost.peak_bytes / 1e6:,.0f} | {totals['cva'].value:,.0f}"
        print(f"| {name} | {paths:,} | {figures} |")
    return status(ratio.met for ratio in ratios)


if __name__ == "__main__":
    sys.exit(main())
