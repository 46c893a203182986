"""The error of continuous time's fine lattice, which enough Sobol points would show, as a part of each error bar."""

from collections import Counter

import numpy as np
import pyarrow as pa

from xvalib.estimators.rows import BANK, with_relative_errors
from xvalib.metrics import RISKY_VALUES
from xvalib.models import lattice
from xvalib.snapshot.inputs import Inputs


def with_lattice_errors(xva: pa.Table, inputs: Inputs) -> pa.Table:
    """Return the table with that error. It has either sign from trade to trade, so it falls with their number."""
    if not (inputs.continuous and inputs.lattice == "fine"):
        return xva
    sets = [inputs.netting_sets[n] for n in inputs.book.netting_set.tolist()]
    trades = Counter(
        scope for each in sets for scope in (BANK, ("counterparty", each.counterparty), ("netting_set", each.name))
    )
    rows = zip(*(xva[column].to_pylist() for column in ("scope", "name", "metric")), strict=True)
    counts = [np.inf if metric in RISKY_VALUES else max(trades[scope, name], 1) for scope, name, metric in rows]
    return with_relative_errors(xva, lattice.ERROR / np.sqrt(counts))
