"""A stage's shards as artifacts: each is computed once, here or on a worker, and removed when the stage is stored."""

import math
import platform
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import count, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from tasks.runtime.job import Job
from tasks.runtime.trees import Top, TreeSpecification, engine_source, tree_of
from xvalib.allocator import keep_freed_memory
from xvalib.kernels import choice
from xvalib.settings import Bank, Layers
from xvalib.simulation.threads import one_blas_thread
from xvalib.store.artifacts import Artifact, Store
from xvalib.store.keys import fingerprint
from xvalib.store.records import load_record, save_record

if TYPE_CHECKING:
    from xvalib.layers.engine.engine import Engine, Fits
    from xvalib.layers.engine.shards import Shard

_FEWEST_ALONE = 12  # shards, for one process to keep them
_BACKENDS = "workers.txt"  # in an artifact: the back ends on which workers computed it, one a line
_TURNS = 4  # shards for each worker at least, so that none is left idle for long


@dataclass(frozen=True)
class ShardRequest:
    """All that a worker is sent. Arrays stay in the store."""

    shard: "Shard"
    root: Path
    key: str
    force: bool
    source: str
    tree: TreeSpecification  # with the driver's back end
    backend: str  # the setting by which the worker chooses its own
    bank: Bank
    layers: Layers
    fits: Path
    folders: tuple[Path, ...]
    inner: dict[str, range]
    memory: tuple[int, int, int]  # the `memory_limit`, `held` and `least_block` of its resources


class WorkerError(OSError):
    """A worker that cannot take part in this run."""


def ready_worker(source: str, root: Path, stored: Path, setting: str, top: Top = "layers") -> choice.Name:
    """Return the back end of this worker. Raises WorkerError unless it has that source, and sees that stored file."""
    if engine_source(top) != source:
        raise WorkerError("a Dask worker has another version of the engine: install the same on all")
    if not stored.exists():
        raise WorkerError(f"a Dask worker does not see the store at {root}: put XVA_HOME on a common folder")
    keep_freed_memory()  # Dask has glibc hand back all it can, which makes a shard several times slower
    try:
        return choice.choose(setting)
    except choice.BackendUnavailable as error:
        raise WorkerError(f"the Dask worker on {platform.node()} cannot use CUDA: {error}") from None


def run_shard(request: ShardRequest) -> Artifact:
    """Return the artifact of a shard, on a worker."""
    from xvalib.layers.engine.engine import Engine
    from xvalib.simulation.resources import ComputeResources

    backend = ready_worker(request.source, request.root, request.fits, request.backend)

    def build(folder: Path) -> None:
        tree = tree_of(request.tree._replace(backend=backend))
        (limit, *needs), fits = request.memory, _fits(request.fits)
        resources = ComputeResources(tree.backend, 1, limit, str(folder), *needs)
        tree.prepare(request.folders, resources.plan_bytes, str(request.root))
        with one_blas_thread():
            paths = request.tree.scheme.paths
            request.shard(
                Engine(tree, resources, paths, request.bank, request.layers, fits, request.folders, request.inner),
                folder,
            )
        (folder / _BACKENDS).write_text(backend)

    return Store(request.root).obtain("shard", request.key, build, request.force)[0]


def workers_backends(artifact: Artifact) -> set[str]:
    """Return the back ends on which workers computed parts of an artifact: none, if one process did it all."""
    file = artifact.path / _BACKENDS
    return set(file.read_text().splitlines()) if file.exists() else set()


def note_backends(folder: Path, used: Collection[str]) -> None:
    """Write, in a stage's artifact, the back ends on which workers computed parts of it."""
    if used:
        (folder / _BACKENDS).write_text("\n".join(sorted(used)))


def is_for_workers(job: Job, seconds: float) -> bool:
    """Return whether the job has workers, and that much work is worth sending to them."""
    return job.cluster is not None and seconds > job.settings.simulation.shard_seconds


def workers_choice(job: Job, seconds: float) -> str | None:
    """Return the setting by which workers choose their back end in a stage of that much work, for its key.

    None if they use the driver's, which the key of the scenarios holds. Back ends differ in their last digits, so what
    remote workers computed on devices of their own must never pass for the work of one back end.
    """
    setting = job.settings.simulation.backend
    is_remote = job.cluster is not None and job.cluster.is_remote
    return setting if is_remote and setting != "cpu" and is_for_workers(job, seconds) else None


def setting_like(backend: choice.Name) -> str:
    """Return the setting that makes a worker use the driver's back end."""
    return "cpu" if backend == "cpu" else "cuda"


@lru_cache(maxsize=1)
def _fits(file: Path) -> "Fits":
    from xvalib.layers.engine.engine import Fits

    return load_record(file, Fits)


class StageShards:
    """The shards of one stage. `seconds` is the estimate of its work, and `key` is that of its artifact."""

    def __init__(self, job: Job, name: str, key: str, tree: TreeSpecification, seconds: float, force: bool) -> None:
        self._job, self._name, self._key, self._tree, self._seconds, self._force = job, name, key, tree, seconds, force
        self._calls, self._made = count(), list[Artifact]()

    def count(self, share: float) -> int:
        shards = math.ceil(share * self._seconds / self._job.settings.simulation.shard_seconds)
        if self._job.cluster is None:
            return shards if shards >= _FEWEST_ALONE else 1
        workers = self._job.cluster.size if shards > 1 and is_for_workers(self._job, self._seconds) else 0
        return max(-(-shards // workers), _TURNS) * workers if workers else 1

    def run(self, engine: "Engine", shards: list["Shard"]) -> Iterator[Path]:
        call = next(self._calls)
        keys = [fingerprint(self._key, call, number, len(shards)) for number in range(len(shards))]
        for artifact in self._obtained(engine, shards, keys):
            self._made.append(artifact)
            yield artifact.path

    def _obtained(self, engine: "Engine", shards: list["Shard"], keys: list[str]) -> Iterator[Artifact]:
        job, force, alone = self._job, self._force, replace(engine, shards=None)
        if job.cluster is None:
            for shard, key in zip(shards, keys, strict=True):
                yield job.store.obtain("shard", key, partial(shard, alone), force)[0]
            return
        with TemporaryDirectory(dir=engine.resources.scratch) as scratch:
            save_record(fits := Path(scratch, "fits.parquet"), engine.fits)
            backend = workers_choice(job, self._seconds) or setting_like(self._tree.backend)
            tree = engine_source(), self._tree, backend
            common = *tree, engine.bank, engine.layers, fits, engine.folders, engine.inner
            own, sharing = engine.resources, job.cluster.sharing
            memory = own.memory_limit // sharing, own.held // sharing, own.least_block
            requests = [
                ShardRequest(shard, job.store.root, key, force, *common, memory)
                for shard, key in zip(shards, keys, strict=True)
            ]
            artifacts = job.cluster.map(run_shard, requests, self._name)
            yield from islice(artifacts, len(requests) - 1)
            last = list(artifacts)
        yield from last  # a caller that has all it asked for does not come back, so the folder must be gone by now

    def backends(self) -> set[str]:
        """Return the back ends on which workers computed its shards."""
        return {name for artifact in self._made for name in workers_backends(artifact)}

    def clear(self) -> None:
        for artifact in self._made:
            with self._job.store.lock(artifact.stage, artifact.key):
                self._job.store.discard(artifact)
