"""`xva simm`."""

import sys
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

from flows.cli.options import Commands, add_json, command
from flows.cli.output import print_json, terminal_progress
from flows.cli.startup import importing


def add(commands: Commands) -> None:
    parser = command(commands, "simm", simm, "compute initial margin from a CRIF, by SIMM and by the schedule")
    parser.epilog = "Use of SIMM needs ISDA's licence. Neither ISDA nor a regulator has certified this calculation."
    parser.add_argument("crif", metavar="CRIF", help="the sensitivities: CSV, text with tabs, xlsx or Parquet")
    text = "your own parameters of SIMM, in the format of ORE's simmcalibration.xml"
    parser.add_argument("--calibration", metavar="FILE", required=True, help=text)
    parser.add_argument("--out", metavar="DIR", help="the folder for the tables and the report (default: only print)")
    text = "the currency that has no FX risk; the results stay in USD (default: USD)"
    parser.add_argument("--calculation-currency", metavar="CCY", default="USD", help=text)
    parser.add_argument("--as-of", metavar="DATE", help="the valuation date (default: the column ValuationDate)")
    text = "say how the CRIF is written, as in formats.decimal_mark=comma; repeatable"
    parser.add_argument("--set", metavar="KEY=VALUE", dest="overrides", action="append", default=[], help=text)
    add_json(parser)
    parser.add_argument("--strict", action="store_true", help="refuse input that would be dropped, or is missing")


def simm(options: Namespace) -> None:
    with importing():
        from flows.api import launch
        from flows.crif import SimmRequest
        from xvalib.report.simm import print_margins

    shared = {name: getattr(options, name) for name in ("out", "calculation_currency", "as_of", "strict")}
    request = SimmRequest(options.crif, options.calibration, overrides=tuple(options.overrides), **shared)
    with terminal_progress() as progress:
        results = launch(request, progress)
    if (out := request.output_folder) is None:
        closing = "No files were written; add --out DIR for the tables and the report."
    else:
        closing = f"Tables and report: {Path(options.out) / 'report.html'}"
    if options.json:
        facts = {"as_of": results.as_of, "base_currency": results.base_currency}
        tables = {name: table.to_pylist() for name, table in results.tables.items()}
        rows, stages = results.xva.to_pylist(), map(asdict, results.stages)
        print_json(results=rows, stages=stages, **facts, **tables, notices=results.notices, out=out and str(out))
    else:
        print_margins(results, sys.stdout)
    print(closing, file=sys.stderr if options.json else sys.stdout)
