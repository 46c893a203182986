"""What makes a function a stage: `--until`, `--rerun`, progress, the cache, and the engine that its parents give."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial, wraps
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any, Concatenate, NamedTuple, ParamSpec, TypeVar

from tasks.runtime.job import SKIPPED, Call, Job, Output
from tasks.runtime.shards import StageShards, note_backends, workers_backends, workers_choice
from tasks.runtime.trees import Top, TreeSpecification, engine_source, load_inputs, tree_of
from tasks.runtime.work import admit, announce, method_in_words
from xvalib.allocator import release_freed_memory
from xvalib.kernels import choice
from xvalib.layers.engine.work import Work, plan_work
from xvalib.results import StageRun
from xvalib.sampling.scheme import SamplingScheme
from xvalib.settings import LayerSettings
from xvalib.simulation.threads import available_cores, one_blas_thread
from xvalib.snapshot.inputs import Inputs
from xvalib.store.artifacts import Artifact
from xvalib.store.keys import fingerprint
from xvalib.store.records import load_record, save_record
from xvalib.store.results import StageResults

if TYPE_CHECKING:
    from xvalib.layers.engine.engine import Engine
    from xvalib.simulation.resources import ComputeResources

T = TypeVar("T")
Item = TypeVar("Item")
P = ParamSpec("P")
Pieces = Callable[["Stage", "Engine", Sequence[Item]], Iterable[T]]
Build = Callable[[Path], StageResults | None]  # fills an artifact's folder

FITS = "fits.parquet"
_WORTH_RELEASING = 50 * 10**6  # bytes that a run holds, from which a stage hands freed memory back
_BACKENDS = {"cpu": "the CPU", "cuda": "CUDA", "cuda simulator": "the CUDA simulator"}


class StageKind(NamedTuple):
    name: str
    layer: str | None = None  # under [layers], if the stage is one of the tree
    top: Top = "layers"  # the highest folder of `xvalib` whose code it runs
    rerun: str | None = None  # `--rerun` at this stage of the main job, or before, recomputes it; by default its name
    spreads: bool = False  # whether it is a study that shares its pieces out among any workers


def stage(
    *,
    layer: str | None = None,
    top: Top = "layers",
    until: str | None = None,
    rerun: str | None = None,
    spreads: bool = False,
) -> Callable[[Callable[Concatenate["Stage", P], Output]], Callable[Concatenate[Job, P], Output]]:
    """Turn `function(stage, *parents, **options)` into `function(job, *parents, **options)`.

    The parents are the outputs that it reads, the inputs first. Under Prefect they are the edges of its task.
    A stage that the main job lacks names the one that `--until` must reach for it to run.
    """

    def decorate(function: Callable[Concatenate[Stage, P], Output]) -> Callable[Concatenate[Job, P], Output]:
        kind = StageKind(function.__name__, layer, top, rerun, spreads)

        @wraps(function)
        def call(job: Job, /, *parents: Any, **options: Any) -> Output:
            def work(job: Job) -> Output:
                return function(Stage(kind, job, parents), *parents, **options)

            return job.call(Call(job.prefix + kind.name, work, parents)) if job.goes_to(until or kind.name) else SKIPPED

        return call

    return decorate


class Stage:
    """One run of a stage."""

    def __init__(self, kind: StageKind, job: Job, parents: tuple[Output, ...]) -> None:
        self.kind, self.job, self.settings, self.parents = kind, job, job.settings, tuple(dict.fromkeys(parents))
        self.name, self.forced, self._started = (
            job.prefix + kind.name,
            job.forces(kind.rerun or kind.name),
            perf_counter(),
        )
        self._shards: StageShards | None = None
        self._on_workers: set[str] = set()  # the back ends that computed its shards
        self._used: set[str] = set()  # and those of the pieces that it has spread
        self.apart = workers_choice(job, math.inf) if kind.spreads else None  # which joins all its keys

    @property
    def inputs(self) -> Inputs:
        return load_inputs(self.parents[0].folder)

    @cached_property
    def backend(self) -> choice.Name:
        """The back end of this process. With remote workers, "cuda" is asked of them, and the driver need have none."""
        try:
            return choice.choose(self.settings.simulation.backend)
        except choice.BackendUnavailable as error:
            if self.job.cluster is not None and self.job.cluster.is_remote:
                return choice.choose("auto")
            raise self.job.refusal("simulation.backend", str(error)) from None

    @property
    def scheme(self) -> SamplingScheme:
        return SamplingScheme.of(self.settings.simulation)

    @cached_property
    def work(self) -> Work:
        return plan_work(self.settings, self.inputs)

    @property
    def layer(self) -> LayerSettings:
        """Its own layer's method, with every count chosen."""
        return getattr(self.work.layers, self.kind.layer or "")

    @property
    def _tree(self) -> TreeSpecification:
        seed = self.settings.simulation.seed
        return TreeSpecification(self.parents[0].folder, seed, self.backend, self.scheme, self.job.netted)

    def progress(self, part: str = "") -> Callable[[int, int], None]:
        return partial(self.job.progress, f"{self.name}: {part}" if part else self.name)

    def layers_read(self, *below: str) -> tuple[object, ...]:
        """Return, for a key, this stage's own layer and whether those below it branch when it asks them."""
        recursive = {name: getattr(self.work.layers, name).recursive for name in below}
        return self.layer if self.kind.layer == "fva" else replace(self.layer, recursive=None), recursive

    def obtain(self, reads: object, build: Build, name: str = "") -> tuple[Artifact, bool]:
        """Return an artifact and whether it was cached. `build` must depend on nothing but `reads` and the source."""
        key = fingerprint(reads, engine_source(self.kind.top))
        if self.apart:
            key = fingerprint(key, "workers choose", self.apart)
        if self.kind.layer:
            seconds = self.work.seconds[self.kind.layer]
            if setting := workers_choice(self.job, seconds):
                key = fingerprint(key, "workers choose", setting)
            self._shards = StageShards(self.job, self.name, key, self._tree, seconds, self.forced)

        def fill(folder: Path) -> None:
            (build(folder) or StageResults()).save(folder)
            if not name:
                note_backends(folder, self._shards.backends() if self._shards else self._used)

        obtained = self.job.store.obtain(name or self.kind.name, key, fill, self.forced)
        if self._shards:
            self._shards.clear()
        self._on_workers |= workers_backends(obtained[0])
        return obtained

    def record(self, name: str, reads: object, kind: type[T], compute: Callable[[], T]) -> T:
        """Return `compute()`, which is kept as an artifact of its own."""
        artifact, _ = self.obtain(reads, lambda folder: save_record(folder / "record.parquet", compute()), name)
        return load_record(artifact.path / "record.parquet", kind)

    def spread(
        self, engine: "Engine", work: "Pieces[Item, T]", items: Sequence[Item], seconds: float, once: bool = False
    ) -> Iterator[T]:
        """Yield what `work` yields for the items, in order: from this `engine`, or from the same on the workers.

        `seconds` is the estimate for all. With `once`, no worker gets more than one run of them.
        """
        if self.job.cluster is not None and self.kind.spreads:
            from tasks.runtime.parts import Parts

            if (parts := Parts(self.job, self.parents[0].folder)).wants(len(items), seconds):
                there = partial(_in_a_stage, self.kind, self.parents, self.apart, work)
                yield from parts.results(self.name, there, items, seconds * (not once))
                self._used |= parts.backends
                return
        yield from work(self, engine, items)

    def output(self, obtained: tuple[Artifact, bool], method: str = "", paths: int = 0, inner_paths: int = 0) -> Output:
        """Return the stage's output. With no `method` it used no paths."""
        (artifact, cached), seconds = obtained, perf_counter() - self._started
        how = (method + self._where(), paths or self.settings.simulation.paths, inner_paths) if method else ()
        run = StageRun(self.name, "cached" if cached else "computed", seconds, *how)
        return Output(artifact, run, self.kind.layer is not None)

    def _where(self) -> str:
        """Return the words that end its method: any back end but the CPU, and any other that workers used."""
        own = "" if self.backend == "cpu" else f", on {_BACKENDS[self.backend]}"
        if self._on_workers <= {self.backend}:
            return own
        return f"{own}, with shards on {' and '.join(_BACKENDS[name] for name in sorted(self._on_workers))}"

    def layer_output(self, obtained: tuple[Artifact, bool], detail: str = "") -> Output:
        layer = self.layer
        method = method_in_words(layer, self.settings.simulation.paths) + detail
        return self.output(obtained, method, (layer.outer_paths or 0) * layer.branches, layer.inner_paths or 0)

    def _resources(self, scratch: Path, is_first: bool) -> "ComputeResources":
        """Return its threads and memory, on the CPU. The first stage that is not cached warns of a large run."""
        from tasks.runtime import room
        from xvalib.kernels.backend import Backend
        from xvalib.layers.engine.disk import estimate_disk
        from xvalib.layers.engine.footprint import Footprint
        from xvalib.layers.engine.overhead import overhead_seconds

        job, settings, simulation = self.job, self.settings, self.settings.simulation
        until, workers = job.until or "report", room.local_workers(simulation) if job.cluster else 0
        footprint = Footprint(settings, self.inputs, room.sizes_of(self.parents[0].folder), self.work, until, workers)
        room.admit_memory(footprint, settings)
        threads = simulation.threads or available_cores()
        resources = footprint.resources(self.kind.name, Backend(), threads, str(scratch))
        if self.kind.layer and is_first:
            announce(self.work, self.kind.layer, overhead_seconds(settings, footprint.sizes))
            disk = estimate_disk(settings, self.work, footprint, resources, until)
            room.warn_of_disk(disk, self.kind.name, job.store.root, job.out)
        return resources

    @contextmanager
    def engine(self, scratch: Path, runs: int = 1) -> Iterator["Engine"]:
        """Yield an engine with its parents' cubes and fits.

        Raises InputError if `runs` of the tree would exceed the work limit, or one would exceed the memory limit.
        """
        layers, simulation = [each for each in self.parents if each.is_layer], self.settings.simulation
        admit(self.work, self.settings, runs)
        resources = self._resources(scratch, all(each.run.state == "cached" for each in layers))
        from xvalib.layers.engine.engine import Engine, Fits
        from xvalib.pricing.stopping.problem import UnfitMethod
        from xvalib.simulation.resources import MemoryLimitError

        tree, fits, folders = tree_of(self._tree), Fits(), tuple(each.folder for each in layers)
        resources = replace(resources, backend=tree.backend, threads=tree.backend.threads(resources.threads))
        tree.prepare(folders, resources.plan_bytes, str(self.job.store.root))
        release = release_freed_memory if resources.held > _WORTH_RELEASING else lambda: None
        release()
        for found in (vars(load_record(folder / FITS, Fits)) for folder in folders if (folder / FITS).exists()):
            fits = replace(fits, **{name: fit for name, fit in found.items() if fit is not None})
        try:
            with one_blas_thread():
                engine = Engine(tree, resources, simulation.paths, self.settings.bank, self.work.layers, fits, folders)
                level = self.settings.outputs.pfe_confidence
                yield replace(engine, shards=self._shards, pfe_confidence=level).recursing()
            release()
        except MemoryLimitError as error:
            raise self.job.refusal("simulation.memory_limit", f"too small: {error}") from None
        except UnfitMethod as error:
            raise self.job.refusal(None, str(error)) from None
        except FloatingPointError as error:
            cause = f"{error}. Look for a volatility, rate or amount that is far too large."
            raise self.job.refusal(None, cause) from None


def _in_a_stage(
    kind: StageKind, parents: tuple[Output, ...], apart: str | None, work: "Pieces[Item, T]", job: Job,
    items: Sequence[Item],
) -> Iterator[T]:  # fmt: skip
    """Yield the results of some of a stage's pieces, on a worker."""
    (stage := Stage(kind, job, parents)).apart = apart
    with job.store.temporary(kind.name) as scratch, stage.engine(scratch) as engine:
        yield from work(stage, engine, items)
