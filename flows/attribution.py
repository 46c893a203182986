"""XVA attribution: the tree on each snapshot between two runs. `xva explain` and the end-of-day run share it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from time import perf_counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa

import tasks
from flows.xva import tree
from tasks.reading import edited_inputs, load_snapshot
from tasks.reporting import run_results
from tasks.runtime.job import Call, Job, Output, in_process
from tasks.runtime.shards import is_for_workers
from tasks.runtime.trees import load_inputs
from tasks.tree import BATCHES
from xvalib.columns import among, taken
from xvalib.errors import InputError, name_some
from xvalib.estimators.means import Batches
from xvalib.layers.engine.work import plan_work
from xvalib.metrics import SCOPES
from xvalib.results import StageRun
from xvalib.settings import Sources
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.snapshot import Snapshot
from xvalib.store.records import load_record
from xvalib.studies.attribution import attribution_steps, share_random_numbers
from xvalib.studies.moves import CAUSES, RISKS, STEPS, Figures, moves_table
from xvalib.studies.risk.choices import SA_CVA

_WORDS = {cause: text if text.isupper() else text.lower() for cause, text in (CAUSES | RISKS).items()}


class Earlier(NamedTuple):
    """The run that a move starts from."""

    as_of: date
    xva: pa.Table
    sources: Callable[[], Sources]  # of which its tables, their formats and its discounting are read. May raise


class Attribution(NamedTuple):
    moves: pa.Table
    notices: list[str]
    stages: list[StageRun]  # one for each step that was valued


def attribute(
    job: Job, earlier: Earlier, outputs: Sequence[Output], current: pa.Table, parents: Sequence[object]
) -> Attribution:
    """Return the move from the `earlier` figures to the `current` ones, under the job's settings.

    `outputs` are those of the job's own tree, its inputs first. Each step is a task that depends on the `parents`.
    A step that cannot be valued leaves the rest unexplained, with a notice.
    """
    steps, both = _Steps(replace(job, out=None), parents), (earlier.xva, current)
    of_risk = [among(each["metric"], [SA_CVA]) for each in both]  # which no step computes
    previous, reported = (
        Figures.of(taken(each, np.flatnonzero(~own))) for each, own in zip(both, of_risk, strict=True)
    )
    if any(each.any() for each in of_risk):
        steps.notices.append(f"The move of {SA_CVA} is not explained, as each step would need its own sensitivities.")
    try:
        steps.take_all(earlier, outputs)
    except InputError as error:
        steps.notices.append(
            f"The move since {earlier.as_of} is unexplained from its step for {_WORDS[steps.drop_unfinished()]} on, "
            f"which could not be valued. {error.problems[0]}."
        )
    if steps.noisy:
        text = "The random numbers differ across these causes of the move, so they carry its full noise"
        steps.notices.append(f"{text}: {', '.join(steps.noisy)}.")
    table = moves_table(earlier.as_of, previous, steps.after, reported, (*SCOPES, *steps.job.settings.sources.group_by))
    return Attribution(table, [*steps.notices, *_one_sided(previous, reported)], steps.stages)


@dataclass(frozen=True)
class _Valued:
    figures: Figures
    inputs: Inputs
    computed: list[str]  # the stages of the tree that the store lacked


class _Steps:
    def __init__(self, job: Job, parents: Sequence[object]) -> None:
        self.job = job if job.settings.outputs.group_by and job.goes_to("report") else _without_groups(job)
        self._parents = parents
        self.after: dict[str, Figures] = {}
        self.notices: list[str] = []
        self.noisy: list[str] = []
        self.stages: list[StageRun] = []
        self._cause = "settings"  # that is being valued
        self._blank: set[str] = set()  # the kinds of risk that `other_market` takes in
        self._last: _Valued | None = None
        self._ahead: dict[int, list[Output]] = {}  # from the workers, by the identity of a step's snapshot

    def take_all(self, earlier: Earlier, outputs: Sequence[Output]) -> None:
        now = load_snapshot(self.job, outputs[0])
        before, read = self._read(earlier.sources())
        if self.job.settings.sources.group_by != now.sources.group_by:
            now = self._read(self.job.settings.sources)[0]
        steps = list(attribution_steps(before, now))
        self._value_on_workers(before, read, [snapshot for _, snapshot in steps if snapshot is not now])
        self._reach("settings", self._value("settings", before, lambda job: read, rerun=None))
        for (cause, snapshot), (following, _) in zip(steps, [*steps[1:], ("", now)], strict=True):
            self._cause = cause
            if snapshot is now:
                self._reach(cause, _valued(self.job, outputs))
            elif cause not in RISKS or following not in RISKS:
                self._take("other_market" if cause in self._blank else cause, snapshot)
            elif not self._blank:
                self._try(cause, snapshot)
        self._hold_up_to(None)

    def drop_unfinished(self) -> str:
        """Forget the kinds of risk if the whole market was not reached, and return the first cause that is blank."""
        if self.after:
            self._hold_up_to("rates" if self._cause in RISKS else self._cause)
        if self._cause not in RISKS:
            return self._cause
        self.after = {cause: each for cause, each in self.after.items() if cause not in RISKS}
        return "market"

    def _read(self, was: Sources) -> tuple[Snapshot, Output]:
        """Return those tables under the job's settings; without its groups, from now on, if they cannot give them."""
        own = self.job.settings.sources
        sources = replace(own, as_of=was.as_of, files=was.files, discounting=was.discounting, formats=was.formats)
        job = replace(self.job, settings=replace(self.job.settings, sources=sources), runner=in_process, rerun=None)
        try:
            read = tasks.inputs(job)
            return load_snapshot(job, read), read
        except InputError:
            if set(own.group_by) <= set(was.group_by):
                raise
        self.job = _without_groups(self.job)
        found = self._read(was)
        self.notices.append(
            f"The earlier tables cannot be grouped by {', '.join(own.group_by)}, so no group has a move."
        )
        return found

    def _try(self, risk: str, snapshot: Snapshot) -> None:
        """Take the step to a market with some old quotes and some new ones, which may not fit together."""
        try:
            self._take(risk, snapshot)
        except InputError as error:
            self._hold_up_to(risk)
            self._blank = {*RISKS} - {*self.after, "other_market"}
            self.notices.append(
                f"The market's move from {_WORDS[risk]} on is all under other market, as its new quotes do not fit "
                f"with the old ones that remain. {error.problems[0]}."
            )

    def _take(self, cause: str, snapshot: Snapshot) -> None:
        def resolved(job: Job) -> Output:
            return edited_inputs(job, edited=snapshot.resolve())

        self._reach(cause, self._value(cause, snapshot, resolved, self.job.rerun))

    def _value_on_workers(self, before: Snapshot, read: Output, steps: list[Snapshot]) -> None:
        """Run the steps' trees side by side, unless each has nested work that keeps the workers busy."""
        if (job := self.job).cluster is None:
            return
        from tasks.runtime.parts import Parts

        work, parts = plan_work(job.settings, load_inputs(read.folder)), Parts(job, read.folder)
        nested = (each for name, each in work.seconds.items() if name == "ec" or getattr(work.layers, name).branches)
        seconds = (1 + len(steps)) * work.total
        if is_for_workers(job, max(nested, default=0.0)) or not parts.wants(1 + len(steps), seconds):
            return
        trees = {id(before): _Tree(before.sources, read, None)}
        for step in steps:
            with suppress(InputError):  # which its step meets again, and reports
                inputs = edited_inputs(replace(job, runner=in_process), edited=step.resolve())
                trees[id(step)] = _Tree(step.sources, inputs, job.rerun)
        found = zip(trees, parts.results("moves", _trees, list(trees.values()), seconds), strict=True)
        self._ahead = {key: outputs for key, outputs in found if outputs}

    def _value(self, cause: str, snapshot: Snapshot, inputs: Callable[[Job], Output], rerun: str | None) -> _Valued:
        def work(job: Job) -> _Valued:
            job = _of_step(job, snapshot.sources, rerun)
            if id(snapshot) in self._ahead:
                return _valued(job, self._ahead[id(snapshot)])
            read = inputs(job)
            return _valued(job, [read, *tree(job, read)])

        started = perf_counter()
        valued: _Valued = self.job.call(Call(f"move: {cause}", work, self._parents, lambda each: not each.computed))
        seconds, method = perf_counter() - started, ", ".join(valued.computed)
        self.stages.append(StageRun(f"move: {cause}", "computed" if valued.computed else "cached", seconds, method))
        return valued

    def _reach(self, cause: str, valued: _Valued) -> None:
        if self._last is not None:
            self._hold_up_to(cause)
            if not share_random_numbers(self._last.inputs, valued.inputs, self.job.settings.simulation.sampler):
                self.noisy.append(_WORDS[cause])
        self.after[cause], self._last = valued.figures, valued

    def _hold_up_to(self, cause: str | None) -> None:
        """Give the steps that were left out before this one, or all the rest, the figures that were reached."""
        for each in STEPS[: STEPS.index(cause)] if cause else STEPS:
            if each not in self._blank:
                self.after.setdefault(each, [*self.after.values()][-1])


