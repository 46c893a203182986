"""Whether a run has room, in memory and on disk, said before it starts."""

import logging
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path

from tasks.runtime.trees import load_inputs
from xvalib.errors import InputError, Problem
from xvalib.layers.engine.disk import DiskUse
from xvalib.layers.engine.footprint import Footprint
from xvalib.layers.engine.sizes import BookSizes
from xvalib.settings import STAGES, Settings, Simulation
from xvalib.simulation.threads import available_cores

_log = logging.getLogger("xvalib.work")


@lru_cache(maxsize=2)
def sizes_of(inputs: Path) -> BookSizes:
    """Return the counts of the book in that artifact."""
    return BookSizes.of(load_inputs(inputs))


def local_workers(simulation: Simulation) -> int:
    """Return the most Dask workers that share the memory limit with this process."""
    alone = simulation.scheduler is not None or simulation.workers == 1
    return 0 if alone else simulation.workers or available_cores()


def amount(size: float) -> str:
    """Return bytes to two digits, as a run file spells them."""
    size = float(f"{max(size, 1e6):.2g}")
    unit, scale = next(each for each in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)) if size >= each[1])
    return f"{size / scale:g}{unit}"


def memory_shortage(footprint: Footprint, settings: Settings) -> str | None:
    """Return why the run does not fit in `simulation.memory_limit`, or None if it does."""
    if footprint.fits_in(settings.simulation.memory_limit):
        return None
    phase, least = footprint.tightest, amount(footprint.least)
    workers = ", with a copy of the book in each of simulation.workers" * bool(footprint.workers)
    return (
        f"the run needs at least {least}, for {phase.what} in the stage {phase.stage}{workers}. "
        f"Allow that with --set simulation.memory_limit={least}, or run fewer paths or netting sets at a time"
    )


def admit_memory(footprint: Footprint, settings: Settings) -> None:
    """Raise InputError, with the least limit that would do, if the run does not fit in `simulation.memory_limit`."""
    if cause := memory_shortage(footprint, settings):
        raise InputError([Problem(settings.sources.run_name, None, "simulation.memory_limit", cause)])


def free_bytes(folder: Path) -> int:
    """Return the free space of the disk that a folder lies on, or will."""
    return shutil.disk_usage(_nearest(folder)).free


def disk_shortages(needs: Iterable[tuple[Path, int]]) -> Iterator[str]:
    """Yield a warning for each disk that has less room than its folders need together."""
    totals, folders = Counter[int](), dict[int, Path]()
    for folder, size in needs:
        folders.setdefault(device := _nearest(folder).stat().st_dev, folder)
        totals[device] += size
    for device, folder in folders.items():
        if totals[device] > (free := free_bytes(folder)):
            yield (
                f"The run writes about {amount(totals[device])} to the disk of {folder}, which has {free / 1e6:,.0f}MB "
                "free. Make room, as with `xva cache prune`, or put XVA_HOME or --out on a larger disk."
            )


def warn_of_disk(disk: DiskUse, first_stage: str, store: Path, out: Path | None) -> None:
    """Warn if a disk is too small for the stages from the first that is not cached."""
    left = sum(size for name, size in disk.by_stage.items() if STAGES.index(name) >= STAGES.index(first_stage))
    for warning in disk_shortages([(store, left + disk.temporary), *([(out, disk.output)] if out else [])]):
        _log.warning("%s", warning)


def _nearest(folder: Path) -> Path:
    return next(each for each in (folder.absolute(), *folder.absolute().parents) if each.exists())
