"""`xva cache list` and `xva cache prune`."""

import math
from argparse import Namespace
from datetime import datetime

from flows.commands.output import print_columns
from flows.units import format_size, parse_age
from xvalib.store import upkeep
from xvalib.store.artifacts import Store, default_root


def show(options: Namespace) -> None:
    store = Store(default_root())
    entries = upkeep.list_artifacts(store)
    if entries:
        print_columns([("stage", "key", "size", "last used"), *map(_row, entries)])
    print(f"{_artifacts(len(entries))}, {format_size(sum(entry.size for entry in entries))}, in {store.root}")


def prune(options: Namespace) -> None:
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


def _row(entry: upkeep.Entry) -> tuple[str, ...]:
    used = datetime.fromtimestamp(entry.last_used).isoformat(" ", "minutes")
    return entry.artifact.stage, entry.artifact.key, format_size(entry.size), used


def _artifacts(count: int) -> str:
    return f"{count} artifact{'s' * (count != 1)}"
