"""The capital with its standard error, and the table of its workings."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats, Ints
from xvalib.estimators.means import Estimates, mean_of_batches
from xvalib.regulatory.sa_cva import RiskFactor, aggregate, table_order
from xvalib.results import EXTRA_SCHEMAS


class Measured(NamedTuple):
    """The sensitivities to one of the rule's factors: each change, divided by the bump."""

    factor: RiskFactor
    moves: str  # the names of what its bump moves
    cva: Floats  # summed over each batch of paths
    hedge: float = 0.0


def sa_cva_workings(found: list[Measured], sizes: Ints, with_errors: bool) -> tuple[Estimates, pa.Table]:
    """Return the capital, in an array of one, and a row for each factor.

    The capital is not linear in the sensitivities, so its error is the jackknife's: each batch is left out in turn.
    """
    found, batches = sorted(found, key=lambda each: table_order(each.factor)), len(sizes)
    sums = np.reshape([each.cva for each in found], (len(found), batches))
    if not np.isfinite(sums).all():
        raise FloatingPointError("a sensitivity of SA-CVA is not finite")
    means, errors = mean_of_batches(sums, sizes)
    samples, error, with_errors = means[:, None], np.nan, with_errors and batches > 1
    if with_errors:
        samples = np.column_stack([means, (sums.sum(axis=1, keepdims=True) - sums) / (sizes.sum() - sizes)])
    capital = aggregate([each.factor for each in found], samples, np.array([each.hedge for each in found]))
    if with_errors:
        error = np.sqrt((batches - 1) * capital.total[1:].var())
    rows = []
    for n, (factor, moves, _, hedge) in enumerate(found):
        grade = "investment" if factor.is_investment_grade else "high_yield"
        rows.append({
            "class": factor.risk_class, "measure": factor.measure, "bucket": factor.bucket, "factor": moves,
            "tenor": factor.tenor, "sensitivity": means[n] + 0.0, "std_error": errors[n] if with_errors else None,
            "hedge": hedge + 0.0, "weight": factor.weight, "weighted_sensitivity": capital.weighted[n, 0] + 0.0,
            "bucket_sum": capital.bucket_sums[factor[:3]][0] + 0.0, "bucket_k": capital.bucket_capitals[factor[:3]][0],
            "class_k": capital.class_capitals[factor[:2]][0], "grade": grade if factor.name else None,
            "family": factor.family or None,
        })  # fmt: skip
    return Estimates(capital.total[:1], np.array([error])), pa.Table.from_pylist(rows, EXTRA_SCHEMAS["sa_cva"])
