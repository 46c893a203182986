"""`xva import-ore`."""

import os
import shlex
import time
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from flows.commands.output import print_json
from xvalib.inputs.ore.importer import Imported, ImportRequest, import_setup
from xvalib.snapshot.inputs import Inputs


def import_ore(options: Namespace) -> None:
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


def value_today(inputs: Inputs) -> Iterable[float]:
    from xvalib.kernels import choice
    from xvalib.layers.tree.tree import Tree

    return Tree(inputs, 1, choice.make("cpu")).analytic.npv()


def _print_summary(imported: Imported, folder: Path) -> None:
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
