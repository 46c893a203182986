"""What a quote from a loaded book costs, against a CVA run of the demo bank. `python -m benchmarks.whatif`."""

import os
from collections.abc import Callable
from datetime import date
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import process_time

import flows
import xvalib.examples
from benchmarks.measure import hardware

DEMO = Path(xvalib.examples.__file__).with_name("bank") / "run.toml"
CVA_RUN = ('metrics=["cva"]', "simulation.threads=1", "simulation.backend=cpu")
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


def main() -> None:
    print(hardware())
    print(f"A CVA run: {(run := cva_run_seconds()):.2f} s of CPU")
    print(f"Loading the stored book: {cpu_seconds(lambda _: flows.LoadedBook(DEMO, overrides=CVA_RUN), 1):.2f} s")
    book = flows.LoadedBook(DEMO, overrides=CVA_RUN)
    for name, trade in _QUOTES.items():
        # Another notional each time, so that no cache can answer.
        seconds = cpu_seconds(lambda n, trade=trade: book.quote(trade | {"notional": 5e7 + n}), 9)
        print(f"{name}: {1000 * seconds:.1f} ms, 1/{run / seconds:.0f} of a run")


if __name__ == "__main__":
    with TemporaryDirectory() as store:
        os.environ.update(XVA_HOME=store, PREFECT_API_URL="")
        main()
