"""Trades that are no sum of lognormal terms. Each is valued directly, and its value is one more feature."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.rights import Gates
from xvalib.layers.block import Block
from xvalib.layers.margin.greeks import Greeks
from xvalib.layers.mtm.expansion import Expansion
from xvalib.layers.mtm.terms import Terms

Fill = Callable[[Block, Floats, Floats], None]  # given the terms' features, adds to rows that start as zeros


class Sheet(NamedTuple):
    """Some terms on a date."""

    date: int  # its index
    terms: Terms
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


class Positions(Protocol):
    """`chosen` says of each of the book's trades whether it is wanted. Values are in the base currency."""

    def held(self, sheet: Sheet) -> Valued: ...

    def due(self, sheet: Sheet, chosen: Bools, period: Period) -> Valued: ...

    def sensitivities(self, sheet: Sheet, rows: Ints, lag: int) -> list[Sensitivities]:
        """`rows` numbers each trade's netting set; a negative one leaves the trade out."""

    def lives(self) -> list[tuple[int, list[int], int]]:
        """For each of its trades: its number, the factors that move it, and its last day."""

    def working_rows(self) -> int: ...


def gates(rows: Sequence[ArrayLike], after: ArrayLike, until: ArrayLike, weights: ArrayLike) -> Gates:
    """`rows` are those of the values, of the days, of the multipliers, and of the output."""
    columns = np.broadcast_arrays(*rows, after, until, weights)
    return Gates(np.column_stack(columns[:4]).astype(np.int64), np.column_stack(columns[4:]).astype(np.float64))


def in_turn(*fills: Fill | None) -> Fill:
    def fill(block: Block, features: Floats, out: Floats) -> None:
        for each in filter(None, fills):
            each(block, features, out)

    return fill
