"""Measure what the projection of SA-CCR and its KVA costs, in runs of CVA on the benchmark book, as Markdown.

    python -m benchmarks.regulatory

Each figure is the least CPU time of one whole command, on an empty store and one thread. The command fails if a ratio
is above the target.
"""

import sys
from pathlib import Path

from benchmarks.figures import status
from benchmarks.make_book import size_parser, write_book
from benchmarks.measure import hardware
from benchmarks.run_tables import write_tables
from benchmarks.runs import least_cost, scratch_folder
from xvalib.regulatory.ba_cva import RATINGS, sectors

TARGET = 5.0  # runs of CVA
_CAPITAL = (
    'metrics=["exposure", "cva", "dva", "saccr_ead", "ba_cva", "regulatory_capital", "regulatory_kva"]',
    "inputs.entities=entities.csv",
    "bank.hurdle_rate=0.1",
)


def write_rated(folder: Path, trades: int, netting_sets: int, paths: int, margined: bool) -> Path:
    """Write the benchmark book with a table of entities beside it, and return its run file."""
    write_book(folder, trades, netting_sets, paths, seed=1, margined=margined)
    entities = [
        {"name": f"CP{n:04}", "sector": sectors()[n % 8], "rating": RATINGS[n % 7], "risk_weight": 1.0}
        for n in range(netting_sets)
    ]
    write_tables(folder, {"entities": entities})
    return folder / "run.toml"


def main(argv: list[str] | None = None) -> int:
    parser = size_parser(__doc__)
    parser.add_argument("--margined", action="store_true", help="give every third set variation and initial margin")
    args, ratios = parser.parse_args(argv), []
    print(f"{hardware()}. {args.trades:,} trades, {args.netting_sets:,} netting sets, {args.paths:,} paths.\n")
    print("| time | CVA, CPU s | with regulatory KVA, CPU s | runs of CVA | peak MB |\n|---|---|---|---|---|")
    with scratch_folder() as scratch:
        run_file = write_rated(scratch, args.trades, args.netting_sets, args.paths, args.margined)
        for time in ("grid", "continuous"):
            plain, whole = (
                least_cost(run_file, f"simulation.time_integration={time}", *own, repeats=args.repeats)
                for own in ((), _CAPITAL)
            )
            ratios.append(whole.cpu_seconds / plain.cpu_seconds)
            cells = f"{plain.cpu_seconds:.2f} | {whole.cpu_seconds:.2f} | {ratios[-1]:.1f}"
            print(f"| {time} | {cells} | {whole.peak_bytes / 1e6:,.0f} |", flush=True)
    return status(ratio <= TARGET for ratio in ratios)


if __name__ == "__main__":
    sys.exit(main())