class _Tree(NamedTuple):
    sources: Sources
    inputs: Output
    rerun: str | None


def _of_step(job: Job, sources: Sources, rerun: str | None) -> Job:
    return replace(job, settings=replace(job.settings, sources=sources), runner=in_process, rerun=rerun)


def _trees(job: Job, trees: Sequence[_Tree]) -> Iterator[list[Output]]:
    """Yield the outputs of each tree, its inputs first; or none for one that cannot be valued."""
    for sources, inputs, rerun in trees:
        try:
            yield [inputs, *tree(_of_step(job, sources, rerun), inputs)]
        except InputError:
            yield []


def _without_groups(job: Job) -> Job:
    """Return the job with no stage for the trades' shares, which only groups need. Its other stages keep their keys."""
    asked, sources = job.settings.outputs, replace(job.settings.sources, group_by=())
    outputs = replace(asked, group_by=(), allocate=tuple(name for name in asked.allocate if name == "cva"))
    return replace(job, settings=replace(job.settings, sources=sources, outputs=outputs))


def _valued(job: Job, outputs: Sequence[Output]) -> _Valued:
    unwanted = ("", *["allocation"] * (not job.settings.outputs.group_by))  # a skipped stage has no name
    ran, inputs = [each for each in outputs if each.run.name not in unwanted], load_inputs(outputs[0].folder)
    batches: dict[str, Batches] = {}
    for file in (file for each in ran if (file := each.folder / BATCHES).exists()):
        batches |= load_record(file, dict[str, Batches])
    keys = tuple(each.key for each in ran[1:])
    figures = Figures.of(run_results(job, ran).xva, batches, inputs.netting_sets, keys)
    return _Valued(figures, inputs, [each.run.name for each in ran[1:] if each.run.state == "computed"])


def _one_sided(previous: Figures, current: Figures) -> Iterator[str]:
    """Yield notices of the kinds of row that only one of the runs reports."""
    old, new = ({(scope, metric) for scope, _, metric in each.rows} for each in (previous, current))
    for which, own, other in (("earlier", old, new), ("later", new, old)):
        metrics = {metric for _, metric in other}
        names = {f"{metric} by {scope}" if metric in metrics else metric for scope, metric in own - other}
        if names:
            yield f"Only the {which} run reports {name_some(sorted(names))}. The other's figure is taken as 0."
