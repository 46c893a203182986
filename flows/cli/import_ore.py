"""`xva import-ore`."""

import os
import shlex
import time
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from flows.cli.options import Commands, add_json, command
from flows.cli.output import print_json

if TYPE_CHECKING:
    from xvalib.inputs.ore.importer import Imported


def add(commands: Commands) -> None:
    parser = command(commands, "import-ore", import_ore, "turn an ORE set-up into a run folder")
    parser.add_argument("master_file", metavar="ORE.xml", help="ORE's master file")
    parser.add_argument("folder", metavar="DIR", help="a new or empty folder")
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--reports", metavar="DIR", help="take the curves from this output folder of ORE's")
    source.add_argument("--ore-python", metavar="PYTHON", help="call the ORE package in this other interpreter")
    parser.add_argument(
        "--leave-out",
        metavar="NAME",
        action="append",
        default=[],
        help="allow leaving out this trade or setting, which cannot be carried over; repeatable",
    )
    parser.add_argument("--leave-out-all", action="store_true", help="allow leaving out all that cannot be")
    add_json(parser)


def import_ore(options: Namespace) -> None:
    from flows.check import value_today
    from xvalib.inputs.ore.importer import ImportRequest, import_setup

    started, folder = time.perf_counter(), Path(options.folder).expanduser()
    reports = None if options.reports is None else Path(options.reports).expanduser()
    python = options.ore_python
    if python and os.sep in python:
        python = os.path.abspath(os.path.expanduser(python))  # not resolved: an environment's Python is a link
    request = ImportRequest(
        Path(options.master_file).expanduser(), folder, reports, python, options.leave_out, options.leave_out_all
    )
    imported = import_setup(request, value_today)
    if options.json:
        print_json(
            results=(match._asdict() for match in imported.matches),
            stages=[{"name": "inputs", "state": "computed", "seconds": time.perf_counter() - started}],
            left_out=[{"kind": each.kind, "name": each.name, "cause": str(each.fault)} for each in imported.left_out],
            notices=imported.notices,
        )
    else:
        _print_summary(imported, folder)


def _print_summary(imported: "Imported", folder: Path) -> None:
    counts = _count(imported.trades, "trade"), _count(imported.netting_sets, "netting set")
    print(f"Imported {counts[0]} in {counts[1]}, with curves from {imported.source}.")
    if linear := [abs(match.difference) for match in imported.matches if match.is_linear]:
        print(f"Swaps and forwards: {len(linear):,} compared, within {max(linear):.1e} of notional of ORE's values.")
    for omission in imported.left_out:
        print(f"Left out: {omission}")
    for notice in imported.notices:
        print(f"Notice: {notice}")
    print(f"To run it: {shlex.join(['xva', 'run', str(folder / 'run.toml'), '--out', str(folder / 'out')])}")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
