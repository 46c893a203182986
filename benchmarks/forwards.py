"""What books of commodity swaps and of inflation swaps cost, beside the benchmark book.

    python -m benchmarks.forwards [CASE ...]

Each is a whole `xva run` of exposure, CVA and DVA, on one thread and an empty store, in CPU time.
The market is invented.
"""

import random
import sys
from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path

from benchmarks.make_book import AS_OF, NETTING_SETS, Row, shift, tables, write_benchmark_book, write_tables
from benchmarks.measure import hardware
from benchmarks.runs import scratch_folder, warm_seconds
from benchmarks.two_factors import CASES

SWAPS, INDEX = 200, "EUR-HICPXT"


def _term(rng: random.Random, years: int) -> Row:
    start = AS_OF + timedelta(rng.randint(7, 90))
    return {"start": start, "maturity": shift(start, "1Y", years)}


def commodity_swap(rng: random.Random) -> Row:
    terms = {"type": "commodity_swap", "direction": rng.choice(["buy", "sell"]), "underlying": "OIL"}
    return terms | {"quantity": rng.randint(1, 50) * 1000, "strike": rng.randint(65, 75), **_term(rng, 5)}


def inflation_swap(rng: random.Random) -> Row:
    terms = {
        "type": "inflation_swap",
        "direction": rng.choice(["payer", "receiver"]),
        "currency": "EUR",
        "index": INDEX,
    }
    terms |= {
        "inflation_type": rng.choice(["zero_coupon", "year_on_year"]),
        "interpolation": rng.choice(["flat", "linear"]),
    }
    return terms | {"notional": rng.randint(1, 100) * 10**6, "fixed_rate": 0.02, **_term(rng, rng.randint(1, 19))}


def replace_trades(folder: Path, make: Callable[[random.Random], Row], margined: bool) -> None:
    """Give the benchmark book other trades, and their market."""
    content, rng = tables(NETTING_SETS, NETTING_SETS, 1, margined), random.Random(1)
    content["trades"] = [{"id": f"T{n}", "netting_set": f"NS{n % NETTING_SETS:04}"} | make(rng) for n in range(SWAPS)]
    content["spots"].append({"name": "OIL", "value": 72, "currency": "USD"})
    content["curves"] += [{"curve": "OIL", "tenor": f"{n}Y", "price": 71 - n} for n in (1, 2, 6)]
    content["curves"] += [{"curve": INDEX, "tenor": f"{n}Y", "inflation_rate": 0.02} for n in (1, 5, 20)]
    content["fixings"] += [{"index": INDEX, "date": date(2025, n, 1), "rate": 125 + 0.2 * n} for n in range(1, 12)]
    factors = ("OIL", 0.38, 0.45), (INDEX, 0.015, ""), (f"{INDEX}-REAL", 0.007, 0.05)
    content["model"] += [{"factor": name, "volatility": v, "mean_reversion": a} for name, v, a in factors]
    write_tables(folder, content)


def main(names: list[str]) -> int:
    if unknown := [name for name in names if name not in CASES]:
        sys.exit(f"No case {unknown[0]}. The cases are {', '.join(CASES)}.")
    print(f"{hardware()}.\n\n| run | benchmark book, CPU s | commodity swaps | inflation swaps |\n|---|---|---|---|")
    for name in names or CASES:
        (margined, keys), seconds = CASES[name], []
        with scratch_folder() as folder:
            run_file = write_benchmark_book(folder, margined)
            for make in (None, commodity_swap, inflation_swap):
                if make:
                    replace_trades(folder, make, margined)
                seconds.append(f"{warm_seconds(run_file, *keys):.1f}")
        print("|", " | ".join([name, *seconds]), "|", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
