"""One run of the main job as a study sees it: its estimate, biases and time; and a forecast of the next one's time.

The store keeps the time that each artifact took, so that a study never mistakes reuse for speed.
"""

import json
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

from xvalib.errors import InputError, Problem
from xvalib.results import Results
from xvalib.store.artifacts import Artifact, Store
from xvalib.store.keys import fingerprint
from xvalib.studies.subject import LAYER_STAGES, NODES, PATHS, inner_key

Z95 = 1.959963984540054
_LAYERS = {stage: layer for layer, stage in LAYER_STAGES.items()}

RunOverrides = Mapping[str, int | float | str]  # keys of the run file
_TIMING, _FILE = "timing", "seconds.json"


class OutOfTime(Exception):
    """The study's time budget ran out during a run."""


class Bias(NamedTuple):
    """An estimate of a figure less its true value."""

    value: float
    std_error: float | None  # None: not known
    source: str  # as in the errors table, or "paired runs"


@dataclass(frozen=True)
class Trial:
    value: float
    std_error: float
    biases: dict[str, tuple[Bias, ...]] = field(default_factory=dict)  # by layer, as the run states them
    costs: dict[str, float] = field(default_factory=dict)  # by stage: seconds when it was computed, whenever that was
    reused: tuple[str, ...] = ()  # the stages that this run found in the store
    branching: dict[str, int] = field(default_factory=dict)  # by nested layer: how many outer paths branched
    notices: tuple[str, ...] = ()

    @property
    def relative_error(self) -> float:
        """The half-width of the 95 % interval, over the value."""
        return Z95 * self.std_error / abs(self.value) if self.value else math.inf

    @property
    def seconds(self) -> float:
        """The run's time from a store that holds only the inputs."""
        return sum(self.costs.values())

    def nested_bias(self, layer: str) -> Bias | None:
        return next((bias for bias in self.biases.get(layer, ()) if bias.source == "nested"), None)


RunTrial = Callable[[RunOverrides], Trial]  # raises InputError if the run is refused, and OutOfTime


def trial_of(results: Results, metric: str, costs: dict[str, float]) -> Trial:
    """Return the bank's figure of a metric as a trial. Raises InputError if it has no standard error."""
    row = next(row for row in results.xva.to_pylist() if (row["scope"], row["metric"]) == ("bank", metric))
    if not _is_finite(row["std_error"]):
        raise InputError([Problem("--metric", cause=f"with these settings {metric} has no standard error to study")])
    biases: dict[str, tuple[Bias, ...]] = {}
    for error in results.errors.to_pylist():
        # No choice of method or count changes the grid's error.
        if error["metric"] == metric and error["source"] != "grid" and _is_finite(error["effect"]):
            std_error = error["std_error"] if _is_finite(error["std_error"]) else None
            bias = Bias(error["effect"], std_error, error["source"])
            biases[error["layer"]] = (*biases.get(error["layer"], ()), bias)
    paths = {stage.name: stage.paths for stage in results.stages if stage.inner_paths}
    branching = {layer: paths[stage] for layer, stage in LAYER_STAGES.items() if stage in paths}
    reused = tuple(stage.name for stage in results.stages if stage.state == "cached")
    return Trial(row["value"], row["std_error"], biases, costs, reused, branching, results.notices)


def halved(changes: RunOverrides, trial: Trial, layer: str) -> RunOverrides:
    """Return the keys of a paired run: half of a layer's inner paths, branching on the same outer paths.

    Left to itself, the cheaper run might branch on more of them.
    """
    same_nodes = {f"layers.{layer}.outer_paths": trial.branching[layer]} if layer in trial.branching else {}
    return {**same_nodes, **changes, inner_key(layer): int(changes[inner_key(layer)]) // 2}


def paired_bias(whole: Trial, half: Trial) -> Bias:
    """Return the bias of `whole`. One that goes as one over the inner count is what halving that count adds."""
    return Bias(half.value - whole.value, None, "paired runs")


def forecast_seconds(timed: Trial, counts: Mapping[str, int], wanted: Mapping[str, int]) -> float:
    """Return the seconds of a run with the `wanted` counts, after `timed` has stored the artifacts of `counts`.

    It leaves out that a layer may also branch on the inner paths of those above, so it errs on the short side.
    """

    def growth(key: str) -> float:
        return wanted[key] / counts[key] if key in counts else 1.0

    total, stale = 0.0, False
    for stage, seconds in timed.costs.items():
        outer = growth(NODES if stage == "capital" and NODES in counts else PATHS)
        inner = growth(inner_key(_LAYERS[stage])) if stage in _LAYERS else 1.0
        stale = stale or outer != 1 or inner != 1
        total += seconds * outer * inner if stale else 0.0
    return total


def zero_metric(metric: str) -> InputError:
    cause = f"{metric} is zero on every path of this book, so it has no relative error. Choose another metric"
    return InputError([Problem("--metric", cause=cause)])


def reason_of(refusal: InputError) -> str:
    return "; ".join(f"{each.column}: {each.cause}" if each.column else each.cause for each in refusal.problems)


def _is_finite(number: float | None) -> bool:
    return number is not None and math.isfinite(number)


class TimedStore(Store):
    """A store that keeps each artifact's computing time as a small artifact, which pruning removes like any other.

    An artifact that no study has timed is computed again. A forced one is computed once, not in every run.
    """

    def __init__(self, root: str | os.PathLike[str], resources: object, clock: Callable[[], float] = perf_counter):
        super().__init__(root)
        self.obtained: dict[Artifact, float] = {}  # with their seconds, until the caller clears it
        self.before_computing: Callable[[], None] = lambda: None  # not timed
        self._resources, self._clock = resources, clock
        self._computed: set[Artifact] = set()

    def obtain(self, stage: str, key: str, build: Callable[[Path], None], force: bool = False) -> tuple[Artifact, bool]:
        timing_key = fingerprint(stage, key, self._resources)
        seconds: list[float] = []

        def timed_build(folder: Path) -> None:
            self.before_computing()
            started = self._clock()
            build(folder)
            seconds.append(self._clock() - started)

        def record(folder: Path) -> None:
            if not seconds:
                Store.obtain(self, stage, key, timed_build, force=True)
            (folder / _FILE).write_text(json.dumps(seconds[0]), encoding="utf-8")

        fresh = any((each.stage, each.key) == (stage, key) for each in self._computed)
        artifact, _ = super().obtain(stage, key, timed_build, force and not fresh)
        timing, _ = super().obtain(_TIMING, timing_key, record, force=bool(seconds))
        self.obtained[artifact] = json.loads((timing.path / _FILE).read_bytes())
        if seconds:
            self._computed.add(artifact)
        return artifact, not seconds
