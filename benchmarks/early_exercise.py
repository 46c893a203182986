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
import tempfile
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from pathlib import Path

from benchmarks.bench import ROOT, Outcome, read_totals
from benchmarks.demo_bank import ON_GRID
from benchmarks.figures import Ratio, status, targets
from benchmarks.measure import hardware, measure
from benchmarks.run_tables import Row, write_tables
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


def _timed(command: Callable[[int], list[str]], paths: int, repeats: int) -> Outcome:
    """Return the run of median time. One of few paths goes first, and compiles the kernels and Python's bytecode."""
    with tempfile.TemporaryDirectory(prefix="xva-benchmark-") as scratch:
        # An empty address keeps the run in process, whatever server the user's Prefect profile names.
        usual = {**os.environ, "PREFECT_API_URL": "", "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": scratch}

        def once(paths: int) -> Outcome:
            with tempfile.TemporaryDirectory(dir=scratch) as folder:
                environment = usual | {"XVA_HOME": f"{folder}/store"}
                cost = measure(
                    [*command(paths), "--out", f"{folder}/out"], cwd=ROOT, threads=1, environment=environment
                )
                return Outcome(cost, read_totals(Path(folder, "out", "xva.csv")), {})

        once(250)
        return sorted((once(paths) for _ in range(repeats)), key=lambda each: each.cost.cpu_seconds)[repeats // 2]


def _ours(run_file: Path, paths: int, repeats: int) -> Outcome:
    def command(paths: int) -> list[str]:
        settings = (_CVA_RUN, "simulation.threads=1", "simulation.backend=cpu", "simulation.sampler=mc")
        keys = (*ON_GRID, *settings, f"simulation.paths={paths}")
        xva = str(Path(sys.executable).with_name("xva"))
        return [xva, "run", str(run_file), *(f"--set={each}" for each in keys)]

    return _timed(command, paths, repeats)


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--ore-python", metavar="PATH", help="the Python that has ORE; without it ORE is left out")
    parser.add_argument("--swaption-paths", type=int, default=100_000, metavar="N")
    parser.add_argument("--demo-paths", type=int, default=10_000, metavar="N")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each job, of which the median counts")
    args = parser.parse_args(argv)
    if min(args.swaption_paths, args.demo_paths, args.repeats) < 1:
        parser.error("the numbers must be at least 1")

    runs, ratios = {}, []
    if args.ore_python:
        python = Path(shutil.which(args.ore_python) or parser.error(f"no program {args.ore_python}")).absolute()
        paths, peer = args.swaption_paths, [str(python), "-m", "benchmarks.ore_peer", str(SWAPTION), "--amc"]
        ours = runs["`swaption`", paths] = _ours(SWAPTION, paths, args.repeats)
        ore = runs["`swaption`, ORE `--amc`", paths] = _timed(lambda n: [*peer, "--paths", str(n)], paths, args.repeats)
        speed = ore.cost.cpu_seconds / ours.cost.cpu_seconds
        ratios.append(Ratio("`swaption`: ORE's time over ours", speed, ("at least", 3)))
    with tempfile.TemporaryDirectory(prefix="xva-benchmark-") as folder:
        paths, larger = args.demo_paths, write_demo_with_bermudans(Path(folder))
        plain = runs["the demo", paths] = _ours(examples.folder("bank") / "run.toml", paths, args.repeats)
        added = runs[f"the demo and {BERMUDANS} Bermudans", paths] = _ours(larger, paths, args.repeats)
    growth = added.cost.cpu_seconds / plain.cost.cpu_seconds
    ratios.append(Ratio(f"the demo's CVA run: time with {BERMUDANS} Bermudans over without", growth, ("at most", 3)))

    print(f"{hardware()}.\n\n{targets(ratios)}")
    print("\n| run | paths | CPU s | peak MB | CVA |\n|---|---|---|---|---|")
    for (name, paths), (cost, totals, *_) in runs.items():
        figures = f"{cost.cpu_seconds:.2f} | {cost.peak_bytes / 1e6:,.0f} | {totals['cva'].value:,.0f}"
        print(f"| {name} | {paths:,} | {figures} |")
    return status(ratio.met for ratio in ratios)


if __name__ == "__main__":
    sys.exit(main())
