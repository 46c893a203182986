"""The bank's FVA, the reserves over time, and the checks of every layer so far."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tasks.job import Job, Outcome
from tasks.stage import FITS, Stage
from xvalib.arrays import Floats
from xvalib.estimators.means import Estimates
from xvalib.estimators.rows import BANK, ErrorRow, profile_rows, xva_rows
from xvalib.store.records import load_record, save_record

if TYPE_CHECKING:
    from xvalib.layers.engine.engine import Engine

_UNSETTLED = "FVA and economic capital had not settled after their last iteration; the errors table shows each one."


def fva(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage, bank = Stage("fva", job, before), job.settings.bank

    def build(folder: Path) -> None:
        from xvalib.layers.checks.layers import layer_errors
        from xvalib.layers.checks.martingale import martingale_test
        from xvalib.layers.checks.reserves import reserve_errors

        with stage.engine(folder) as engine:
            engine, costs, errors = write_fva(stage, engine, folder)
            flat = engine.flat().loss()
            progress = stage.progress("martingale test")
            if test := martingale_test(
                engine.loss(), engine.resources, engine.paths, flat if engine.inner else None, progress
            ):
                save_record(folder / "martingale.parquet", test)
            errors += layer_errors(engine)
            fitted = reserve_errors(flat, engine.resources, float(costs.mean()), engine.paths)
            save_record(
                folder / "errors.parquet", errors + [row for row in fitted if not engine.only_branches(row.layer)]
            )

    capital = bank.ec_confidence if bank.capital_funds_margin else None
    reads = (stage.key("cva"), bank.funding_spread, capital, stage.layers_read("mtm", "im", "cva"))
    return stage.layer_outcome(stage.obtain(reads, build))


def write_fva(stage: Stage, engine: "Engine", folder: Path) -> tuple["Engine", Floats, list[ErrorRow]]:
    """All that needs no fresh paths. Returns the engine with its new fits, FVA by path, and the errors."""
    from xvalib.layers.engine.engine import Fits
    from xvalib.layers.evaluation.fva import find_fva
    from xvalib.layers.fva.loss import reserve_profiles

    engine, solution, errors, settled = find_fva(engine, stage.progress)
    save_record(folder / FITS, Fits(fva=engine.fits.fva, capital=engine.fits.capital))
    save_record(folder / "notices.parquet", [] if settled else [_UNSETTLED])
    costs, method = solution.by_path, engine.layers.fva.method
    totals = {"fva": costs, "ca": costs + load_record(stage.folder("cva") / "by_path.parquet", np.ndarray)}
    rows = [xva_rows([BANK], metric, stage.scheme.mean(by_path), method) for metric, by_path in totals.items()]
    pq.write_table(pa.concat_tables(rows), folder / "xva.parquet")

    flat, timeline = engine.flat().loss(), engine.analytic_tree.timeline
    dates, profiles = list(map(timeline.date, timeline.grid)), reserve_profiles(engine.outer(flat.tree), flat)
    rows = [profile_rows([BANK], metric, dates, each) for metric, each in profiles.items()]
    pq.write_table(pa.concat_tables(rows), folder / "profiles.parquet")
    return engine, costs, [*errors, *_grid_rows(stage, stage.scheme.mean(solution.grid_gap))]


def _grid_rows(stage: Stage, gap: Estimates) -> list[ErrorRow]:
    """Of FVA and of all the reserves. The parts' errors move together, so they are added."""
    own, below = (
        ErrorRow.of_grid("fva", "fva", gap),
        load_record(stage.folder("cva") / "errors.parquet", list[ErrorRow]),
    )
    parts = [own, *(row for row in below if row.source == "grid" and row.metric != "dva")]
    total = np.sum([(row.size or 0.0, 2 * (row.std_error or 0.0)) for row in parts], axis=0)
    return [own, ErrorRow.of_grid("fva", "ca", Estimates(*total))]
