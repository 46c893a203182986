"""The fixed rates of some trades: the same trades at other rates, and the rates that give them a wanted value."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats
from xvalib.products.cds import CreditDefaultSwap
from xvalib.products.fra import Fra
from xvalib.products.inflation import InflationSwap
from xvalib.products.legs import LegTrade
from xvalib.products.trade import Trade

Values = Callable[[Sequence[Trade]], Mapping[str, float]]  # today's, in the base currency, by `book_id`

BASIS_POINT = 1e-4
_REACH = 0.5  # of a search, either side of the trade's own rate
_LOWEST = -0.9  # a rate of -100 % cannot compound
_FIRST_STEP = 0.03  # at most. An option's value is no guide to itself much further away
_EXACT = 1e-10  # of a rate
_FLAT = 1e-4  # of the first slope: an option that is so far out of the money will not change its sign
_MOST_STEPS = 50


def fixed_rate(trade: Trade) -> float | None:
    """Return an FRA's or an inflation swap's rate, or that of a first fixed leg before any steps; or else None."""
    if isinstance(trade, Fra | InflationSwap):
        return trade.fixed_rate
    legs = trade.legs if isinstance(trade, LegTrade) else ()
    return next((leg.rate for leg in legs if leg.index is None), None)


def with_shifted_rate(trade: Trade, shift: float) -> Trade:
    """Return a trade with `shift` added to its fixed rate, and to each step of that rate."""
    if isinstance(trade, Fra | InflationSwap):
        return replace(trade, fixed_rate=trade.fixed_rate + shift)
    assert isinstance(trade, LegTrade)
    place, leg = next((n, each) for n, each in enumerate(trade.legs) if each.index is None)
    leg = leg._replace(rate=leg.rate + shift, rate_steps=tuple((day, rate + shift) for day, rate in leg.rate_steps))
    return replace(trade, legs=(*trade.legs[:place], leg, *trade.legs[place + 1 :]))


class Points(NamedTuple):
    """A point on each trade's value, as a function of its fixed rate."""

    shifts: Floats  # from its own rate
    values: Floats
    slopes: Floats  # for a unit of rate: negative if the bank pays it


class FixedRates:
    """Those of some `trades` that have a fixed rate, sorted by id. Each array has an element for each of them.

    A package is one trade. Its rate is that of its first row with one, and all its rows at that rate move together.
    """

    def __init__(self, trades: Sequence[Trade], values: Values) -> None:
        self._trades, self._values, leaders = trades, values, dict[str, Trade]()
        for trade in sorted(trades, key=lambda trade: (trade.book_id, trade.id)):
            if fixed_rate(trade) is not None:
                leaders.setdefault(trade.book_id, trade)
        self.ids, self.netting_sets = list(leaders), [each.netting_set for each in leaders.values()]
        self.rates, self._numbers = (
            np.array([*map(fixed_rate, leaders.values())]),
            {n: k for k, n in enumerate(leaders)},
        )
        floors = [0.0 if isinstance(each, CreditDefaultSwap) else _LOWEST for each in leaders.values()]
        self._least = np.maximum(floors - self.rates, -_REACH)

    def trades_at(self, shifts: Floats) -> list[Trade]:
        """Return all the trades, with those shifts of the fixed rates."""

        def moved(trade: Trade) -> Trade:
            number = self._numbers.get(trade.book_id)
            if number is None or not shifts[number] or fixed_rate(trade) != self.rates[number]:
                return trade
            return with_shifted_rate(trade, float(shifts[number]))

        return [*map(moved, self._trades)]

    def _values_at(self, shifts: Floats, wanted: Bools) -> Floats:
        """Return the values of the `wanted` trades alone."""
        ids = dict.fromkeys(self.ids[n] for n in np.flatnonzero(wanted))
        found = self._values([trade for trade in self.trades_at(shifts) if trade.book_id in ids])
        return np.array([found[name] for name in ids])

    def slopes(self, shifts: Floats) -> Floats:
        """Return the values' slopes in the rate, over the basis point around those shifts."""
        up, down = (self._values_at(shifts + side * BASIS_POINT / 2, np.ones(len(shifts), bool)) for side in (1, -1))
        return np.where(np.isclose(up, down, rtol=1e-13, atol=0.0), 0.0, (up - down) / BASIS_POINT)

    def as_given(self) -> Points:
        shifts = np.zeros(len(self.ids))
        return Points(shifts, self._values_at(shifts, np.ones(len(shifts), bool)), self.slopes(shifts))

    def solve(self, targets: Floats, start: Points, wanted: Bools) -> tuple[Points, Bools]:
        """Return where the `wanted` trades are worth their `targets`, and for which that was found.

        The others stay at their `start`. It is a secant search, which bisects if it would leave a known bracket.
        """
        shifts, values, slopes = (each.copy() for each in start)
        below, above = np.full((2, len(shifts)), np.nan)  # shifts at which the value is on that side of its target
        active, found = wanted & (slopes != 0), np.zeros(len(shifts), bool)
        for _ in range(_MOST_STEPS):
            below, above = np.where(values < targets, shifts, below), np.where(values > targets, shifts, above)
            width, steep = np.abs(above - below), np.abs(slopes) > _FLAT * np.abs(start.slopes)
            active &= steep | (width > 0)
            found |= active & ((np.abs(targets - values) <= _EXACT * np.abs(slopes)) | (width <= _EXACT))
            longest = np.maximum(_FIRST_STEP, 2 * np.abs(shifts - start.shifts))
            steps = np.clip((targets - values) / np.where(slopes == 0, np.inf, slopes), -longest, longest)
            trial = np.clip(shifts + steps, self._least, _REACH)
            trial = np.where((trial - below) * (trial - above) >= 0, (below + above) / 2, trial)
            if not (active := active & ~found & (trial != shifts)).any():
                break
            fresh = self._values_at(trial, active)
            slopes[active] = (fresh - values[active]) / (trial - shifts)[active]
            shifts[active], values[active] = trial[active], fresh
        pairs = zip((shifts, values, slopes), start, strict=True)
        return Points._make(np.where(found, new, old) for new, old in pairs), found
