"""`xva stress`."""

import sys
from argparse import Namespace
from pathlib import Path

from flows.cli.options import Commands, add_run_file, command, request_fields
from flows.cli.output import print_closing, print_run_json, terminal_progress


def add(commands: Commands) -> None:
    add_run_file(parser := command(commands, "stress", stress, "revalue the book under stress scenarios"))
    parser.add_argument("--scenarios", metavar="FILE", help="a table of shifts (default: a small built-in set)")


def stress(options: Namespace) -> None:
    from flows.api import launch
    from flows.stress import StressRequest
    from xvalib.report.stress import print_stress

    if options.scenarios == "":  # an unset shell variable, more likely than a wish for the built-in set
        options.usage_error("--scenarios needs the name of a file")
    given = () if options.scenarios is None else str(Path(options.scenarios).expanduser().absolute())
    request = StressRequest(**request_fields(options), scenarios=given)
    with terminal_progress() as progress:
        results = launch(request, progress)
    if options.json:
        tables = {name: table.to_pylist() for name, table in results.tables.items()}
        print_run_json(request.output_folder, results, tables.get("stress", []), scenarios=tables.get("shifts", []))
    else:
        print_stress(results, sys.stdout)
    print_closing(options)
