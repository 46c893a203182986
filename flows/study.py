"""The runs of a study: the main job with changed keys, on one store, timed and held to a time budget."""

import math
import platform
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any, ClassVar

import pyarrow as pa

import tasks
from flows.request import Request
from flows.results import frame_of
from flows.xva import xva
from tasks.runtime.job import Call, Job
from tasks.runtime.trees import load_inputs
from xvalib.errors import InputError, Problem, not_one_of
from xvalib.inputs.run_file.reader import settings_of
from xvalib.metrics import METRICS
from xvalib.report.folder import study_record, write_study
from xvalib.report.ownership import obstacles
from xvalib.results import StageRun
from xvalib.settings import METHODS, STAGES, Layers, LayerSettings, Settings
from xvalib.snapshot.checks import NOT_LOCAL
from xvalib.store.artifacts import Store
from xvalib.studies.subject import METRIC_STAGES, idle_counts, subject_of, without_chosen_recursion
from xvalib.studies.trials import OutOfTime, RunOverrides, TimedStore, Trial, trial_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class StudyResults:
    """What a tuning or a comparison found."""

    table: pa.Table  # the trace of a tuning, or the variants of a comparison
    stages: tuple[StageRun, ...]  # over all the runs: computed if any run computed it, and the seconds added up
    text: str  # for a terminal
    summary: dict[str, Any]  # as `--json` prints it
    out: Path | None  # None: nothing was written
    name: str  # of the table's file

    def frame(self, name: str | None = None) -> "pd.DataFrame":
        """Return the table as a pandas frame. Its `name`, if given, is `tune` or `compare`."""
        return frame_of({self.name: self.table}, name or self.name)

    def __repr__(self) -> str:
        return self.text.rstrip()


@dataclass(frozen=True, kw_only=True)
class StudyRequest(Request[StudyResults]):
    TABLE: ClassVar[str]
    FILES: ClassVar[tuple[str, ...]]  # that the study writes

    metric: str
    time_budget: float | None = None  # seconds; None: no limit

    @property
    def listed_metric(self) -> str:
        """The metric as a run file lists it."""
        return METRICS[self.metric].part_of or self.metric

    def own_problems(self) -> Iterator[Problem]:
        if self.time_budget is not None and not self.time_budget > 0:
            yield Problem("--time-budget", cause="must be above zero")
        if (metric := self.metric) not in METRIC_STAGES:
            yield Problem("--metric", cause=not_one_of(metric, METRIC_STAGES))
            return
        last = STAGES.index(stage := METRIC_STAGES[metric])
        if self.until in STAGES[:last]:
            cause = f"{metric} comes from the {stage} stage, so there is nothing to study after {self.until}"
            yield Problem("--until", cause=cause)
        if self.rerun in STAGES[last + 1 : -1]:
            yield Problem("--rerun", cause=f"a study of {metric} does not run the {self.rerun} stage")

    def overwrites(self, out: Path, settings: Settings) -> list[Problem]:
        names = *self.FILES, *self.further_files(settings)
        return list(obstacles(out, study_record(self.TABLE, self.FILES), names, self.files_read(settings)).values())

    def job(self) -> Job:
        problems = list(self.own_problems())
        try:
            job = super().job()
        except InputError as error:
            raise InputError([*problems, *error.problems], error.notices) from None
        if self.metric in METRIC_STAGES:
            try:
                settings_of(self.keys().changed({"metrics": [self.listed_metric]}))
            except InputError as error:
                problems += [Problem("--metric", cause=e.cause) if e.column == "metrics" else e for e in error.problems]
        if job.settings.simulation.local_models:
            problems += job.refusal("simulation.local_models", NOT_LOCAL).problems
        if problems:
            raise InputError(problems)
        return replace(job, out=None)


