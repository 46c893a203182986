"""The runs of a selftest, and what they showed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import NamedTuple

from flows.selftest.figures import Figure, Key, figures_of, not_finite, off_cpu, off_references
from flows.xva import xva
from tasks.runtime.job import Job, RunProgress, no_progress
from xvalib.errors import InputError, Problem
from xvalib.examples.cases import CASES, Case
from xvalib.inputs.run_file.reader import read_settings
from xvalib.kernels import choice
from xvalib.results import Results
from xvalib.store.artifacts import Store
from xvalib.studies.risk.choices import RiskChoices

WARM_UP = "warm-up"
_TINY = "simulation.paths=256", "layers.ec.outer_paths=16", "layers.ec.inner_paths=256", "layers.ec.today_paths=256"
_LONGEST_ERROR = 600  # characters


class Failure(NamedTuple):
    case: str  # blank if no case could run
    backend: str
    text: str


class Outcome(NamedTuple):
    """One case on one back end."""

    case: str
    backend: str
    references: int  # values that it was held to
    compared: int  # figures that it was held to the CPU's on
    seconds: float
    passed: bool


@dataclass
class Selftest:
    backends: tuple[str, ...]  # that were run, the CPU first
    why_not_cuda: str | None = None  # if `auto` took the CPU
    outcomes: list[Outcome] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    seconds: dict[str, dict[str, float]] = field(default_factory=dict)  # by stage and back end, over all cases

    def add_time(self, stage: str, backend: str, seconds: float) -> None:
        times = self.seconds.setdefault(stage, dict.fromkeys(self.backends, 0.0))
        times[backend] += seconds


def selftest(setting: str = "auto", cases: Sequence[Case] = CASES, progress: RunProgress = no_progress) -> Selftest:
    """Return what the cases showed. Raises InputError if the back end that `setting` insists on cannot run."""
    test = _begin(setting)
    for done, case in enumerate(cases):
        progress("selftest", done, len(cases))
        cpu = _try(test, case, "cpu", None)
        for backend in test.backends[1:]:
            _try(test, case, backend, cpu)
    return test


def _begin(setting: str) -> Selftest:
    if setting == "cpu":
        return Selftest(("cpu",))
    try:
        if choice.choose("cuda") == "cuda":
            return Selftest(("cpu", "cuda"))
        obstacle = refusal = "NUMBA_ENABLE_CUDASIM is set, and the simulator is too slow for these cases"
    except choice.BackendUnavailable as error:
        obstacle, refusal = choice.why_not_cuda() or "", str(error)
    if setting == "cuda":
        raise InputError([Problem("--backend", cause=refusal)])
    failures = [Failure("", "cuda", obstacle)] * choice.has_device()  # its owner must not read "passed"
    return Selftest(("cpu",), obstacle, failures=failures)


def _try(test: Selftest, case: Case, backend: str, cpu: dict[Key, Figure] | None) -> dict[Key, Figure] | None:
    """Run a case and record how it went. Return its figures, or None if it ended in an error."""
    references, started = case.references(), perf_counter()
    try:
        _run(case, backend, _TINY)  # so that the stages' times leave out compilation
        test.add_time(WARM_UP, backend, perf_counter() - started)
        started = perf_counter()
        results = _run(case, backend)
    except Exception as error:  # of any library; the other cases may still tell where the fault lies
        found, faults = None, [f"{type(error).__name__}: {' '.join(str(error).split())[:_LONGEST_ERROR]}"]
    else:
        found = figures_of(results)
        faults = [*not_finite(found), *off_references(found, references), *(off_cpu(found, cpu) if cpu else ())]
        if references and results.martingale and not results.martingale.passed:
            faults.append("the trading loss failed its martingale test")
        for stage in results.stages:
            test.add_time(stage.name, backend, stage.seconds)
    test.failures += (Failure(case.name, backend, text) for text in dict.fromkeys(faults))
    counts = (len(references), len(cpu or ())) if found else (0, 0)
    test.outcomes.append(Outcome(case.name, backend, *counts, perf_counter() - started, not faults))
    return found


def _run(case: Case, backend: str, overrides: tuple[str, ...] = ()) -> Results:
    settings = read_settings(case.folder / "run.toml", (*case.overrides, *overrides, f"simulation.backend={backend}"))
    with TemporaryDirectory(prefix="xva-selftest-", ignore_cleanup_errors=True) as root:
        return xva(Job(settings, Store(root), risk=RiskChoices(("cva",)) if case.risk else None))
