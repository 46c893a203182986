"""What a step adds to each netting set's figures on each path."""

from typing import NamedTuple

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import Kernel, span


class Accrual(NamedTuple):
    """A step's flows for some netting sets, `[sets, paths]`, and their weights."""

    rows: Ints  # of those sets among all
    flows: Floats
    weights: Floats  # by path too, or in a single column
    shifts: Floats  # by set: its weight in the gap between the sums on the steps' right and left ends
    discount: Floats


@Kernel
def accrue(start: int, stop: int, step: Accrual, totals: Floats, gap: Floats) -> None:
    """Add the weighted and discounted flows to `totals[all sets, paths]`, and their shifted sum to `gap[paths]`."""
    discount = step.discount
    for row in range(len(step.rows)):
        total, flows, weights, shift = totals[step.rows[row]], step.flows[row], step.weights[row], step.shifts[row]
        if len(weights) == 1:
            weight = weights[0]
            for p in span(start, stop):
                total[p] += weight * (discount[p] * flows[p])
        else:
            for p in span(start, stop):
                total[p] += weights[p] * (discount[p] * flows[p])
        for p in span(start, stop if shift else start):
            gap[p] += shift * (discount[p] * flows[p])


@Kernel
def loss_rates(start: int, stop: int, step: Accrual, claims: Floats, out: Floats) -> None:
    """Fill `out[sets, paths]` with the weighted and discounted flows for each unit of the `claims`."""
    for row in range(len(out)):
        flows, weights, claim, rates = step.flows[row], step.weights[row], claims[row], out[row]
        discount, weight, by_path = step.discount, weights[0], len(weights) > 1
        for p in span(start, stop):
            rate = discount[p] * flows[p] / (claim[p] if claim[p] > 1e-300 else 1e-300)
            rates[p] = rate * (weights[p] if by_path else weight)


@Kernel
def positive_parts(start: int, stop: int, sign: float, values: Floats, out: Floats) -> None:
    """Fill `out` with `max(sign * values, 0)`. A NaN stays."""
    for row in range(len(out)):
        for p in span(start, stop):
            out[row, p] = 0.0 if sign * values[row, p] <= 0.0 else sign * values[row, p]
