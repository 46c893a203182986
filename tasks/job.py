"""What every stage is given, and what it hands on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path

from tasks.cluster import Cluster
from xvalib.kernels.watching import watching_compilation
from xvalib.results import StageRun
from xvalib.settings import Settings
from xvalib.store.artifacts import Artifact, Store
from xvalib.studies.risk.choices import RiskChoices

Progress = Callable[[str, int, int], None]  # label, done, total; any thread may call it
COMPILING = "compiling kernels, once"


def no_progress(label: str, done: int, total: int) -> None:
    """Progress for a run that nobody watches."""


@dataclass(frozen=True)
class Job:
    settings: Settings
    store: Store
    out: Path | None = None  # None: write no output folder
    rerun: frozenset[str] = frozenset()  # the stages to recompute even if they are cached
    progress: Progress = no_progress
    risk: RiskChoices | None = None  # None: no sensitivities
    stages: str | None = None  # the module that has all the stages, if they are not those of the main job
    cluster: Cluster | None = None  # None: shards run in this process


@dataclass(frozen=True)
class Outcome:
    artifact: Artifact | None
    run: StageRun


def run_stage(name: str, job: Job, before: Mapping[str, Outcome]) -> Outcome:
    """Call `tasks.<name>.<name>`, importing it only now so that a run does not load the stages it leaves out."""
    with watching_compilation(partial(job.progress, COMPILING)):
        return getattr(import_module(job.stages or f"tasks.{name}"), name)(job, before)
