"""SA-CCR's add-on and exposure at default, and the capital for default risk and CVA risk, at each node."""

import math
from typing import NamedTuple

from xvalib.arrays import Floats, Ints
from xvalib.kernels.credit import DefaultDates
from xvalib.kernels.jit import TILE, Kernel, inline, span
from xvalib.kernels.scalars import exp

EAD, DISCOUNTED_EAD, REPLACEMENT_COST, ADD_ON = range(4)  # the figures of `exposures_at_default`
CAPITAL, BASIC, REDUCED = range(3)  # those of `bank_capital`
BANK_ROWS = 9  # with its working rows
_TINY = 1e-300


class HedgingSets(NamedTuple):
    """Hedging sets, whose cells are maturity buckets or entities. A cell loads on three factors, and its own."""

    starts: Ints  # of each one's cells, and one more for the end
    add_ons: Ints  # the row to which each adds
    loadings: Floats  # [cells, 4], with the supervisory factor


@Kernel
def add_hedging_sets(start: int, stop: int, sets: HedgingSets, cells: Floats, room: Floats, out: Floats) -> None:
    """Add each hedging set's add-on to its row of `out`, from the cells' effective notionals. `room` has four rows."""
    one, two, three, own = room[0], room[1], room[2], room[3]
    for lo in range(start, stop, 8 * TILE):
        hi = min(lo + 8 * TILE, stop)
        for n in range(len(sets.add_ons)):
            for cell in range(sets.starts[n], sets.starts[n + 1]):
                amount, kept = cells[cell], 0.0 if cell == sets.starts[n] else 1.0
                a, b, c, d = (
                    sets.loadings[cell, 0],
                    sets.loadings[cell, 1],
                    sets.loadings[cell, 2],
                    sets.loadings[cell, 3],
                )
                for p in span(lo, hi):
                    x = amount[p]
                    one[p], two[p], three[p] = kept * one[p] + a * x, kept * two[p] + b * x, kept * three[p] + c * x
                    own[p] = kept * own[p] + (d * x) * (d * x)
            total = out[sets.add_ons[n]]
            for p in span(lo, hi):
                total[p] += math.sqrt(one[p] * one[p] + two[p] * two[p] + three[p] * three[p] + own[p])


class Rule(NamedTuple):
    alpha: float
    multiplier_floor: float
    discount_rate: float
    least_maturity: float


class Agreements(NamedTuple):
    """For each row of some values: the netting set that the rule sees, and its terms."""

    places: Ints  # among all of those, each of which has two rows of `cells`; negative to leave the row out
    margined: Ints  # the row of its add-on as a margined set, or -1
    currencies: Ints  # the row of its collateral's spot
    independent: Floats  # that the bank holds
    uncalled: Floats  # the threshold and the minimum transfer amount, in the collateral's currency; 0 if not margined
    ends: Ints  # the entry of `days` from which all its trades are paid


@inline
def potential_exposure(net: float, add_on: float, floor: float) -> float:
    """Return an add-on times the multiplier of the value net of collateral."""
    return add_on * (floor + (1.0 - floor) * exp(min(net, 0.0) / max(2.0 * (1.0 - floor) * add_on, _TINY)))


