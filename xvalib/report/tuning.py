"""The trace of a tuning search, as a table and in words."""

import math
from collections.abc import Mapping, Sequence

import pyarrow as pa

from xvalib.report import labels
from xvalib.report.headline import amount_card, notices
from xvalib.report.kit.charts import (
    BLUE,
    ORANGE,
    Axis,
    Line,
    Lines,
)
from xvalib.report.kit.parts import (
    Alert,
    Bullets,
    Card,
    Cards,
    Page,
    Text,
    charts,
    present,
)
from xvalib.report.kit.render import render
from xvalib.report.selection import Listing
from xvalib.report.terminal import bullet_lines, joined_blocks, listing_lines, prose_lines
from xvalib.settings import METHODS
from xvalib.studies.subject import NODES, PATHS, TODAY_PATHS, inner_key
from xvalib.studies.trials import Z95
from xvalib.studies.tuning import Tuning, TuningStep

_TEXT, _NUMBER, _COUNT = pa.string(), pa.float64(), pa.int64()
_COUNT_COLUMNS = {"paths": PATHS, "ec_outer_paths": NODES, "ec_today_paths": TODAY_PATHS} | {
    f"{layer}_inner_paths": inner_key(layer) for layer in METHODS
}
TRACE_SCHEMA = pa.schema(
    [
        ("run", _COUNT),
        *((name, _TEXT) for name in ("metric", "purpose", "layer")),
        *((name, _COUNT) for name in _COUNT_COLUMNS),
        *((name, _NUMBER) for name in ("value", "std_error", "relative_error")),
        *((f"{layer}_bias", _NUMBER) for layer in METHODS),
        ("seconds", _NUMBER),
        ("verdict", _TEXT),
        ("chosen", pa.bool_()),
    ]
)


def trace_table(tuning: Tuning) -> pa.Table:
    rows = [
        {"run": number, "metric": tuning.subject.metric, "purpose": step.purpose, "layer": step.layer or None}
        | {column: step.counts.get(key) for column, key in _COUNT_COLUMNS.items()}
        | {"value": step.trial.value, "std_error": step.trial.std_error, "seconds": step.trial.seconds}
        | {"relative_error": step.trial.relative_error if step.trial.value else None}
        | {f"{layer}_bias": bias.value for layer, bias in step.biases.items()}
        | {"verdict": step.verdict or None, "chosen": step is tuning.best}
        for number, step in enumerate(tuning.steps, 1)
    ]
    return pa.Table.from_pylist(rows, TRACE_SCHEMA)


def conclusion(tuning: Tuning) -> list[str]:
    """Return what the search reached, a sentence a line."""
    best, subject = tuning.best, tuning.subject
    figure = f"{labels.amount(best.trial.value)} +/- {labels.amount(Z95 * best.trial.std_error, best.trial.value)}"
    lines = [
        f"The target of {100 * tuning.target:g} % was {'reached' if tuning.reached else 'NOT reached'}. "
        "It covers sampling and nesting only, not the time grid, regressions or formulas.",
        f"{subject.metric.upper()} is {figure}: an error of {_percent(best.trial.relative_error)} at 95 % confidence.",
    ]
    if best.biases:
        biases = (f"{layer} {_percent(best.share(bias.value), '+')}" for layer, bias in best.biases.items())
        lines.append(f"The bias of nesting: {', '.join(biases)}.")
    if tuning.unmeasured:
        lines.append(f"The bias of nesting was not measured for {', '.join(tuning.unmeasured)}.")
    if not subject.nested:
        lines.append("No layer under this metric is nested, so there is no inner count to tune.")
    if tuning.stopped:
        lines.append(f"The search stopped early: {tuning.stopped}.")
    elif best.counts[subject.outer_key] == subject.fewest_outer:
        lines.append("A smaller outer count is not tried, as its standard error could not be trusted.")
    return lines + [
        f"The target does not cover the {bias.source} error of {layer}, about {_percent(best.share(bias.value), '+')}."
        for layer, stated in best.trial.biases.items()
        for bias in stated
        if bias.source != "nested" and abs(best.share(bias.value)) > tuning.target
    ]


