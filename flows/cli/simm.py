"""`xva simm`."""

import sys
from argparse import Namespace

from flows.cli.options import Commands, add_reading_options, command
from flows.cli.output import print_closing, print_run_json, terminal_progress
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
    add_reading_options(parser, "say how the CRIF is written, as in formats.decimal_mark=comma")


def simm(options: Namespace) -> None:
    with importing():
        from flows.api import launch
        from flows.crif import SimmRequest
        from xvalib.report.simm import print_margins

    shared = {name: getattr(options, name) for name in ("out", "calculation_currency", "as_of", "strict")}
    request = SimmRequest(options.crif, options.calibration, overrides=tuple(options.overrides), **shared)
    with terminal_progress() as progress:
        results = launch(request, progress)
    if options.json:
        tables = {name: table.to_pylist() for name, table in results.tables.items()}
        print_run_json(request.output_folder, results, results.xva.to_pylist(), **tables)
    else:
        print_margins(results, sys.stdout)
    print_closing(options)
