"""The trade that hedges each pillar of a curve and each spot: at par, on a unit of notional. And each pillar's CDS."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.calibration.swaps import rolled, spot_date
from xvalib.errors import Diagnostics
from xvalib.market.calendars import as_dates, calendar_of
from xvalib.market.cds import buyer_weights
from xvalib.market.curves import Curve, Market
from xvalib.market.dates import Tenor, parse_tenor
from xvalib.market.forwards import USUAL_ROLL, Commodity, ForwardCurve, month_number
from xvalib.market.indices import Index
from xvalib.market.schedules import ScheduleRule
from xvalib.models.credit import Obligor
from xvalib.models.gaussian import GaussianModel
from xvalib.pricing.linear.cash_flows import lognormal_flows
from xvalib.products.basis_swaps import basis_start
from xvalib.products.bond import CashFlow
from xvalib.products.book import Book
from xvalib.products.commodity import CommodityForward
from xvalib.products.equity import EquityForward
from xvalib.products.fra import Fra
from xvalib.products.fx import FxForward
from xvalib.products.inflation import InflationSwap
from xvalib.products.legs import LegTerms
from xvalib.products.parts import Payment
from xvalib.products.swap import CrossCurrencySwap, InterestRateSwap
from xvalib.products.trade import Trade
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.quotes import Quote
from xvalib.snapshot.resolve import resolve_trades
from xvalib.snapshot.snapshot import Snapshot

BUY, PAYER = ("buy", "sell"), ("payer", "receiver")
_SETTLEMENT = 2  # weekdays to the delivery of a spot trade
_SECANT_STEPS, _AT_PAR = 8, 1e-13
_WEEK = timedelta(7)


class Terms(NamedTuple):
    """A hedge on a notional of one, in the columns of the trades table."""

    directions: tuple[str, str]  # of a positive notional, and of a negative one
    cells: dict[str, object]
    amounts: dict[str, float]  # further cells, which are in proportion to the notional
    note: str = ""


class Instrument(NamedTuple):
    terms: Terms
    price_column: str  # of the rate, spread or strike that puts it at par; blank if it has none
    trade: Callable[[float], Trade]  # at that price
    guess: float = 0.02


class NoInstrument(Exception):
    """None of the engine's trades hedges a quote. The text says why."""


