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
        for p in span(start, stop):
            rates[p] = step.discount[p] * flows[p] / (claim[p] if claim[p] > 1e-300 else 1e-300)
        if len(weights) == 1:
            weight = weights[0]
            for p in span(start, stop):
                rates[p] *= weight
        else:
            for p in span(start, stop):
                rates[p] *= weights[p]
