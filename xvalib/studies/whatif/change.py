"""What a user wants to change in a book."""

from dataclasses import dataclass

Rows = str | tuple[dict[str, object], ...]  # a file's path, or its rows


@dataclass(frozen=True)
class Change:
    add: Rows = ()  # trades
    remove: tuple[str, ...] = ()  # their ids
    against: tuple[str, ...] = ()  # netting sets or counterparties, in each of which the added trades are priced
    netting_sets: Rows = ()  # that the book lacks
