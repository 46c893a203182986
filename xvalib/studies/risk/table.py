"""The table of sensitivities."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Ints
from xvalib.layers.evaluation.figures import Batches
from xvalib.results import EXTRA_SCHEMAS
from xvalib.snapshot.inputs import Inputs
from xvalib.studies.risk.choices import JUMP_TO_DEFAULT


class Label(NamedTuple):
    """The cells that say which sensitivity a row holds."""

    risk: str
    factor: str
    bucket: str
    bump: float | None
    is_credit: bool  # whether it moves some credit names only, so that most counterparties have no row


class Sensitivity(NamedTuple):
    metric: str
    label: Label
    change: Batches
    sets: Ints | None  # the netting set of each row of the change; None if its one row is the bank's


def sensitivity_table(inputs: Inputs, found: Iterable[Sensitivity], with_errors: bool) -> pa.Table:
    """Return a row by scope and sensitivity, but for other names' credit that does not move a counterparty's figure."""
    places = {name: n for n, name in enumerate(inputs.credit.counterparties, 1)}
    owners = np.array([places[each.counterparty] for each in inputs.netting_sets], dtype=np.int64)
    scopes = [("bank", "total"), *(("counterparty", name) for name in places)]
    rows: list[list[tuple[object, ...]]] = [[] for _ in scopes]
    for metric, label, (sums, sizes), sets in found:
        parties, party_of = np.unique(owners[:0] if sets is None else owners[sets], return_inverse=True)
        by_scope = np.zeros((1 + len(parties), len(sizes)))
        by_scope[0] = sums.sum(axis=0)
        np.add.at(by_scope, 1 + party_of, sums[: len(party_of)])
        values, errors = Batches(by_scope, sizes).estimates()
        if not np.isfinite(values).all():
            raise FloatingPointError(f"the {label.risk} of {metric} to {label.factor} is not finite")
        own = places.get(label.factor) if label.risk == JUMP_TO_DEFAULT else None  # whose zero is worth saying
        for place, value, error in zip([0, *parties.tolist()], values.tolist(), errors.tolist(), strict=True):
            if value or place in (0, own) or not label.is_credit:
                known = error if with_errors and np.isfinite(error) else None
                rows[place].append((*scopes[place], metric, *label[:4], value + 0.0, known))
    schema = EXTRA_SCHEMAS["sensitivities"]
    return pa.Table.from_pylist([dict(zip(schema.names, row, strict=True)) for each in rows for row in each], schema)
