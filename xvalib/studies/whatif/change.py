"""A change to a book, as it is asked for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from xvalib.errors import InputError, Problem, did_you_mean
from xvalib.products.agreements import NettingSet
from xvalib.products.trade import Trade
from xvalib.settings import ChangeRequest
from xvalib.snapshot.agreements import Agreement
from xvalib.snapshot.snapshot import Snapshot


class Change(NamedTuple):
    trades: tuple[Trade, ...] = ()  # to add. One with the id of a removed trade amends it
    agreements: tuple[Agreement, ...] = ()  # new ones, or new terms for the book's own
    remove: tuple[str, ...] = ()  # ids of trades
    against: tuple[str, ...] = ()  # netting sets or counterparties, in each of which the added trades are priced
    novate: tuple[str, ...] = ()  # ids of trades that move
    to: str | None = None  # their new netting set

    @classmethod
    def of(cls, asked: ChangeRequest, trades: tuple[Trade, ...], agreements: tuple[Agreement, ...]) -> "Change":
        """Return the change that is asked for, given what its tables hold."""
        return cls(trades, agreements, asked.remove, asked.against, asked.novate, asked.to)

    def placed_trades(self, snapshot: Snapshot) -> tuple[Trade, ...]:
        """Return the added trades. With `against`, they wait in the first netting set until they are placed."""
        first = min(snapshot.agreements.names, default="")
        return tuple(replace(each, netting_set=first) for each in self.trades) if self.against else self.trades


def places_of(names: Sequence[str], netting_sets: Sequence[NettingSet]) -> tuple[int, ...]:
    """Return the numbers of the netting sets that are named. A counterparty's name stands for each of its sets."""
    places, problems = list[int](), []
    for name in names:
        found = [n for n, each in enumerate(netting_sets) if each.name == name]
        places += (found := found or [n for n, each in enumerate(netting_sets) if each.counterparty == name])
        if not found:
            hint = did_you_mean(name, {text for each in netting_sets for text in (each.name, each.counterparty)})
            problems.append(Problem("--against", cause=f'there is no netting set or counterparty "{name}"{hint}'))
    if problems:
        raise InputError(problems)
    return tuple(dict.fromkeys(places))
