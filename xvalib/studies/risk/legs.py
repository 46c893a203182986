"""The two legs of each lognormal cash flow: its whole value and, for an option, its strike leg.

Curves and spots move only the legs' values today.
"""

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.pricing.linear.cash_flows import LognormalFlows
from xvalib.pricing.linear.expansion import Expansion, OptionLeg


def leg_logs(flows: LognormalFlows) -> Floats:
    """Return the log of each leg's value today; 0 for the second leg of a plain flow. Shape `[2 * flows]`."""
    logs = np.log(np.abs(flows.value) + 1e-300)
    return np.column_stack([logs, (logs - flows.moneyness) * (flows.sign != 0)]).ravel()


def legs_of_pieces(expansion: Expansion, numbers: Ints) -> Ints:
    """Return the leg that each piece of an expansion belongs to. `numbers` are those of its cash flows."""
    return 2 * numbers[expansion.flow] + (expansion.leg == OptionLeg.STRIKE)


def add_by_set(out: Floats, sets: Ints, changes: Floats, responses: Floats) -> None:
    """Add each leg's change, times its response, to its netting set's row."""
    moved = np.flatnonzero(changes)
    moved = moved[np.argsort(sets[moved], kind="stable")]
    for rows in np.split(moved, np.flatnonzero(np.diff(sets[moved])) + 1) if len(moved) else ():
        out[sets[rows[0]]] += np.tensordot(changes[rows], responses[rows], 1)
