"""`xva cache list` and `xva cache prune`."""

import math
from argparse import Namespace
from datetime import datetime
from typing import TYPE_CHECKING

from flows.cli.options import Commands, command
from flows.cli.output import print_columns
from flows.units import format_size, parse_age, parse_size

if TYPE_CHECKING:
    from xvalib.store.upkeep import Entry


def add(commands: Commands) -> None:
    cache = commands.add_parser("cache", help="list or prune the artifact store, which XVA_HOME names")
    actions = cache.add_subparsers(title="commands", metavar="COMMAND", required=True)
    command(actions, "list", show, "list the artifacts, the most recently used first")
    parser = command(actions, "prune", prune, "remove old artifacts and what interrupted runs left")
    parser.add_argument(
        "--older-than", metavar="AGE", type=parse_age, help="those unused for so long, as in 12h (with no option: 30d)"
    )
    parser.add_argument(
        "--max-size", metavar="SIZE", type=parse_size, help="the least recently used, down to, say, 5GB"
    )
    parser.add_argument("--all", action="store_true", help="all that no run is using")


def show(options: Namespace) -> None:
    from xvalib.store import upkeep
    from xvalib.store.artifacts import Store, default_root

    store = Store(default_root())
    entries = upkeep.list_artifacts(store)
    if entries:
        print_columns([("stage", "key", "size", "last used"), *map(_row, entries)])
    print(f"{_artifacts(len(entries))}, {format_size(sum(entry.size for entry in entries))}, in {store.root}")


def prune(options: Namespace) -> None:
    from xvalib.store import upkeep
    from xvalib.store.artifacts import Store, default_root

    max_age, max_size = options.older_than, options.max_size
    if max_age is None and max_size is None:
        max_age = parse_age("30d")
    store = Store(default_root())
    pruned = upkeep.prune(
        store,
        max_age=math.inf if max_age is None else max_age,
        max_size=math.inf if max_size is None else max_size,
        everything=options.all,
    )
    print(f"Removed {_artifacts(pruned.removed)} and freed {format_size(pruned.freed)}.")
    if pruned.protected:
        print(f"Spared {_artifacts(pruned.protected)} that a run is using.")
    left = upkeep.list_artifacts(store)
    print(f"Left: {_artifacts(len(left))}, {format_size(sum(entry.size for entry in left))}, in {store.root}")


def _row(entry: "Entry") -> tuple[str, ...]:
    used = datetime.fromtimestamp(entry.last_used).isoformat(" ", "minutes")
    return entry.artifact.stage, entry.artifact.key, format_size(entry.size), used


def _artifacts(count: int) -> str:
    return f"{count} artifact{'s' * (count != 1)}"
