"""`xva run`, `xva demo` and `xva risk`."""

import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path

from flows.api import launch
from flows.commands.output import print_json
from flows.progress import messages_shown, progress_bars
from flows.request import Request
from tasks.job import Progress
from xvalib.results import Results
from xvalib.studies.risk.choices import RiskChoices


def demo(options: Namespace) -> None:
    from xvalib.examples import folder

    options.run_file = str(folder("bank") / "run.toml")
    run(options)
    if not options.json:
        print("To edit this book: xva example bank DIR")


def risk(options: Namespace) -> None:
    metrics, risks, factors = map(tuple, (options.metric, options.risk, options.factor))
    run(options, RiskChoices(metrics, risks, factors, options.method, options.buckets))


def run(
    options: Namespace, choices: RiskChoices | None = None, start: Callable[[Request, Progress], Results] | None = None
) -> None:
    request = Request(
        options.run_file, options.out, tuple(options.overrides), options.rerun, options.until, risk=choices
    )
    # Whatever a library prints must not end up in the JSON.
    with redirect_stdout(sys.stderr), messages_shown(), progress_bars() as progress:
        results = (start or launch)(request, progress)
    if options.json:
        rows = results.tables.get("sensitivities", results.xva[:0]) if choices else results.xva
        martingale = results.martingale and asdict(results.martingale)
        print_run_json(request, results, rows.to_pylist(), errors=results.errors.to_pylist(), martingale=martingale)
    else:
        from xvalib.report.terminal import print_results

        print_results(results, sys.stdout)
    print(closing_line(request, results), file=sys.stderr if options.json else sys.stdout)


def print_run_json(request: Request, results: Results, rows: list[dict], **own: object) -> None:
    print_json(
        results=rows,
        stages=map(asdict, results.stages),
        as_of=results.as_of,
        base_currency=results.base_currency,
        **own,
        notices=results.notices,
        out=request.output_folder and str(request.output_folder),
    )


def closing_line(request: Request, results: Results) -> str:
    if request.until not in (None, "report"):
        last = results.stages[-1].name
        unneeded = "" if last == request.until else f", as these metrics do not need {request.until}"
        return f"Stopped after {last}{unneeded}; no output folder was written."
    if request.out is None:
        return "No files were written; add --out DIR for the tables and the report."
    return f"Tables and report: {Path(request.out) / 'report.html'}"
