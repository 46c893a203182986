"""The runs of a study: the main job with changed keys, on one store, timed and held to a time budget."""

import json
import math
import platform
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from time import monotonic

import pyarrow as pa

from flows.main_job import StageRunner, run_tree
from flows.study_request import StudyRequest
from tasks.inputs import folder_of, load_inputs
from tasks.job import Job, Outcome, Progress
from xvalib.errors import InputError, blaming_overrides
from xvalib.inputs.run_file.reader import read_settings
from xvalib.report.folder import write_study
from xvalib.results import StageRun
from xvalib.settings import METHODS, Layers, LayerSettings, Settings
from xvalib.store.artifacts import Store
from xvalib.studies.subject import METRIC_STAGES, idle_counts, subject_of, without_chosen_recursion
from xvalib.studies.timed_store import TimedStore
from xvalib.studies.trials import Changes, OutOfTime, Trial, trial_of


@dataclass(frozen=True)
class StudyResults:
    table: pa.Table  # the trace of a tuning, or the variants of a comparison
    stages: tuple[StageRun, ...]  # over all the runs: computed if any run computed it, and the seconds added up
    text: str  # for a terminal
    summary: dict[str, object]
    out: Path | None  # None: nothing was written


class Study:
    """`run` is the runner that the searches of `xvalib.studies` take. The first run is never cut short."""

    def __init__(self, request: StudyRequest, job: Job, progress: Progress, stage_runner: StageRunner) -> None:
        self.request, self.settings = request, job.settings
        self._progress, self._stage_runner = progress, stage_runner
        self._deadline = monotonic() + (request.time_budget or math.inf)
        self._store = TimedStore(job.store.root, (platform.node(), job.settings.simulation.threads))
        self._store.limit = job.store.limit
        self._job = replace(job, store=self._store, progress=self._watch)
        self._stages: dict[str, StageRun] = {}
        self._costs: dict[str, float] = {}
        self._warm: set[tuple[str, ...]] = set()
        self._has_result = False
        with blaming_overrides(job.settings.sources.run_name, job.settings.overridden):
            inputs = load_inputs(folder_of({"inputs": self._run_stage("inputs", self._job, {})}, "inputs"))
        self.subject = subject_of(request.metric, job.settings, inputs.netting_sets)

    def seconds_left(self) -> float:
        return self._deadline - monotonic()

    def run(self, changes: Changes) -> Trial:
        idle = idle_counts(self.subject)
        keys = {**idle, **changes}
        job = replace(
            self._job, settings=self._settings_with(keys | without_chosen_recursion(self._settings_with(keys)))
        )
        self._store.before_computing, self._costs = lambda: self._warm_up(job), {}
        results = run_tree(job, METRIC_STAGES[self.request.metric], self._run_stage)
        self._has_result = True
        notices = tuple(notice for notice in results.notices if not any(key in notice for key in idle))
        return trial_of(replace(results, notices=notices), self.request.metric, self._costs)

    def finish(self, name: str, table: pa.Table, files: dict[str, str], text: str, **summary: object) -> StudyResults:
        """Write the table as `name`, and `files` beside it, unless the request writes nothing."""
        sources, out, started = self.settings.sources, self.request.run.output_folder, monotonic()
        stamp = {"as_of": str(sources.as_of), "base_currency": sources.base_currency}
        if out is not None:
            write_study(out, name, table, stamp, files)
            self._stages["report"] = StageRun("report", "computed", monotonic() - started)
        return StudyResults(table, tuple(self._stages.values()), text, {**stamp, **summary}, out)

    def _settings_with(self, keys: Changes) -> Settings:
        assignments = (f"{key}={json.dumps(value)}" for key, value in keys.items())
        return read_settings(self.request.run_file, (*self.request.overrides, *assignments))

    def _run_stage(self, name: str, job: Job, before: Mapping[str, Outcome]) -> Outcome:
        self._store.obtained.clear()
        outcome = self._stage_runner(name, job, before)
        if name != "inputs":  # the same in every run, and mostly the time to import its readers
            self._costs[name] = sum(self._store.obtained.values())
        earlier = self._stages.get(name, StageRun(name, "cached", 0.0))
        state = "computed" if outcome.run.state == "computed" else earlier.state
        self._stages[name] = StageRun(name, state, earlier.seconds + outcome.run.seconds)
        return outcome

    def _watch(self, label: str, done: int, total: int) -> None:
        """Stages report their progress often, which makes this the place to stop one."""
        just_finished = label == METRIC_STAGES[self.request.metric] and done == total == 1
        if self._has_result and self.seconds_left() < 0 and not just_finished:
            raise OutOfTime
        self._progress(label, done, total)

    def _warm_up(self, job: Job) -> None:
        """A tiny run of the same methods, so that no time of loading or compiling their kernels counts as theirs."""
        layers = {name: getattr(job.settings.layers, name) for name in METHODS}
        methods = tuple(layer.method for layer in layers.values())
        if methods in self._warm:
            return
        self._warm.add(methods)
        tiny = {name: _tiny(name, layer) for name, layer in layers.items()}
        settings = replace(job.settings, simulation=replace(job.settings.simulation, paths=256), layers=Layers(**tiny))
        with tempfile.TemporaryDirectory(prefix="xva-") as scratch, suppress(InputError):
            run_tree(Job(settings, Store(scratch)), METRIC_STAGES[self.request.metric])


def _tiny(name: str, layer: LayerSettings) -> LayerSettings:
    if name == "ec":
        return replace(layer, inner_paths=64, outer_paths=8, today_paths=256)
    if layer.branches:
        return replace(layer, inner_paths=16, outer_paths=64, recursive=False)
    return replace(layer, outer_paths=layer.outer_paths and 256)
