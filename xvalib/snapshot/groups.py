"""The user's own groups of trades, such as desks, from the columns that `outputs.group_by` names."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from xvalib.errors import Diagnostics, Problem
from xvalib.products.trade import Trade
from xvalib.settings import Sources
from xvalib.snapshot.agreements import Agreement

NO_GROUP = "(none)"


@dataclass(frozen=True)
class Grouping:
    scope: str  # the column
    of_trades: dict[str, str]  # by their ids in the book. Any other trade is in the group of its netting set
    of_sets: dict[str, str]  # any other netting set is in NO_GROUP

    def of_set(self, name: str) -> str:
        return self.of_sets.get(name, NO_GROUP)

    def of_trade(self, book_id: str, netting_set: str) -> str:
        return self.of_trades.get(book_id) or self.of_set(netting_set)


def groupings(
    columns: Sequence[str], trades: Sequence[Trade], agreements: Collection[Agreement]
) -> tuple[Grouping, ...]:
    """Return a grouping for each column. A package whose rows differ is in a group that joins their names by `|`."""
    found = []
    for n, column in enumerate(columns):
        names: dict[str, set[str]] = {}
        for trade in trades:
            if name := _cell(trade, n):
                names.setdefault(trade.book_id, set()).add(name)
        of_sets = {each.terms.name: name for each in agreements if (name := _cell(each, n))}
        found.append(Grouping(column, {key: "|".join(sorted(names[key])) for key in sorted(names)}, of_sets))
    return tuple(found)


def check_group_columns(
    sources: Sources, trades: Sequence[Trade], agreements: Collection[Agreement], diagnostics: Diagnostics
) -> None:
    """Report each column of `outputs.group_by` that neither table has."""
    for n, column in enumerate(sources.group_by if trades and agreements else ()):
        if all(_cell(each, n) is None for rows in (trades, agreements) for each in rows):
            cause = f'neither the trades nor the netting sets have a column "{column}"'
            diagnostics.add(Problem(sources.run_name, None, "outputs.group_by", cause))


def _cell(row: Trade | Agreement, n: int) -> str | None:
    return row.groups[n] if n < len(row.groups) else None
