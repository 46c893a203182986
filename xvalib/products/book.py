"""The book as the engine sees it: columns of flows and options, whatever trades they came from.

Dates are days after `as_of`. Everything here is paid after `as_of`, and whatever fixed on or before `as_of`
with a known fixing is already part of an amount. Few amounts depend on today's curves: those after a break, a bond's,
and those of a coupon that is not linear in one growth. They are right to first order in a move of the rate curves.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from itertools import groupby
from typing import ClassVar, Self, TypeVar

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.market.curves import Market
from xvalib.models.factors import Factor
from xvalib.models.gaussian import hull_white_b
from xvalib.products.ladder import Decisions, Rungs, rungs_for

_DENSE_SCHEDULE = 60  # exercise dates


class FlowKind(IntEnum):
    """What a flow's amount is multiplied by. A floating coupon is a growth flow and a fixed flow."""

    FIXED = 0  # nothing
    TERM_RATE = 1  # the growth from `start` to `end` on the reference curve, as seen on `fixing`
    OVERNIGHT = 2  # the reference curve's overnight rate compounded from `start` to `end`
    PRICE = 3  # the price on `fixing`, in the flow's currency, of the reference: an equity, or a unit of a currency
    # The reference may also be a commodity, for delivery on `end`; or an inflation index, of the month from then.
    # A flow takes an equity's price less its escrow, which other flows pay. An option takes the whole price.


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
    unit: Ints  # of a growth on a notional yet to reset: the currency or equity whose price multiplies it too. Else -1.
    reset: Ints  # the day of that price: above 0
    # An inflation index divided by that of the month from `start` is its own `unit`, which resets then or today.
    in_arrears: Ints  # 1 for a term rate whose mean is its forward only if it is paid on `end`; else 0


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
    in_arrears: Ints


@dataclass(frozen=True)
class Contract:
    """A payoff that flows and options cannot express. It has a `Pricer` of its own, and tells callers what it needs."""

    is_open_family: ClassVar[bool] = True  # a stored one may be of any subclass in this folder
    is_option: ClassVar[bool] = True  # whether its value is far from linear in the market
    remembers: ClassVar[bool] = True  # whether its value depends on the whole path so far

    trade: int  # index into `Book.ids`
    currency: str

    def last_day(self, extinguish: bool = True) -> int:
        """Return the day from which it is worth nothing. `extinguish` is `early_exercise.extinguish`."""
        raise NotImplementedError

    @property
    def size(self) -> float:
        """Its notional in its own currency, beyond the amounts of its `underlying_flows`."""
        return 0.0

    @property
    def equities(self) -> tuple[str, ...]:
        return ()

    @property
    def curves(self) -> tuple[str, ...]:
        """The curves whose rates it reads, beside those of its `underlying_flows`."""
        return ()

    @property
    def credit_names(self) -> tuple[str, ...]:
        """The names whose default changes what it pays."""
        return ()

    @property
    def underlying_flows(self) -> tuple[Flows, ...]:
        """The flows that it may turn into."""
        return ()

    def lognormal_prices(self, market: Market) -> set[str]:
        """Return the equities and currencies whose prices its pricer takes to be lognormal. None may have a smile."""
        return {self.currency, *self.equities} - {market.base_currency}

    def simulated_days(self, grid: Ints, rate: Factor, extinguish: bool = True) -> Ints:
        """Return the days beside the `grid` that its value on the paths needs. `rate` is its `fastest_rate`."""
        return grid[:0]

    def jump_days(self) -> Ints:
        """Return the days on which its value can jump, other than by a payment of its `underlying_flows`."""
        return np.array([self.last_day()])

    def decision_days(self) -> Ints:
        """Return the days on which its risk can jump, while its value does not."""
        return np.zeros(0, np.int64)

    def renumbered(self, numbers: Ints) -> Self:
        """Return it for a book in which trade `n` has become `numbers[n]`."""
        return replace(self, trade=int(numbers[self.trade]))


@dataclass(frozen=True)
class Average:
    """Exercise pays `sign * (mean price - strike)` at once."""

    equities: tuple[str, ...]  # sorted, and all in the option's currency
    sign: float
    strike: float


@dataclass(frozen=True)
class ParYield:
    """A swap's fixed leg, for a cash settlement whose annuity is discounted at that swap's own par rate."""

    notional: float  # positive if the holder would pay the fixed rate
    rate: float
    per_year: float  # periods
    start: int
    accruals: Floats
    payments: Ints


