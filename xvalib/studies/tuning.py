"""Path counts for a target error: Algorithm 1 of Abbas-Turki, Crépey and Diallo, "XVA principles, nested Monte Carlo
strategies, and GPU optimizations"."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field

from xvalib.errors import InputError
from xvalib.studies import trials
from xvalib.studies.subject import Subject, inner_key
from xvalib.studies.trials import Z95, Bias, OutOfTime, RunTrial, Trial, forecast_seconds, zero_metric

_MOST_GROWTH = 16  # in one step: a small run says little about the error and the time of a far larger one
_MARGIN = 1.1  # on the count that the error predicts, which would otherwise miss half of the time
_CLOSE = 1.25  # counts within this ratio are not worth a run to tell apart

_log = logging.getLogger(__name__)


@dataclass
class TuningStep:
    purpose: str  # outer, raise, cut or pair
    layer: str  # whose inner count is in question; blank for the outer count
    counts: dict[str, int]
    trial: Trial
    biases: dict[str, Bias] = field(default_factory=dict)  # of the nested layers, as far as they are known
    verdict: str = ""

    def share(self, bias: float) -> float:
        return bias / abs(self.trial.value) if self.trial.value else math.inf

    @property
    def worst_bias(self) -> float:
        """The largest of the layers' biases and of their sum, as a share of the value."""
        values = [bias.value for bias in self.biases.values()]
        return self.share(max(map(abs, [sum(values), *values])))


@dataclass(frozen=True)
class Tuning:
    subject: Subject
    target: float
    steps: tuple[TuningStep, ...]
    best: TuningStep
    stopped: str  # why the search ended early; blank if it did not

    @property
    def unmeasured(self) -> list[str]:
        """The nested layers whose bias the search did not get to."""
        return [layer for layer in self.subject.nested if layer not in self.best.biases]

    @property
    def reached(self) -> bool:
        return max(self.best.trial.relative_error, self.best.worst_bias) <= self.target and not self.unmeasured


class _Stop(Exception):
    """The search cannot go on, for the reason that it holds."""


def tune(
    subject: Subject, target: float, run: RunTrial, seconds_left: Callable[[], float] = lambda: math.inf
) -> Tuning:
    """Search for counts at which the 95 % half-width and the nested bias are each within `target` of the value.

    Raises InputError if the metric is zero, or if the first and smallest run is refused.
    """
    search, stopped = _Search(subject, target, run, seconds_left), ""
    try:
        search.find_outer_count(subject.fewest_outer)
        # More inner paths move the value, and with it the relative error.
        while search.raise_inner_counts() and search.best.trial.relative_error > target:
            search.find_outer_count(search.outer_count_for(search.best))
        search.cut_inner_counts()
    except _Stop as stop:
        stopped = str(stop)
    if not search.best.trial.value:
        raise zero_metric(subject.metric)
    return Tuning(subject, target, tuple(search.steps), search.best, stopped)


