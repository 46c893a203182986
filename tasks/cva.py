"""Exposure profiles, CVA, DVA and MVA, and the reserves that FVA and capital need at later nodes."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tasks.job import Job, Outcome
from tasks.stage import FITS, Stage
from xvalib.arrays import Floats
from xvalib.estimators.means import Estimates, mean_of
from xvalib.estimators.rows import BANK, ErrorRow, profile_rows, xva_rows
from xvalib.metrics import RISKY_VALUES
from xvalib.settings import Spread
from xvalib.snapshot.metrics import run_metrics
from xvalib.store.records import save_record

if TYPE_CHECKING:
    from xvalib.layers.engine.engine import Engine

_METHOD = "outer paths"
_VARIANTS = ("cva_independent", "ftd_cva", "ftd_dva")


def cva(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage = Stage("cva", job, before)
    metrics = set(run_metrics(job.settings, stage.inputs))
    others = [metric for metric in _VARIANTS if metric in metrics] + ["member_mva"] * ("default_fund" in metrics)
    funding = job.settings.bank.funding_spread, job.settings.layers.fva.spectrum
    reduced = [metric for metric in ("reduced_cva", "reduced_fva") if metric in metrics]
    risky = [metric for metric in RISKY_VALUES if metric in metrics]
    profiles, shares, reserves = "exposure" in metrics, "cva" in metrics, bool(metrics & {"fva", "ec", "kva"})
    profiles |= "ec" in metrics and any(each.im != "none" for each in stage.inputs.netting_sets)  # for those of margin

    def build(folder: Path) -> None:
        from xvalib.layers.checks.layers import layer_errors
        from xvalib.layers.engine.engine import Fits
        from xvalib.layers.evaluation.cubes import write_reserves

        with stage.engine(folder) as engine:
            rows, errors, by_path = write_today(stage, engine, folder, profiles, shares, others)
            rows += _write_exercisables(stage, engine, folder, risky)
            rows += (
                _reduced_rows(stage, engine, by_path, funding if "reduced_fva" in reduced else None) if reduced else []
            )
            pq.write_table(pa.concat_tables(rows), folder / "xva.parquet")
            if reserves:
                save_record(folder / FITS, Fits(cva=write_reserves(engine, folder, stage.progress)))
            else:  # otherwise the next stage checks the layers, with their effects on FVA too
                errors += layer_errors(engine)
            save_record(folder / "errors.parquet", errors)

    inputs, spread = stage.inputs, job.settings.bank.im_funding_spread
    reads = (stage.key("im"), inputs.netting_sets, inputs.credit, spread, stage.layers_read("mtm", "im"))
    obtained = stage.obtain(
        (*reads, profiles, shares, reserves, risky, others, reduced, funding if risky or reduced else None), build
    )
    return stage.layer_outcome(obtained) if reserves else stage.outcome(obtained, _METHOD)


def write_today(
    stage: Stage, engine: "Engine", folder: Path, profiles: bool, shares: bool, others: list[str]
) -> tuple[list[pa.Table], list[ErrorRow], Floats]:
    """The rows, their errors, and each set's CVA by path."""
    from xvalib.layers.checks.figures import METRICS
    from xvalib.layers.cva.shares import trade_shares
    from xvalib.layers.cva.today import Scopes, value_today
    from xvalib.layers.evaluation.multilevel import add_levels

    outer, scopes = engine.outer(), Scopes(stage.inputs.netting_sets)
    today = value_today(outer, scopes, engine.bank.im_funding_spread, profiles, stage.progress("exposure"), others)
    gaps = zip(METRICS, *today.grid_gaps, strict=True)
    errors = [ErrorRow.of_grid("cva", metric, Estimates(*gap)) for metric, *gap in gaps]
    if engine.layers.im.method == "multilevel":
        finest = np.array(mean_of(-add_levels(engine, today.by_path, stage.progress("margin levels")))).tolist()
        errors += [ErrorRow("im", "nested", *bias) for bias in zip(today.by_path, *finest, strict=True)]
    rows = [
        xva_rows(scopes.keys, metric, scopes.summarise(by_set, outer.resources, outer.scheme.mean), _METHOD)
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
    return rows, errors, today.by_path["cva"]


def _reduced_rows(
    stage: Stage, engine: "Engine", cva: Floats, funding: tuple[Spread, float | None] | None
) -> list[pa.Table]:
    """A counterparty with no CDS has its ordinary CVA, which `cva` holds; the others' rows are overwritten."""
    from xvalib.layers.cva.reduced import ReducedPaths, solve_reduced
    from xvalib.layers.cva.today import Scopes

    inputs, outer, rows = stage.inputs, engine.outer(), []
    scopes, method = Scopes(inputs.netting_sets), "reduced equation"
    clients = {inputs.netting_sets[inputs.book.netting_set[each.trade]].counterparty for each in inputs.book.cds}
    for name in sorted(clients):
        paths = ReducedPaths(outer, name)
        cva[outer.tree.backend.put(paths.sets)], fva = solve_reduced(outer, paths, funding, stage.progress(method))
        if fva is not None:
            rows.append(xva_rows([BANK], "reduced_fva", outer.scheme.mean(fva, outer.tree.backend), method))
    return [
        xva_rows(scopes.keys, "reduced_cva", scopes.summarise(cva, outer.resources, outer.scheme.mean), method),
        *rows,
    ]


def _write_exercisables(stage: Stage, engine: "Engine", folder: Path, risky: list[str]) -> list[pa.Table]:
    if engine.analytic_tree.exercisables is None:
        return []
    from xvalib.pricing.exercise.risky import exercise_tables

    tables = exercise_tables(
        stage.inputs, engine.analytic_tree.exercisables.pricing, risky, engine.bank.funding_spread, engine.resources
    )
    pq.write_table(tables.exercise, folder / "exercise.parquet")
    pq.write_table(tables.boundaries, folder / "boundaries.parquet")
    save_record(folder / "notices.parquet", tables.notices)
    return [tables.xva]
