"""A change as an edit of the snapshot, and what can be wrong with it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from xvalib.errors import Diagnostics, Problem, did_you_mean, name_some
from xvalib.products.trade import Trade
from xvalib.snapshot.agreements import Agreement
from xvalib.snapshot.snapshot import Snapshot
from xvalib.studies.whatif.change import Change


class Edit(NamedTuple):
    """What a change puts into a snapshot. An amended or novated trade comes beside itself, under a stand-in id."""

    added: tuple[Trade, ...]
    novated: tuple[Trade, ...]  # in their new netting set
    agreements: tuple[Agreement, ...]
    given_ids: dict[str, str]  # by stand-in

    def applied(self, snapshot: Snapshot) -> Snapshot:
        """Return the snapshot with the new terms and all the new trades. Those that leave are still in it."""
        terms = snapshot.with_agreements((*snapshot.agreements.values.values(), *self.agreements))
        return terms.add((*self.added, *self.novated))


def edit_of(snapshot: Snapshot, change: Change, diagnostics: Diagnostics) -> Edit:
    """Return the edit. The faults of its rows go to `diagnostics`; `request_problems` has the others."""
    taken, given_ids = _names((*snapshot.trades, *change.trades)), dict[str, str]()

    def renamed(trades: Sequence[Trade], names: Collection[str], word: str) -> tuple[Trade, ...]:
        def stand_in(name: str) -> str:
            if name not in names:
                return name
            text = f"{name} ({word})"
            while text in taken:
                text += "'"
            given_ids[text] = name
            return text

        return tuple(replace(each, id=stand_in(each.id), package=stand_in(each.package)) for each in trades)

    wider = Edit((), (), change.agreements, {}).applied(snapshot)
    removed, moved = (_named(snapshot.trades, ids) for ids in (change.remove, change.novate))
    added = renamed(change.placed_trades(wider), _names(removed), "amended")
    moved = [replace(each, netting_set=change.to or "") for each in moved if change.to in wider.agreements.names]
    own, row_ids = {trade.book_id for trade in snapshot.trades}, {trade.id for trade in snapshot.trades}
    for trade in (each for each in added if each.book_id in own):
        diagnostics.hint("To amend a trade of the book, give its id to --remove too.")
        if trade.origin and (trade.package or trade.id not in row_ids):  # resolving reports a row's own repeated id
            cause = f'"{trade.book_id}" is already a trade of the book. Give the new one another name'
            diagnostics.fail(trade.origin, "package" if trade.package else "id", cause)
    _check_proxies(snapshot, change.agreements, diagnostics)
    return Edit(added, renamed(moved, _names(moved), "novated"), change.agreements, given_ids)


def _names(trades: Sequence[Trade]) -> set[str]:
    return {name for each in trades for name in (each.id, each.package) if name}


def _named(trades: Sequence[Trade], ids: Collection[str]) -> list[Trade]:
    wanted = set(ids)
    return [each for each in trades if each.book_id in wanted]


def _check_proxies(snapshot: Snapshot, agreements: Sequence[Agreement], diagnostics: Diagnostics) -> None:
    held = snapshot.agreements.values
    proxies = {each.terms.counterparty: each.credit_curve for each in held.values() if each.credit_curve}
    for each in (each for each in agreements if each.terms.name in held):
        name = each.terms.counterparty
        if each.credit_curve and proxies.get(name, each.credit_curve) != each.credit_curve:
            cause = f'"{name}" has the curve of "{proxies[name]}", and a what-if keeps its credit. Use xva stress'
            each.check(diagnostics).fail("credit_curve", cause)


def request_problems(snapshot: Snapshot, change: Change, unread: bool) -> Iterator[Problem]:
    """Yield what is wrong with the options. `unread` says that a table of the change was at fault."""
    places = {trade.book_id: trade.netting_set for trade in snapshot.trades}
    packages = {trade.id: trade.package for trade in snapshot.trades if trade.package}
    for option, names in (("--remove", change.remove), ("--novate", change.novate)):
        for name in (name for name in dict.fromkeys(names) if name not in places):
            if name in packages:
                yield Problem(option, cause=f'"{name}" is a row of the package "{packages[name]}". Give the package')
                continue
            commas = set(name.split(",")) <= places.keys()
            hint = ". Put spaces between ids, not commas" if commas else did_you_mean(name, places)
            yield Problem(option, cause=f'the book has no trade "{name}"{hint}')
    removed = set(change.remove)
    for name in dict.fromkeys(change.novate):
        if name in removed:
            yield Problem("--novate", cause=f'"{name}" is also removed. Give it to one of the two')
        elif name in places and places[name] == change.to:
            yield Problem("--novate", cause=f'"{name}" is already in "{change.to}"')
    agreements = snapshot.agreements.values | {each.terms.name: each for each in change.agreements}
    if change.to is None and change.novate:
        yield Problem("--novate", cause="needs the netting set that the trades move --to")
    elif change.to is not None and not change.novate:
        yield Problem("--to", cause="needs trades to --novate")
    elif change.to is not None and change.to not in agreements and not unread:
        own = [name for name, each in agreements.items() if each.terms.counterparty == change.to]
        hint = f". That counterparty has {name_some(own)}" if own else did_you_mean(change.to, agreements)
        yield Problem("--to", cause=f'there is no netting set "{change.to}"{hint}')
    adds, terms = change.trades or unread, snapshot.agreements.names & {each.terms.name for each in change.agreements}
    if not (adds or change.remove or change.novate or change.to is not None or terms):
        cause = "Give trades to add, ids to --remove or --novate, or new terms for the book's --netting-sets"
        yield Problem("--add", cause=f"there is nothing to price. {cause}")
    elif change.against and not adds:
        yield Problem("--against", cause="needs trades to --add")
