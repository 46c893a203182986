"""A study's independent pieces of work, such as bumps or scenarios, shared out among the Dask workers.

A worker runs the driver's own code on some of the pieces, and so keeps each in the store as the driver would. A part
that is run again, after its worker was lost or its run was killed, takes up where it stopped.
"""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from tasks.runtime import room
from tasks.runtime.job import Job, in_process, no_progress
from tasks.runtime.shards import is_for_workers, ready_worker, setting_like, workers_choice
from tasks.runtime.trees import engine_source, load_inputs
from xvalib.kernels import choice
from xvalib.layers.engine.footprint import Footprint
from xvalib.layers.engine.work import plan_work
from xvalib.store.artifacts import Store

Item = TypeVar("Item")
T = TypeVar("T")
_log = logging.getLogger("xvalib.work")


class _Part(NamedTuple):
    work: Callable[[Job, Sequence[Any]], Iterable[Any]]
    items: Sequence[Any]
    job: Job
    source: str
    inputs: Path


def _run(part: _Part) -> tuple[list[Any], str]:
    """Return a part's results, and the back end of the worker that this runs on."""
    job = part.job
    backend = ready_worker(part.source, job.store.root, part.inputs, job.settings.simulation.backend, "studies")
    return list(part.work(job, part.items)), backend


class Parts:
    """The way from a job to its workers. `inputs` is that stage's artifact."""

    def __init__(self, job: Job, inputs: Path) -> None:
        self._job, self._inputs = job, inputs
        self.backends: set[str] = set()  # that the workers have used

    def wants(self, count: int, seconds: float) -> bool:
        """Return whether so many pieces, of that much work in all, should go to the workers."""
        job = self._job
        if count < 2 or not is_for_workers(job, seconds):
            return False
        settings, inputs = self._on_worker().settings, load_inputs(self._inputs)
        footprint = Footprint(settings, inputs, room.sizes_of(self._inputs), plan_work(settings, inputs), "report", 0)
        if not (fits := footprint.fits_in(settings.simulation.memory_limit)):
            least = room.amount(footprint.least)
            _log.warning("This study stays in one process: each worker would need %s of the memory limit.", least)
        return fits

    def results(
        self, name: str, work: Callable[[Job, Sequence[Item]], Iterable[T]], items: Sequence[Item], seconds: float
    ) -> Iterator[T]:
        """Yield, in order, what `work` yields for runs of neighbouring items. It must pickle.

        With 0 `seconds` each worker gets one run, as suits work that repeats much for each.
        """
        job, cluster = self._on_worker(), self._job.cluster
        assert cluster is not None
        count = min(max(math.ceil(seconds / job.settings.simulation.shard_seconds), cluster.size), len(items))
        ends, source = [n * len(items) // count for n in range(count + 1)], engine_source("studies")
        parts = [_Part(work, items[start:stop], job, source, self._inputs) for start, stop in pairwise(ends)]
        for results, backend in cluster.map(_run, parts, name):
            self.backends.add(backend)
            yield from results

    def _on_worker(self) -> Job:
        job, simulation = self._job, self._job.settings.simulation
        assert job.cluster is not None
        backend = workers_choice(job, math.inf) or setting_like(choice.choose(simulation.backend))
        own = {"memory_limit": simulation.memory_limit // job.cluster.sharing, "backend": backend}
        job = replace(job, store=Store(job.store.root), out=None, progress=no_progress, runner=in_process, cluster=None)
        return job.with_simulation(threads=1, workers=1, scheduler=None, **own)
