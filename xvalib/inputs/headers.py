"""Whether an unknown column is a misspelt known one, or belongs to another system."""

from collections.abc import Collection

from xvalib.inputs.errors import did_you_mean

# One slip from a short column (im, csa, date, roll, type, name), yet far more likely to be meant as written.
_WORDS = frozenset({"id", "ia", "vm", "cva", "isa", "data", "rate", "role", "time", "same"})
_LONG = 10  # letters, from which a name is still recognised after two slips


def misspelt_column(title: str, known: Collection[str], header: Collection[str]) -> str | None:
    """The absent column that `title` is a likely typo of."""
    if title in _WORDS:
        return None
    # A present column wins a tie: beside `notional`, `notional_m` is a variant of it and no typo of `notional2`.
    slips, absent, column = min((_slips(_letters(title), _letters(each)), each not in header, each) for each in known)
    allowed = 2 if len(_letters(column)) >= _LONG and not title.startswith(column + "_") else 1
    return column if absent and slips <= allowed else None


def column_hint(title: str, absent: Collection[str]) -> str:
    """A sentence to append to the notice of a foreign column, or nothing."""
    if longer := sorted(column for column in absent if title in column.split("_")[:1]):
        return '. Did you mean "' + '" or "'.join(longer) + '"?'
    return did_you_mean(title, absent)


def _letters(title: str) -> str:
    return "".join(filter(str.isalnum, title))


def _slips(first: str, second: str) -> int:
    """The fewest letters to add, drop, change, or swap with a neighbour, that turn one word into the other."""
    cost = [[i + j for j in range(len(second) + 1)] for i in range(len(first) + 1)]
    for i, a in enumerate(first, start=1):
        for j, b in enumerate(second, start=1):
            cost[i][j] = min(cost[i - 1][j] + 1, cost[i][j - 1] + 1, cost[i - 1][j - 1] + (a != b))
            if i > 1 and j > 1 and (first[i - 2], a) == (b, second[j - 2]):
                cost[i][j] = min(cost[i][j], cost[i - 2][j - 2] + 1)
    return cost[-1][-1]