class Instruments:
    """The hedges of a book's curves and spots. `inputs` has the market of all that they refer to."""

    def __init__(self, inputs: Inputs, snapshot: Snapshot) -> None:
        self._inputs, self._snapshot, self._data = inputs, snapshot, snapshot.reference_data()
        self._today, self._model = inputs.as_of, GaussianModel(inputs.dynamics)
        self._settles = _advanced(("WEEKENDS",), inputs.as_of, _SETTLEMENT)

    def of(self, quote: Quote) -> Instrument:
        """Return the hedge of a pillar or a spot. Raises NoInstrument."""
        market, name = self._inputs.market, quote.factor
        if quote.kind == "spot":
            return self._spot(name, quote)
        if name in market.forwards:
            return self._on_forwards(name, market.forwards[name], quote)
        pillar = self._today + timedelta(int(market.curves[name].days[quote.position]))
        if name in self._snapshot.market.curves.basis:
            return self._basis_swap(name, pillar)
        try:
            index = self._data.indices.find(name)
        except ValueError:
            return self._zero_coupon(name, pillar)
        if index.currency not in market.fx:
            raise NoInstrument(f"the book has nothing in {index.currency}")
        return self._quoted(index, quote) if quote.kind == "par_rate" else self._to_pillar(index, pillar)

    def _spot(self, name: str, quote: Quote) -> Instrument:
        day, spot = self._settles, quote.value
        cells: dict[str, object] = {"underlying": name, "maturity": day}
        if quote.risk == "fx_delta":
            terms = Terms(BUY, cells | {"type": FxForward.type, "currency": name[:3]}, {})
            return Instrument(terms, "strike", lambda strike: FxForward(name, 1.0, strike, day, day), spot)
        cells |= {"type": EquityForward.type, "currency": self._inputs.market.equities[name].currency}
        terms = Terms(BUY, cells, {"quantity": 1 / spot})
        return Instrument(terms, "strike", lambda strike: EquityForward(name, 1 / spot, strike, day, day), spot)

    def _on_forwards(self, name: str, curve: ForwardCurve, quote: Quote) -> Instrument:
        """Return the forward that delivers on a commodity's pillar, or an inflation index's quoted swap."""
        today, price = self._today, quote.value
        day = today + timedelta(max(int(curve.days[quote.position]), 1))
        cells: dict[str, object] = {"currency": curve.currency, "maturity": day}
        if isinstance(curve, Commodity):
            terms = Terms(BUY, cells | {"type": CommodityForward.type, "underlying": name}, {"quantity": 1 / price})
            return Instrument(terms, "strike", lambda k: CommodityForward(name, 1 / price, k, day, day, day), price)
        lag, rule = month_number(day) - int(curve.months[quote.position]), ScheduleRule(Tenor(), *USUAL_ROLL, 0)
        terms = Terms(PAYER, cells | {"type": InflationSwap.type, "index": name, "start": today}, {})
        terms.cells["index_lag"] = f"{lag}M"
        return Instrument(
            terms, "fixed_rate", lambda rate: InflationSwap(name, curve.currency, -1.0, today, day, rate, rule, lag)
        )

    def _quoted(self, index: Index, quote: Quote) -> Instrument:
        """Return the quote's own swap, or the one period that its deposit, FRA or future covers."""
        par, spot = self._inputs.calibration.par_rates[index.name], spot_date(index, self._today)
        instrument, _, named = quote.bucket.rpartition(" ")
        if not instrument:
            maturity = parse_tenor(named).after(spot) if named[-1].isalpha() else date.fromisoformat(named)
            return self._swap(index, spot, maturity)
        flow = par.swaps.swap.searchsorted(par.pillars.tolist().index(quote.position))
        start, end = (self._today + timedelta(int(days[flow])) for days in (par.swaps.start, par.swaps.end))
        found = self._swap(index, start, end) if index.is_overnight else self._fra(index, start)
        note = f"stands for the {instrument}" * (instrument != "fra")
        return found._replace(terms=found.terms._replace(note=found.terms.note or note))

    def _to_pillar(self, index: Index, pillar: date) -> Instrument:
        """Return the swap that ends on a zero rate's pillar. Within a term rate's first period, an FRA starts there."""
        spot = spot_date(index, self._today)
        if index.is_overnight:
            start = spot if rolled(index, pillar) > spot else self._today
            return self._swap(index, start, max(pillar, _advanced(index.calendar, rolled(index, start), 1)))
        if pillar + _WEEK < index.tenor.after(spot):
            return self._fra(index, max(rolled(index, pillar), spot))
        return self._swap(index, spot, pillar)

    def _swap(self, index: Index, start: date, maturity: date) -> Instrument:
        if index.tenor and maturity <= index.tenor.after(start) + _WEEK:  # its one rate may have fixed today
            return self._fra(index, start)
        legs = LegTerms(index.currency, 1.0, start, maturity, index)
        return Instrument(
            Terms(PAYER, _cells(InterestRateSwap, legs), {}),
            "fixed_rate",
            lambda rate: InterestRateSwap((legs.fixed(-1.0, rate), legs.floating(1.0))),
        )

    def _fra(self, index: Index, start: date) -> Instrument:
        note = ""
        while start <= self._today or index.fixing_dates(as_dates([start]))[0].item() in self._fixed_today(index):
            start, note = _advanced(index.calendar, start, 1), "starts late, as today's rate has fixed"
        legs = LegTerms(index.currency, 1.0, start, index.deposit_ends(as_dates([start]))[0].item(), index)
        terms = Terms(PAYER, _cells(Fra, legs), {}, note)
        return Instrument(terms, "fixed_rate", lambda rate: Fra((legs.floating(1.0),), rate))

    def _fixed_today(self, index: Index) -> set[date]:
        return {self._today} & self._data.history(index.name).keys()

    def _basis_swap(self, name: str, pillar: date) -> Instrument:
        market = self._inputs.market
        first, second = map(self._data.indices.find, self._snapshot.market.curves.basis[name][:2])
        if lacking := sorted({first.currency, second.currency} - market.fx.keys()):
            raise NoInstrument(f"its basis swaps pay {lacking[0]}, in which the book has nothing")
        start, ratio = basis_start(first, second, self._today), market.fx[first.currency] / market.fx[second.currency]
        own = first if market.discounting[first.currency] == name else second
        maturity = _advanced(own.calendar, pillar, -own.payment_lag) if own.payment_lag else pillar
        one, other = (LegTerms(each.currency, 1.0, start, maturity, each) for each in (first, second))
        cells = _cells(CrossCurrencySwap, one) | {"currency2": second.currency, "index2": second.name}
        received = other._replace(notional=ratio, suffix="2").floating(1.0)
        terms = Terms(PAYER, cells, {"notional2": ratio})
        return Instrument(terms, "spread", lambda spread: CrossCurrencySwap((one.floating(-1.0, spread), received)), 0)

    def _zero_coupon(self, name: str, pillar: date) -> Instrument:
        discounted = [currency for currency, curve in self._inputs.market.discounting.items() if curve == name]
        if not discounted:
            raise NoInstrument("the curve is no index's, and discounts no currency")
        cells = {"type": CashFlow.type, "currency": discounted[0], "maturity": pillar}
        terms = Terms(BUY, cells, {}, "a zero-coupon deposit or loan, as the curve is no index's")
        return Instrument(terms, "", lambda _: CashFlow(Payment(discounted[0], 1.0, pillar)))

    def at_par(self, instruments: Sequence[Instrument]) -> tuple[list[Terms], Book]:
        """Return the terms at which each is worth nothing, by the secant method; and the book of those trades."""
        priced, market = np.array([bool(each.price_column) for each in instruments], dtype=bool), self._inputs.market
        prices = np.array([each.guess for each in instruments], dtype=float)
        steps, book = np.full(len(prices), 1e-3), self._book(instruments, prices)
        values = self.values(book, market, len(prices)) * priced
        for _ in range(_SECANT_STEPS):
            if not (moving := np.abs(values) > _AT_PAR).any():
                break
            prices, before = prices + steps * moving, values
            values = self.values(book := self._book(instruments, prices), market, len(prices)) * priced
            steps = np.divide(values * steps, before - values, out=np.zeros(len(steps)), where=before != values)
        terms = [
            each.terms._replace(cells=each.terms.cells | ({each.price_column: price} if each.price_column else {}))
            for each, price in zip(instruments, prices.tolist(), strict=True)
        ]
        return terms, book

    def _book(self, instruments: Sequence[Instrument], prices: Floats) -> Book:
        agreements, diagnostics = self._snapshot.agreements, Diagnostics()
        trades = [
            replace(each.trade(price), id=f"{n:09}", netting_set=next(iter(agreements.values)))
            for n, (each, price) in enumerate(zip(instruments, prices.tolist(), strict=True))
        ]
        return resolve_trades(trades, agreements, self._data, diagnostics)

    def values(self, book: Book, market: Market, count: int) -> Floats:
        """Return the value of each of `count` hedges in the base currency; 0 for one that could not be booked."""
        flows, numbers = lognormal_flows(book, market, self._model), np.array(book.ids, dtype=np.int64)
        return np.bincount(numbers[flows.trade], flows.value, count).astype(float)