class Study:
    """`run` is the runner that the searches of `xvalib.studies` take. The first run is never cut short."""

    def __init__(self, request: StudyRequest, job: Job) -> None:
        self.request, self.settings, self._given = request, job.settings, job
        self._deadline = monotonic() + (request.time_budget or math.inf)
        self._keys = request.keys().changed({"metrics": [request.listed_metric]})  # the others' time would hide its own
        self._store = TimedStore(job.store.root, (platform.node(), job.settings.simulation.threads))
        self._store.limit = job.store.limit
        self._job = replace(
            job,
            store=self._store,
            until=METRIC_STAGES[request.metric],
            progress=self._report_progress,
            runner=self._timed,
        )
        self._stages: dict[str, StageRun] = {}
        self._costs: dict[str, float] = {}
        self._warm: set[tuple[str, ...]] = set()
        self._has_result = False
        self._inputs = tasks.inputs(self._job)
        self.subject = subject_of(request.metric, job.settings, load_inputs(self._inputs.folder).netting_sets)

    def seconds_left(self) -> float:
        return self._deadline - monotonic()

    def run(self, changes: RunOverrides) -> Trial:
        idle = idle_counts(self.subject)
        keys = {**idle, **changes}
        job = replace(self._job, settings=self._changed(keys | without_chosen_recursion(self._changed(keys))))
        self._store.before_computing, self._costs = lambda: self._warm_up(job), {}
        results = xva(job)
        self._has_result = True
        notices = tuple(notice for notice in results.notices if not any(key in notice for key in idle))
        return trial_of(replace(results, notices=notices), self.request.metric, self._costs)

    def finish(self, table: pa.Table, files: Mapping[str, str | bytes], text: str, **summary: object) -> StudyResults:
        """Write the table, and `files` beside it, unless the request writes nothing."""
        sources, out, started = self.settings.sources, self.request.output_folder, monotonic()
        stamp = {"as_of": str(sources.as_of), "base_currency": sources.base_currency}
        if out is not None:
            write_study(out, self.request.TABLE, table, stamp, files)
            self._stages["report"] = StageRun("report", "computed", monotonic() - started)
        return StudyResults(table, tuple(self._stages.values()), text, {**stamp, **summary}, out, self.request.TABLE)

    def _changed(self, keys: RunOverrides) -> Settings:
        return settings_of(self._keys.changed(keys))

    def _timed(self, job: Job, call: Call) -> Any:
        self._store.obtained.clear()
        output = self._given.runner(job, call)
        self._costs[call.name] = sum(self._store.obtained.values())
        earlier = self._stages.get(call.name, StageRun(call.name, "cached", 0.0))
        state = "computed" if output.run.state == "computed" else earlier.state
        self._stages[call.name] = StageRun(call.name, state, earlier.seconds + output.run.seconds)
        return output

    def _report_progress(self, label: str, done: int, total: int) -> None:
        """Pass on progress, or raise OutOfTime. Stages report it often, which makes this the place to stop one."""
        just_finished = label == self._job.until and done == total == 1
        if self._has_result and self.seconds_left() < 0 and not just_finished:
            raise OutOfTime
        self._given.progress(label, done, total)

    def _warm_up(self, job: Job) -> None:
        """Make a tiny run of the same methods, so that no time of loading or compiling kernels counts as theirs."""
        layers = {name: getattr(job.settings.layers, name) for name in METHODS}
        methods = tuple(layer.method for layer in layers.values())
        if methods in self._warm:
            return
        self._warm.add(methods)
        tiny = Layers(**{name: _tiny(name, layer) for name, layer in layers.items()})
        with tempfile.TemporaryDirectory(prefix="xva-") as scratch, suppress(InputError):
            own = Job(replace(job.settings, layers=tiny), Store(scratch), until=job.until)
            xva(own.with_simulation(paths=256), self._inputs)


def _tiny(name: str, layer: LayerSettings) -> LayerSettings:
    if name == "ec":
        return replace(layer, inner_paths=64, outer_paths=8, today_paths=256)
    if layer.branches:
        return replace(layer, inner_paths=16, outer_paths=64, recursive=False)
    return replace(layer, outer_paths=layer.outer_paths and 256)