@dataclass(frozen=True)
class Swap:
    """Exercise enters the flows whose `entries` is that day or later. If not `physical`, it pays their value."""

    flows: Flows  # as the holder of the option sees them; none is a PRICE
    entries: Ints  # for each flow, the last exercise day on or before the start of its period
    physical: bool
    broken: Bools  # the flows of a period that begins on their day of entry. No other day's exercise enters those
    par_yield: ParYield | None = None  # which then sets the cash, in place of the flows' value
    cancels: bool = False  # the flows undo those of its own trade, a callable swap

    def decisions(self, days: Ints, reversion: float) -> Decisions:
        """Return the risks of the floating coupons that exercise on each of those days enters."""
        flows, on = self.flows, days[:, None]
        entered = np.where(self.broken, self.entries == on, self.entries >= on) & (flows.kind != FlowKind.FIXED)
        to_start, to_end = (hull_white_b(reversion, np.maximum(each - on, 0)) for each in (flows.start, flows.end))
        amounts, fixings = flows.amount * entered, np.where(entered, flows.fixing, flows.payment.max()).min(axis=1)
        risks, first = amounts * (to_end - to_start), (flows.fixing == fixings[:, None])
        term_risks = np.abs((risks * first * (flows.kind == FlowKind.TERM_RATE)).sum(axis=1))
        return Decisions(days, fixings, term_risks, np.abs(amounts * first).max(axis=1), np.abs(risks.sum(axis=1)))


@dataclass(frozen=True)
class Exercisable(Contract):
    """An option with no closed form, which its holder may exercise once: a swaption, or one on equities."""

    quantity: float  # negative when sold; 1 or -1 for a swap
    times: Floats  # days: positive and increasing. Only those that stand for "american" may be fractions.
    underlying: Average | Swap
    is_american: bool = False  # and open today: it is then worth at least what exercise pays today

    def last_day(self, extinguish: bool = True) -> int:
        if not extinguish:  # it is valued before the day's decision, and so lives a day longer
            return int(self.times[-1]) + 1
        if isinstance(self.underlying, Swap) and self.underlying.physical:
            return int(self.underlying.flows.payment.max())
        return int(self.times[-1])

    @property
    def size(self) -> float:
        return abs(self.quantity) * self.underlying.strike if isinstance(self.underlying, Average) else 0.0

    @property
    def equities(self) -> tuple[str, ...]:
        return self.underlying.equities if isinstance(self.underlying, Average) else ()

    @property
    def underlying_flows(self) -> tuple[Flows, ...]:
        return (self.underlying.flows,) if isinstance(self.underlying, Swap) else ()

    def lognormal_prices(self, market: Market) -> set[str]:
        return set(self.equities)

    def simulated_days(self, grid: Ints, rate: Factor, extinguish: bool = True) -> Ints:
        return self.rungs(grid, rate, extinguish).days

    def rungs(self, grid: Ints, rate: Factor, extinguish: bool = True) -> Rungs:
        """Return the days that it needs simulated, and its loss even so. Only exercise into a swap needs any."""
        swap = self.underlying
        if not (isinstance(swap, Swap) and swap.physical and extinguish and rate.is_stochastic):
            return Rungs(grid[:0], 0.0)
        return rungs_for(swap.decisions(self.times.astype(np.int64), rate.mean_reversion), grid, rate.mean_reversion)

    def _exercise_days(self) -> Ints:
        return np.unique(np.ceil(self.times - 1e-9)).astype(np.int64)

    def jump_days(self) -> Ints:
        """Return the days of a cash settlement. In a dense schedule, only the last makes a jump that matters."""
        days = self._exercise_days()
        if isinstance(self.underlying, Swap) and self.underlying.physical:
            return days[:0]
        return days[-1:] if self.is_american or len(days) > _DENSE_SCHEDULE else days

    def decision_days(self) -> Ints:
        days = self._exercise_days()
        physical = isinstance(self.underlying, Swap) and self.underlying.physical
        return days if physical and not self.is_american and len(days) <= _DENSE_SCHEDULE else days[:0]

    def renumbered(self, numbers: Ints) -> Self:
        underlying = self.underlying
        if isinstance(underlying, Swap):
            underlying = replace(underlying, flows=replace(underlying.flows, trade=numbers[underlying.flows.trade]))
        return replace(self, trade=int(numbers[self.trade]), underlying=underlying)


@dataclass(frozen=True)
class CdsContract(Contract):
    """A credit default swap. It protects from the first of its `starts`, or today, to the last of its `ends`."""

    is_option = False

    name: str  # among `Credit.references`
    notional: float  # negative when sold
    starts: Ints  # of the premium periods that are paid after today; they follow each other without a gap
    ends: Ints
    payments: Ints
    premiums: Floats  # of each whole period, for a unit of notional

    def last_day(self, extinguish: bool = True) -> int:
        return int(max(self.payments[-1], self.ends[-1]))

    @property
    def size(self) -> float:
        return abs(self.notional)

    @property
    def credit_names(self) -> tuple[str, ...]:
        return (self.name,)

    def lognormal_prices(self, market: Market) -> set[str]:
        return set()

    def jump_days(self) -> Ints:
        return np.union1d(self.payments, [self.starts[0], self.ends[-1]])


