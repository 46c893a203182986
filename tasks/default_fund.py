"""A clearing house's part of the capital stage. Its default fund is its economic capital."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tasks.stage import Stage
from xvalib.estimators.means import Estimates, mean_of
from xvalib.estimators.rows import BANK, xva_rows
from xvalib.layers.capital.kva import Capital
from xvalib.layers.engine.work import plan_work
from xvalib.settings import ClearingHouse, LayerSettings


class FundTables(NamedTuple):
    rows: list[pa.Table]
    profiles: dict[str, Estimates]
    notices: list[str]


def fund_tables(stage: Stage, house: ClearingHouse, sample: Capital, scratch: Path) -> FundTables:
    from xvalib.layers.capital.clearing import cover_fund, matching_confidence
    from xvalib.layers.capital.nodes import capital_at_nodes

    settings, today = stage.job.settings, sample.today
    by_proxy = replace(settings, layers=replace(settings.layers, ec=LayerSettings("unconditional")))
    with stage.engine(scratch) as engine:
        cover = cover_fund(engine.flat().outer(), house)
        counts, progress = plan_work(by_proxy, stage.inputs).layers.ec, stage.progress("unconditional proxy")
        proxy, _ = capital_at_nodes(engine.flat(), counts, progress)

    fund, cover_today = np.array([today.value, today.error]), Estimates(*np.array(cover.fund)[:, 0])
    members = [("counterparty", name) for name in stage.inputs.credit.counterparties]
    rows = [
        xva_rows([BANK], "default_fund", Estimates(*fund), "nested"),
        xva_rows([BANK], "cover2", cover_today, house.rule),
        xva_rows(members, "default_fund", Estimates(*today.shares), "contribution to the shortfall"),
    ]
    if hurdle_rate := settings.bank.hurdle_rate:
        rows.append(xva_rows([BANK], "kva_unconditional", proxy.kva(hurdle_rate), "unconditional"))
    notices = []
    if cover.margins.any():
        by_margin = Estimates(*np.outer(fund, cover.margins / cover.margins.sum()))
        rows.append(xva_rows(members, "default_fund_by_im", by_margin, "share of initial margin"))
    else:
        notices.append("No member has initial margin today, so the default fund is not shared out by it.")
    if matching := matching_confidence(today.ladder, float(cover_today.values)):
        rows.append(xva_rows([BANK], "cover2_confidence", matching, "nested"))
    else:
        notices.append(
            f"No confidence above 50% that {today.paths:,} paths can measure gives a default fund equal to that of "
            "the Cover 2 rule. If Cover 2 is the larger, raise layers.ec.today_paths."
        )
    profiles = {"cover2": cover.fund}
    for name, nodes in (("default_fund", sample.later), ("default_fund_unconditional", proxy)):
        later = mean_of(nodes.scores)
        profiles[name] = Estimates(
            *(np.r_[now, each, 0.0][: len(nodes.days)] for now, each in zip(fund, later, strict=True))
        )
    return FundTables(rows, profiles, notices)
