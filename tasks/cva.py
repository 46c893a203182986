"""Exposure profiles, CVA, DVA and MVA, and the reserves that FVA and capital need at later nodes."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tasks.job import Job, Outcome
from tasks.stage import Stage
from xvalib.estimators.means import Estimates, mean_of
from xvalib.estimators.rows import profile_rows, xva_rows
from xvalib.store.records import load_record, save_record

if TYPE_CHECKING:
    from xvalib.layers.cva.reserves import RegressedReserves
    from xvalib.layers.tree import Tree

_METHOD = "outer paths"


def cva(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage, metrics = Stage("cva", job, before), set(job.settings.metrics)
    inputs, im_spread = stage.inputs, job.settings.bank.im_funding_spread
    profiles, shares, reserves = "exposure" in metrics, "cva" in metrics, bool(metrics & {"fva", "ec", "kva"})

    def build(folder: Path) -> None:
        from xvalib.layers.cva.reserves import RegressedReserves
        from xvalib.layers.cva.scopes import Scopes
        from xvalib.layers.cva.shares import trade_shares
        from xvalib.layers.cva.today import value_today

        with stage.outer_paths(folder) as outer:
            scopes, timeline = Scopes(inputs.netting_sets), outer.tree.timeline
            today = value_today(outer, scopes, im_spread, profiles, stage.progress("exposure"))
            rows = [
                xva_rows(scopes.keys, metric, scopes.summarise(by_set, outer.machine, mean_of), _METHOD)
                for metric, by_set in today.by_path.items()
            ]
            if shares:
                by_trade = trade_shares(outer, today.by_path["cva"], stage.progress("trade shares"))
                rows.append(
                    xva_rows([("trade", name) for name in inputs.book.ids], "cva", by_trade, "share of its set")
                )
            pq.write_table(pa.concat_tables(rows), folder / "xva.parquet")
            if profiles:
                dates = [timeline.date(index) for index in timeline.grid]
                rows = [
                    profile_rows(scopes.keys, metric, dates, Estimates(*np.moveaxis(np.array(by_date), 0, -1)))
                    for metric, by_date in today.profiles.items()
                ]
                pq.write_table(pa.concat_tables(rows), folder / "profiles.parquet")
            if reserves:
                by_path = today.by_path["cva"].sum(axis=0) + today.by_path["mva"].sum(axis=0)
                save_record(folder / "by_path.parquet", outer.tree.backend.get(by_path))
                del today
                save_record(
                    folder / "fits.parquet", RegressedReserves.fit(outer, im_spread, stage.progress("reserves"))
                )

    reads = (stage.key("im"), inputs.netting_sets, inputs.credit, im_spread, profiles, shares, reserves)
    return stage.outcome(stage.obtain(reads, build), "regression" if reserves else _METHOD)


def load_reserves(stage: Stage, tree: "Tree") -> "RegressedReserves":
    from xvalib.layers.cva.reserves import RegressedReserves
    from xvalib.layers.set_regression import SetFits

    fits = load_record(stage.folder("cva") / "fits.parquet", SetFits)
    return RegressedReserves(tree, stage.job.settings.bank.im_funding_spread, fits)