@Kernel
def exposures_at_default(
    start: int, stop: int, rule: Rule, sets: Agreements, days: Ints, levels: Floats, cells: Floats, add_ons: Floats,
    values: Floats, balances: Floats, received: Floats, out: Floats,
) -> None:  # fmt: skip
    """Set the figures of `out[figures, all sets, paths]`: the first two, or all four.

    The `cells` of a set are its notional times maturity, and its notional. `balances` of variation margin, and
    initial margin `received`, may each be a single row of zeros.
    """
    floor, rate = rule.multiplier_floor, rule.discount_rate
    for row in range(len(sets.places)):
        n = sets.places[row]
        if n < 0:
            continue
        value, independent, is_margined = values[row], sets.independent[row], sets.margined[row] >= 0
        balance, margin = balances[min(row, len(balances) - 1)], received[min(row, len(received) - 1)]
        weighted, notional, spot = cells[2 * n], cells[2 * n + 1], levels[sets.currencies[row]]
        plain, called = add_ons[n], add_ons[sets.margined[row] if is_margined else n]
        ead, discounted, uncalled, end = out[EAD, n], out[DISCOUNTED_EAD, n], sets.uncalled[row], sets.ends[row]
        for p in span(start, stop):
            net = value[p] - balance[p] - margin[p] - independent
            ead[p] = max(net, 0.0) + potential_exposure(net, plain[p], floor)
        for p in span(start, stop if is_margined else start):
            net = value[p] - balance[p] - margin[p] - independent
            cost = max(max(net, uncalled * spot[p] - margin[p] - independent), 0.0)
            ead[p] = min(ead[p], cost + potential_exposure(net, called[p], floor))
        for p in span(start, stop):
            is_live = (notional[p] > 0.0) | ((days[p] < end) & (value[p] != 0.0))
            maturity = max(weighted[p] / max(notional[p], _TINY), rule.least_maturity)
            ead[p] = rule.alpha * ead[p] if is_live else 0.0
            discounted[p] = ead[p] * (1.0 - exp(-rate * maturity)) / rate
        for p in span(start, stop if len(out) > ADD_ON else start):
            net = value[p] - balance[p] - margin[p] - independent
            cost = max(max(net, uncalled * spot[p] - margin[p] - independent), 0.0)
            is_live = (notional[p] > 0.0) | (days[p] < end)
            out[REPLACEMENT_COST, n, p], out[ADD_ON, n, p] = cost if is_live else 0.0, called[p]


class Counterparties(NamedTuple):
    """On one date. Their order is that of the default dates."""

    starts: Ints  # of each one's netting sets, and one more for the end
    sets: Ints
    risk_weights: Floats
    spread_weights: Floats  # of BA-CVA, over alpha
    hedges: Floats  # the part of its stand-alone capital that single-name hedges offset
    mismatches: Floats  # the square of what those add, as they are on other names; over 1 - correlation**2


class BasicApproach(NamedTuple):
    date: int
    index_hedges: float
    correlation: float
    reduced_share: float
    discount_scalar: float
    risk_weight: float  # of a unit of CVA capital
    capital_ratio: float


@Kernel
def bank_capital(
    start: int, stop: int, rule: BasicApproach, parties: Counterparties, exposures: Floats,
    default_dates: DefaultDates, out: Floats,
) -> None:  # fmt: skip
    """Set the first rows of `out[BANK_ROWS, paths]`, which starts as zeros, from the counterparties that survive."""
    assets, total, squares, hedged, hedged_squares, own = out[3], out[4], out[5], out[6], out[7], out[8]
    for n in range(len(parties.risk_weights)):
        default_date, weight, spread_weight = default_dates[n], parties.risk_weights[n], parties.spread_weights[n]
        hedge, mismatch = parties.hedges[n], parties.mismatches[n]
        for p in span(start, stop):
            own[p] = 0.0
        for place in range(parties.starts[n], parties.starts[n + 1]):
            ead, discounted = exposures[EAD, parties.sets[place]], exposures[DISCOUNTED_EAD, parties.sets[place]]
            for p in span(start, stop):
                assets[p] += weight * ead[p] if default_date[p] > rule.date else 0.0
                own[p] += spread_weight * discounted[p]
        for p in span(start, stop):
            alive = 1.0 if default_date[p] > rule.date else 0.0
            alone, net = alive * own[p], alive * (own[p] - hedge)
            total[p], squares[p] = total[p] + alone, squares[p] + alone * alone
            hedged[p], hedged_squares[p] = hedged[p] + net, hedged_squares[p] + net * net + alive * mismatch
    rho, share = rule.correlation, rule.reduced_share
    for p in span(start, stop):
        reduced = math.sqrt(rho * rho * total[p] * total[p] + (1.0 - rho * rho) * squares[p])
        systematic = rho * hedged[p] - rule.index_hedges
        with_hedges = math.sqrt(systematic * systematic + (1.0 - rho * rho) * hedged_squares[p])
        out[REDUCED, p] = rule.discount_scalar * reduced
        out[BASIC, p] = rule.discount_scalar * (share * reduced + (1.0 - share) * with_hedges)
        out[CAPITAL, p] = rule.capital_ratio * (assets[p] + rule.risk_weight * out[BASIC, p])
