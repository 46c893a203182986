"""The book as the engine sees it: columns of flows and options, whatever trades they came from.

Dates are days after `as_of`. Everything here is paid after `as_of`, and whatever fixed on or before `as_of`
with a known fixing is already part of an amount. Nothing here depends on a curve, but for a few amounts after a break,
which hold the basis between two curves.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

from xvalib.arrays import Bools, Floats, Ints


class FlowKind(IntEnum):
    """What a flow's amount is multiplied by. A floating coupon is a growth flow and a fixed flow."""

    FIXED = 0  # nothing
    TERM_RATE = 1  # the growth from `start` to `end` on the reference curve, as seen on `fixing`
    OVERNIGHT = 2  # the reference curve's overnight rate compounded from `start` to `end`
    PRICE = 3  # the price on `fixing`, in the flow's currency, of the reference: an equity, or a unit of a currency


@dataclass(frozen=True)
class Flows:
    """Payments that are linear in the market, positive when the bank receives them. Unused days are 0."""

    trade: Ints  # index into `Book.ids`
    kind: Ints  # a FlowKind
    currency: Ints  # index into `Book.names`
    reference: Ints  # index into `Book.names`; -1 for a fixed flow
    amount: Floats
    fixing: Ints  # 0 <= fixing <= payment
    start: Ints  # fixing <= start < end, but for a term rate that runs backward to be a discount factor
    end: Ints  # may lie after `payment`
    payment: Ints  # > 0
    unit: Ints  # of a growth on a notional yet to reset: the currency whose price multiplies it too. Else -1.
    reset: Ints  # the day of that price: 0 < reset <= start. A PRICE flow of the same period has these two as well.


@dataclass(frozen=True)
class Options:
    """European options and caplets, each paying `quantity * max(sign * (underlying - strike), 0)` in `currency`.

    The underlying is what a flow of that kind is multiplied by, and the other columns are as for a flow.
    """

    trade: Ints
    kind: Ints  # any FlowKind but FIXED
    currency: Ints
    reference: Ints
    quantity: Floats  # negative when sold
    sign: Floats  # 1 for a call, -1 for a put
    strike: Floats  # > 0
    fixing: Ints
    start: Ints
    end: Ints
    payment: Ints


@dataclass(frozen=True)
class Average:
    """Exercise pays `sign * (mean price - strike)` at once."""

    equities: tuple[str, ...]  # sorted, and all in the right's currency
    sign: float
    strike: float


@dataclass(frozen=True)
class Swap:
    """Exercise enters the flows whose `entries` is that day or later. If not `physical`, it pays their value."""

    flows: Flows  # as the holder of the right sees them; none is a PRICE
    entries: Ints  # for each flow, the last exercise day on or before the start of its period
    physical: bool


@dataclass(frozen=True)
class Exercisable:
    """An option that has no formula: its holder may exercise it once."""

    trade: int
    currency: str
    quantity: float  # negative when sold; 1 or -1 for a swap
    times: Floats  # days: positive and increasing. Only those that stand for "american" may be fractions.
    underlying: Average | Swap

    def last_day(self, extinguish: bool) -> int:
        """From this day on it is worth nothing. One that is valued before the day's decision lives a day longer."""
        if not extinguish:
            return int(self.times[-1]) + 1
        physical = isinstance(self.underlying, Swap) and self.underlying.physical
        return int(self.underlying.flows.payment.max() if physical else self.times[-1])  # type: ignore[union-attr]


@dataclass(frozen=True)
class CdsContract:
    """A credit default swap. It protects from the first of its `starts`, or today, to the last of its `ends`."""

    trade: int
    currency: str
    name: str  # among `Credit.references`
    notional: float  # negative when sold
    starts: Ints  # of the premium periods that are paid after today; they follow each other without a gap
    ends: Ints
    payments: Ints
    premiums: Floats  # of each whole period, for a unit of notional

    @property
    def last_day(self) -> int:
        return int(max(self.payments[-1], self.ends[-1]))


@dataclass(frozen=True)
class Book:
    """Every trade, matured ones too, sorted by id. All its parts are in the order of their trades."""

    ids: tuple[str, ...]
    netting_set: Ints  # per trade, an index into the netting sets
    names: tuple[str, ...]  # the currencies, curves and equities that flows and options refer to, those of rights too
    flows: Flows
    options: Options
    exercisables: tuple[Exercisable, ...] = ()  # at most one a trade
    cds: tuple[CdsContract, ...] = ()  # at most one a trade

    def only(self, trades: Bools) -> "Book":
        """The others keep their ids, and pay nothing."""
        flows, options = (
            {name: column[trades[part.trade]] for name, column in vars(part).items()}
            for part in (self.flows, self.options)
        )
        exercisables = tuple(each for each in self.exercisables if trades[each.trade])
        cds = tuple(each for each in self.cds if trades[each.trade])
        return replace(self, flows=Flows(**flows), options=Options(**options), exercisables=exercisables, cds=cds)
