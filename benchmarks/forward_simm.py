"""Measure what forward SIMM costs, in runs of CVA on the benchmark book, as Markdown.

    python -m benchmarks.forward_simm

Every netting set exchanges variation margin and SIMM, by the invented calibration. Each figure is the least CPU time of
one whole command, on an empty store and one thread. The command fails if the ratio on the grid is above the target.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

from benchmarks.figures import status
from benchmarks.make_book import tables, write_book
from benchmarks.measure import Cost, hardware, measure
from benchmarks.run_tables import write_tables
from benchmarks.simm_bumps import CALIBRATION

TARGET = 10.0  # runs of CVA
_MVA = ('metrics=["exposure", "cva", "dva", "mva"]', "bank.im_funding_spread=0.005")
_CONTINUOUS = "simulation.time_integration=continuous"


def write_margined(folder: Path, trades: int, netting_sets: int, paths: int, im_model: str) -> Path:
    """Write the benchmark book with every set under that model of initial margin, and return its run file."""
    write_book(folder, trades, netting_sets, paths, seed=1)
    terms = {"csa": "bilateral", "mpor_days": 14, "im": "both", "im_model": im_model}
    write_tables(folder, {"netting_sets": [row | terms for row in tables(trades, netting_sets, 1)["netting_sets"]]})
    run_file = folder / "run.toml"
    run_file.write_text(run_file.read_text().replace("[inputs]\n", f"[inputs]\nsimm_calibration = '{CALIBRATION}'\n"))
    return run_file


def run_cost(run_file: Path, *settings: str) -> Cost:
    with tempfile.TemporaryDirectory(prefix="xva-benchmark-") as home:
        command = [str(Path(sys.executable).with_name("xva")), "run", str(run_file), "--out", str(Path(home, "out"))]
        command += [word for each in ("simulation.threads=1", *settings) for word in ("--set", each)]
        return measure(command, cwd=run_file.parent, threads=1, environment=os.environ | {"XVA_HOME": home})


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trades", type=int, default=1000)
    parser.add_argument("--netting-sets", type=int, default=20)
    parser.add_argument("--paths", type=int, default=10_000)
    parser.add_argument("--repeats", type=int, default=3, help="the first may compile kernels")
    parser.add_argument("--continuous", action="store_true", help="integrate over time, and not on the grid")
    args = parser.parse_args(argv)
    size, time = (args.trades, args.netting_sets, args.paths), [_CONTINUOUS] * args.continuous
    print(f"{hardware()}. {args.trades:,} trades, {args.netting_sets:,} netting sets, {args.paths:,} paths.\n")
    print("| job | CPU s | runs of CVA | peak MB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory(prefix="xva-benchmark-") as scratch:
        write_book(plain := Path(scratch, "plain"), *size, seed=1)
        jobs = {"exposure, CVA and DVA, unsecured": (plain / "run.toml", time)}
        for model, name in (("var", "the value at risk"), ("simm", "SIMM")):
            jobs[f"with MVA, by {name}"] = write_margined(Path(scratch, model), *size, model), [*_MVA, *time]
        seconds = []
        for name, (run_file, settings) in jobs.items():
            cost = min((run_cost(run_file, *settings) for _ in range(args.repeats)), key=lambda each: each.cpu_seconds)
            seconds.append(cost.cpu_seconds)
            print(f"| {name} | {seconds[-1]:.2f} | {seconds[-1] / seconds[0]:.1f} | {cost.peak_bytes / 1e6:,.0f} |")
    return status([args.continuous or seconds[-1] <= TARGET * seconds[0]])


if __name__ == "__main__":
    sys.exit(main())
