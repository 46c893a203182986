"""The speed and the quality of the search, on the demo bank. `python -m benchmarks.compression [single|several]`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from time import process_time
from typing import Any

import numpy as np

import tasks
from benchmarks.figures import markdown
from benchmarks.measure import hardware
from benchmarks.runs import FEW_PATHS, empty_store, scratch_folder
from benchmarks.whatif import CVA_RUN, DEMO, run_seconds
from flows.xva import RunRequest, simulate
from tasks import compress
from tasks.runtime.stage import Stage, StageKind
from tasks.whatif import book_to_simulate
from xvalib.studies.compression.candidates import at_par
from xvalib.studies.compression.proxy import Proxy
from xvalib.studies.compression.search import Archive, Space, search

# 4 indices x 22 maturities x 100 notionals x 2 directions. The demo bank has three currencies, so EUR has two indices.
PAPERS_SPACE = (
    "compression.indices=EUR-ESTR,EUR-EURIBOR-6M,USD-SOFR,GBP-SONIA",
    f"compression.maturities={','.join(f'{years}Y' for years in (*range(1, 21), 30, 50))}",
)
WIDE_SPACE = (
    *("compression.products=swap,xccy_swap,fx_forward", "compression.starts=0D,2Y,5Y", "compression.trades=3"),
    *("compression.maturities=1Y,2Y,3Y,5Y,7Y,10Y,12Y,14Y", "simulation.paths=2000"),
)
_SETS = ("KESTWICK", "LUMARRA", "MORVANE", "GALDREN")  # the last has a CSA
_SEEDS = range(1, 11)
_SEARCHES: dict[str, dict[str, str]] = {
    "uniform crossover": {},
    "single point": {"crossover": "single_point"},
    "random search": {"search": "random"},
}


@contextmanager
def prepared(netting_set: str, *overrides: str) -> Iterator[tuple[Space, Archive, float]]:
    """Yield the search's inputs from a stored run, with the seconds to load the set and to value the candidates."""
    job = RunRequest(str(DEMO), None, (*CVA_RUN, *overrides)).job()
    listed = compress.candidates(job, inputs := tasks.inputs(job), netting_set=netting_set)
    book = book_to_simulate(inputs, listed)
    cubes = simulate(job, book)
    stage = Stage(StageKind("search"), job, (book, *cubes))
    started = process_time()
    with scratch_folder() as scratch, compress.open_study(stage, cubes.margins, listed, scratch) as study:
        par, market = at_par(study.candidates, study.combined, study.snapshot), study.combined.market
        archive = Archive(Proxy(study.engine, par, market, {"cva": 1.0}).changes)
        yield Space(par, job.settings.compression), archive, process_time() - started


def best_by_seed(space: Space, archive: Archive, **settings: Any) -> np.ndarray:
    """Return each seed's best. The archive saves work, but a search counts every proposal that is new to itself."""
    space = replace(space, asked=replace(space.asked, **settings))
    return np.array([search(space, archive, np.random.default_rng(seed))[-1].best for seed in _SEEDS])


def single() -> None:
    run, costs, searches = run_seconds(DEMO, CVA_RUN), [], []
    with prepared(_SETS[0], "compression.maturities=1Y", *FEW_PATHS) as (space, archive, _):
        archive.of(space.proposals(space.every()))  # loads the kernels
    for name in _SETS:
        with prepared(name, *PAPERS_SPACE) as (space, archive, loading):
            started = process_time()
            archive.of(space.proposals(space.every()))
            seconds = loading + process_time() - started
            costs.append([name, f"{len(archive.changes) - 1:,}", f"{seconds:.1f}", f"{seconds / run:.1f}"])
            for penalty in (0.0, 1.0):
                own = space.with_settings(dv01_penalty=penalty)
                best = archive.of(winner := archive.ranked(own)[:1])[0] + own.penalties(winner)[0]
                for evaluations in (600, 2000) if best else ():
                    found = (best_by_seed(own, archive, evaluations=evaluations, **each) for each in _SEARCHES.values())
                    cells = (f"{(gap <= 0.01).sum()} ({gap.max():.1%})" for gap in (1 - each / best for each in found))
                    searches.append([name, f"{penalty:g}", f"{evaluations:,}", *cells])
    print(f"\nA run of CVA takes {run:.1f} CPU seconds.\n\n{markdown(['set', 'swaps', 'CPU s', 'runs'], costs)}")
    print(f"\nSeeds within 1 % of the best, of {len(_SEEDS)}, and the worst gap:\n")
    print(markdown(["set", "`dv01_penalty`", "evaluations", *_SEARCHES], searches))


def several() -> None:
    rows = []
    for name in _SETS[:3]:
        with prepared(name, *WIDE_SPACE) as (space, archive, _):
            choices = 2 * len(space.par.candidates.trades) * space.asked.notional_steps
            for evaluations in (2000, 6000):
                savings = (
                    -best_by_seed(space, archive, search=kind, together=together, evaluations=evaluations) / 1000
                    for together in (True, False)
                    for kind in ("genetic", "random")
                )
                cells = (f"{np.median(each):,.0f} ({each.min():,.0f} to {each.max():,.0f})" for each in savings)
                rows.append([name, f"{choices:,}", f"{evaluations:,}", *cells])
    print(f"\nThe saving over {len(_SEEDS)} seeds, in thousands: median (least to most).\n")
    ways = ["together: genetic", "random", "one after another: genetic", "random"]
    print(markdown(["set", "candidates", "evaluations", *ways], rows))


def main() -> None:
    print(f"{hardware()}.")
    with empty_store():
        for part in sys.argv[1:] or ("single", "several"):
            {"single": single, "several": several}[part]()


if __name__ == "__main__":
    main()
