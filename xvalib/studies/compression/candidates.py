"""The trades that may be proposed: each in its smallest size, at par, with its market risks."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import product
from typing import NoReturn

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.errors import Diagnostics, InputError, Origin, Problem, did_you_mean
from xvalib.market.calendars import as_dates, calendar_of
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.market.dates import parse_tenor
from xvalib.market.indices import Indices
from xvalib.models.gaussian import GaussianModel
from xvalib.pricing.linear.cash_flows import lognormal_flows
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.products.book import Book, FlowKind
from xvalib.products.fx import FxForward
from xvalib.products.legs import LegTerms
from xvalib.products.swap import CrossCurrencySwap, InterestRateSwap
from xvalib.products.trade import ReferenceData, Trade
from xvalib.settings import Compression
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.resolve import resolve_trades
from xvalib.snapshot.snapshot import Snapshot

_PAPERS_MATURITIES = (*(f"{years}Y" for years in range(1, 21)), "30Y", "50Y")
_SPOT_LAG = 2  # business days
_PAYMENT_MARGIN = 10  # days by which a last payment may follow a maturity
_MOST_CANDIDATES = 5000
_BUCKETS = np.array([1.0, 2, 3, 5, 7, 10, 15, 20, 30, 50])  # years
_BASIS_POINT, _FX_MOVE = 1e-4, 0.01
_DIGITS = 10  # of a par rate
_LONGEST_ROLL = 14  # days


@dataclass(frozen=True)
class Candidate:
    """A trade that may be proposed, with one step of notional, as a receiver or a buyer."""

    type: str
    currency: str
    index: str  # blank for an FX forward
    base_currency: str
    base_index: str  # of a cross-currency swap's second leg
    start: date
    maturity: date
    term: str  # as in "1Y x 5Y"
    notional: float
    fx: float
    price: float  # its fixed rate, its spread or its strike
    indices: Indices = field(default_factory=Indices, compare=False)

    def row(self, name: str, netting_set: str, steps: int) -> dict[str, object]:
        """Return its row of the trades table. Negative `steps` take the other side."""
        notional = _rounded(abs(steps) * self.notional)
        row: dict[str, object] = {"id": name, "netting_set": netting_set, "type": self.type}
        row |= {"direction": self._direction(steps), "notional": notional, "maturity": self.maturity}
        if self.type == "fx_forward":
            return row | {"underlying": self.currency + self.base_currency, "strike": self.price}
        row |= {"currency": self.currency, "index": self.index, "start": self.start}
        if self.type == "swap":
            return row | {"fixed_rate": self.price}
        second = {"currency2": self.base_currency, "notional2": _rounded(notional * self.fx)}
        return row | {"spread": self.price, "index2": self.base_index} | second

    def trade(self, name: str, netting_set: str, steps: int) -> Trade:
        """Return the trade that `row` describes."""
        sign, notional, trade = math.copysign(1.0, steps), _rounded(abs(steps) * self.notional), Trade()
        if self.type == "fx_forward":
            pair = self.currency + self.base_currency
            trade = FxForward(pair, sign * notional, self.price, self.maturity, self.maturity)
        elif self.type == "swap":
            terms = self._leg_terms(self.index, notional)
            trade = InterestRateSwap((terms.fixed(sign, self.price), terms.floating(-sign)))
        else:
            first = self._leg_terms(self.index, notional)
            second = self._leg_terms(self.base_index, _rounded(notional * self.fx))._replace(suffix="2")
            trade = CrossCurrencySwap((first.floating(sign, self.price), second.floating(-sign)))
        return replace(trade, id=name, netting_set=netting_set, origin=Origin("the added trades", None, name))

    def _leg_terms(self, index: str, notional: float) -> LegTerms:
        return LegTerms(index[:3], notional, self.start, self.maturity, self.indices.find(index))

    def in_words(self, steps: int) -> str:
        what = f"{self.term} {self.type} {self.index}".rstrip()
        return f"{self._direction(steps)} {self.currency} {abs(steps) * self.notional:,.12g} {what}"

    def _direction(self, steps: int) -> str:
        return (("receiver", "payer"), ("buy", "sell"))[self.type == "fx_forward"][steps < 0]


@dataclass(frozen=True)
class Candidates:
    place: int  # of the netting set
    trades: tuple[Candidate, ...]
    numbers: Ints  # of the trades: [markets, starts, maturities]
    step: float  # of notional, in the base currency

    def unit_trades(self, netting_set: str) -> tuple[Trade, ...]:
        """Return one step of each. Their ids sort in their order."""
        return tuple(each.trade(f"candidate {n:04}", netting_set, 1) for n, each in enumerate(self.trades))

    def at_prices(self, prices: Sequence[float]) -> "Candidates":
        pairs = zip(self.trades, prices, strict=True)
        return replace(self, trades=tuple(replace(each, price=price) for each, price in pairs))


@dataclass(frozen=True)
class _Market:
    type: str
    currency: str
    index: str = ""
    base_index: str = ""


def list_candidates(asked: Compression, netting_set: str, book: Inputs, data: ReferenceData) -> Candidates:
    """Return the candidates, not yet at par. Raises InputError if there is none."""
    names, base = [each.name for each in book.netting_sets], book.market.base_currency
    if netting_set not in names:
        owned = [each.name for each in book.netting_sets if each.counterparty == netting_set]
        hint = f". That counterparty has {', '.join(owned)}" if owned else did_you_mean(netting_set, names)
        raise InputError([Problem("--netting-set", cause=f'there is no netting set "{netting_set}"{hint}')])
    place, markets = names.index(netting_set), list(_markets(asked, book, data))
    largest = asked.max_notional if math.isfinite(asked.max_notional) else _usual_notional(book, place, asked, data)
    step, maturities = largest / asked.notional_steps, asked.maturities or _within_the_book(asked, book, data)
    if step > asked.max_total_notional:
        cause = f"is below the smallest notional, {step:,g}, which leaves nothing to search"
        _refuse(data, "max_total_notional", cause)
    if (count := len(markets) * len(asked.starts) * len(maturities)) > _MOST_CANDIDATES:
        cause = f"{count:,} products, indices, starts and maturities combine, and the most is {_MOST_CANDIDATES:,}"
        _refuse(data, "maturities", cause)

    found, numbers = dict[Candidate, int](), []
    for market, wait, term in product(markets, asked.starts, maturities):
        forward, fx = market.type == "fx_forward", data.fx.values[market.currency + base]
        start = parse_tenor("0D" if forward else wait).after(spot := _spot_date(market, data))
        trade = Candidate(
            market.type, market.currency, market.index, base, market.base_index, start, parse_tenor(term).after(start),
            term if start == spot else f"{wait} x {term}", _rounded_down(step / fx), fx, fx * forward, data.indices,
        )  # fmt: skip
        numbers.append(found.setdefault(trade, len(found)))
    return Candidates(place, tuple(found), np.reshape(numbers, (len(markets), len(asked.starts), -1)), step)


def _refuse(data: ReferenceData, key: str, cause: str) -> NoReturn:
    raise InputError([Problem(data.sources.run_name, None, f"compression.{key}", cause)])


def _markets(asked: Compression, book: Inputs, data: ReferenceData) -> Iterator[_Market]:
    base = book.market.base_currency
    for name in asked.indices:
        if name not in data.curves.values:
            _refuse(data, "indices", data.curves.absence(name))
        try:
            data.indices.find(name)
        except ValueError as error:
            _refuse(data, "indices", str(error))
        if asked.currencies and name[:3] not in (*asked.currencies, *[base] * ("xccy_swap" in asked.products)):
            _refuse(data, "indices", f"{name} is in none of compression.currencies")
    currencies = asked.currencies or tuple(dict.fromkeys(name[:3] for name in asked.indices)) or tuple(book.market.fx)
    for currency in currencies:
        if data.discount_curve(currency) is None or currency + base not in data.fx.values:
            cause = f"{currency} needs a curve under [discounting], and the spot {currency}{base}"
            _refuse(data, "currencies" if asked.currencies else "indices", cause)

    def indices(currency: str) -> list[str]:
        return [name for name in asked.indices if name[:3] == currency] or [_usual_index(currency, book, data)]

    for kind in asked.products:
        if not (own := [each for each in currencies if kind == "swap" or each != base]):
            _refuse(data, "products", f"there is no {kind} to search: list another currency than {base} in currencies")
        for currency in own:
            for name in [""] if kind == "fx_forward" else indices(currency):
                yield _Market(kind, currency, name, indices(base)[0] if kind == "xccy_swap" else "")


def _usual_index(currency: str, inputs: Inputs, data: ReferenceData) -> str:
    """Return the index of most of the book's coupons in a currency, or else the one that discounts."""
    flows, names = inputs.book.flows, inputs.book.names
    counts = Counter(flows.reference[np.isin(flows.kind, (FlowKind.TERM_RATE, FlowKind.OVERNIGHT))].tolist())
    for name in (*(names[number] for number, _ in counts.most_common()), data.sources.discounting[currency]):
        try:
            if data.indices.find(name).currency == currency:
                return name
        except ValueError:
            continue
    _refuse(data, "indices", f"is needed, as no curve that the book uses is an index in {currency}")


