"""Long work on the outer paths, cut into shards that other processes can take and that outlive an interrupted run.

A shard is a function of the engine that fills a folder. No number depends on where the cuts fall.
"""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.engine.engine import Engine, Shard
from xvalib.layers.tree.outer import Quantity
from xvalib.simulation.resources import Progress
from xvalib.store.records import load_record, save_record

Item = TypeVar("Item")
SetUp = Callable[[Engine], Callable[[Item], list[Floats]]]  # sets up, once, the work on each item
Quantities = Callable[[Engine], list[Quantity]]

_RESULTS = "results.parquet"


def _cuts(engine: Engine, start: int, stop: int, share: float) -> list[slice]:
    count = min(engine.shards.count(share), stop - start) if engine.shards else 1
    return [slice(*ends) for ends in pairwise(np.linspace(start, stop, count + 1).round().astype(int).tolist())]


def sharded_map(
    engine: Engine, prepare: SetUp[Item], items: Sequence[Item], share: float, here: Callable[[Item], list[Floats]]
) -> Iterator[list[Floats]]:
    """Yield each item's results, on the host, in order. `share` is their part of the stage's work.

    `here` is what `prepare` gave for this engine. Each shard prepares its own.
    """
    cuts = _cuts(engine, 0, len(items), share)
    if engine.shards is None or len(cuts) < 2:
        yield from engine.resources.map(here, items)
        return
    for folder in engine.shards.run(engine, [partial(_map_shard, prepare, items[cut]) for cut in cuts]):
        yield from load_record(folder / _RESULTS, list[list[np.ndarray]])


def _map_shard(prepare: SetUp[Item], items: Sequence[Item], engine: Engine, folder: Path) -> None:
    save_record(folder / _RESULTS, list(engine.resources.map(prepare(engine), items)))


def write_cubes(
    engine: Engine, quantities: Quantities, paths: slice, folder: Path, progress: Progress, share: float = 1.0
) -> None:
    """Compute values on some of the outer paths, and add them to a cube of each quantity."""
    cuts = _cuts(engine, paths.start, paths.stop, share)
    if engine.shards is None or len(cuts) < 2 or not quantities(engine):
        engine.outer().store(folder, quantities(engine), paths, progress)
        return
    shards: list[Shard] = [partial(_cube_shard, quantities, cut) for cut in cuts]
    for done, shard in enumerate(engine.shards.run(engine, shards), 1):
        for file in shard.glob("*/*.arrow"):
            (cube := folder / file.parent.name).mkdir(exist_ok=True)
            try:
                os.link(file, cube / file.name)
            except OSError:  # a file system without hard links
                shutil.copyfile(file, cube / file.name)
        progress(done, len(cuts))


def _cube_shard(quantities: Quantities, paths: slice, engine: Engine, folder: Path) -> None:
    engine.outer().store(folder, quantities(engine), paths, lambda done, total: None)
