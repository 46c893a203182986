"""The commands that print changes: `xva whatif` and `xva compress`."""

import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from flows.cli.options import Commands, add_run_file, command, request_fields
from flows.cli.output import print_closing, print_run_json, terminal_progress
from xvalib.settings import ChangeRequest, Rows

if TYPE_CHECKING:
    from flows.request import Request
    from xvalib.report.selection import Listing
    from xvalib.results import Results


def add(commands: Commands) -> None:
    add_run_file(
        parser := command(
            commands, "whatif", whatif, "quote a deal: new, removed, amended or novated trades, or new terms"
        )
    )
    # Left to argparse, the run file comes last, where a list of ids or names would swallow it.
    parser.usage = (
        "%(prog)s RUN.toml [--add TRADES] [--remove ID ...] [--novate ID ... --to NETTING_SET] [--netting-sets SETS] "
        "[--against NAME ...] [options]"
    )
    parser.add_argument("--add", metavar="TRADES", action="append", default=[], help="a table of trades to add")
    for option, item, text in (
        ("--remove", "ID", "trades to remove; one that is also added is amended"),
        ("--novate", "ID", "trades to move to the netting set of --to"),
        (
            "--against",
            "NAME",
            "price the added trades with each of these netting sets or counterparties, and rank them",
        ),
    ):
        parser.add_argument(option, metavar=item, nargs="+", action="extend", default=[], help=text)
    parser.add_argument("--to", metavar="NETTING_SET", action="append", default=[], help="where novated trades move")
    parser.add_argument(
        "--netting-sets", metavar="SETS", action="append", default=[], help="a table of new sets, or of sets' new terms"
    )

    parser = command(commands, "compress", compress, "search for new trades that lower XVA")
    parser.add_argument("--netting-set", metavar="NAME", required=True, help="the netting set to add trades to")
    add_run_file(parser, "the run file; its [compression] sets the search", "proposal.csv, the tables and the report")


def whatif(options: Namespace) -> None:
    from flows.whatif import WhatIfRequest
    from xvalib.report.whatif import listings

    def file(names: list[str]) -> Rows:
        return str(Path(names[0]).expanduser().absolute()) if names else ()

    for given, fault in (
        (options.add, "--add takes one table. Put all the trades in it"),
        (options.netting_sets, "--netting-sets takes one table. Put all the netting sets in it"),
        (options.to, "--to takes one netting set, which all the novated trades move to"),
    ):
        if len(given) > 1:
            options.usage_error(fault)
    change = ChangeRequest(
        file(options.add), tuple(options.remove), tuple(options.against), file(options.netting_sets),
        tuple(options.novate), next(iter(options.to), None),
    )  # fmt: skip
    _launch(options, WhatIfRequest(**request_fields(options), change=change), listings)


def compress(options: Namespace) -> None:
    from flows.compression import CompressionRequest
    from xvalib.report.compression import listings

    _launch(options, CompressionRequest(**request_fields(options), netting_set=options.netting_set), listings)


def _launch(options: Namespace, request: "Request[Results]", listed: "Callable[[Results], list[Listing]]") -> None:
    from flows.api import launch
    from xvalib.report.whatif import print_changes

    with terminal_progress() as progress:
        results = launch(request, progress)
    if options.json:
        shown = ("levels", "ranking", "quote", "ftp", "limits", "proposal", "finalists", "frontier")
        tables = {name: results.tables[name].to_pylist() for name in shown if name in results.tables}
        print_run_json(request.output_folder, results, results.xva.to_pylist(), npv=results.npv.to_pylist(), **tables)
    else:
        print_changes(results, listed(results), sys.stdout)
    print_closing(options)
