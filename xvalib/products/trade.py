"""What every type of trade has, and the market data that it may refer to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

from xvalib.errors import Origin, RowCheck, did_you_mean
from xvalib.market.catalogue import Catalogue
from xvalib.market.curves import Curve, Equity
from xvalib.market.forwards import NO_FORWARDS, ForwardCurve
from xvalib.market.indices import History, Indices
from xvalib.products.floating import RateData
from xvalib.products.parts import Part, Payment
from xvalib.products.positions import Position
from xvalib.settings import Sources

AssetClass = Literal["rates", "fx", "equity", "credit", "commodity"]
SimmScope = Literal["whole", "coupons", "none"]

_POINTS = 200.0  # more than any price for 100 of notional


class Amount(NamedTuple):
    value: float
    currency: str


class Issuer(NamedTuple):
    survival: Curve
    recovery: float


class SurvivingParts(NamedTuple):
    """Amounts in proportion to the probability that a name survives."""

    name: str
    day: int | None  # to which it must survive; None for each one's own payment
    parts: Sequence[Part]


@dataclass(frozen=True)
class ReferenceData:
    """What a trade may refer to. The methods that take a `row` report there what is missing."""

    sources: Sources
    curves: Catalogue[Curve]
    fx: Catalogue[float]  # by names like "USDEUR", the base currency last
    equities: Catalogue[Equity]
    fixings: Catalogue[dict[date, float]]
    credit: Catalogue[Any]
    indices: Indices = field(default_factory=Indices)
    # Of a name in `credit`; None if its quotes are at fault, which it reports. Without one, any name raises KeyError.
    issuer: Callable[[str], Issuer | None] = dict[str, Issuer]().__getitem__
    forwards: Catalogue[ForwardCurve] = NO_FORWARDS
    smiles: frozenset[str] = frozenset()  # the equities with a smile, and the currencies whose FX rate has one

    @property
    def as_of(self) -> date:
        return self.sources.as_of

    @cached_property
    def rates(self) -> RateData:
        return RateData(self.as_of, self.fixings.values, self.curves.values, self.sources.par_coupons)

    def require_currency(self, currency: str, row: RowCheck, column: str) -> float | None:
        """Return the FX rate of a live trade's currency; None if it cannot be discounted or converted."""
        sources = self.sources
        if currency not in sources.discounting and currency != sources.base_currency:
            hint = did_you_mean(currency, sources.discounting)
            row.fail(column, f"no curve for {currency} under [discounting] in {sources.run_name}{hint}")
            return None
        return self.fx.find(currency + sources.base_currency, row, column)

    def history(self, name: str) -> History:
        return self.fixings.values.get(name, {})

    def fx_fixing(self, pair: str, day: date) -> float | None:
        """Return a pair's fixing, which may be given either way round; None if there is none."""
        inverse = self.history(pair[3:] + pair[:3]).get(day)
        return self.history(pair).get(day, 1.0 / inverse if inverse else None)

    def discount_curve(self, currency: str) -> Curve | None:
        """Return the curve that discounts a currency; None if it is at fault, which is reported elsewhere."""
        return self.curves.values.get(self.sources.discounting.get(currency, ""))

    def report_missing_fixings(self, name: str, days: list[date], row: RowCheck, column: str) -> None:
        row.ok = False
        fixings, file = self.fixings, self.fixings.table.file
        if not fixings.table.complete or (name in fixings.names and name not in fixings.values):
            return  # they may be among the rows that are already reported
        more = f" and {len(days) - 1} later dates up to {days[-1]}" if len(days) > 1 else ""
        place = f" in {file}" if file else ": the run file names no fixings table under [inputs]"
        hint = did_you_mean(name, fixings.names) if fixings.lacks(name) else ""
        row.fail(column, f"no fixing of {name} on {days[0]}{more}{place}{hint}")


@dataclass(frozen=True, kw_only=True)
class Trade:
    """The terms of a trade, as agreed. They hold on any date and in any market, which enter only in `resolve`."""

    is_open_family: ClassVar[bool] = True  # a stored one may be of any subclass in this folder
    type: ClassVar[str]  # as the trades table calls it
    asset_class: ClassVar[AssetClass]

    id: str = ""
    netting_set: str = ""
    front_office_value: float | None = None  # in the base currency
    origin: Origin | None = field(default=None, compare=False)  # None: it was made in memory
    package: str = ""  # the trades of one package are one trade of the book
    groups: tuple[str | None, ...] = field(
        default=(), compare=False
    )  # its cells of `outputs.group_by`; None: no column
    premium: Payment | None = None  # as the bank receives it; with no currency if that is the trade's own

    @property
    def book_id(self) -> str:
        """The name under which results show it."""
        return self.package or self.id

    @property
    def issuers(self) -> tuple[str, ...]:
        """The credit names whose survival, as it is today, weighs what it pays."""
        return ()

    def surviving_parts(self, data: ReferenceData, row: RowCheck) -> list[SurvivingParts]:
        """Return what its `issuers` weigh, for SIMM's credit delta. It has resolved, and so has no fault."""
        return []

    @property
    def simm_scope(self) -> SimmScope:
        """What SIMM covers of it: exchanges of principal between two currencies are exempt from initial margin."""
        return "whole"

    def currency(self, data: ReferenceData) -> str:
        """Return the currency of its value, and of a premium that names none."""
        return self.notional(data).currency

    def unpaid_premium(self, data: ReferenceData, row: RowCheck) -> Payment | None:
        """Return its premium, if that is due after `data.as_of`. Faults are reported on `row`."""
        if not row.ok or (premium := self.premium) is None or premium.payment <= data.as_of or not premium.amount:
            return None
        if abs(premium.amount) < min(_POINTS, 1e-4 * self.notional(data).value):
            row.note("a premium is an amount, and these are as small as a price in points", f"{-premium.amount:g}")
        if not (currency := premium.currency or self.currency(data)):
            row.fail("premium_currency", "is blank, and the trade's underlying gives no currency")
        elif data.require_currency(currency, row, "premium_currency") is not None:
            return premium._replace(currency=currency)
        return None

    def dates(self) -> tuple[date | None, date]:
        """Return its start, or None if it has none, and its maturity, neither of them rolled."""
        raise NotImplementedError

    def notional(self, data: ReferenceData) -> Amount:
        """Return its notional at the start, which is never negative. That of shares is their value today."""
        raise NotImplementedError

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        """Return what it still pays after `data.as_of`; nothing if it has matured. Faults are reported on `row`.

        If `row` is not `ok`, some terms are placeholders, and only the others are checked.
        """
        raise NotImplementedError

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        """Return its mapping for SA-CCR and the schedule of initial margin. It has resolved, and so has no fault."""
        raise NotImplementedError(f"a trade of type {self.type} has no regulatory mapping")


def dates_ahead(dates: Sequence[date], data: ReferenceData, row: RowCheck) -> list[date]:
    """Return the exercise dates after `as_of`. Today's decision has been taken."""
    ahead = [day for day in dates if day > data.as_of]
    if 0 < len(ahead) < len(dates):
        row.note("options with exercise dates on or before as_of are taken as not exercised so far")
    return ahead
