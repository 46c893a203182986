"""Measure how time and peak memory grow with the names that have a CIR intensity, as Markdown.

    python -m benchmarks.names

Each name is the counterparty of one netting set of three trades. Its intensity is correlated with two market factors,
and every tenth name's with the next name's. Each figure is of one whole command, on an empty store and one thread.
"""

import argparse
import random
from pathlib import Path

from benchmarks.make_book import tables, write_book
from benchmarks.measure import hardware
from benchmarks.run_tables import write_tables
from benchmarks.runs import CONTINUOUS, run_cost, scratch_folder

_TRADES = 3  # of a name
_TREE = (
    'metrics=["exposure", "cva", "dva", "fva", "ec", "kva"]', "bank.funding_spread=0.01", "bank.hurdle_rate=0.1",
    "layers.ec.outer_paths=2", "layers.ec.inner_paths=128", "layers.ec.today_paths=1024",
)  # fmt: skip
JOBS = {"cva": (), "cva-continuous": (CONTINUOUS,), "tree": _TREE, "tree-continuous": (*_TREE, CONTINUOUS)}


def write_names(folder: Path, names: int, paths: int) -> Path:
    """Write the book, and return its run file."""
    write_book(folder, _TRADES * names, names, paths, seed=1)
    rng, content = random.Random(1), tables(_TRADES * names, names, seed=1)
    first_hazards = {row["name"]: float(str(row["hazard_rate"])) for row in content["credit"] if row["tenor"] == "1Y"}
    clients = [row["counterparty"] for row in content["netting_sets"]]
    for n, name in enumerate(clients):
        level = round(0.8 * first_hazards[name], 5)
        process = {"volatility": 0.05, "mean_reversion": 0.5, "long_run_mean": level, "initial_value": level}
        content["model"].append({"factor": name, **process})
        links = [("EUR", 0.3), (rng.choice(["USDEUR", "GBPEUR"]), round(rng.uniform(-0.3, 0.3), 2))]
        links += [(str(other), 0.5) for other in clients[n + 1 : n + 2] if n % 10 == 0]
        content["correlations"] += [{"factor1": name, "factor2": other, "correlation": rho} for other, rho in links]
    write_tables(folder, {table: content[table] for table in ("model", "correlations")})
    with (run_file := folder / "run.toml").open("a") as file:
        file.write('\n[conventions]\nunlisted_correlations = "implied"\n')
    return run_file


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--names", type=int, nargs=2, default=[500, 2000], metavar=("FEW", "MANY"))
    parser.add_argument("--paths", type=int, default=256)
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    args = parser.parse_args(argv)
    few, many = args.names
    print(f"{hardware()}. {args.paths:,} paths, and {many / few:.3g} times the names.\n")
    print(f"| job | CPU s, {few:,} names | {many:,} | ratio | peak MB, {few:,} names | {many:,} | ratio |")
    print("|---|---|---|---|---|---|---|")
    with scratch_folder() as scratch:
        warm_up, *books = (write_names(scratch / str(n), n, args.paths) for n in (4, few, many))
        for job in args.jobs:
            run_cost(warm_up, *JOBS[job])  # compiles the kernels
            costs = [run_cost(book, *JOBS[job]) for book in books]
            seconds, peaks = [each.cpu_seconds for each in costs], [each.peak_bytes / 1e6 for each in costs]
            times = f"{seconds[0]:.1f} | {seconds[1]:.1f} | {seconds[1] / seconds[0]:.1f}"
            print(f"| `{job}` | {times} | {peaks[0]:,.0f} | {peaks[1]:,.0f} | {peaks[1] / peaks[0]:.1f} |", flush=True)


if __name__ == "__main__":
    main()
