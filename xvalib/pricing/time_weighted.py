"""Regressors for netting sets with options: the values of cash flows, weighted by the time to payment.

A flow's discounted value is a martingale until it is paid. So the sum of each value times the years left is the
expected integral of the set's value, which its reserves follow closely, and which its value alone does not tell.

No regressor is of the options alone. Far from the money they are all but nil on every path, so their slope would be
noise over next to nothing, and would have no bound on an inner path. As a difference of two rows, it is filtered out.
"""

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.linear import Sparse, sparse
from xvalib.kernels.valuation import add_coefficients
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.pricing.analytic import AnalyticMtm
from xvalib.products.book import Book
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.scenarios import Scenarios

PARTS = 3  # that integral over the set's whole life; that of all but its options; and that over the next year


class TimeWeightedValues:
    def __init__(self, book: Book, analytic: AnalyticMtm, scenarios: Scenarios) -> None:
        self._analytic, self._days, self._backend = analytic, scenarios.timeline.days, scenarios.backend
        self._optional, self._ends = np.zeros((2, len(book.ids)), dtype=np.int64)
        self._optional[book.option_trades] = 1
        for trade, _, day in (life for each in analytic.pricers for life in each.lifetimes()):
            self._ends[trade] = max(self._ends[trade], day)
        self.sets = np.unique(book.netting_set[self._optional > 0])
        self._rows = np.where(np.isin(book.netting_set, self.sets), self.sets.searchsorted(book.netting_set), -1)
        self._plans = PlanCache(self._plan)

    def at(self, block: Block, index: int) -> Floats:
        """Return `[sets * PARTS, paths]`, in the base currency times years."""
        combine, basis_values = self._backend.combine, self._analytic.basis_values
        return block.recall("time_weighted", index, lambda: combine(self._plans(index), basis_values(block, index)))

    def without_options(self, block: Block, index: int, sets: Ints) -> Floats:
        """Return a new array with the second part of each of these netting sets. Shape `[sets, paths]`."""
        return self.at(block, index).take(self._backend.put(PARTS * self.sets.searchsorted(sets) + 1), axis=0)

    def _plan(self, index: int) -> Sparse:
        flows, expansion = self._analytic.live(index)
        rows = expansion.rows_of_value(np.where(flows.entry > 0, -1, self._rows[flows.trade]))
        years = (np.maximum(flows.payment, self._ends[flows.trade]) - self._days[index]) / DAYS_PER_YEAR
        matrix, pieces = np.zeros((PARTS, len(self.sets), expansion.basis.size)), expansion.pieces
        by_part = years, years * (1 - self._optional[flows.trade]), np.minimum(years, 1.0)
        for part, weights in zip(matrix, by_part, strict=True):
            add_coefficients(pieces._replace(weights=pieces.weights * weights[expansion.flow]), rows, part)
        by_set = matrix.transpose(1, 0, 2).reshape(PARTS * len(self.sets), expansion.basis.size)
        return self._backend.put(sparse(by_set))
