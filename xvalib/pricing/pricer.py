"""Deltas and gammas of positions by revaluation, at moves of one deviation over the margin period of risk."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.exercise import EventIndicators
from xvalib.pricing.linear.cash_flows import LognormalFlows
from xvalib.pricing.linear.expansion import Expansion
from xvalib.pricing.linear.greeks import Greeks
from xvalib.simulation.block import Block

# Trades that are no sum of lognormal terms. Each is valued directly, and its value is one more feature.

Fill = Callable[[Block, Floats, Floats], None]  # given the terms' features, adds to rows that start as zeros


class LiveFlows(NamedTuple):
    """Some terms on a date."""

    date: int  # its index
    terms: LognormalFlows
    expansion: Expansion


class Valued(NamedTuple):
    trades: Ints  # a row each
    plan: Callable[[], Fill]


class Period(NamedTuple):
    """Of payments, which are valued at its end."""

    after: int  # days
    until: int
    with_interest: bool  # or else at face value


class Sensitivities(NamedTuple):
    """Greeks whose coefficients are on rows of their own."""

    deltas: Greeks
    gammas: Greeks
    fill: Fill


class Pricer(Protocol):
    """`chosen` says of each of the book's trades whether it is wanted. Values are in the base currency."""

    def held(self, live_flows: LiveFlows) -> Valued: ...

    def due(self, live_flows: LiveFlows, chosen: Bools, period: Period) -> Valued: ...

    def sensitivities(self, live_flows: LiveFlows, rows: Ints, mpor_days: int) -> list[Sensitivities]:
        """`rows` numbers each trade's netting set; a negative one leaves the trade out."""

    def lives(self) -> list[tuple[int, list[int], int]]:
        """For each of its trades: its number, the factors that move it, and its last day."""

    def working_rows(self) -> int: ...


def indicators(rows: Sequence[ArrayLike], after: ArrayLike, until: ArrayLike, weights: ArrayLike) -> EventIndicators:
    """`rows` are those of the values, of the days, of the multipliers, and of the output."""
    columns = np.broadcast_arrays(*rows, after, until, weights)
    return EventIndicators(
        np.column_stack(columns[:4]).astype(np.int64), np.column_stack(columns[4:]).astype(np.float64)
    )


def in_turn(*fills: Fill | None) -> Fill:
    def fill(block: Block, basis_values: Floats, out: Floats) -> None:
        for each in filter(None, fills):
            each(block, basis_values, out)

    return fill


_Entry = tuple[int, int, int, dict[int, float]]  # a set, a factor, `others`, and the weights of the points


class Stencil:
    def __init__(self, deviations: Floats, mpor_days: int) -> None:
        """`deviations` are of each factor's shock."""
        self._deviations, self._lag = deviations, mpor_days
        self.points = 0
        self._deltas: list[_Entry] = []
        self._gammas: list[_Entry] = []

    def add(self, row: int, factors: list[int], fx: int) -> Floats:
        """A position of a netting set, which is in proportion to the FX rate, if any. Returns `[points, factors]`."""
        moves, centre, unit = [np.zeros(len(factors))], self.points, np.diag(self._deviations[factors])
        moving = [(n, factor, unit[n, n]) for n, factor in enumerate(factors) if unit[n, n] > 0]

        def both_ways(move: Floats) -> tuple[int, int]:
            moves.extend([move, -move])
            return centre + len(moves) - 2, centre + len(moves) - 1

        sides = {n: both_ways(unit[n]) for n, _, _ in moving}
        for n, factor, size in moving:
            slope = dict(zip(sides[n], (0.5 / size, -0.5 / size), strict=True))
            self._deltas.append((row, factor, self._lag, slope))
            self._gammas.append((row, factor, factor, dict.fromkeys(sides[n], size**-2) | {centre: -2 / size**2}))
            if fx >= 0:
                self._gammas.append((row, min(factor, fx), max(factor, fx), slope))
        for (i, one, first), (j, other, second) in combinations(moving, 2):
            weight = 0.5 / (first * second)
            cross = dict.fromkeys(both_ways(unit[i] + unit[j]), weight) | dict.fromkeys(sides[i] + sides[j], -weight)
            self._gammas.append((row, min(one, other), max(one, other), cross | {centre: 2 * weight}))
        if fx >= 0:
            self._deltas.append((row, fx, self._lag, {centre: 1.0}))
            self._gammas.append((row, fx, fx, {centre: 1.0}))
        self.points += len(moves)
        return np.array(moves)

    def greeks(self) -> tuple[Greeks, Greeks]:
        return self._table(self._deltas), self._table(self._gammas)

    def _table(self, entries: list[_Entry]) -> Greeks:
        coefficients = np.zeros((len(entries), self.points))
        for row, (*_, weights) in zip(coefficients, entries, strict=True):
            row[list(weights)] = list(weights.values())
        sets, factors, others = np.array([entry[:3] for entry in entries], dtype=np.int64).reshape(-1, 3).T
        return Greeks(sets, factors, others, coefficients)
