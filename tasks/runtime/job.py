"""What every stage is given, and what it hands on."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from tasks.runtime.cluster import Cluster, cluster_of
from xvalib.errors import InputError, Problem, blaming_overrides
from xvalib.kernels.listeners import compilation_reported_to
from xvalib.metrics import MetricStage, reaches
from xvalib.results import StageRun
from xvalib.settings import STAGES, Settings
from xvalib.store.artifacts import Artifact, Store
from xvalib.studies.risk.choices import RiskChoices

T = TypeVar("T")
RunProgress = Callable[[str, int, int], None]  # label, done, total; any thread may call it

COMPILING = "compiling kernels, once"


def no_progress(label: str, done: int, total: int) -> None:
    """Ignore the progress of a run that nobody watches."""


@dataclass(frozen=True)
class Output:
    """A reference to what a stage computed."""

    artifact: Artifact
    run: StageRun
    is_layer: bool = False  # whether it holds cubes and fits of the tree

    @property
    def folder(self) -> Path:
        return self.artifact.path

    @property
    def key(self) -> str:
        return self.artifact.key


SKIPPED = Output(Artifact("", "", ""), StageRun("", "cached", 0.0))  # from a stage beyond `--until`


class Call(NamedTuple):
    """One task of a flow."""

    name: str
    work: Callable[["Job"], Any]
    parents: Sequence[object] = ()  # what it reads, as earlier calls returned it
    is_cached: Callable[[Any], bool] = lambda result: isinstance(result, Output) and result.run.state == "cached"


Runner = Callable[["Job", Call], Any]


def in_process(job: "Job", call: Call) -> Any:
    return call.work(job)


@dataclass(frozen=True)
class Job:
    settings: Settings
    store: Store
    out: Path | None = None  # None: write no output folder
    rerun: str | None = None  # the first stage to recompute even if it is cached
    until: str | None = None  # the last stage to run
    risk: RiskChoices | None = None  # None: no sensitivities
    progress: RunProgress = no_progress
    runner: Runner = in_process
    cluster: Cluster | None = None  # None: shards run in this process
    netted: Path | None = None  # the folder of another system's cube, which then stands for the model
    prefix: str = ""  # of its stages' names

    def needs(self, stage: MetricStage) -> bool:
        """Return whether some metric comes from that stage, or from one that reads it."""
        return reaches(self.settings.metrics, stage)

    def goes_to(self, stage: str) -> bool:
        return STAGES.index(stage) <= STAGES.index(self.until or "report")

    def forces(self, stage: str) -> bool:
        return self.rerun is not None and STAGES.index(self.rerun) <= STAGES.index(stage)

    def with_simulation(self, **changes: Any) -> "Job":
        return replace(self, settings=replace(self.settings, simulation=replace(self.settings.simulation, **changes)))

    def refusal(self, key: str | None, cause: str) -> InputError:
        """Return the error that blames a key of the run file."""
        return InputError([Problem(self.settings.sources.run_name, None, key, cause)])

    def call(self, call: Call) -> Any:
        """Return what the call's work returns, in process or as a Prefect task."""

        def reporting(job: Job) -> Any:
            with compilation_reported_to(partial(job.progress, COMPILING)):
                return call.work(job)

        self.progress(call.name, 0, 0)
        result = self.runner(self, call._replace(work=reporting))
        self.progress(call.name, 1, 1)
        return result

    @contextmanager
    def running(self, *, workers: bool = False) -> Iterator["Job"]:
        """Yield the job, with any Dask `workers`. Meanwhile no artifact that it obtains is pruned."""
        with (
            self.store.in_use(),
            blaming_overrides(self.settings.sources.run_name, self.settings.overridden),
            cluster_of(self.settings) if workers else nullcontext() as cluster,
        ):
            yield replace(self, cluster=cluster)
