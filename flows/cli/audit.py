"""The commands that look back at runs: `xva explain` and `xva verify`."""

import sys
from argparse import Namespace
from dataclasses import asdict

from flows.cli.options import Commands, add_reading_options, add_run_options, command
from flows.cli.output import print_closing, print_json, print_run_json, terminal_progress


def add_explain(commands: Commands) -> None:
    parser = command(commands, "explain", explain, "split the move between two runs into its causes")
    parser.add_argument("old", metavar="OLD", help="the earlier run: a run file, or a results folder")
    parser.add_argument("new", metavar="NEW", help="the later run, or another of the same date")
    parser.add_argument("--out", metavar="DIR", help="the folder for the tables and the report (default: only print)")
    add_run_options(parser)


def explain(options: Namespace) -> None:
    from flows.api import launch
    from flows.explain import ExplainRequest
    from xvalib.report.attribution import print_moves

    shared = {name: getattr(options, name) for name in ("old", "new", "out", "strict", "rerun", "until")}
    with terminal_progress() as progress:
        results = launch(request := ExplainRequest(**shared, overrides=tuple(options.overrides)), progress)
    if options.json:
        print_run_json(request.output_folder, results, results.tables["moves"].to_pylist())
    else:
        print_moves(results, sys.stdout)
    print_closing(options)


def add_verify(commands: Commands) -> None:
    parser = command(commands, "verify", verify, "check a results folder's digests, and compute its figures again")
    parser.epilog = "Exit status: 0 verified, 1 something differs, 2 it cannot be checked."
    parser.add_argument("folder", metavar="DIR", help="the results folder, which is not changed")
    add_reading_options(parser, "override a key that moves no figure, as in simulation.backend=cpu")


def verify(options: Namespace) -> None:
    from flows.api import launch
    from flows.verify import VerifyRequest

    with terminal_progress() as progress:
        found = launch(VerifyRequest(options.folder, tuple(options.overrides), options.strict), progress)
    if options.json:
        facts = {name: getattr(found, name) for name in ("verified", "as_of", "base_currency", "engine_changes")}
        checks, stages = found.checks.to_pylist(), map(asdict, found.stages)
        print_json(results=checks, stages=stages, **facts, **found.written, notices=found.notices)
    else:
        # A name that the terminal's encoding lacks must not end a finished check with an error.
        encoding = sys.stdout.encoding or "utf-8"
        sys.stdout.write(found.text().encode(encoding, "backslashreplace").decode(encoding))
    if not found.verified:
        raise SystemExit(1)
