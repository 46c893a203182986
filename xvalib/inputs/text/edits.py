"""Further sources of a book: `trades_N`, `netting_sets_N` and `removed_N` under `[inputs]`, in the order of N.

Each is a table of its own, with its own spelling, name and row numbers. `scripts_N` is the Nth file of `scripts`.
"""

import re
from collections.abc import Iterable

_EDIT = re.compile(r"(trades|netting_sets|removed|scripts)_([1-9]\d{0,8})")


def edits_among(names: Iterable[str]) -> dict[str, str]:
    """Return the kind of each of these names of `[inputs]` that is an edit, in the order in which they apply."""
    found = sorted((int(match[2]), match[1], name) for name in names if (match := _EDIT.fullmatch(name)))
    return {name: kind for _, kind, name in found}  # of one number, a removal comes before the trades


def next_number(names: Iterable[str]) -> int:
    """Return the number of an edit that follows all of these. The book's own tables count as the first."""
    return 1 + max((int(name.rpartition("_")[2]) for name in edits_among(names)), default=1)
