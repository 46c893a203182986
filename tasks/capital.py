"""Economic capital and KVA. The nested simulation is an artifact of its own, which a new hurdle rate reuses."""

from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tasks.fva import load_trading_loss
from tasks.job import Job, Outcome
from tasks.stage import Stage
from xvalib.estimators.means import Estimates
from xvalib.estimators.rows import BANK, profile_rows, xva_rows
from xvalib.layers.kva import Capital
from xvalib.store.records import load_record, save_record

_METHOD = "nested"
_FEWEST_IN_TAIL = 10


def capital(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage, bank, layer = Stage("capital", job, before), job.settings.bank, job.settings.layers.ec

    def simulate(folder: Path) -> None:
        from xvalib.layers.capital import NestedCapital

        with stage.outer_paths(folder) as outer:
            nested = NestedCapital(outer, load_trading_loss(stage, outer.tree), bank.ec_confidence, layer)
            save_record(
                folder / "capital.parquet", nested.simulate(stage.progress("today"), stage.progress("later dates"))
            )

    nodes, reused = stage.obtain((stage.key("fva"), bank.ec_confidence, layer), simulate, "ec")
    sample = load_record(nodes.path / "capital.parquet", Capital)

    def build(folder: Path) -> None:
        today = Estimates(np.array(sample.today), np.array(sample.today_error))
        rows = [xva_rows([BANK], "ec", today, _METHOD), xva_rows([BANK], "kva", sample.kva(bank.hurdle_rate), _METHOD)]
        pq.write_table(pa.concat_tables(rows), folder / "xva.parquet")
        dates = [stage.inputs.as_of + timedelta(int(day)) for day in stage.inputs.grid]
        rows = [profile_rows([BANK], metric, dates, each) for metric, each in sample.profiles(len(dates)).items()]
        pq.write_table(pa.concat_tables(rows), folder / "profiles.parquet")
        save_record(folder / "notices.parquet", _notices(sample, job))

    artifact, cached = stage.obtain((nodes.key, bank.hurdle_rate), build)
    return stage.outcome((artifact, cached and reused), _METHOD, sample.at_nodes.shape[1], sample.inner_paths)


def _notices(sample: Capital, job: Job) -> list[str]:
    notices, beyond = [], 1 - job.settings.bank.ec_confidence
    for key, paths in (("inner_paths", sample.inner_paths), ("today_paths", sample.today_paths)):
        if 0 < paths * beyond < _FEWEST_IN_TAIL - 1e-9:
            notices.append(
                f"layers.ec.{key} = {paths} leaves {paths * beyond:.3g} paths in the tail of the loss, so economic "
                f"capital is biased low by more than its error bar shows. "
                f"Use {np.ceil(_FEWEST_IN_TAIL / beyond - 1e-6):.0f} or more."
            )
    wanted, paths = job.settings.layers.ec.outer_paths or 0, job.settings.simulation.paths
    if wanted > paths:
        notices.append(f"layers.ec.outer_paths = {wanted} exceeds simulation.paths, so all {paths} outer paths branch.")
    return notices