def _spot_date(market: _Market, data: ReferenceData) -> date:
    indices = [data.indices.find(name) for name in (market.index, market.base_index) if name]
    calendars = {name for each in indices or [data.indices.of_currency(market.currency)] for name in each.calendar}
    return calendar_of(tuple(sorted(calendars))).advance(as_dates([data.as_of]), _SPOT_LAG)[0].item()


def _within_the_book(asked: Compression, book: Inputs, data: ReferenceData) -> list[str]:
    """Return the usual maturities that end before the book does, so that the stored paths serve."""
    latest = max(parse_tenor(wait).after(book.as_of) for wait in asked.starts)
    horizon = book.as_of + timedelta(int(book.grid[-1]) - _PAYMENT_MARGIN)
    if not (found := [term for term in _PAPERS_MATURITIES if parse_tenor(term).after(latest) <= horizon]):
        _refuse(data, "maturities", 'is needed, as in ["3M", "6M"]: no trade of a year ends before the book does')
    return found


def _usual_notional(inputs: Inputs, place: int, asked: Compression, data: ReferenceData) -> float:
    """Return a round number above what the set's trades may net to. The size of each is its largest amount."""
    book, market, sizes = inputs.book, inputs.market, np.zeros(len(inputs.book.ids))
    fx = np.array([market.fx.get(name, 0.0) for name in book.names])
    prices = {name: each.spot for name, each in (market.equities | market.forwards).items()}
    spots = np.array([prices.get(name, 1.0) for name in book.names] + [1.0])
    for flows in (book.flows, *(flows for each in book.contracts for flows in each.underlying_flows)):
        levels = np.where(flows.unit == flows.reference, 1.0, spots[flows.reference])  # an index over itself has none
        np.maximum.at(sizes, flows.trade, np.abs(flows.amount) * levels * fx[flows.currency])
    options = book.options
    np.maximum.at(sizes, options.trade, np.abs(options.quantity) * options.strike * fx[options.currency])
    for each in book.contracts:
        sizes[each.trade] = max(sizes[each.trade], each.size * market.fx[each.currency])
    own = sizes[book.netting_set == place]
    if not (net := float(min(own.sum(), 2 * np.linalg.norm(own)))):
        _refuse(data, "max_notional", f"is needed, as {inputs.netting_sets[place].name} has no live trade")
    power = 10.0 ** math.floor(math.log10(net))
    return min(next(digit * power for digit in (1, 2, 5, 10) if digit * power >= net), asked.max_total_notional)