def _advanced(calendar: tuple[str, ...], day: date, business_days: int) -> date:
    return calendar_of(calendar).advance(as_dates([day]), business_days)[0].item()


def _cells(kind: type[Trade], legs: LegTerms) -> dict[str, object]:
    dates = {"start": legs.start, "maturity": legs.maturity}
    return {"type": kind.type, "currency": legs.currency, "index": legs.conventions.name, **dates}


class PillarCds:
    """Protection on a unit of the base currency up to each pillar of a name: the CDS that the credit table quotes."""

    def __init__(self, as_of: date, discount: Curve) -> None:
        self._as_of, self._discount = as_of, discount
        self._legs: dict[tuple[bytes, bool], tuple[Floats, Floats]] = {}  # names mostly share their pillars

    def legs(self, obligor: Obligor, standard: bool) -> tuple[Floats, Floats]:
        """Return the value of each one's protection, and of a unit of its spread. Each is `[pillars]`."""
        days = obligor.survival.days
        if (key := (days.tobytes(), standard)) not in self._legs:
            self._legs[key] = self._daily(days, 0.0, 0.0, standard), -self._daily(days, 1.0, 1.0, standard)
        (protection, premium), survival = self._legs[key], obligor.survival.at(np.arange(days[-1] + 1))
        return (1 - obligor.recovery) * (protection @ survival), premium @ survival

    def _daily(self, days: Ints, spread: float, recovery: float, standard: bool) -> Floats:
        weights = np.zeros((len(days), days[-1] + 1))
        for row, day in zip(weights, days.tolist(), strict=True):
            row[: day + 1] = buyer_weights(self._as_of, day, spread, recovery, self._discount, standard)
        return weights
