"""Daily margin calls between two valuations, for a balance that a minimum transfer amount holds off its target."""

import math
from typing import NamedTuple

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import Kernel, span
from xvalib.kernels.margin import CallTerms, next_balance

_OVERSHOOT = 0.5826  # of a barrier by a random walk, in deviations of its step (Broadie, Glasserman and Kou, 1997)
_PAYMENT = 3.0  # deviations beyond which a move is taken for a payment


class Walk(NamedTuple):
    """The calls that lead up to a day's, by netting set."""

    gap: float  # days since the earlier valuation
    leads: Floats  # [sets, calls]: days before the last call, decreasing to 0
    counts: Ints  # of each set's calls
    signs: Floats  # of the normals, which all the sets share
    until: Ints  # the day from which a set's minimums no longer hold
    first_day: int  # of the step
    ages: Floats  # [sets, days of the step]: since a payment over the minimum, which left the balance on target
    scales: Floats  # [sets, days of the step]: of the volatility


class Walkers(NamedTuple):
    """Those calls' paths. Their arrays are `[sets, paths]`, unless said."""

    days: Ints
    normals: Floats  # a row for the start, and one for each call, counted back from the last
    deviations: (
        Floats  # of the value's move in a day, at the step's start; then overwritten with that on the path's day
    )
    values: Floats
    ages: Floats  # [paths]: scratch
    moves: Floats  # the earlier value less that; then overwritten with the same on each call's day


@Kernel
def call_daily(start: int, stop: int, terms: CallTerms, walk: Walk, paths: Walkers, balances: Floats) -> None:
    """Move `balances[sets, paths]` by calls on a Brownian bridge, or on a free walk after a payment."""
    for row in range(balances.shape[0]):
        receive, post, rounding = terms.threshold_receive[row], terms.threshold_post[row], terms.rounding[row]
        mta_in, mta_out, sign, until = terms.mta_receive[row], terms.mta_post[row], walk.signs[row], walk.until[row]
        values, moves, deviations, left = paths.values[row], paths.moves[row], paths.deviations[row], walk.gap
        ages = paths.ages
        for p in span(start, stop):
            day = paths.days[p] - walk.first_day
            deviations[p], ages[p] = deviations[p] * walk.scales[row, day], walk.ages[row, day]
            usual = deviations[p] * math.sqrt(left)
            bridged = (abs(moves[p]) < _PAYMENT * usual) & (ages[p] >= left)
            moves[p] = moves[p] if bridged else sign * usual * paths.normals[0, p]
        for call in range(walk.counts[row]):
            lead, normals = walk.leads[row, call], paths.normals[walk.counts[row] - call - 1]
            kept = lead / left
            noise, left = sign * math.sqrt(kept * (left - lead)), lead
            # A call that stands for several days' must fire as often as theirs would.
            spacing = lead - walk.leads[row, call + 1] if call + 1 < walk.counts[row] else 1.0
            shift = _OVERSHOOT * (math.sqrt(spacing) - 1.0)
            for p in span(start, stop):
                moves[p] = kept * moves[p] + noise * deviations[p] * normals[p] if values[p] != 0.0 else 0.0
                held, lower = 1.0 if (paths.days[p] < until) & (lead < ages[p]) else 0.0, shift * deviations[p]
                least_in, least_out = held * max(mta_in - lower, 0.0), held * max(mta_out - lower, 0.0)
                balances[row, p] = next_balance(
                    values[p] + moves[p], balances[row, p], receive, post, least_in, least_out, rounding
                )
