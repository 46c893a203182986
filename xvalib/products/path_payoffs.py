"""Contracts whose payments follow from what a path has shown on some days. Dates are days after `as_of`."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.market.curves import Market
from xvalib.models.factors import Factor
from xvalib.products.book import Contract

_DENSE_SCHEDULE = 60  # payments


class Observation(NamedTuple):
    """A price in `currency` on a day; or, with `years`, the simple rate of a deposit on that day's curve."""

    reference: str  # an equity, a commodity, a currency, or a curve
    currency: str
    day: int
    start: int = 0  # of the deposit
    end: int = 0
    years: float = 0.0


class Due(NamedTuple):
    currency: str
    day: int
    fixed: int  # the day of the last observation that its amount can depend on; 0 for none


class Memory(NamedTuple):
    """A regressor from a day on. One with the same `slot` and a later day is a newer value of the same thing."""

    day: int
    slot: int = 0


class Barrier(NamedTuple):
    level: float
    side: float  # 1 if it is above the price, -1 if below
    days: tuple[int, ...] = ()  # on which it is watched; none: at all times, up to the last observation

    def is_touched(self, prices: Floats) -> Bools:
        return self.side * prices >= self.side * self.level


class Path(Protocol):
    """What a payoff asks of some paths and tells them. Arrays have one entry for each path."""

    size: int
    until: int  # the last day that they reach. What is not fixed by then need not be given

    def read(self, number: int) -> Floats:
        """Return one of the `observations`, of a day that they reach."""

    def pay(self, amounts: Floats) -> None:
        """Take the amounts of the next of the `dues`, as the bank receives them."""

    def remember(self, values: Floats) -> None:
        """Take the values of the next of the `memories`."""

    def end(self, day: int, where: Bools) -> None:
        """Take note that on those paths, nothing is paid that is not fixed by that day."""


@dataclass(frozen=True)
class PathPayoff(Contract):
    """A payoff that depends on the path. A subclass says how, in `follow`."""

    on_host: ClassVar[bool] = False  # whether `follow` needs NumPy's own arrays, even on a GPU
    keeps_memories: ClassVar[bool] = False  # whether a memory still counts once its slot has a newer one

    observations: tuple[Observation, ...]  # all after today
    dues: tuple[Due, ...]  # in the order of their `fixed` days
    memories: tuple[Memory, ...]

    def follow(self, path: Path) -> None:
        """Read the observations, and give each due and memory in turn."""
        raise NotImplementedError

    def last_day(self, extinguish: bool = True) -> int:
        return max(each.day for each in self.dues)

    @property
    def continuous_barrier(self) -> Barrier | None:
        """A barrier on the price of its last observation, whose touch at any time cancels its one due."""
        return None

    @property
    def underlyings(self) -> list[tuple[str, str]]:
        """The reference and the currency of each thing that it observes."""
        return [*dict.fromkeys(each[:2] for each in self.observations)]

    @property
    def equities(self) -> tuple[str, ...]:
        """Every name that it prices, and every further currency."""
        prices = {each.reference for each in self.observations if not each.years}
        currencies = {each.currency for each in self.observations} | {each.currency for each in self.dues}
        return tuple(sorted((prices | currencies) - {self.currency}))

    @property
    def curves(self) -> tuple[str, ...]:
        return tuple(sorted({each.reference for each in self.observations if each.years}))

    def moving_prices(self, currencies: Collection[str]) -> set[str]:
        """Return the prices and currencies whose volatility moves its value in its own currency."""
        prices = {each.reference for each in self.observations if not each.years}
        own = {each.currency for each in self.observations} | {each.currency for each in self.dues}
        own |= prices.intersection(currencies)
        return prices | own if len(own) > 1 else prices

    def lognormal_prices(self, market: Market) -> set[str]:
        """Return a continuously watched cross's currencies: with a smile, no one scale would make it Brownian."""
        pair = self.moving_prices(market.fx).intersection(market.fx)
        return pair if self.continuous_barrier and market.base_currency not in pair else set()

    def simulated_days(self, grid: Ints, rate: Factor, extinguish: bool = True) -> Ints:
        return np.unique([each.day for each in self.observations] + [each.day for each in self.dues])

    def jump_days(self) -> Ints:
        """Return the days of its payments. In a dense schedule, only the last makes a jump that matters."""
        days = np.unique([each.day for each in self.dues])
        return days[-1:] if len(days) > _DENSE_SCHEDULE else days


class OptionPayoff(NamedTuple):
    """`cash`, and in the money `digital` and `quantity` times the distance to the strike."""

    sign: float  # 1 for a call, -1 for a put
    strike: float
    quantity: float = 0.0
    digital: float = 0.0
    cash: float = 0.0

    def at(self, prices: Floats) -> Floats:
        distance = self.sign * (prices - self.strike)
        return np.where(distance > 0, self.quantity * distance + self.digital, 0.0) + self.cash


@dataclass(frozen=True)
class PathOption(PathPayoff):
    """An option on the mean of some prices, which may be one. It pays nothing at all once its barrier is touched."""

    payoff: OptionPayoff
    barrier: Barrier | None
    averaged: tuple[int, ...]  # the days of the prices that are yet to fix
    count: int = 1  # of all the prices
    known: float = 0.0  # the sum of those that have fixed

    @property
    def size(self) -> float:
        return abs(self.payoff.quantity) * self.payoff.strike + abs(self.payoff.digital) + abs(self.payoff.cash)

    @property
    def is_european(self) -> bool:
        """Whether its payoff is on its last observation alone."""
        return self.count == 1 and self.averaged == (self.observations[-1].day,)

    @property
    def continuous_barrier(self) -> Barrier | None:
        return None if self.barrier is None or self.barrier.days else self.barrier

    def follow(self, path: Path) -> None:
        """Pay as if a continuous barrier were never touched: observations cannot tell."""
        averaged, watched = set(self.averaged), set(self.barrier.days if self.barrier else ())
        total, alive = self.known + 0.0 * path.read(0), 1.0 + 0.0 * path.read(0)
        for number, (_, _, day, *_) in enumerate(self.observations):
            if day > path.until:
                return
            price = path.read(number)
            if self.barrier and day in watched:
                path.end(day, touched := self.barrier.is_touched(price))
                alive = np.where(touched, 0.0, alive)
            if day in averaged:
                total = total + price
                if number + 1 < len(self.observations):
                    path.remember(total)
        path.pay(alive * self.payoff.at(total / self.count))


@dataclass(frozen=True)
class TargetRedemption(PathPayoff):
    """On each observation it pays its gain less a multiple of its loss, until the gains reach a target."""

    quantity: float  # of each fixing; negative when sold
    sign: float
    strike: float
    left: float  # of the target, today: positive
    leverage: float
    last_payment: str  # "full", "exact" or "none"

    @property
    def size(self) -> float:
        return abs(self.quantity) * self.strike * len(self.dues)

    def follow(self, path: Path) -> None:
        left = self.left + 0.0 * path.read(0)
        for number, due in enumerate(self.dues):
            if due.day > path.until:
                return
            distance = self.sign * (path.read(number) - self.strike)
            before, left = left, np.maximum(left - np.maximum(distance, 0.0), 0.0)
            paid = distance if self.last_payment == "full" else np.minimum(distance, before)
            if self.last_payment == "none":
                paid = paid * (left > 0)
            path.pay(self.quantity * (paid + (self.leverage - 1) * np.minimum(distance, 0.0)) * (before > 0))
            path.end(due.day, left <= 0)
            if number + 1 < len(self.dues):
                path.remember(left)
