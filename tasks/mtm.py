"""The cube of clean values, and each trade's value today."""

from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from tasks.job import Job, Outcome
from tasks.stage import Stage
from xvalib.results import NPV_SCHEMA


def mtm(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage = Stage("mtm", job, before)
    inputs = stage.inputs
    lags = [(each.name, each.mpor_days) for each in inputs.netting_sets]

    def build(folder: Path) -> None:
        with stage.outer_paths(folder) as outer:
            outer.write_mtm(folder, stage.progress())
            sets = [inputs.netting_sets[n].name for n in inputs.book.netting_set]
            pq.write_table(
                pa.table([list(inputs.book.ids), sets, outer.tree.mtm.npv()], schema=NPV_SCHEMA), folder / "npv.parquet"
            )

    return stage.outcome(stage.obtain((stage.key("scenarios"), inputs.book, inputs.market, lags), build), "analytic")