class _Search:
    best: TuningStep

    def __init__(self, subject: Subject, target: float, run: RunTrial, seconds_left: Callable[[], float]) -> None:
        self.subject, self.target, self.run, self.seconds_left = subject, target, run, seconds_left
        self.steps: list[TuningStep] = []
        self.least_inner = dict(subject.fewest_inner)

    def find_outer_count(self, count: int) -> None:
        """Bisect between a count that misses the target and one that meets it, guided by the square-root law."""
        misses, meets = self.subject.fewest_outer - 1, math.inf
        while True:
            step = self._try("outer", "", self._balanced(count))
            if step.trial.relative_error <= self.target:
                self.best, meets, step.verdict = step, count, "error inside the target"
            else:
                misses, step.verdict = count, "error outside the target"
                if meets == math.inf and (len(self.steps) == 1 or self._improves(step)):
                    self.best = step
            if not step.trial.value and count > self.subject.fewest_outer:  # the first may only have missed a rare loss
                raise zero_metric(self.subject.metric)
            if meets == math.inf:
                count = self._affordable(step, self.outer_count_for(step))
                continue
            middle = _rounded(math.sqrt(misses * meets)) if step is not self.best else 0
            count = max(self.outer_count_for(self.best), middle)
            if count <= misses or count * _CLOSE > meets:
                return

    def outer_count_for(self, step: TuningStep) -> int:
        growth = min(_MARGIN * (step.trial.relative_error / self.target) ** 2, _MOST_GROWTH)
        return max(_rounded(step.counts[self.subject.outer_key] * growth), self.subject.fewest_outer)

    def raise_inner_counts(self) -> bool:
        """Raise inner counts until the bias is within the target. Return whether any had to be raised."""
        start = self.best
        for layer in self.subject.nested:
            self._measure(start, layer)
        while (step := self.best).worst_bias > self.target:
            layer = max(step.biases, key=lambda each: abs(step.biases[each].value))
            growth = min(max(_MARGIN * step.worst_bias / self.target, 2), 4)
            self.least_inner[layer] = _rounded(growth * step.counts[inner_key(layer)])
            self.best = self._with_inner("raise", layer, self.least_inner[layer])
            self._measure(self.best, layer)
            self.best.verdict = f"bias {'inside' if self.best.worst_bias <= self.target else 'outside'} the target"
        return self.best is not start

    def cut_inner_counts(self) -> None:
        # The halves understate a bias that falls more slowly than one over the count, so check the value itself too.
        unbiased = self.best.trial.value - sum(bias.value for bias in self.best.biases.values())
        for layer in self.subject.nested:
            fewest = self.least_inner[layer]
            while (count := self.best.counts[inner_key(layer)]) > fewest:
                step = self._with_inner("cut", layer, max(count // 2, fewest))
                if step.trial.relative_error > self.target:
                    step.verdict = "undone: error outside the target"
                    break
                bias = self._measure(step, layer)
                doubts = abs(bias.value) + Z95 * (bias.std_error or 0.0), abs(step.trial.value - unbiased)
                if max(step.worst_bias, step.share(max(doubts))) > self.target:
                    step.verdict = "undone: bias may be outside the target"
                    break
                self.best, step.verdict = step, "bias inside the target"

    def _improves(self, step: TuningStep) -> bool:
        """Return whether a run that misses beats the best. The larger does, whatever their noisy errors say."""
        return step.counts[self.subject.outer_key] >= self.best.counts[self.subject.outer_key]

    def _balanced(self, count: int) -> dict[str, int]:
        root = math.ceil(math.sqrt(count) / 2) * 2  # even, for its halves
        inner = {
            inner_key(layer): max(root, self.least_inner[layer], self._inner_foreseen(layer, count))
            for layer in self.subject.nested
        }
        return self.subject.outer_counts(count) | inner

    def _inner_foreseen(self, layer: str, count: int) -> int:
        """Return the inner count that a bias beyond doubt calls for, so that no large run must find it again."""
        if not self.steps or (bias := (known := self.best).biases.get(layer)) is None or bias.std_error is None:
            return 0
        # A budget may stop the search short of the target, and the bias need not be far below the error then.
        error = known.trial.relative_error * math.sqrt(known.counts[self.subject.outer_key] / count)
        excess = known.share(abs(bias.value) - Z95 * bias.std_error) / max(error, self.target)
        return _rounded(_MARGIN * excess * known.counts[inner_key(layer)]) if excess > 0 else 0

    def _affordable(self, last: TuningStep, wanted: int) -> int:
        """Return `wanted`, or else the largest outer count that has time to finish."""
        count = wanted
        while forecast_seconds(last.trial, last.counts, self._balanced(count)) > self.seconds_left() / _CLOSE:
            count = int(count / _CLOSE)
            if count < _CLOSE * last.counts[self.subject.outer_key]:
                return wanted  # for `_try` to refuse, unless it is only the safety margin that it lacks
        return count

    def _with_inner(self, purpose: str, layer: str, count: int) -> TuningStep:
        step = self._try(purpose, layer, self.best.counts | {inner_key(layer): count})
        # The other layers' paired runs are not repeated: their counts have not changed.
        step.biases = {other: bias for other, bias in self.best.biases.items() if other != layer} | step.biases
        return step

    def _measure(self, step: TuningStep, layer: str) -> Bias:
        if layer not in step.biases:
            counts = {key: int(count) for key, count in trials.halved(step.counts, step.trial, layer).items()}
            half = self._try("pair", layer, counts)
            half.verdict = f"gives the bias of run {self.steps.index(step) + 1}"
            step.biases[layer] = trials.paired_bias(step.trial, half.trial)
        return step.biases[layer]

    def _try(self, purpose: str, layer: str, counts: dict[str, int]) -> TuningStep:
        if self.steps:
            left, needed = self.seconds_left(), forecast_seconds(self.best.trial, self.best.counts, counts)
            if left <= 0:
                raise _Stop("the time budget ran out")
            if needed > left:
                budget = f"the time budget has {left:,.1f} s left"
                raise _Stop(f"the next run would take about {needed:,.1f} s, and {budget}")
        try:
            trial = self.run(counts)
        except OutOfTime:
            raise _Stop("the time budget ran out") from None
        except InputError as refusal:
            if not self.steps:
                raise
            raise _Stop(f"the next run was refused ({trials.reason_of(refusal)})") from None
        stated = {each: bias for each in self.subject.nested if (bias := trial.nested_bias(each))}
        self.steps.append(TuningStep(purpose, layer, counts, trial, stated))
        sizes = " x ".join(f"{counts[key]:,}" for key in (self.subject.outer_key, *map(inner_key, self.subject.nested)))
        error = f" +/- {100 * trial.relative_error:.2f} %" if trial.value else ""
        _log.info("Run %d, %s paths: %.6g%s", len(self.steps), sizes, trial.value, error)
        return self.steps[-1]


def _rounded(count: float) -> int:
    """Return the count rounded up to an even number of two significant digits."""
    unit = max(10 ** (math.floor(math.log10(max(count, 1))) - 1), 2)
    return math.ceil(count / unit) * unit
