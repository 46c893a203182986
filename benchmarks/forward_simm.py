"""Measure what forward SIMM costs, in runs of CVA on the benchmark book, as Markdown.

    python -m benchmarks.forward_simm

Every netting set exchanges variation margin and SIMM, by the invented calibration. Each figure is the least CPU time of
one whole command, on an empty store and one thread. The command fails if the ratio on the grid is above the target.
"""

import sys
from pathlib import Path

from benchmarks.figures import status
from benchmarks.make_book import size_parser, tables, write_book
from benchmarks.measure import hardware
from benchmarks.run_tables import write_tables
from benchmarks.runs import CONTINUOUS, least_cost, scratch_folder
from benchmarks.simm_bumps import CALIBRATION

TARGET = 10.0  # runs of CVA
_MVA = ('metrics=["exposure", "cva", "dva", "mva"]', "bank.im_funding_spread=0.005")


def write_margined(folder: Path, trades: int, netting_sets: int, paths: int, im_model: str) -> Path:
    """Write the benchmark book with every set under that model of initial margin, and return its run file."""
    write_book(folder, trades, netting_sets, paths, seed=1)
    terms = {"csa": "bilateral", "mpor_days": 14, "im": "both", "im_model": im_model}
    write_tables(folder, {"netting_sets": [row | terms for row in tables(trades, netting_sets, 1)["netting_sets"]]})
    run_file = folder / "run.toml"
    run_file.write_text(run_file.read_text().replace("[inputs]\n", f"[inputs]\nsimm_calibration = '{CALIBRATION}'\n"))
    return run_file


def main(argv: list[str] | None = None) -> int:
    parser = size_parser(__doc__)
    parser.add_argument("--continuous", action="store_true", help="integrate over time, and not on the grid")
    args = parser.parse_args(argv)
    size, time = (args.trades, args.netting_sets, args.paths), [CONTINUOUS] * args.continuous
    print(f"{hardware()}. {args.trades:,} trades, {args.netting_sets:,} netting sets, {args.paths:,} paths.\n")
    print(f"| {'in continuous time' if time else 'on the grid'} | CPU s | runs of CVA | peak MB |\n|---|---|---|---|")
    with scratch_folder() as scratch:
        jobs = {"exposure, CVA and DVA, unsecured": (write_book(scratch / "plain", *size, seed=1), time)}
        for model, name in (("var", "the value at risk"), ("simm", "SIMM")):
            jobs[f"with MVA, by {name}"] = write_margined(scratch / model, *size, model), [*_MVA, *time]
        seconds = []
        for name, (run_file, settings) in jobs.items():
            cost = least_cost(run_file, *settings, repeats=args.repeats)
            seconds.append(cost.cpu_seconds)
            print(f"| {name} | {seconds[-1]:.2f} | {seconds[-1] / seconds[0]:.1f} | {cost.peak_bytes / 1e6:,.0f} |")
    return status([args.continuous or seconds[-1] <= TARGET * seconds[0]])


if __name__ == "__main__":
    sys.exit(main())