def _rounded_down(amount: float) -> float:
    """Return the amount, rounded down to three digits."""
    power = 10.0 ** (math.floor(math.log10(amount)) - 2)
    return float(f"{math.floor(amount / power + 1e-9) * power:.3g}")


def _rounded(amount: float) -> float:
    return float(f"{amount:.12g}")


@dataclass(frozen=True)
class AtPar:
    candidates: Candidates
    flows: LognormalFlows
    rate_risks: Floats  # [trades, currencies, buckets]: for a basis point on the zero rates of all its curves
    fx_risks: Floats  # [trades, currencies]: for 1 % against the base currency


def at_par(candidates: Candidates, inputs: Inputs, snapshot: Snapshot) -> AtPar:
    """Return the candidates at par. `inputs` have the market and the factors of every one."""
    model, count, data = GaussianModel(inputs.dynamics), len(candidates.trades), snapshot.reference_data()

    def valued(prices: Floats) -> tuple[Book, LognormalFlows, Floats]:
        trades = candidates.at_prices(prices.tolist()).unit_trades(inputs.netting_sets[0].name)
        book = resolve_trades(trades, snapshot.agreements, data, diagnostics := Diagnostics())
        diagnostics.raise_problems()
        flows = lognormal_flows(book, inputs.market, model)
        return book, flows, np.bincount(flows.trade, flows.value, count).astype(float)

    # A value is linear in its price.
    first = np.array([each.price for each in candidates.trades])
    low, high = valued(first)[2], valued(first + 0.01)[2]
    prices = np.round(first - 0.01 * low / (high - low), _DIGITS) + 0.0
    book, flows, _ = valued(prices)

    # The first exchange of a cross-currency swap hides its FX risk until it starts.
    starts = np.array([(each.start - inputs.as_of).days for each in candidates.trades])
    exchanges = np.array([each.type == "xccy_swap" for each in candidates.trades])
    hidden = exchanges[flows.trade] & (flows.payment <= starts[flows.trade] + _LONGEST_ROLL)
    fx_risks, rate_risks = np.zeros((count, model.rates)), np.zeros((count, model.rates, len(_BUCKETS)))
    np.add.at(fx_risks, (flows.trade, flows.rate), _FX_MOVE * flows.value * (model.fx_of[flows.rate] >= 0) * ~hidden)
    for days, sign in ((book.flows.payment, -1), (book.flows.start, -1), (book.flows.end, 1)):
        years = days / DAYS_PER_YEAR
        shares = np.column_stack([np.interp(years, _BUCKETS, tent) for tent in np.eye(len(_BUCKETS))])
        np.add.at(rate_risks, (flows.trade, flows.rate), (sign * _BASIS_POINT * years * flows.value)[:, None] * shares)
    return AtPar(candidates.at_prices(prices.tolist()), flows, rate_risks, fx_risks)
