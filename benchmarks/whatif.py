"""What a quote from a loaded book costs, against a CVA run. `python -m benchmarks.whatif [demo|integrals]`."""

import os
import sys
from collections.abc import Callable
from datetime import date
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import process_time

import flows
import xvalib.examples
from benchmarks.demo_bank import ON_GRID
from benchmarks.make_book import write_book
from benchmarks.measure import hardware
from flows.api import launch
from flows.compression import CompressionRequest
from flows.whatif import WhatIfRequest
from xvalib.settings import ChangeRequest

DEMO = Path(xvalib.examples.__file__).with_name("bank") / "run.toml"
CVA_RUN = ('metrics=["cva"]', "simulation.threads=1", "simulation.backend=cpu", *ON_GRID)
_SWAP = {"id": "NEW", "type": "swap", "direction": "payer", "currency": "EUR", "notional": 5e7, "fixed_rate": 0.026}
_SWAP |= {"start": date(2026, 1, 19), "maturity": date(2036, 1, 19), "index": "EUR-EURIBOR-6M"}
_CROSS = _SWAP | {"type": "xccy_swap", "index": "", "currency2": "USD", "notional2": 5.8e7, "index2": "USD-SOFR"}
_QUOTES = {
    "10-year swap, no CSA": _SWAP | {"netting_set": "KESTWICK"},
    "10-year swap, CSA": _SWAP | {"netting_set": "ESKERDAL"},
    "10-year cross-currency swap, no CSA": _CROSS | {"netting_set": "KESTWICK"},
    "10-year swap, initial margin (by the tree)": _SWAP | {"netting_set": "CASTELLANE"},
}


def cpu_seconds(work: Callable[[int], object], repeats: int) -> float:
    """Return the median CPU time, after a first call that loads the kernels."""
    times = []
    for repeat in range(repeats + 1):
        started = process_time()
        work(repeat)
        times.append(process_time() - started)
    return median(times[1:])


def cva_run_seconds() -> float:
    """Time every stage afresh, in a process that has its imports and kernels loaded, with no output folder."""
    return cpu_seconds(lambda _: flows.run(DEMO, overrides=CVA_RUN, rerun="inputs"), 3)


def demo() -> None:
    print(f"A CVA run: {(run := cva_run_seconds()):.2f} s of CPU")
    print(f"Loading the stored book: {cpu_seconds(lambda _: flows.LoadedBook(DEMO, overrides=CVA_RUN), 1):.2f} s")
    book = flows.LoadedBook(DEMO, overrides=CVA_RUN)
    for name, trade in _QUOTES.items():
        # Another notional each time, so that no cache can answer.
        seconds = cpu_seconds(lambda n, trade=trade: book.quote(trade | {"notional": 5e7 + n}), 9)
        print(f"{name}: {1000 * seconds:.1f} ms, 1/{run / seconds:.0f} of a run")


def _costs(run_file: str, keys: tuple[str, ...]) -> str:
    swap, searched = _SWAP | {"netting_set": "NS0000"}, (*keys, "compression.frontier_points=0")

    def by_the_tree(notional: float) -> dict[str, float]:
        change = ChangeRequest((swap | {"notional": notional},))
        return dict(launch(WhatIfRequest(run_file, None, keys, change=change)).xva.to_pylist()[0])

    run = cpu_seconds(lambda _: flows.run(run_file, overrides=keys, rerun="inputs"), 1)
    book, tree = flows.LoadedBook(run_file, overrides=keys), cpu_seconds(lambda n: by_the_tree(5e7 + n), 1)
    quote, full = cpu_seconds(lambda n: book.quote(swap | {"notional": 5e7 + n}), 9), by_the_tree(5e7)
    gap = abs(book.quote(swap).xva["value"][0].as_py() - full["value"]) / full["std_error"]
    started = process_time()
    launch(CompressionRequest(run_file, None, searched, netting_set="NS0000"))
    return (
        f"run {run:.1f} s, what-if {tree:.1f} s, quote {1000 * quote:.0f} ms ({gap:.0e} standard errors from the "
        f"what-if), compression {process_time() - started:.0f} s"
    )


def integrals() -> None:
    """Time a ten-year swap and a compression on the benchmark book, on its grid and on both lattices."""
    continuous = "simulation.time_integration=continuous"
    with TemporaryDirectory() as folder:
        write_book(Path(folder), 1000, 20, 10_000, 1)
        for name, keys in {
            "grid": (),
            "coarse": (continuous,),
            "fine": (continuous, "simulation.sampler=rqmc"),
        }.items():
            print(f"{name}: {_costs(str(Path(folder, 'run.toml')), (*CVA_RUN, *keys))}", flush=True)


def main() -> None:
    print(hardware())
    with TemporaryDirectory() as store:
        os.environ.update(XVA_HOME=store, PREFECT_API_URL="")
        for part in sys.argv[1:] or ("demo", "integrals"):
            {"demo": demo, "integrals": integrals}[part]()


if __name__ == "__main__":
    main()
