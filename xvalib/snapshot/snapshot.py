"""The inputs of a run as one immutable value, which a study edits in memory."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from datetime import date
from functools import cache

from xvalib.errors import Diagnostics, InputError, Problem, did_you_mean, name_some
from xvalib.market.catalogue import Catalogue
from xvalib.products.book import Book
from xvalib.products.trade import ReferenceData, Trade
from xvalib.settings import Sources
from xvalib.snapshot.agreements import Agreement
from xvalib.snapshot.bumping import refit
from xvalib.snapshot.credit_limits import CreditLimit
from xvalib.snapshot.entities import RegulatoryTables
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.market_data import MarketData
from xvalib.snapshot.model import swap_ends
from xvalib.snapshot.quotes import Quote, list_quotes
from xvalib.snapshot.regulatory import resolve_regulatory
from xvalib.snapshot.resolve import reference_data, resolve, resolve_trades
from xvalib.snapshot.trade_terms import trade_terms


@dataclass(frozen=True)
class Snapshot:
    """Typed trades, agreements and the whole market on one date.

    An edit returns a new snapshot, and reads no file. `resolve` checks it and gives what the tree reads.
    """

    sources: Sources
    trades: tuple[Trade, ...]
    agreements: Catalogue[Agreement]  # sorted by netting set
    market: MarketData
    notices: tuple[str, ...] = ()  # of reading the tables
    bumps: tuple[Quote, ...] = ()  # that replace the market's own quotes
    limits: tuple[CreditLimit, ...] = ()
    regulatory: RegulatoryTables | None = None

    def resolve(self, diagnostics: Diagnostics | None = None) -> Inputs:
        """Return the book as flows, with the market and the fitted model that it needs.

        Raises InputError with all that is wrong, and with any problems already in `diagnostics`.
        """
        found = diagnostics or Diagnostics()
        inputs = resolve(self.sources, self.trades, self.agreements, self.market, found)
        if self.regulatory is not None:
            book = self.trades, inputs.book, inputs.netting_sets
            inputs = replace(
                inputs, regulatory=resolve_regulatory(self.regulatory, *book, self.reference_data(), found)
            )
            found.raise_problems()
            inputs = replace(inputs, notices=found.notices)
        if self.bumps:
            inputs = refit(inputs, _needed(self.bumps, inputs))
        inputs = replace(
            inputs, limits=self.limits, terms=trade_terms(self.trades, self.reference_data(), inputs.market)
        )
        return replace(inputs, notices=tuple(dict.fromkeys((*self.notices, *inputs.notices))))

    def reference_data(self) -> ReferenceData:
        """Return all that a further trade may refer to."""
        return reference_data(self.sources, self.agreements, self.market, Diagnostics())

    def select(
        self, keep: Callable[[Trade], bool] = lambda trade: True, netting_sets: Collection[str] | None = None
    ) -> "Snapshot":
        """Return the trades that `keep` accepts; with `netting_sets`, only those sets and their trades.

        A counterparty that loses all its sets loses its hedges of CVA too.
        """
        own = self.agreements.values
        _require(netting_sets or (), own, "netting set")
        names = own.keys() if netting_sets is None else set(netting_sets)
        trades = tuple(trade for trade in self.trades if trade.netting_set in names and keep(trade))
        gone = {each.terms.counterparty for each in own.values()} - {own[name].terms.counterparty for name in names}
        regulatory = self.regulatory and self.regulatory.without_hedges_of(gone)
        return replace(self, trades=trades, regulatory=regulatory).with_agreements(own[name] for name in names)

    def remove(self, *ids: str) -> "Snapshot":
        """Return it without these trades or packages. Raises InputError for an id that it lacks."""
        _require(ids, {trade.book_id for trade in self.trades}, "trade")
        removed = set(ids)
        return self.select(lambda trade: trade.book_id not in removed)

    def add(
        self, trades: Iterable[Trade] = (), agreements: Iterable[Agreement] = (), diagnostics: Diagnostics | None = None
    ) -> "Snapshot":
        """Return it with further trades and netting sets.

        A netting set whose name is taken is reported to `diagnostics`, or without those raises InputError.
        """
        found, known = diagnostics or Diagnostics(), dict(self.agreements.values)
        for each in agreements:
            if (first := known.setdefault(each.terms.name, each)) is not each:
                each.check(found).refuse_repeat("netting_set", each.terms.name, first.check(found).origin)
        if diagnostics is None:
            found.raise_problems()
        return replace(self, trades=(*self.trades, *trades)).with_agreements(known.values())

    def with_agreements(self, agreements: Iterable[Agreement]) -> "Snapshot":
        """Return it with these netting sets in place of its own. Of two with one name, the later holds."""
        values = dict(sorted({each.terms.name: each for each in agreements}.items()))
        return replace(self, agreements=replace(self.agreements, names=frozenset(values), values=values))

    def bump(self, quotes: Iterable[Quote]) -> "Snapshot":
        """Return it with some of `list_quotes(self.resolve())` at new values, as `refit` moves them.

        Amounts that a trade takes from today's market as it resolves stay as they were: a price that fixes today,
        the basis that is frozen after a break, a bond's weights, and the expansion of a coupon of several rates.
        """
        return replace(self, bumps=tuple({_place(quote): quote for quote in (*self.bumps, *quotes)}.values()))


def _place(quote: Quote) -> tuple[str, str, str, int]:
    return quote.risk, quote.factor, quote.kind, quote.position


def _needed(bumps: Iterable[Quote], inputs: Inputs) -> list[Quote]:
    """Return the bumps of what some trade needs. Raises InputError for one that is no quote of such a factor."""
    places = {_place(quote) for quote in list_quotes(inputs)}
    factors = {place[:2] for place in places}
    needed = [quote for quote in bumps if _place(quote)[:2] in factors]
    if lost := [f"{quote.kind} {quote.bucket} of {quote.factor}" for quote in needed if _place(quote) not in places]:
        cause = f"the market has no {name_some(lost)} to bump"
        raise InputError([Problem("the book", cause=cause)])
    return needed


def _require(names: Iterable[str], known: Collection[str], noun: str) -> None:
    if missing := [name for name in names if name not in known]:
        raise InputError(Problem("the book", cause=f'no {noun} "{n}"{did_you_mean(n, known)}') for n in missing)


def strip_ends(snapshot: Snapshot) -> Callable[[str], date]:
    """Return, by currency, where the swaptions end that are read from its matrix. The trades resolve only if asked."""
    sources = snapshot.sources

    @cache
    def book() -> Book:
        return resolve_trades(snapshot.trades, snapshot.agreements, snapshot.reference_data(), Diagnostics())

    return lambda currency: sources.coterminal.get(currency) or swap_ends(sources, book())(currency)
