"""`xva samplers`: the paths that each sampler needs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from flows.request import output_problems
from tasks.runtime.job import Runner, RunProgress, in_process, no_progress
from xvalib.errors import InputError, Problem
from xvalib.report.folder import study_record, write_study
from xvalib.report.ownership import obstacles
from xvalib.simulation.threads import one_blas_thread

if TYPE_CHECKING:
    from xvalib.studies.convergence import Convergence

PAGE = "samplers.html"
_FILES = ("samplers.csv", "samplers.parquet", PAGE)
_TRIALS = range(4, 1025)


@dataclass(frozen=True)
class SamplersRequest:
    FORM: ClassVar[str] = "samplers"

    out: str
    trials: int
    seed: int

    @property
    def output_folder(self) -> Path:
        return Path(self.out).expanduser().absolute()

    def parameters(self) -> dict[str, object]:
        return vars(self) | {"out": str(self.output_folder)}

    def prepare(self, progress: RunProgress = no_progress, runner: Runner = in_process) -> Callable[[], "Convergence"]:
        problems = output_problems(self.out) or [
            *obstacles(self.output_folder, study_record("samplers", _FILES), _FILES).values()
        ]
        if self.trials not in _TRIALS:
            problems.append(Problem("--trials", cause=f"must be from {_TRIALS[0]} to {_TRIALS[-1]}"))
        if not 0 <= self.seed < 2**64:
            problems.append(Problem("--seed", cause=f"must be from 0 to {2**64 - 1}"))
        if problems:
            raise InputError(problems)
        return partial(self._run, progress)

    def _run(self, progress: RunProgress) -> "Convergence":
        from xvalib.report.samplers import render
        from xvalib.studies.convergence import measure

        with one_blas_thread():
            found = measure(self.trials, self.seed, partial(progress, "samplers"))
        stamp = {"trials": str(self.trials), "seed": str(self.seed)}
        write_study(self.output_folder, "samplers", found.table, stamp, {PAGE: render(found)})
        return found
