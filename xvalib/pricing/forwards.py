"""The forward prices and rates of options at nodes, each as the ratio of two sums of cash flows."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints, ranges
from xvalib.kernels.linear import Sparse
from xvalib.pricing.analytic import AnalyticMtm, ValuePlan
from xvalib.pricing.linear.cash_flows import lognormal_flows, paid_late
from xvalib.pricing.linear.expansion import expand
from xvalib.pricing.pricer import PricingContext
from xvalib.products.book import Book
from xvalib.simulation.block import Block
from xvalib.snapshot.positions import OptionColumns

_DAYS = 2**20  # more than any book lives


class ForwardPlan(NamedTuple):
    values: ValuePlan
    sides: Sparse


class OptionForwards:
    """Those of some options. `book` holds the two sides of each forward as trades."""

    def __init__(self, context: PricingContext, analytic: AnalyticMtm, book: Book, options: OptionColumns) -> None:
        self._context, self._analytic = context, analytic
        sides = (2 * options.forward[:, None] + np.arange(2)).ravel()
        flows = lognormal_flows(
            book.only(np.isin(np.arange(len(book.ids)), sides)), context.inputs.market, context.scenarios.model
        )
        keys = flows.trade.astype(np.int64) * _DAYS + flows.payment
        order = np.argsort(keys, kind="stable")
        self._flows, keys = flows.take(order), keys[order]
        after, until = (np.clip(days, 0, _DAYS - 1) for days in (options.after.ravel(), np.repeat(options.until, 2)))
        self._firsts, self._lasts = (
            keys.searchsorted(sides * _DAYS + days, side="right").reshape(-1, 2) for days in (after, until)
        )

    def plan(self, options: Ints, index: int) -> ForwardPlan:
        """Return the plan of some of the options on a date. A side that is paid by then keeps its amounts."""
        scenarios, put = self._context.scenarios, self._context.backend.put
        side, numbers = ranges(self._firsts[options].ravel(), self._lasts[options].ravel())
        flows, day = self._flows.take(numbers), int(scenarios.timeline.days[index])
        if (flows.payment <= day).any():  # in continuous time, where the market's date may follow a path's own day
            flows = paid_late(flows, np.maximum(flows.payment, day + 1), self._context.inputs.market, scenarios.model)
        expansion = expand(flows, None, scenarios, index)
        return ForwardPlan(ValuePlan(put(expansion.basis), {}, []), put(expansion.coefficients(side, 2 * len(options))))

    def sides(self, plan: ForwardPlan, block: Block, index: int) -> Floats:
        """Return each option's numerator and denominator in turn. Shape `[2 * options, paths]`."""
        return self._context.backend.combine(plan.sides, self._analytic.evaluate(plan.values, block, index))
