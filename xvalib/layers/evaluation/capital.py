"""The tables of economic capital and KVA, and of a clearing house, whose default fund is its economic capital."""

from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from xvalib.estimators.means import Estimates, interpolated, mean_of
from xvalib.estimators.rows import BANK, EXCEEDANCES, ErrorRow, profile_rows, xva_rows
from xvalib.layers.capital.kva import Capital, CapitalNodes, capital_notices
from xvalib.layers.engine.work import plan_work
from xvalib.layers.evaluation.allocation import set_rows
from xvalib.settings import ClearingHouse, LayerSettings, Settings
from xvalib.simulation.threads import one_blas_thread
from xvalib.snapshot.inputs import Inputs
from xvalib.store.results import StageResults

if TYPE_CHECKING:  # a new hurdle rate needs no kernel
    from xvalib.layers.engine.engine import Engine
    from xvalib.simulation.resources import Progress

_SHARE = "contribution to the shortfall"


def shared_capital(engine: "Engine", nodes: CapitalNodes, progress: "Progress") -> CapitalNodes:
    """Return capital at its nodes, with the bank's funding shared among the netting sets' parts of the losses."""
    from xvalib.layers.allocation.tails import with_funding_shares

    return replace(nodes, parts=with_funding_shares(engine, nodes, progress))


def capital_results(sample: Capital, inputs: Inputs, settings: Settings, layer: LayerSettings) -> StageResults:
    hurdle, members = settings.bank.hurdle_rate, [("counterparty", name) for name in inputs.credit.counterparties]
    rows = [
        xva_rows([BANK], "ec", Estimates(np.array(sample.today.value), np.array(sample.today.error)), "nested"),
        xva_rows([BANK], "kva", sample.later.kva(hurdle), layer.method),
        xva_rows(members, "ec", Estimates(*sample.today.shares), _SHARE),
        set_rows(inputs, "kva", sample.later.kva_shares(hurdle), None, _SHARE),
    ]
    with one_blas_thread():
        profiles = interpolated(sample.profiles(hurdle), sample.later.days, inputs.grid)
    source = "nested" if layer.branches else "regression"
    errors = [
        *([] if sample.later.continuous else [ErrorRow.of_grid("ec", "kva", sample.grid_gap(hurdle))]),
        ErrorRow.of("ec", source, "kva", sample.later.kva_bias(hurdle)),
        *([] if layer.branches else [ErrorRow("ec", source, measure=EXCEEDANCES, size=sample.later.exceedances)]),
        *sample.today.errors,
    ]
    return StageResults(_tables(rows, profiles, inputs), list(capital_notices(sample, settings)), errors)


def default_fund_results(
    engine: "Engine", sample: Capital, settings: Settings, house: ClearingHouse, progress: "Progress"
) -> StageResults:
    from xvalib.layers.capital.clearing import cover_fund, matching_confidence
    from xvalib.layers.capital.nodes import capital_at_nodes

    inputs, today, notices = engine.analytic_tree.inputs, sample.today, []
    by_proxy = replace(settings, layers=replace(settings.layers, ec=LayerSettings("unconditional")))
    cover = cover_fund(engine.on_profile().outer(), house)
    proxy, _ = capital_at_nodes(engine.flat(), plan_work(by_proxy, inputs).layers.ec, progress)

    fund, cover_today = np.array([today.value, today.error]), Estimates(*np.array(cover.fund)[:, 0])
    members = [("counterparty", name) for name in inputs.credit.counterparties]
    rows = [
        xva_rows([BANK], "default_fund", Estimates(*fund), "nested"),
        xva_rows([BANK], "cover2", cover_today, house.rule),
        xva_rows(members, "default_fund", Estimates(*today.shares), _SHARE),
    ]
    if hurdle_rate := settings.bank.hurdle_rate:
        rows.append(xva_rows([BANK], "kva_unconditional", proxy.kva(hurdle_rate), "unconditional"))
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
        whole = Estimates(*(np.r_[now, each, 0.0][: len(nodes.days)] for now, each in zip(fund, later, strict=True)))
        profiles |= interpolated({name: whole}, nodes.days, inputs.grid)
    return StageResults(_tables(rows, profiles, inputs), notices)


def _tables(rows: list[pa.Table], profiles: dict[str, Estimates], inputs: Inputs) -> dict[str, pa.Table]:
    dates = [inputs.as_of + timedelta(int(day)) for day in inputs.grid]
    series = (profile_rows([BANK], metric, dates, each) for metric, each in profiles.items())
    return {"xva": pa.concat_tables(rows), "profiles": pa.concat_tables(series)}
