"""A term has two legs: all of it, and for an option its strike apart. Curves and spots move only their values today."""

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.pricing.linear.cash_flows import LognormalFlows
from xvalib.pricing.linear.expansion import Expansion, OptionLeg


def leg_logs(terms: LognormalFlows) -> Floats:
    logs = np.log(np.abs(terms.value) + 1e-300)
    return np.column_stack([logs, (logs - terms.moneyness) * (terms.sign != 0)]).ravel()


def legs_of_pieces(expansion: Expansion, numbers: Ints) -> Ints:
    """`numbers` are those of the expansion's terms."""
    return 2 * numbers[expansion.term] + (expansion.leg == OptionLeg.STRIKE)


def add_by_set(out: Floats, sets: Ints, changes: Floats, responses: Floats) -> None:
    """Add each leg's change, times its response, to its netting set's row."""
    moved = np.flatnonzero(changes)
    moved = moved[np.argsort(sets[moved], kind="stable")]
    for rows in np.split(moved, np.flatnonzero(np.diff(sets[moved])) + 1) if len(moved) else ():
        out[sets[rows[0]]] += np.tensordot(changes[rows], responses[rows], 1)
