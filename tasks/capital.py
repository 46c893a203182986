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
from xvalib.layers.capital.kva import Capital
from xvalib.layers.capital.notices import capital_notices
from xvalib.store.records import load_record, save_record

_METHOD = "nested"


def capital(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage, bank, layer = Stage("capital", job, before), job.settings.bank, job.settings.layers.ec

    def simulate(folder: Path) -> None:
        from xvalib.layers.capital.nested import capital_at_nodes
        from xvalib.layers.capital.today import capital_today

        with stage.outer_paths(folder) as outer:
            loss = load_trading_loss(stage, outer.tree)
            today = capital_today(outer, loss, bank.ec_confidence, layer.today_paths, stage.progress("today"))
            later = capital_at_nodes(outer, loss, bank.ec_confidence, layer, stage.progress("later dates"))
            save_record(folder / "capital.parquet", Capital(today, later))

    nodes, reused = stage.obtain((stage.key("fva"), bank.ec_confidence, layer), simulate, "ec")
    sample = load_record(nodes.path / "capital.parquet", Capital)

    def build(folder: Path) -> None:
        today = Estimates(np.array(sample.today.value), np.array(sample.today.error))
        kva = sample.later.kva(bank.hurdle_rate)
        rows = [xva_rows([BANK], "ec", today, _METHOD), xva_rows([BANK], "kva", kva, _METHOD)]
        pq.write_table(pa.concat_tables(rows), folder / "xva.parquet")
        dates = [stage.inputs.as_of + timedelta(int(day)) for day in stage.inputs.grid]
        rows = [profile_rows([BANK], metric, dates, each) for metric, each in sample.profiles(len(dates)).items()]
        pq.write_table(pa.concat_tables(rows), folder / "profiles.parquet")
        save_record(folder / "notices.parquet", list(capital_notices(sample, job.settings)))

    artifact, cached = stage.obtain((nodes.key, bank.hurdle_rate), build)
    return stage.outcome((artifact, cached and reused), _METHOD, sample.later.values.shape[1], sample.later.inner_paths)
