"""Importing a set-up of the Open Source Risk Engine."""

from flows.options import Commands, command

PLACE = 80


def add(commands: Commands) -> None:
    parser = command(commands, "import-ore", ("import_ore", "import_ore"), "turn an ORE set-up into a run folder")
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
    parser.add_argument("--json", action="store_true", help="print one JSON object on standard output, and no more")
