"""What a path remembers, such as the day of an exercise or of a touch, and how inner paths take it from their nodes."""

from abc import ABC, abstractmethod

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.exercise import UNEXERCISED
from xvalib.pricing.pricer import PricingContext
from xvalib.simulation.block import Block


class PathMemory(ABC):
    """Rows that cover all a block's dates: first the days of some events, or `UNEXERCISED`, and then some amounts.

    A reader compares those days with its own date. The rows are recalled, and stored, under the last date.
    """

    def __init__(self, context: PricingContext, events: int, amounts: int) -> None:
        self._timeline, self._backend = context.scenarios.timeline, context.backend
        self._events, self._rows = events, events + amounts

    @abstractmethod
    def rows(self, block: Block) -> Floats:
        """Return all the rows: those that the block recalls, or else `_follow`'s."""

    @abstractmethod
    def _advance(self, block: Block, state: Floats) -> None:
        """Add to the rows what happens on the block's own dates, after its origin."""

    def _follow(self, block: Block) -> Floats:
        if block.source is not None:
            return self.rows(block.source)
        self._advance(block, state := self._inherited(block))
        return state

    def _inherited(self, block: Block) -> Floats:
        """Return the rows of the block's nodes, with no event after its origin."""
        if block.parent is None or block.columns is None:
            state = self._backend.zeros(self._rows, block.size)
            state[: self._events] = UNEXERCISED
            return state
        state = self.rows(block.parent).take(block.columns, axis=1)
        days = state[: self._events]
        state[: self._events] = np.where(days > float(self._timeline.days[block.origin]), UNEXERCISED, days)
        return state