def override_notices(tuning: Tuning, given: Mapping[str, object]) -> list[str]:
    """Return a notice for each count from --set, among `given`, that the search replaced."""
    return [
        f"--set {key}={given[key]} is overridden: tune searches that count, and chose {count}."
        for key, count in tuning.best.counts.items()
        if given.get(key, count) != count
    ]


def _trace(tuning: Tuning) -> Listing:
    subject = tuning.subject
    keys = [*subject.outer_counts(1), *map(inner_key, subject.nested)]
    counts = [key.removeprefix("simulation.").removeprefix("layers.").removesuffix("_paths") for key in keys]
    heading = ["Run", "Purpose", *counts, "Value", "Error", *(f"{layer} bias" for layer in subject.nested)]

    def row(number: int, step: TuningStep) -> list[str]:
        biases = (step.share(step.biases[each].value) if each in step.biases else math.nan for each in subject.nested)
        return [
            f"{'* ' * (step is tuning.best)}{number}",
            f"{step.purpose} {step.layer}".strip(),
            *(f"{step.counts[key]:,}" for key in keys),
            labels.amount(step.trial.value),
            _percent(step.trial.relative_error),
            *(_percent(bias, "+") for bias in biases),
            labels.duration(step.trial.seconds),
            step.verdict,
        ]

    columns = dict.fromkeys((*heading, "Time"), "number") | {"Purpose": "text", "Verdict": "name"}
    title = f"The search for {subject.metric.upper()} (* chosen; errors are 95 % half-widths; times are from scratch)"
    return Listing(title, columns, [row(*each) for each in enumerate(tuning.steps, 1)])


def trace_text(tuning: Tuning, overridden: Sequence[str] = ()) -> str:
    blocks = [
        listing_lines(_trace(tuning)),
        [line for sentence in conclusion(tuning) for line in prose_lines(sentence)],
        ["Counts", *(f"  {key} = {count}" for key, count in tuning.best.counts.items())],
        bullet_lines("Notices", overridden),
        bullet_lines("Notices of the chosen run", tuning.best.trial.notices),
    ]
    return joined_blocks(blocks)


def render_tuning(tuning: Tuning, overridden: Sequence[str], as_of: str, base_currency: str) -> str:
    """Return the text of `tune.html`."""
    best, metric, (verdict, *remarks) = tuning.best, tuning.subject.metric.upper(), conclusion(tuning)
    cards = [
        Card("Error at 95 %", _percent(best.trial.relative_error), lines=[f"The target is {100 * tuning.target:g} %"]),
        *(Card(key, f"{count:,}", lines=["In run.toml"]) for key, count in best.counts.items()),
        amount_card(metric, base_currency, best.trial.value, Z95 * best.trial.std_error),
        Card("Time", labels.duration(best.trial.seconds), lines=["From scratch"]),
    ]
    opening = present(
        Text(verdict) if tuning.reached else Alert(verdict), Cards(cards), Bullets(remarks[1:]), charts(_errors(tuning))
    )
    sections = {
        "Summary": [*opening, *notices([*overridden, *best.trial.notices])],
        "The search": present(_trace(tuning)),
    }
    facts = [f"As of {as_of}", f"amounts in {base_currency}", labels.counted(len(tuning.steps), "run")]
    footer = "run.toml, beside this file, has the chosen counts, and tune.csv every run."
    return render(Page(f"Paths for {metric}", facts, base_currency, sections, footer=footer))


def _errors(tuning: Tuning) -> Lines:
    """Return the error of each run against its outer count, and the target."""
    key = tuning.subject.outer_key
    runs = [(step.counts[key], 100 * step.trial.relative_error, f"Run {n}") for n, step in enumerate(tuning.steps, 1)]
    runs = sorted(run for run in runs if 0 < run[1] < math.inf)
    counts = [run[0] for run in runs]
    ends = [counts[0] / 1.5, counts[-1] * 1.5] if runs else []
    lines = [
        Line("Runs", BLUE, counts, [run[1] for run in runs], names=[run[2] for run in runs]),
        Line("Target", ORANGE, ends, [100 * tuning.target] * len(ends)),
    ]
    return Lines("Error against paths", lines, (), Axis("number", key, log=True), Axis("percent", "Error at 95 %"))


def _percent(share: float, sign: str = "") -> str:
    return f"{100 * share:{sign}.2f} %" if math.isfinite(share) else labels.MISSING
