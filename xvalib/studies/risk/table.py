"""The table of sensitivities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats, Ints
from xvalib.estimators.means import Batches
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
    gives_total: bool = True  # False for shares, if another sensitivity has the bank's row


def sensitivity_table(inputs: Inputs, found: Sequence[Sensitivity], with_errors: bool) -> pa.Table:
    """Return a row by scope and sensitivity, but for other names' credit that does not move a counterparty's figure."""
    places = {name: n for n, name in enumerate(inputs.credit.counterparties, 1)}
    owners = np.array([places[each.counterparty] for each in inputs.netting_sets], dtype=np.int64)
    parts = [_by_scope(each, owners, places) for each in found]
    scopes, values, errors = (np.concatenate([[], *(each[n] for each in parts)]) for n in range(3))
    order, sources = np.argsort(scopes, kind="stable"), np.repeat(range(len(found)), [len(each[0]) for each in parts])
    scopes, sources = scopes[order].astype(np.int64), sources[order].astype(np.int64)
    schema, errors = EXTRA_SCHEMAS["sensitivities"], errors[order]

    def column(name: str, cells: list[object], rows: Ints) -> pa.Array:
        return pa.array(cells, schema.field(name).type).take(rows)

    columns = [
        column("scope", ["bank", "counterparty"], np.minimum(scopes, 1)),
        column("name", ["total", *places], scopes),
        column("metric", [each.metric for each in found], sources),
        *(column(name, [each.label[n] for each in found], sources) for n, name in enumerate(Label._fields[:4])),
        pa.array(values[order] + 0.0),
        pa.array(errors, mask=~(np.isfinite(errors) & with_errors)),
    ]
    return pa.table(columns, schema=schema)


def _by_scope(sensitivity: Sensitivity, owners: Ints, places: dict[str, int]) -> tuple[Ints, Floats, Floats]:
    """Return the scopes that have a row, with the bank as 0, and their values and standard errors."""
    metric, label, (sums, sizes), sets, gives_total = sensitivity
    parties, party_of = np.unique(owners[:0] if sets is None else owners[sets], return_inverse=True)
    by_scope, scopes = np.zeros((1 + len(parties), len(sizes))), np.append(0, parties)
    by_scope[0] = sums.sum(axis=0)
    np.add.at(by_scope, 1 + party_of, sums[: len(party_of)])
    values, errors = Batches(by_scope, sizes).estimates()
    if not np.isfinite(values).all():
        raise FloatingPointError(f"the {label.risk} of {metric} to {label.factor} is not finite")
    own = places[label.factor] if label.risk == JUMP_TO_DEFAULT else 0  # whose zero is worth saying
    kept = (values != 0) | (scopes == own) | (not label.is_credit)
    kept[0] = gives_total
    return scopes[kept], values[kept], errors[kept]
