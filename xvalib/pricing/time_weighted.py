"""How long the value of a netting set with options will last, which its value alone does not tell.

A term's discounted value is a martingale until it is paid. So the sum of each value times the years left is the
expected integral of the set's value, which its reserves follow closely.
"""

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.backend import Backend
from xvalib.kernels.linear import Sparse, sparse
from xvalib.kernels.valuation import add_coefficients
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.models.timeline import Timeline
from xvalib.pricing.analytic import AnalyticMtm
from xvalib.products.book import Book
from xvalib.simulation.block import Block
from xvalib.simulation.plans import PlanCache

PARTS = 3  # that integral over the set's whole life; that of its options alone; and that over the next year


class TimeWeightedValues:
    def __init__(self, book: Book, analytic: AnalyticMtm, timeline: Timeline, backend: Backend) -> None:
        self._formula, self._days, self._backend = analytic, timeline.days, backend
        self._optional, self._ends = np.zeros((2, len(book.ids)), dtype=np.int64)
        self._optional[[*book.options.trade, *(exercisable.trade for exercisable in book.exercisables)]] = 1
        for trade, _, day in (life for each in analytic.pricers for life in each.lives()):
            self._ends[trade] = day
        self.sets = np.unique(book.netting_set[self._optional > 0])
        self._rows = np.where(np.isin(book.netting_set, self.sets), self.sets.searchsorted(book.netting_set), -1)
        self._plans = PlanCache(self._plan)

    def at(self, block: Block, index: int) -> Floats:
        """PARTS rows for each of `sets`."""
        return block.recall(
            "lasting",
            index,
            lambda: self._backend.combine(self._plans(index), self._formula.basis_values(block, index)),
        )

    def _plan(self, index: int) -> Sparse:
        terms, expansion = self._formula.live(index)
        rows = expansion.rows_of_value(np.where(terms.entry > 0, -1, self._rows[terms.trade]))
        years = (np.maximum(terms.payment, self._ends[terms.trade]) - self._days[index]) / DAYS_PER_YEAR
        matrix, pieces = np.zeros((PARTS, len(self.sets), expansion.basis.size)), expansion.pieces
        for part, weights in zip(
            matrix, (years, years * self._optional[terms.trade], np.minimum(years, 1.0)), strict=True
        ):
            add_coefficients(pieces._replace(weights=pieces.weights * weights[expansion.term]), rows, part)
        return self._backend.put(
            sparse(matrix.transpose(1, 0, 2).reshape(PARTS * len(self.sets), expansion.basis.size))
        )
