"""How the losses respond to the target of each margin call, back through the balances.

A minimum transfer amount makes the balance jump where a call just reaches it. Those jumps add to a derivative, and
are estimated from the calls that fall near the minimum: each is followed both ways until the balances meet again.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.jit import compiled

_NEAR = 0.05  # of the minimum. The bias goes as its square, and the variance as its inverse
_JUST = 1 - 1e-12


class MarginCalls(NamedTuple):
    targets: Floats  # [calls, sets, paths]
    balances: Floats  # after each call
    minimums: Floats  # [calls, sets, 2]: to receive, and to post
    of_steps: Ints  # the last call that each step's close-out counts
    excesses: Floats  # [steps, 2, sets, paths]: what each party owes beyond all collateral, which may be negative
    weights: Floats  # of the positive parts of the excesses
    random: Bools  # whether each set's value is random


@compiled
def target_adjoints(calls: MarginCalls, out: Floats) -> None:
    """Fill `out[calls, 2, sets, paths]`, for the counterparty's default and the bank's."""
    targets, balances, minimums, of_steps, excesses, weights, random = calls
    count, sets, paths = targets.shape
    step_of = np.full(count, -1)
    for step in range(len(of_steps)):
        step_of[of_steps[step]] = step  # only today's call, which has no minimum, serves more than one
    for row in range(sets):
        carried = np.zeros((2, paths))  # the response to the balance
        for call in range(count - 1, -1, -1):
            for step in range(np.searchsorted(of_steps, call), np.searchsorted(of_steps, call + 1)):
                for side in range(2):
                    for p in range(paths):
                        if excesses[step, side, row, p] > 0.0:
                            carried[side, p] += (2 * side - 1) * weights[step, side, row, p]
            least_in, least_out = minimums[call, row]
            for p in range(paths):
                target, before = targets[call, row, p], balances[max(call - 1, 0), row, p]
                move = target - before
                skipped = move < least_in and -move < least_out
                for side in range(2):
                    out[call, side, row, p] = 0.0 if skipped else carried[side, p]
                    carried[side, p] -= out[call, side, row, p]
                least = least_in if move > 0.0 else least_out
                if abs(abs(move) - least) >= _NEAR * least or not random[row]:
                    continue
                if target == 0.0:
                    # Today's balance has no density. One that was called from nothing has reached the minimum.
                    # And a return of all of it crosses nothing new if the same one has been skipped before.
                    first, again = call - 1, False
                    while first >= 0 and balances[first, row, p] == before:
                        again |= targets[first, row, p] == 0.0
                        first -= 1
                    if again or first < 0 or (balances[first, row, p] == 0.0 and least_in == least_out):
                        continue
                    before = -np.sign(move) * least * _JUST  # here it is the balance that falls just short
                for called in range(2):  # exactly the minimum, or nothing: each against what the path did
                    density = np.sign(move) * (2 * called - 1) / (2 * _NEAR * least)
                    other, later = before + called * np.sign(move) * least, call
                    while other != balances[later, row, p]:
                        step, gap = step_of[later], other - balances[later, row, p]
                        for side in range(2 if step >= 0 else 0):
                            excess = excesses[step, side, row, p]
                            jump = max(excess + (2 * side - 1) * gap, 0.0) - max(excess, 0.0)
                            jump *= density * weights[step, side, row, p]
                            out[call, side, row, p] += jump
                            carried[side, p] -= jump
                        later += 1
                        if later == count:
                            break
                        due = targets[later, row, p] - other
                        if due >= minimums[later, row, 0] or -due >= minimums[later, row, 1]:
                            other = targets[later, row, p]
