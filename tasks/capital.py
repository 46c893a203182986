"""Economic capital and KVA. The nested simulation is an artifact of its own, which a new hurdle rate reuses."""

from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tasks.default_fund import fund_tables
from tasks.job import Job, Outcome
from tasks.stage import Stage
from xvalib.estimators.means import Estimates
from xvalib.estimators.rows import BANK, EXCEEDANCES, ErrorRow, profile_rows, xva_rows
from xvalib.layers.capital.kva import Capital, capital_notices
from xvalib.simulation.threads import one_blas_thread
from xvalib.store.keys import source_digest
from xvalib.store.records import load_record, save_record

_SHARE = "contribution to the shortfall"


def capital(job: Job, before: Mapping[str, Outcome]) -> Outcome:
    stage, bank = Stage("capital", job, before), job.settings.bank
    layer, house = stage.work.layers.ec, job.settings.clearing_house
    members = [("counterparty", name) for name in stage.inputs.credit.counterparties]

    def simulate(folder: Path) -> None:
        from xvalib.layers.capital.nodes import sample_capital

        with stage.engine(folder) as engine:
            save_record(folder / "capital.parquet", sample_capital(engine, stage.progress))

    nodes, reused = stage.obtain((stage.key("fva"), bank.ec_confidence, layer), simulate, "ec")

    def build(folder: Path) -> None:
        sample, hurdle = load_record(nodes.path / "capital.parquet", Capital), bank.hurdle_rate
        today = Estimates(np.array(sample.today.value), np.array(sample.today.error))
        rows = [
            xva_rows([BANK], "ec", today, "nested"),
            xva_rows([BANK], "kva", sample.later.kva(hurdle), layer.method),
            xva_rows(members, "ec", Estimates(*sample.today.shares), _SHARE),
            xva_rows(members, "kva", sample.later.kva_shares(hurdle), _SHARE),
        ]
        series, notices = _profiles(sample, hurdle), list(capital_notices(sample, job.settings))
        if house:
            fund = fund_tables(stage, house, sample, folder)
            rows, series, notices = rows + fund.rows, series | fund.profiles, notices + fund.notices
        pq.write_table(pa.concat_tables(rows), folder / "xva.parquet")
        dates = [stage.inputs.as_of + timedelta(int(day)) for day in stage.inputs.grid]
        rows = [profile_rows([BANK], metric, dates, each) for metric, each in series.items()]
        pq.write_table(pa.concat_tables(rows), folder / "profiles.parquet")
        save_record(folder / "notices.parquet", notices)
        source = "nested" if layer.branches else "regression"
        errors = [
            ErrorRow.of_grid("ec", "kva", sample.grid_gap(hurdle)),
            ErrorRow.of("ec", source, "kva", sample.later.kva_bias(hurdle)),
            *([] if layer.branches else [ErrorRow("ec", source, measure=EXCEEDANCES, size=sample.later.exceedances)]),
        ]
        save_record(folder / "errors.parquet", [*errors, *sample.today.errors])

    artifact, cached = stage.obtain((nodes.key, bank.hurdle_rate, house, source_digest("tasks/default_fund.py")), build)
    return stage.outcome((artifact, cached and reused), layer.method, layer.outer_paths or 0, layer.inner_paths or 0)


def _profiles(sample: Capital, hurdle_rate: float) -> dict[str, Estimates]:
    with one_blas_thread():
        return sample.profiles(hurdle_rate)
