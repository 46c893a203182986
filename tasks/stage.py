"""What the stages of the tree have in common: the cache, the layers, and the machine that runs them."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING

from tasks.inputs import folder_of, load_inputs
from tasks.job import Job, Outcome
from tasks.shards import StageShards
from tasks.trees import TreeSpecification, engine_source, tree_of
from tasks.work import admit, announce, method_in_words
from xvalib.errors import InputError, Problem
from xvalib.kernels import choice
from xvalib.layers.engine.work import Work, plan_work
from xvalib.results import StageRun
from xvalib.sampling.scheme import SamplingScheme
from xvalib.simulation.threads import available_cores, one_blas_thread
from xvalib.snapshot.inputs import Inputs
from xvalib.store.artifacts import Artifact
from xvalib.store.keys import fingerprint
from xvalib.store.records import load_record

# The layers import numba, which a run that finds everything cached does without.
if TYPE_CHECKING:
    from xvalib.layers.engine.engine import Engine
    from xvalib.layers.tree.tree import Tree

_LAYERS = {"scenarios": "mtm", "mtm": "mtm", "im": "im", "cva": "cva", "fva": "fva", "capital": "ec"}  # by stage
FITS = "fits.parquet"


class Stage:
    def __init__(self, name: str, job: Job, before: Mapping[str, Outcome]) -> None:
        self.name, self.job, self.before = name, job, before
        self._started = perf_counter()
        self._shards: StageShards | None = None

    @cached_property
    def inputs(self) -> Inputs:
        return load_inputs(self.folder("inputs"))

    @cached_property
    def backend(self) -> choice.Name:
        try:
            return choice.choose(self.job.settings.simulation.backend)
        except choice.BackendUnavailable as error:
            raise self._refusal("simulation.backend", str(error)) from None

    @property
    def scheme(self) -> SamplingScheme:
        return SamplingScheme.of(self.job.settings.simulation)

    @property
    def _tree(self) -> TreeSpecification:
        return TreeSpecification(self.folder("inputs"), self.job.settings.simulation.seed, self.backend, self.scheme)

    def _refusal(self, key: str | None, cause: str) -> InputError:
        return InputError([Problem(self.job.settings.sources.run_name, None, key, cause)])

    def folder(self, stage: str) -> Path:
        return folder_of(self.before, stage)

    def key(self, stage: str) -> str:
        return self.folder(stage).name

    def progress(self, part: str = "") -> Callable[[int, int], None]:
        return partial(self.job.progress, f"{self.name}: {part}" if part else self.name)

    @cached_property
    def work(self) -> Work:
        return plan_work(self.job.settings, self.inputs)

    def layers_read(self, *below: str) -> tuple[object, ...]:
        """For a key: this stage's own layer, and whether those below it branch when it asks them."""
        own = getattr(self.work.layers, _LAYERS[self.name])
        recursive = {name: getattr(self.work.layers, name).recursive for name in below}
        return own if self.name == "fva" else replace(own, recursive=None), recursive

    def obtain(self, reads: tuple[object, ...], build: Callable[[Path], None], name: str = "") -> tuple[Artifact, bool]:
        """The artifact that `build` makes, which must depend on nothing but `reads` and the source."""
        key = fingerprint(reads, engine_source(f"tasks/{self.name}.py"))
        if self.name in _LAYERS and self.job.stages is None:  # a worker can build only the main job's tree
            self._shards = StageShards(self.job, self.name, key, self._tree, self.work.seconds[_LAYERS[self.name]])
        obtained = self.job.store.obtain(name or self.name, key, build, self.name in self.job.rerun)
        if self._shards:
            self._shards.clear()
        return obtained

    def outcome(self, obtained: tuple[Artifact, bool], method: str, paths: int = 0, inner_paths: int = 0) -> Outcome:
        artifact, cached = obtained
        method += {"cpu": "", "cuda": ", on CUDA", "cuda simulator": ", on the CUDA simulator"}[self.backend]
        seconds, paths = perf_counter() - self._started, paths or self.job.settings.simulation.paths
        return Outcome(
            artifact, StageRun(self.name, "cached" if cached else "computed", seconds, method, paths, inner_paths)
        )

    def layer_outcome(self, obtained: tuple[Artifact, bool], detail: str = "") -> Outcome:
        settings = getattr(self.work.layers, _LAYERS[self.name])
        method = method_in_words(settings, self.job.settings.simulation.paths) + detail
        return self.outcome(
            obtained, method, settings.outer_paths if settings.branches else 0, settings.inner_paths or 0
        )

    def tree(self) -> "Tree":
        return tree_of(self._tree)

    @contextmanager
    def engine(self, scratch: Path) -> Iterator["Engine"]:
        """With the cubes and the fits of the stages before this one."""
        admit(self.work, self.job.settings)
        cached = all(outcome.run.state == "cached" for stage, outcome in self.before.items() if stage in _LAYERS)
        if cached and self.name in _LAYERS:
            announce(self.work, _LAYERS[self.name])
        from xvalib.layers.engine.engine import Engine, Fits
        from xvalib.pricing.stopping.solution import UnfitMethod
        from xvalib.simulation.resources import ComputeResources, MemoryLimitError

        simulation = self.job.settings.simulation
        tree = self.tree()
        threads = tree.backend.threads(simulation.threads or available_cores())
        resources = ComputeResources(tree.backend, threads, simulation.memory_limit, str(scratch))
        folders = tuple(self.folder(stage) for stage in _LAYERS if stage in self.before)
        fits = Fits()
        for file in (folder / FITS for folder in folders):
            if file.exists():
                found = vars(load_record(file, Fits))
                fits = replace(fits, **{name: fit for name, fit in found.items() if fit is not None})
        try:
            with one_blas_thread():
                engine = Engine(
                    tree, resources, simulation.paths, self.job.settings.bank, self.work.layers, fits, folders
                )
                yield replace(engine, shards=self._shards).recursing()
        except MemoryLimitError as error:
            raise self._refusal("simulation.memory_limit", f"too small: {error}") from None
        except UnfitMethod as error:
            raise self._refusal(None, str(error)) from None
        except FloatingPointError as error:
            raise self._refusal(
                None, f"{error}. Look for a volatility, rate or amount that is far too large."
            ) from None