SomeContract = TypeVar("SomeContract", bound=Contract)


@dataclass(frozen=True)
class Book:
    """Every trade, matured ones too, sorted by id. All its parts are in the order of their trades."""

    ids: tuple[str, ...]
    netting_set: Ints  # per trade, an index into the netting sets
    names: tuple[str, ...]  # the currencies, curves and equities that flows, options and contracts refer to
    flows: Flows
    options: Options
    contracts: tuple[Contract, ...] = ()  # a package may hold several

    def of_class(self, kind: type[SomeContract]) -> tuple[SomeContract, ...]:
        return tuple(each for each in self.contracts if isinstance(each, kind))

    @cached_property
    def exercisables(self) -> tuple[Exercisable, ...]:
        return self.of_class(Exercisable)

    @cached_property
    def exercisable_names(self) -> tuple[str, ...]:
        """Each option's trade, followed by `:cancel` in a callable swap, and by its number where there are several."""
        names = []
        for trade, members in groupby(self.exercisables, key=lambda each: each.trade):
            for number, each in enumerate(options := list(members), 1):
                cancels = isinstance(each.underlying, Swap) and each.underlying.cancels
                names.append(self.ids[trade] + ":cancel" * cancels + f":{number}" * (len(options) > 1))
        return tuple(names)

    @cached_property
    def cds(self) -> tuple[CdsContract, ...]:
        return self.of_class(CdsContract)

    @cached_property
    def credit_names(self) -> frozenset[str]:
        """The reference names, whose defaults change what some trade pays."""
        return frozenset(name for each in self.contracts for name in each.credit_names)

    @property
    def option_trades(self) -> list[int]:
        """The numbers of the trades that hold any option, with repeats."""
        return [*self.options.trade.tolist(), *(each.trade for each in self.contracts if each.is_option)]

    @property
    def columns(self) -> list[Flows | Options]:
        """Its flows and options, and the flows that its contracts may turn into."""
        return [self.flows, self.options, *(flows for each in self.contracts for flows in each.underlying_flows)]

    def references(self, *kinds: FlowKind) -> set[str]:
        """Return the curves, equities or currencies that the flows and options of these kinds refer to.

        A curve that a contract reads counts as a term rate's.
        """
        named = self._named([part.reference[part.kind == kind] for part in self.columns for kind in kinds])
        return named.union(*(each.curves for each in self.contracts if FlowKind.TERM_RATE in kinds))

    def currencies_and_prices(self) -> set[str]:
        """Return every currency that is paid or priced, and every equity."""
        named = self._named([part.currency for part in self.columns]) | self.references(FlowKind.PRICE)
        return named.union(*((each.currency, *each.equities) for each in self.contracts))

    def _named(self, columns: list[Ints]) -> set[str]:
        return {self.names[number] for number in np.flatnonzero(np.bincount(np.concatenate(columns)))}

    def last_days(self, extinguish: bool = True) -> Ints:
        """Return each trade's last day with a value; 0 if it has matured. Shape `[trades]`."""
        days = np.zeros(len(self.ids), dtype=np.int64)
        for part in (self.flows, self.options):
            np.maximum.at(days, part.trade, part.payment)
        for each in self.contracts:
            days[each.trade] = max(days[each.trade], each.last_day(extinguish))
        return days

    def only(self, trades: Bools) -> "Book":
        """Return the book in which the other trades keep their ids and numbers, and pay nothing."""
        flows, options = (
            {name: column[trades[part.trade]] for name, column in vars(part).items()}
            for part in (self.flows, self.options)
        )
        contracts = tuple(each for each in self.contracts if trades[each.trade])
        return replace(self, flows=Flows(**flows), options=Options(**options), contracts=contracts)

    def select(self, trades: Bools) -> "Book":
        """Return the book of these trades alone, numbered afresh."""
        book, numbers = self.only(trades), np.cumsum(trades) - 1
        return Book(
            tuple(name for name, kept in zip(self.ids, trades, strict=True) if kept), self.netting_set[trades],
            self.names, replace(book.flows, trade=numbers[book.flows.trade]),
            replace(book.options, trade=numbers[book.options.trade]),
            tuple(each.renumbered(numbers) for each in book.contracts),
        )  # fmt: skip

    def select_sets(self, sets: Ints) -> "Book":
        """Return the book of these netting sets, which are in increasing order and are numbered afresh too."""
        book = self.select(np.isin(self.netting_set, sets))
        return replace(book, netting_set=sets.searchsorted(book.netting_set))

    def lacking_in(self, other: "Book") -> Bools:
        """Return, for each trade, whether the other book lacks it or has it in another netting set."""
        held = set(zip(other.ids, other.netting_set.tolist(), strict=True))
        return np.array([pair not in held for pair in zip(self.ids, self.netting_set.tolist(), strict=True)], bool)
