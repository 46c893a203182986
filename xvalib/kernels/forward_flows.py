"""The pieces of the cash flows that have not begun to fix. They are most of a book, and each is a single piece."""

from typing import NamedTuple

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import compiled
from xvalib.kernels.valuation import Pieces


class Coupons(NamedTuple):
    """Columns of lognormal cash flows, and the numbers of three of their kinds."""

    kind: Ints
    rate: Ints
    fixing: Ints
    end: Ints
    payment: Ints
    sensitivity: Floats
    sign: Floats
    reset: Ints
    fixed: int
    overnight: int
    price: int


class Forward(NamedTuple):
    """Those flows, with room for all."""

    flows: Ints
    slopes: Floats
    reach: Floats  # [2, rates]: their least and greatest slope


@compiled
def split_flows(coupons: Coupons, day: int, decays: Floats, durations: Floats, out: Forward, others: Ints) -> int:
    """List those flows and the `others`, and return how many those are. The two tables are by rate and days ahead."""
    count = 0
    for n in range(len(coupons.rate)):
        kind, rate, to_fixing = coupons.kind[n], coupons.rate[n], coupons.fixing[n] - day
        linear = (coupons.sign[n] == 0) & (kind != coupons.price) & (coupons.reset[n] <= 0)
        unfixed = (to_fixing >= 0) | ((kind == coupons.fixed) & (coupons.sensitivity[n] >= 0))
        if not (linear & unfixed & (coupons.payment[n] >= day)):
            others[n - count] = n
            continue
        to_fixing = max(to_fixing, 0)
        to_end = max(coupons.end[n] - day, 0) if kind == coupons.overnight else to_fixing
        slope = coupons.sensitivity[n] * decays[rate, to_fixing] - durations[rate, coupons.payment[n] - day]
        slope += durations[rate, to_end] - durations[rate, to_fixing]
        out.flows[count], out.slopes[count] = n, slope
        out.reach[0, rate], out.reach[1, rate] = min(out.reach[0, rate], slope), max(out.reach[1, rate], slope)
        count += 1
    return count


@compiled
def fill_pieces(forward: Forward, rates: Ints, values: Floats, by_rate: Pieces, centres: Floats, out: Pieces) -> None:
    """Fill in the first pieces. `by_rate` has each series' first basis function, its length, and its unit of slope."""
    for n in range(len(forward.flows)):
        flow = forward.flows[n]
        rate = rates[flow]
        out.weights[n], out.slopes[n] = values[flow], (forward.slopes[n] - centres[rate]) * by_rate.slopes[rate]
        out.firsts[n], out.lengths[n] = by_rate.firsts[rate], by_rate.lengths[rate]
