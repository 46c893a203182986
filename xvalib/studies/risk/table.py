"""The table of sensitivities, from each bump's changes by batch of paths."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from xvalib.layers.evaluation.figures import Batches
from xvalib.metrics import METRICS
from xvalib.results import EXTRA_SCHEMAS
from xvalib.snapshot.inputs import Inputs
from xvalib.studies.risk.bumps import Bump


def sensitivity_table(inputs: Inputs, changes: Mapping[str, Mapping[Bump, Batches]], with_errors: bool) -> pa.Table:
    """Return a row by scope, metric and bump, but for credit curves that do not move a counterparty's figure."""
    parties = list(inputs.credit.counterparties)
    membership = np.equal.outer(parties, [each.counterparty for each in inputs.netting_sets]) * 1.0
    rows: list[list[tuple[object, ...]]] = [[] for _ in range(1 + len(parties))]
    scopes = [("bank", "total"), *(("counterparty", name) for name in parties)]
    for metric, by_bump in changes.items():
        per_set = METRICS[metric].per_netting_set
        for bump, (sums, sizes) in by_bump.items():
            by_scope = np.vstack([sums.sum(axis=0), membership @ sums]) if per_set else sums
            values, errors = Batches(by_scope, sizes).estimates()
            if not np.isfinite(values).all():
                raise FloatingPointError(f"the {bump.risk} of {metric} to {bump.factor} is not finite")
            for found, scope, value, error in zip(rows, scopes, values.tolist(), errors.tolist(), strict=False):
                if value or scope[0] == "bank" or not bump.is_credit:
                    known = error if with_errors and np.isfinite(error) else None
                    found.append((*scope, metric, bump.risk, bump.factor, bump.bucket, bump.size, value + 0.0, known))
    schema = EXTRA_SCHEMAS["sensitivities"]
    return pa.Table.from_pylist([dict(zip(schema.names, row, strict=True)) for each in rows for row in each], schema)
