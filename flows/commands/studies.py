"""`xva tune` and `xva compare`."""

import shlex
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from pathlib import Path

from flows.api import launch_comparison
from flows.commands.output import print_json
from flows.comparison import PAGE
from flows.progress import messages_shown, progress_bars
from flows.request import Request
from flows.study import StudyResults
from flows.study_request import StudyRequest
from flows.tuning import RUN_FILE, run_tuning
from xvalib.inputs.text.cells import has_unit, parse_number
from xvalib.studies.sweep import Choices


def tune(options: Namespace) -> None:
    text = options.target_error.strip()
    try:
        target = parse_number(text)
    except ValueError as error:
        options.usage_error(f"argument --target-error: {error}")
    if target >= 1 and not has_unit(text):
        options.usage_error(f"argument --target-error: it is relative, so write {text}% or {target / 100:g}")
    with redirect_stdout(sys.stderr), messages_shown(), progress_bars() as progress:
        results = run_tuning(_request(options), target, progress)
    command = shlex.join(["xva", "run", str(Path(options.out) / RUN_FILE), "--out", str(Path(options.out) / "out")])
    _print(options, results, f"To run with these counts: {command}")


def compare(options: Namespace) -> None:
    lists = options.layers, options.methods, options.outer_paths, options.inner_paths
    with redirect_stdout(sys.stderr), messages_shown(), progress_bars() as progress:
        results = launch_comparison(_request(options), Choices(*map(tuple, lists)), progress)
    _print(options, results, f"Charts and tables: {Path(options.out) / PAGE}")


def _request(options: Namespace) -> StudyRequest:
    run = Request(options.run_file, options.out, tuple(options.overrides), options.rerun, options.until)
    return StudyRequest(run, options.metric, options.time_budget)


def _print(options: Namespace, results: StudyResults, closing: str) -> None:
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
