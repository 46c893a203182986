"""Measure nested economic capital on `full_tree` against its random numbers and against plain NumPy, as Markdown.

    python -m benchmarks.nested_capital

An inner step is one inner path over one grid step. Times are CPU times of one thread, without setting up the reserves.
"""

import argparse
import math
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import plain_capital as plain
from benchmarks.figures import Ratio, status, targets
from benchmarks.measure import hardware
from benchmarks.runs import empty_store
from xvalib.arrays import Bools, Floats, Ints
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_inputs
from xvalib.kernels.backend import Backend
from xvalib.kernels.draws import KeyedRows
from xvalib.layers.capital.kva import CapitalNodes
from xvalib.layers.capital.nodes import capital_at_nodes
from xvalib.layers.engine.engine import Engine
from xvalib.layers.evaluation.cubes import write_im, write_mtm, write_reserves
from xvalib.layers.evaluation.fva import find_fva
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.keys import keys_of
from xvalib.sampling.streams import Sampler, Stream, root_ids
from xvalib.settings import Layers, LayerSettings, Settings
from xvalib.simulation.resources import ComputeResources
from xvalib.simulation.threads import one_blas_thread

Nodes = list[tuple[Floats, Bools]]  # by date: the share prices, and who lives

MOST_OVER_DRAWS, LEAST_SPEED_UP = 5, 10
# The draws are timed at each size and the fastest counts, so that a poor size cannot flatter the engine.
_DRAW_BLOCKS = (4096, 8192, 16_384, 32_768)


def _quiet(done: int, total: int) -> None:
    pass


def fitted_engine(folder: Path, paths: int, settings: Settings | None = None) -> Engine:
    """Return an engine with the cubes and fits of every stage before capital; by default, of the plain case."""
    settings = settings or read_settings(plain.CASE / "run.toml", [])
    tree = Tree(read_inputs(settings.sources), settings.simulation.seed, Backend())
    engine = Engine(
        tree, ComputeResources(tree.backend, 1, settings.simulation.memory_limit), paths, settings.bank, Layers()
    )
    for name in ("scenarios", "mtm", "im"):
        (folder / name).mkdir()
    engine.outer().write_scenarios(folder / "scenarios", _quiet)
    engine = engine.with_cubes(folder / "scenarios")
    for name, write in (("mtm", write_mtm), ("im", write_im)):
        engine = engine.with_fits(**{name: write(engine, folder / name, lambda _: _quiet)}).with_cubes(folder / name)
    engine = engine.with_fits(cva=write_reserves(engine, folder, lambda _: _quiet))
    return find_fva(engine, lambda _: _quiet)[0]


def engine_capital(engine: Engine, nodes: int, inner: int) -> CapitalNodes:
    return capital_at_nodes(engine, LayerSettings("nested", inner, nodes), _quiet)[0]


def outer_nodes(engine: Engine, first_paths: Ints, nodes: int) -> Nodes:
    """Return the nodes of the engine's capital, as the twin takes them."""
    outer, tree, found = engine.outer(), engine.analytic_tree, []
    for index, first in zip(tree.timeline.grid[1:-1].tolist(), first_paths.tolist(), strict=True):
        span = slice(first, first + nodes)
        shocks = tree.scenarios.drivers(outer.block(span, index, index), index)[-1]
        shares = plain.SPOT * math.exp(plain.drift(int(tree.timeline.days[index]))) * shocks
        found.append((shares, outer.default_dates[:, span] > index))
    return found


def twin_capital(reserves: plain.Reserves, nodes: Nodes, inner: int, seed: int) -> Floats:
    """Return the twin's economic capital. Shape `[dates, nodes]`."""
    rng = np.random.default_rng(seed)
    return np.array([plain.capital(reserves, step, *each, inner, rng) for step, each in enumerate(nodes, 1)])


