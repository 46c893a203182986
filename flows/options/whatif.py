"""What-if and compression."""

from flows.options import Commands, add_run_options, command

PLACE = 40


def add(commands: Commands) -> None:
    whatif = command(commands, "whatif", ("whatif", "whatif"), "price adding or removing trades")
    # Left to argparse, the run file comes last, where a list of ids or names would swallow it.
    whatif.usage = "%(prog)s RUN.toml [--add TRADES] [--remove ID ...] [--against NAME ...] [options]"
    whatif.add_argument("run_file", metavar="RUN.toml", help="the run file")
    whatif.add_argument("--add", metavar="TRADES", action="append", default=[], help="a table of trades to add")
    whatif.add_argument(
        "--remove", metavar="ID", nargs="+", action="extend", default=[], help="trades to remove; repeatable"
    )
    whatif.add_argument(
        "--against",
        metavar="NAME",
        nargs="+",
        action="extend",
        default=[],
        help="price the added trades with each of these netting sets or counterparties, and rank them",
    )
    whatif.add_argument("--netting-sets", metavar="SETS", help="a table of netting sets that the book lacks")
    whatif.add_argument("--out", metavar="DIR", help="the folder for the tables and the report (default: only print)")
    add_run_options(whatif)

    compress = command(commands, "compress", ("whatif", "compress"), "search for new trades that lower XVA")
    compress.add_argument("run_file", metavar="RUN.toml", help="the run file; its [compression] sets the search")
    compress.add_argument("--netting-set", metavar="NAME", required=True, help="the netting set to add trades to")
    compress.add_argument(
        "--out", metavar="DIR", help="the folder for proposal.csv, the tables and the report (default: only print)"
    )
    add_run_options(compress)
