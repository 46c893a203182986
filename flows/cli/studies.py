"""The studies of accuracy: `xva tune`, `compare` and `samplers`."""

import shlex
import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from flows.cli.options import Commands, add_json, add_run_options, command, counts, request_fields, words
from flows.cli.output import print_json, terminal_progress
from flows.units import parse_age
from xvalib.metrics import METRICS, PAIRED

if TYPE_CHECKING:
    from flows.study import StudyResults


def add_tune_and_compare(commands: Commands) -> None:
    tuner = command(commands, "tune", tune, "find the path counts that reach a target error")
    comparer = command(commands, "compare", compare, "compare the layers' methods by error and time")
    metrics = ", ".join(name for name in PAIRED if not METRICS[name].variant_of)
    for study, budget in ((tuner, "10min"), (comparer, None)):
        study.add_argument("run_file", metavar="RUN.toml", help="the run file")
        study.add_argument("--metric", metavar="M", type=str.lower, required=True, help=f"one of {metrics}")
        study.add_argument("--out", metavar="DIR", required=True, help="the output folder")
        study.add_argument(
            "--time-budget",
            metavar="TIME",
            type=parse_age,
            default=budget,
            help=f"stop after, say, 90s or 2h, and write what was found (default: {budget or 'no limit'})",
        )
    tuner.add_argument(
        "--target-error", metavar="X", required=True, help="the 95%% half-width over the value, as in 0.05 or 5%%"
    )
    for option, item, parse, text in (
        ("--layers", "LAYER", words, "the layers to sweep (default: all that the metric depends on)"),
        ("--methods", "METHOD", words, "the methods to try (default: all of each layer)"),
        ("--outer-paths", "N", counts, "the outer counts (default: three, up to 4096, or to 128 nodes for kva)"),
        ("--inner-paths", "N", counts, "the inner counts (default: three for each layer)"),
    ):
        comparer.add_argument(option, metavar=f"{item},...", type=parse, action="extend", default=[], help=text)
    add_run_options(tuner)
    add_run_options(comparer)


def tune(options: Namespace) -> None:
    from flows.tuning import RUN_FILE, TuningRequest
    from xvalib.inputs.text.cells import has_unit, parse_number

    text = options.target_error.strip()
    try:
        target = parse_number(text)
    except ValueError as error:
        options.usage_error(f"argument --target-error: {error}")
    if target >= 1 and not has_unit(text):
        options.usage_error(f"argument --target-error: it is relative, so write {text}% or {target / 100:g}")
    asked = {"metric": options.metric, "time_budget": options.time_budget, "target": target}
    with terminal_progress() as progress:
        results = TuningRequest(**request_fields(options), **asked).prepare(progress)()
    line = shlex.join(["xva", "run", str(Path(options.out) / RUN_FILE), "--out", str(Path(options.out) / "out")])
    _print(options, results, f"To run with these counts: {line}")


def compare(options: Namespace) -> None:
    from flows.api import launch
    from flows.comparison import PAGE, ComparisonRequest
    from xvalib.studies.sweep import SweepChoices

    choices = SweepChoices(*map(tuple, (options.layers, options.methods, options.outer_paths, options.inner_paths)))
    asked = {"metric": options.metric, "time_budget": options.time_budget, "choices": choices}
    with terminal_progress() as progress:
        results = launch(ComparisonRequest(**request_fields(options), **asked), progress)
    _print(options, results, f"Charts and tables: {Path(options.out) / PAGE}")


def _print(options: Namespace, results: "StudyResults", closing: str) -> None:
    if options.json:
        stages = ({"name": stage.name, "state": stage.state, "seconds": stage.seconds} for stage in results.stages)
        out = results.out and str(results.out)
        print_json(results=results.table.to_pylist(), stages=stages, **results.summary, out=out)
    else:
        # A name that the terminal's encoding lacks must not end a finished study with an error.
        encoding = sys.stdout.encoding or "utf-8"
        print(results.text.encode(encoding, "backslashreplace").decode(encoding))
    if results.out is None:
        closing = f"Stopped after {results.stages[-1].name}; no output folder was written."
    print(closing, file=sys.stderr if options.json else sys.stdout)


def add_samplers(commands: Commands) -> None:
    study = command(commands, "samplers", samplers, "measure the paths that each sampler needs")
    study.add_argument("--out", metavar="DIR", required=True, help="the folder for the table and the charts")
    study.add_argument("--trials", metavar="N", type=int, default=32, help="behind each error (default: 32)")
    study.add_argument("--seed", metavar="N", type=int, default=1, help="of the random numbers (default: 1)")
    add_json(study)


def samplers(options: Namespace) -> None:
    from flows.api import launch
    from flows.samplers import PAGE, SamplersRequest

    with terminal_progress() as progress:
        found = launch(request := SamplersRequest(options.out, options.trials, options.seed), progress)
    if options.json:
        print_json(results=found.table.to_pylist(), stages=[], out=str(request.output_folder))
        return
    from xvalib.report.samplers import HEADINGS, NOTE, TITLE, averages

    lines = (f"{label:24}" + "".join(f"{cell:>17}" for cell in cells) for label, *cells in (HEADINGS, *averages(found)))
    print(TITLE, *lines, NOTE, f"Charts and tables: {Path(options.out) / PAGE}", sep="\n")
