"""The bank's FVA, and the test that its reserves make the trading loss a martingale."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tasks.cva import load_reserves
from tasks.job import Job, Outcome
from tasks.stage import Stage
from xvalib.estimators.means import mean_of
from xvalib.estimators.rows import BANK, xva_rows
from xvalib.store.records import load_record, save_record

if TYPE_CHECKING:
    from xvalib.layers.loss import TradingLoss
    from xvalib.layers.tree import Tree

_METHOD = "regression"


def fva(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage, bank = Stage("fva", job, before), job.settings.bank

    def build(folder: Path) -> None:
        from xvalib.layers.fva import RegressedFva, solve_fva
        from xvalib.layers.loss import TradingLoss
        from xvalib.layers.martingale import martingale_test

        with stage.outer_paths(folder) as outer:
            reserves = load_reserves(stage, outer.tree)
            fits, costs = solve_fva(outer, reserves, bank.funding_spread, stage.progress("backward equation"))
            save_record(folder / "fits.parquet", fits)
            totals = {"fva": costs, "ca": costs + load_record(stage.folder("cva") / "by_path.parquet", np.ndarray)}
            rows = [xva_rows([BANK], metric, mean_of(by_path), _METHOD) for metric, by_path in totals.items()]
            pq.write_table(pa.concat_tables(rows), folder / "xva.parquet")
            loss = TradingLoss(outer.tree, reserves, RegressedFva(outer.tree, fits), bank)
            if test := martingale_test(loss, outer.machine, outer.paths, stage.progress("martingale test")):
                save_record(folder / "martingale.parquet", test)

    return stage.outcome(stage.obtain((stage.key("cva"), bank.funding_spread), build), _METHOD)


def load_trading_loss(stage: Stage, tree: "Tree") -> "TradingLoss":
    from xvalib.layers.fva import FvaFits, RegressedFva
    from xvalib.layers.loss import TradingLoss

    fits = load_record(stage.folder("fva") / "fits.parquet", FvaFits)
    return TradingLoss(tree, load_reserves(stage, tree), RegressedFva(tree, fits), stage.job.settings.bank)
