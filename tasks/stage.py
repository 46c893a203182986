"""What the stages of the tree have in common: the cache, the layers, and the machine that runs them."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, lru_cache, partial
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING

from tasks.inputs import folder_of, load_inputs
from tasks.job import Job, Outcome
from xvalib.inputs.errors import InputError, Problem
from xvalib.inputs.validated import Inputs
from xvalib.kernels import choice
from xvalib.results import StageRun
from xvalib.store.artifacts import Artifact
from xvalib.store.keys import fingerprint, source_digest

# The layers import numba, which a run that finds everything cached does without.
if TYPE_CHECKING:
    from xvalib.layers.outer import OuterPaths
    from xvalib.layers.tree import Tree

_ENGINE = ("kernels", "sampling", "models", "market", "estimators", "layers", "store/cubes.py", "store/records.py")
_CUBE_STAGES = ("scenarios", "mtm", "im")


class Stage:
    def __init__(self, name: str, job: Job, before: Mapping[str, Outcome]) -> None:
        self.name, self.job, self.before = name, job, before
        self._started = perf_counter()

    @cached_property
    def inputs(self) -> Inputs:
        return load_inputs(self.folder("inputs"))

    @cached_property
    def backend(self) -> choice.Name:
        try:
            return choice.choose(self.job.settings.simulation.backend)
        except choice.BackendUnavailable as error:
            raise self._refusal("simulation.backend", str(error)) from None

    def _refusal(self, key: str | None, cause: str) -> InputError:
        return InputError([Problem(self.job.settings.sources.run_name, None, key, cause)])

    def folder(self, stage: str) -> Path:
        return folder_of(self.before, stage)

    def key(self, stage: str) -> str:
        return self.folder(stage).name

    def progress(self, part: str = "") -> Callable[[int, int], None]:
        return partial(self.job.progress, f"{self.name}: {part}" if part else self.name)

    def obtain(self, reads: tuple[object, ...], build: Callable[[Path], None], name: str = "") -> tuple[Artifact, bool]:
        """The artifact that `build` makes, which must depend on nothing but `reads` and the source."""
        source = source_digest(*(f"xvalib/{part}" for part in _ENGINE), "tasks/stage.py", f"tasks/{self.name}.py")
        return self.job.store.obtain(name or self.name, fingerprint(reads, source), build, self.name in self.job.rerun)

    def outcome(self, obtained: tuple[Artifact, bool], method: str, paths: int = 0, inner_paths: int = 0) -> Outcome:
        artifact, cached = obtained
        method += {"cpu": "", "cuda": ", on CUDA", "cuda simulator": ", on the CUDA simulator"}[self.backend]
        seconds, paths = perf_counter() - self._started, paths or self.job.settings.simulation.paths
        return Outcome(
            artifact, StageRun(self.name, "cached" if cached else "computed", seconds, method, paths, inner_paths)
        )

    @contextmanager
    def outer_paths(self, scratch: Path) -> Iterator["OuterPaths"]:
        """With the cubes of the stages before this one."""
        from xvalib.layers.machine import Machine, MemoryLimitError, available_cores, one_blas_thread
        from xvalib.layers.outer import OuterPaths

        simulation = self.job.settings.simulation
        tree = _tree(self.folder("inputs"), simulation.seed, self.backend)
        threads = tree.backend.threads(simulation.threads or available_cores())
        machine = Machine(tree.backend, threads, simulation.memory_limit, str(scratch))
        folders = [self.folder(stage) for stage in _CUBE_STAGES if stage in self.before]
        try:
            with one_blas_thread():
                yield OuterPaths(tree, machine, simulation.paths, folders)
        except MemoryLimitError as error:
            raise self._refusal("simulation.memory_limit", f"too small: {error}") from None
        except FloatingPointError as error:
            raise self._refusal(
                None, f"{error}. Look for a volatility, rate or amount that is far too large."
            ) from None


@lru_cache(maxsize=1)
def _tree(inputs: Path, seed: int, backend: choice.Name) -> "Tree":
    """Kept from stage to stage, with all that its layers have planned."""
    from xvalib.layers.tree import Tree

    return Tree(load_inputs(inputs), seed, choice.make(backend))
