"""Which netting sets may need their options revalued. The estimate of the work asks too, so this loads no kernel."""

import numpy as np

from xvalib.arrays import Ints
from xvalib.models.factors import FactorKind
from xvalib.products.book import Exercisable
from xvalib.snapshot.inputs import Inputs


def option_sets(inputs: Inputs) -> Ints:
    """Return the netting sets that have both options and an initial margin that is a value at risk."""
    held = np.unique(inputs.book.netting_set[inputs.book.option_trades])
    return held[np.array([inputs.netting_sets[n].im_by_var for n in held], dtype=bool)]


def sets_beyond_revaluation(inputs: Inputs) -> set[int]:
    """Return the netting sets that hold an exotic, or a swaption in two rate factors. Those keep delta and gamma."""
    in_two = {each.currency for each in inputs.dynamics.factors if each.kind is FactorKind.SECOND_RATE}
    options = (each for each in inputs.book.contracts if each.is_option)
    trades = [each.trade for each in options if not isinstance(each, Exercisable) or each.currency in in_two]
    return set(inputs.book.netting_set[trades].tolist())
