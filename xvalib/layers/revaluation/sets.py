"""Which netting sets may need their options revalued. The estimate of the work asks too, so this loads no kernel."""

import numpy as np

from xvalib.arrays import Ints
from xvalib.snapshot.inputs import Inputs


def option_sets(inputs: Inputs) -> Ints:
    """Return the netting sets that have both options and an initial margin that is a value at risk."""
    held = np.unique(inputs.book.netting_set[inputs.book.option_trades])
    return held[np.array([inputs.netting_sets[n].im_by_var for n in held], dtype=bool)]
