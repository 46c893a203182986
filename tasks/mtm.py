"""The cube of clean values, and each trade's value today."""

from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from tasks.job import Job, Outcome
from tasks.stage import FITS, Stage
from xvalib.results import NPV_SCHEMA
from xvalib.snapshot.inputs import Inputs
from xvalib.store.records import save_record


def mtm(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage = Stage("mtm", job, before)
    inputs = stage.inputs
    mpors = [
        (each.name, each.mpor_days, each.im != "none" and stage.work.layers.mtm.method != "analytic")
        for each in inputs.netting_sets
    ]

    def build(folder: Path) -> None:
        from xvalib.layers.engine.engine import Fits
        from xvalib.layers.evaluation.cubes import write_mtm

        with stage.engine(folder) as engine:
            save_record(folder / FITS, Fits(mtm=write_mtm(engine.flat(), folder, stage.progress)))
            sets = [inputs.netting_sets[n].name for n in inputs.book.netting_set]
            pq.write_table(
                pa.table([list(inputs.book.ids), sets, engine.analytic_tree.analytic.npv()], schema=NPV_SCHEMA),
                folder / "npv.parquet",
            )

    reads = (
        stage.key("scenarios"),
        inputs.book,
        inputs.early_exercise,
        inputs.market,
        _credit_read(inputs),
        mpors,
        stage.layers_read(),
    )
    return stage.layer_outcome(stage.obtain(reads, build))


def _credit_read(inputs: Inputs) -> tuple[object, ...]:
    """The curves behind the reference names, and all the names, whose order numbers the draws of defaults."""
    credit = inputs.credit
    if not credit.references:
        return ()
    shocks = [shock if credit.references.keys() & shock.members else shock.members for shock in credit.shocks]
    return credit.references, list(credit.counterparties), shocks
