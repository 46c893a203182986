"""Run the variants of a sweep, and hold each one's error against its time."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

import pyarrow as pa

from xvalib.errors import InputError
from xvalib.studies.sweep import Sweep, Variant
from xvalib.studies.trials import (
    Bias,
    OutOfTime,
    RunOverrides,
    RunTrial,
    Trial,
    halved,
    paired_bias,
    reason_of,
    zero_metric,
)

_PROXIES = ("symmetric", "unconditional")  # they estimate something else, which no error of their own can show

_TEXT, _NUMBER, _COUNT = pa.string(), pa.float64(), pa.int64()
COMPARISON_SCHEMA = pa.schema(
    [
        *((name, _TEXT) for name in ("variant", "metric", "layer", "method")),
        *((name, _COUNT) for name in ("outer_paths", "inner_paths", "branching_paths")),
        *((name, _NUMBER) for name in ("spectrum", "value", "std_error", "bias", "bias_std_error")),
        ("bias_source", _TEXT),
        *((name, _NUMBER) for name in ("gap", "error", "seconds")),
        *((name, _TEXT) for name in ("reused", "status", "reason")),
    ]
)

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ComparisonEntry:
    variant: Variant
    trial: Trial | None
    status: str = "done"  # or refused, or out of time
    reason: str = ""
    bias: Bias | None = None  # of the layer that the variant changes
    gap: float | None = None  # its value less the reference's
    error: float | None = None  # root mean square: the standard error and the systematic one


@dataclass(frozen=True)
class Comparison:
    sweep: Sweep
    reference: Trial
    entries: tuple[ComparisonEntry, ...]

    def table(self) -> pa.Table:
        reference = ComparisonEntry(self.sweep.reference, self.reference, gap=0.0, error=self.reference.std_error)
        return pa.Table.from_pylist([self._row(entry) for entry in (reference, *self.entries)], COMPARISON_SCHEMA)

    def _row(self, entry: ComparisonEntry) -> dict[str, object]:
        variant, trial = entry.variant, entry.trial
        row: dict[str, object] = {
            "variant": variant.name,
            "metric": self.sweep.subject.metric,
            "layer": variant.layer or None,
            "method": variant.method or None,
            "outer_paths": variant.outer,
            "inner_paths": variant.inner,
            "spectrum": variant.spectrum,
            "gap": entry.gap,
            "error": entry.error,
            "status": entry.status,
            "reason": entry.reason or None,
        }
        if trial:
            row |= {"value": trial.value, "std_error": trial.std_error, "seconds": trial.seconds}
            row |= {"branching_paths": trial.branching.get(variant.layer), "reused": "|".join(trial.reused) or None}
        if entry.bias:
            row |= dict(zip(("bias", "bias_std_error", "bias_source"), entry.bias, strict=True))
        return row


def compare(sweep: Sweep, run: RunTrial, seconds_left: Callable[[], float] = lambda: math.inf) -> Comparison:
    """Run the sweep, and return each variant's error and time, or why it could not run.

    Raises InputError if the reference is refused or zero.
    """
    reference = run(sweep.changes(sweep.reference))
    if not reference.value:
        raise zero_metric(sweep.subject.metric)
    outcomes = {}
    order = sweep.each_method_first() if math.isfinite(seconds_left()) else sweep.variants
    for number, variant in enumerate(order, 1):
        outcomes[variant] = outcome = _attempt(run, variant, sweep.changes(variant))
        said = f"{outcome.trial.value:.6g}" if outcome.trial else outcome.status
        _log.info("Variant %d of %d, %s: %s", number, len(sweep.variants), variant.name, said)

    paired = {}
    for variant, outcome in outcomes.items():
        if seconds_left() <= 0:
            break
        if outcome.trial and variant.inner and variant == sweep.at_full_size(variant):
            if outcome.trial.nested_bias(variant.layer):
                continue
            _log.info("Halving the inner paths of %s, for its bias", variant.name)
            if half := _attempt(run, variant, halved(sweep.changes(variant), outcome.trial, variant.layer)).trial:
                paired[variant] = paired_bias(outcome.trial, half)

    entries = []
    for variant in sweep.variants:
        full = sweep.at_full_size(variant)
        entries.append(_assessed(outcomes[variant], reference, paired.get(full), outcomes[full].trial))
    return Comparison(sweep, reference, tuple(entries))


def _attempt(run: RunTrial, variant: Variant, changes: RunOverrides) -> ComparisonEntry:
    try:
        return ComparisonEntry(variant, run(changes))
    except InputError as refusal:
        return ComparisonEntry(variant, None, "refused", reason_of(refusal))
    except OutOfTime:
        return ComparisonEntry(variant, None, "out of time", "the time budget ran out")


def _assessed(
    outcome: ComparisonEntry, reference: Trial, paired: Bias | None, at_full_size: Trial | None
) -> ComparisonEntry:
    variant, trial = outcome.variant, outcome.trial
    if trial is None:
        return outcome
    parts = list(trial.biases.get(variant.layer, ()))
    parts += [paired] if paired and not trial.nested_bias(variant.layer) else []
    bias = _sum(parts) if parts else None
    systematic = abs(bias.value) if bias else 0.0
    if at_full_size and (bias is None or variant.method in _PROXIES):
        systematic = max(systematic, abs(at_full_size.value - reference.value))
    error = math.hypot(trial.std_error, systematic)
    return ComparisonEntry(variant, trial, bias=bias, gap=trial.value - reference.value, error=error)


def _sum(parts: list[Bias]) -> Bias:
    errors = [part.std_error for part in parts if part.std_error is not None]
    std_error = math.hypot(*errors) if len(errors) == len(parts) else None
    return Bias(sum(part.value for part in parts), std_error, "|".join(part.source for part in parts))
