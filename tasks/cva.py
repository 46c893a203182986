"""Exposure profiles, CVA, DVA and MVA, and the reserves that FVA and capital need at later nodes."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tasks.job import Job, Outcome
from tasks.stage import FITS, Stage
from xvalib.estimators.means import Estimates, mean_of
from xvalib.estimators.rows import ErrorRow, profile_rows, xva_rows
from xvalib.inputs.metrics import run_metrics
from xvalib.inputs.settings import RISKY_VALUES
from xvalib.store.records import save_record

if TYPE_CHECKING:
    from xvalib.layers.engine import Engine

_METHOD = "outer paths"


def cva(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage = Stage("cva", job, before)
    metrics = set(run_metrics(job.settings, stage.inputs))
    risky = [metric for metric in RISKY_VALUES if metric in metrics]
    profiles, shares, reserves = "exposure" in metrics, "cva" in metrics, bool(metrics & {"fva", "ec", "kva"})

    def build(folder: Path) -> None:
        from xvalib.layers.checks.layers import layer_errors
        from xvalib.layers.cubes import write_reserves
        from xvalib.layers.engine import Fits

        with stage.engine(folder) as engine:
            rows, errors = _write_today(stage, engine, folder, profiles, shares)
            pq.write_table(
                pa.concat_tables([*rows, *_write_rights(stage, engine, folder, risky)]), folder / "xva.parquet"
            )
            if reserves:
                save_record(folder / FITS, Fits(cva=write_reserves(engine, folder, stage.progress)))
            else:  # otherwise the next stage checks the layers, with their effects on FVA too
                errors += layer_errors(engine)
            save_record(folder / "errors.parquet", errors)

    inputs, spread = stage.inputs, job.settings.bank.im_funding_spread
    reads = (stage.key("im"), inputs.netting_sets, inputs.credit, spread, stage.layers_read("mtm", "im"))
    obtained = stage.obtain(
        (*reads, profiles, shares, reserves, risky, job.settings.bank.funding_spread if risky else None), build
    )
    return stage.layer_outcome(obtained) if reserves else stage.outcome(obtained, _METHOD)


def _write_today(
    stage: Stage, engine: "Engine", folder: Path, profiles: bool, shares: bool
) -> tuple[list[pa.Table], list[ErrorRow]]:
    from xvalib.layers.cva.levels import add_levels
    from xvalib.layers.cva.scopes import Scopes
    from xvalib.layers.cva.shares import trade_shares
    from xvalib.layers.cva.today import value_today

    outer, scopes = engine.outer(), Scopes(stage.inputs.netting_sets)
    today = value_today(outer, scopes, engine.bank.im_funding_spread, profiles, stage.progress("exposure"))
    gaps = zip(today.by_path, *today.grid_gaps, strict=True)
    errors = [ErrorRow.of_grid("cva", metric, Estimates(*gap)) for metric, *gap in gaps]
    if engine.layers.im.method == "multilevel":
        finest = np.array(mean_of(-add_levels(engine, today.by_path, stage.progress("margin levels")))).tolist()
        errors += [ErrorRow("im", "nested", *bias) for bias in zip(today.by_path, *finest, strict=True)]
    rows = [
        xva_rows(scopes.keys, metric, scopes.summarise(by_set, outer.machine, mean_of), _METHOD)
        for metric, by_set in today.by_path.items()
    ]
    if shares:
        by_trade = trade_shares(outer, today.by_path["cva"], stage.progress("trade shares"))
        rows.append(xva_rows([("trade", name) for name in stage.inputs.book.ids], "cva", by_trade, "share of its set"))
    if profiles:
        dates = [outer.tree.timeline.date(index) for index in outer.tree.timeline.grid]
        series = [
            profile_rows(scopes.keys, metric, dates, Estimates(*np.moveaxis(np.array(by_date), 0, -1)))
            for metric, by_date in today.profiles.items()
        ]
        pq.write_table(pa.concat_tables(series), folder / "profiles.parquet")
    by_path = today.by_path["cva"].sum(axis=0) + today.by_path["mva"].sum(axis=0)
    save_record(folder / "by_path.parquet", outer.tree.backend.get(by_path))
    return rows, errors


def _write_rights(stage: Stage, engine: "Engine", folder: Path, risky: list[str]) -> list[pa.Table]:
    if engine.formulas.rights is None:
        return []
    from xvalib.layers.rights.risky import right_tables

    tables = right_tables(
        stage.inputs, engine.formulas.rights.pricing, risky, engine.bank.funding_spread, engine.machine
    )
    pq.write_table(tables.exercise, folder / "exercise.parquet")
    pq.write_table(tables.boundaries, folder / "boundaries.parquet")
    save_record(folder / "notices.parquet", tables.notices)
    return [tables.xva]
