"""The artifact store."""

from flows.options import Commands, command
from flows.units import parse_age, parse_size

PLACE = 90


def add(commands: Commands) -> None:
    cache = commands.add_parser("cache", help="list or prune the artifact store, which XVA_HOME names")
    actions = cache.add_subparsers(title="commands", metavar="COMMAND", required=True)
    command(actions, "list", ("cache", "show"), "list the artifacts, the most recently used first")
    prune = command(actions, "prune", ("cache", "prune"), "remove old artifacts and what interrupted runs left")
    prune.add_argument(
        "--older-than", metavar="AGE", type=parse_age, help="those unused for so long, as in 12h (with no option: 30d)"
    )
    prune.add_argument("--max-size", metavar="SIZE", type=parse_size, help="the least recently used, down to, say, 5GB")
    prune.add_argument("--all", action="store_true", help="all that no run is using")