def _draw(tree: Tree, paths: int, block: int) -> None:
    """Draw the random numbers of that many inner paths on each date, and do nothing else."""
    timeline, sampler = tree.timeline, Sampler(1, tree.backend)
    a_date = sum(factor.is_stochastic * (1 + factor.kind.is_short_rate) for factor in tree.model.factors)
    shocks = keys_of(np.arange(len(tree.defaults.names) + len(tree.inputs.credit.shocks)))
    ids, numbers = root_ids(Stream.CAPITAL, 0, block), np.arange(block)
    for index, end in zip(timeline.grid[1:-1].tolist(), timeline.window_ends[1:-1].tolist(), strict=True):
        count = (end - index) * a_date
        rows = np.arange(-(-count // 4) * 4).reshape(-1, 4)
        for first in range(0, paths, block):
            size = min(block, paths - first)
            sampler.keyed_normals(ids[:size], KeyedRows(keys_of(rows[:, 0]), rows), count)
            sampler.stratified_uniforms(ids[:size], numbers[:size], shocks)


def _median_seconds(jobs: list[Callable[[], object]], repeats: int) -> list[float]:
    """Return each job's median time. They take turns, so that a change in the machine's load falls on them all."""
    seconds: list[list[float]] = [[] for _ in jobs]
    for _ in range(repeats):
        for job, times in zip(jobs, seconds, strict=True):
            started = time.process_time()
            job()
            times.append(time.process_time() - started)
    return [statistics.median(times) for times in seconds]


def ratios(engine: Engine, nodes: int, inner: int, repeats: int) -> list[Ratio]:
    tree, reserves = engine.analytic_tree, plain.solve_reserves()
    ours = engine_capital(engine, nodes, inner)  # these three also warm up
    starts = outer_nodes(engine, ours.first_paths, nodes)
    twin = twin_capital(reserves, starts, inner, 1)
    _draw(tree, 1, 1)

    jobs: list[Callable[[], object]] = [partial(engine_capital, engine, nodes, inner)]
    jobs.append(partial(twin_capital, reserves, starts, inner, 1))
    jobs += [partial(_draw, tree, nodes * inner, block) for block in _DRAW_BLOCKS]
    steps = nodes * inner * sum(len(tree.timeline.window(index)) for index in tree.timeline.grid[1:-1].tolist())
    engine_ns, twin_ns, *draws_ns = (1e9 * seconds / steps for seconds in _median_seconds(jobs, repeats))
    return [
        Ratio("inner steps, millions", steps / 1e6),
        Ratio("engine, ns an inner step", engine_ns),
        Ratio("its random numbers alone, ns an inner step", min(draws_ns)),
        Ratio("NumPy twin, ns an inner step", twin_ns),
        Ratio("engine's time over its random numbers'", engine_ns / min(draws_ns), ("at most", MOST_OVER_DRAWS)),
        Ratio("twin's time over the engine's", twin_ns / engine_ns, ("at least", LEAST_SPEED_UP)),
        Ratio("engine's mean EC less the twin's, %", 100 * (ours.levels.mean() / twin.mean() - 1)),
    ]


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--paths", type=int, default=50_000, help="outer paths, which the reserves are fitted to")
    parser.add_argument("--nodes", type=int, default=256, help="on each date")
    parser.add_argument("--inner-paths", type=int, default=3200)
    parser.add_argument("--repeats", type=int, default=3, help="of each timing, of which the median counts")
    args = parser.parse_args(argv)
    if min(args.nodes, args.inner_paths) < 2 or args.repeats < 1 or args.paths < args.nodes:
        parser.error("--nodes and --inner-paths must be at least 2, --repeats at least 1, and --paths at least --nodes")
    with empty_store() as scratch, one_blas_thread():
        found = ratios(fitted_engine(scratch, args.paths), args.nodes, args.inner_paths, args.repeats)
    print(f"{hardware()}. One thread, {args.nodes:,} nodes a date, {args.inner_paths:,} inner paths.\n")
    print(targets(found))
    return status(ratio.met for ratio in found)


if __name__ == "__main__":
    sys.exit(main())
