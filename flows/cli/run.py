"""The commands that print the figures of a book: `xva demo`, `run`, `risk` and `aggregate`."""

import argparse
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

from flows.cli.options import Commands, add_run_file, add_run_options, command, request_fields, words
from flows.cli.output import print_closing, print_run_json, terminal_progress
from flows.cli.startup import importing
from xvalib.studies.risk.choices import ALL_RISKS, DEFAULT_RISKS, EVERY, RISK_METRICS, SA_CVA, RiskChoices

if TYPE_CHECKING:
    from flows.request import Request
    from xvalib.results import Results


def add_demo(commands: Commands) -> None:
    parser = command(commands, "demo", demo, "run the main job on the built-in bank book")
    parser.add_argument("--out", metavar="DIR", default="xva-demo", help="the output folder (default: xva-demo)")
    add_run_options(parser)


def demo(options: Namespace) -> None:
    from xvalib.examples import folder

    options.run_file = str(folder("bank") / "run.toml")
    run(options)
    if not options.json:
        print("To edit this book: xva example bank DIR")


def add_run(commands: Commands) -> None:
    add_run_file(command(commands, "run", run, "run the main job"))


def run(options: Namespace, choices: RiskChoices | None = None) -> None:
    with importing():
        from flows.xva import RunRequest

    _launch(options, RunRequest(**request_fields(options), risk=choices))


def add_risk(commands: Commands) -> None:
    add_run_file(parser := command(commands, "risk", risk, "run the main job, and find its sensitivities and hedges"))
    others = ", ".join(name for name in ALL_RISKS if name not in DEFAULT_RISKS)
    for option, item, choices, text in (
        ("--metric", "M", RISK_METRICS, "the metrics (default: all of the run's)"),
        ("--risk", "RISK", (*ALL_RISKS, EVERY), f"by default {', '.join(DEFAULT_RISKS)}; also {others}; or {EVERY}"),
    ):
        parser.add_argument(option, metavar=f"{item},...", type=_among(choices), action="extend", default=[], help=text)
    parser.add_argument(
        "--factor",
        metavar="NAME",
        action="append",
        default=[],
        help="only this curve, name, proxy curve or factor, or the correlation A|B; repeatable",
    )
    parser.add_argument(
        "--method", choices=("auto", "bump"), default="auto", help="bump: revalue even CVA and DVA in full"
    )
    parser.add_argument(
        "--buckets",
        choices=("auto", "all", "parallel"),
        default="auto",
        help="auto: all, but only parallel bumps where revaluations would take over 15 minutes",
    )


def _among(choices: Sequence[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        if unknown := [word for word in words(text) if word not in choices]:
            raise argparse.ArgumentTypeError(f'"{unknown[0]}" is not one of {", ".join(choices)}')
        return words(text)

    return parse


def risk(options: Namespace) -> None:
    metrics, risks, factors = map(tuple, (options.metric, options.risk, options.factor))
    run(options, RiskChoices(metrics, risks, factors, options.method, options.buckets))


def add_aggregate(commands: Commands) -> None:
    summary = "exposure, CVA, DVA and FVA from another system's cube of trade values"
    add_run_file(command(commands, "aggregate", aggregate, summary), "a run file that names inputs.cube")


def aggregate(options: Namespace) -> None:
    from flows.aggregation import AggregationRequest

    _launch(options, AggregationRequest(**request_fields(options)))


def _launch(options: Namespace, request: "Request[Results]") -> None:
    from flows.api import launch

    with terminal_progress() as progress:
        results = launch(request, progress)
    if options.json:
        rows = results.tables.get("sensitivities", results.xva[:0]) if request.risk else results.xva
        figures = results.xva.to_pylist() if SA_CVA in results.tables else []
        further: dict[str, object] = {row["metric"]: row for row in figures if row["metric"] == SA_CVA}
        further |= {name: results.tables[name].to_pylist() for name in ("limits", "hedges") if name in results.tables}
        martingale = results.martingale and asdict(results.martingale)
        checks = {"errors": results.errors.to_pylist(), "martingale": martingale}
        print_run_json(request.output_folder, results, rows.to_pylist(), **checks, **further)
    else:
        from xvalib.report.terminal import print_results

        print_results(results, sys.stdout)
    print_closing(options, results.stages[-1].name)
