"""What a quote from a loaded book costs, against a CVA run.

`python -m benchmarks.whatif [demo|continuous|book|desk|integrals]`; by default, all.
"""

import sys
from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path
from statistics import median
from time import process_time

import flows
import xvalib.examples
from benchmarks.demo_bank import ON_GRID
from benchmarks.make_book import write_benchmark_book
from benchmarks.measure import hardware
from benchmarks.runs import CONTINUOUS, FEW_PATHS, ONE_THREAD, empty_store, scratch_folder
from flows.api import launch
from flows.compression import CompressionRequest
from flows.whatif import WhatIfRequest
from xvalib.settings import ChangeRequest

DEMO = Path(xvalib.examples.__file__).with_name("bank") / "run.toml"
_CVA = ('metrics=["cva"]', *ONE_THREAD)
CVA_RUN = (*_CVA, *ON_GRID)
_SWAP = {"id": "NEW", "type": "swap", "direction": "payer", "currency": "EUR", "notional": 5e7, "fixed_rate": 0.026}
_SWAP |= {"start": date(2026, 1, 19), "maturity": date(2036, 1, 19), "index": "EUR-EURIBOR-6M"}
_CROSS = _SWAP | {"type": "xccy_swap", "index": "", "currency2": "USD", "notional2": 5.8e7, "index2": "USD-SOFR"}
_QUOTES = {
    "10-year swap, no CSA": _SWAP | {"netting_set": "KESTWICK"},
    "10-year swap, CSA": _SWAP | {"netting_set": "ESKERDAL"},
    "10-year cross-currency swap, no CSA": _CROSS | {"netting_set": "KESTWICK"},
    "10-year swap, initial margin": _SWAP | {"netting_set": "CASTELLANE"},
}


def cpu_seconds(work: Callable[[int], object], repeats: int) -> float:
    """Return the median CPU time, after a first call that loads the kernels."""
    times = []
    for repeat in range(repeats + 1):
        started = process_time()
        work(repeat)
        times.append(process_time() - started)
    return median(times[1:])


def run_seconds(run_file: Path, keys: tuple[str, ...], repeats: int = 1) -> float:
    """Return the least CPU time of every stage afresh, with imports and kernels loaded, and with no output folder."""
    flows.run(run_file, overrides=(*keys, *FEW_PATHS))
    return min(_once(partial(flows.run, run_file, overrides=keys, rerun="inputs")) for _ in range(repeats))


def _quotes(
    title: str, run_file: Path, keys: tuple[str, ...], quotes: dict[str, dict[str, object]], repeats: int
) -> None:
    """Print the cost of each quote: the first into its set, and later ones with and without the break-even rate."""
    run, started = run_seconds(run_file, keys, repeats), process_time()
    book = flows.LoadedBook(run_file, overrides=(*keys, 'metrics=["cva", "mva"]', "bank.im_funding_spread=0.006"))
    print(f"\n**{title}:** a run takes {run:.1f} s, and loading {process_time() - started:.1f} s.\n")
    print("| quote, in ms and as a share of a run | `break_even=False` | with the break-even rate | first |")
    print("|---|---|---|---|")
    for name, trade in quotes.items():
        for metrics in (["cva"], ["cva", "mva"])[: 1 + ("initial margin" in name)]:

            def quote(n: int, solved: bool, trade: dict[str, object] = trade, metrics: list[str] = metrics) -> None:
                # Another notional and rate each time, so that no cache can answer.
                found = book.quote(
                    trade | {"notional": 5e7 + n, "fixed_rate": 0.026 + 1e-5 * n}, metrics=metrics, break_even=solved
                )
                assert not found.stages

            first = _once(partial(quote, -1, True))
            later = (cpu_seconds(partial(quote, solved=each), 2 * repeats + 1) for each in (False, True))
            plain, solved = (f"{1000 * each:,.0f} (1/{run / each:,.0f})" for each in later)
            cells = [f"{name}, {' and '.join(map(str.upper, metrics))}", plain, solved, f"{1000 * first:,.0f}"]
            print(f"| {' | '.join(cells)} |", flush=True)


def _once(work: Callable[[], object]) -> float:
    started = process_time()
    work()
    return process_time() - started


def demo() -> None:
    """Time quotes on the demo's book, on a quarterly grid."""
    _quotes("The demo's book on a quarterly grid", DEMO, CVA_RUN, _QUOTES, 2)


def continuous() -> None:
    """Time them on the demo as it is shipped, in continuous time."""
    _quotes("The demo, in continuous time", DEMO, _CVA, _QUOTES, 1)


def book() -> None:
    """Time them on the benchmark book, with variation and initial margin in every third set."""
    quotes = {"no CSA": "NS0001", "initial margin": "NS0000"}
    swaps = {f"10-year swap, {name}": _SWAP | {"netting_set": place} for name, place in quotes.items()}
    with scratch_folder() as folder:
        run_file = write_benchmark_book(folder, margined=True)
        _quotes("The benchmark book, a third of its sets margined", run_file, CVA_RUN, swaps, 2)


def desk() -> None:
    """Time one into a set whose initial margin needs its options revalued on all paths."""
    swap = _SWAP | {"netting_set": "HILL-FUND", "maturity": date(2031, 1, 19)}
    _quotes("The example `desk`", xvalib.examples.folder("desk") / "run.toml", _CVA, {"5-year swap": swap}, 1)


def _costs(run_file: str, keys: tuple[str, ...]) -> list[str]:
    swap, searched = _SWAP | {"netting_set": "NS0000"}, (*keys, "compression.frontier_points=0")

    def by_the_tree(notional: float) -> dict[str, float]:
        change = ChangeRequest((swap | {"notional": notional},))
        return dict(launch(WhatIfRequest(run_file, None, keys, change=change)).xva.to_pylist()[0])

    run = run_seconds(Path(run_file), keys)
    book, tree = flows.LoadedBook(run_file, overrides=keys), cpu_seconds(lambda n: by_the_tree(5e7 + n), 1)
    quote, full = cpu_seconds(lambda n: book.quote(swap | {"notional": 5e7 + n}), 9), by_the_tree(5e7)
    gap = abs(book.quote(swap).xva["value"][0].as_py() - full["value"]) / full["std_error"]
    started = process_time()
    launch(CompressionRequest(run_file, None, searched, netting_set="NS0000"))
    return [f"{run:.1f}", f"{tree:.1f}", f"{1000 * quote:.0f}", f"{process_time() - started:.0f}", f"{gap:.0e}"]


def integrals() -> None:
    """Time a ten-year swap and a compression on the benchmark book, on its grid and on both lattices."""
    print("\n| CVA | run, s | what-if, s | quote, ms | compression, s | quote less what-if, in standard errors |")
    print("|---" * 6 + "|")
    with scratch_folder() as folder:
        run_file = write_benchmark_book(folder)
        for name, keys in {
            "quarterly grid": (),
            "coarse lattice": (CONTINUOUS,),
            "fine lattice, with `rqmc`": (CONTINUOUS, "simulation.sampler=rqmc"),
        }.items():
            cells = _costs(str(run_file), (*CVA_RUN, *keys))
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    print(f"{hardware()}.")
    with empty_store():
        parts = {"demo": demo, "book": book, "continuous": continuous, "desk": desk, "integrals": integrals}
        for part in sys.argv[1:] or parts:
            parts[part]()


if __name__ == "__main__":
    main()
