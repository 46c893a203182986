"""Forward SIMM: its margins at nodes and today, the book's CRIF, the trades' shares, and what it refuses."""

from datetime import date

import numpy as np
import pytest

from benchmarks.cuda_counts import standing_in
from tests.inputs.run_folder import (
    AMERICAN,
    CAP,
    CDS,
    EQUITY_FORWARD,
    FX_FORWARD,
    SWAP,
    SWAPTION,
    TABLES,
    XCCY,
    load,
    only_problem,
)
from tests.layers.books import figure, paths_of, profile, run, tree_of
from tests.layers.simm.simm_books import SIMM, under_simm
from tests.regulatory.simm.invented import invented
from xvalib.kernels.backend import Backend
from xvalib.kernels.queued.stand_in import StandIn
from xvalib.layers.collateral import simm_plans
from xvalib.layers.collateral.rules import MarginCall
from xvalib.layers.engine import disk
from xvalib.regulatory.simm.factors import Factors
from xvalib.regulatory.simm.plan import plan_simm

SHORT = {"maturity": date(2028, 3, 16)}
HUGE = SWAP | SHORT | {"notional": 3e12}  # beyond its concentration threshold
OPTION = FX_FORWARD | {"id": "FXO", "type": "fx_option", "option_type": "call", "direction": "sell"}
BERMUDAN = SWAPTION | SHORT | {"exercise_dates": "2026-09-14|2027-03-12", "index": "EUR-ESTR", "fixed_frequency": "6M"}
BERMUDAN["float_frequency"] = "6M"
BOOK = {
    "A": [SWAP | SHORT, CAP | SHORT, XCCY | SHORT | {"id": "X"}, OPTION, EQUITY_FORWARD],
    "B": [FX_FORWARD],
    "C": [HUGE],
    "D": [BERMUDAN, CDS | {"maturity": date(2027, 12, 20)}],
}
FEW = {"simulation__paths": 128, "simulation__grid": "6M", "metrics": "exposure,cva,mva"}


@pytest.mark.parametrize("sets_a_batch", [1, 128])
def test_margins_at_nodes_are_the_aggregation_of_their_sensitivities(tmp_path, monkeypatch, sets_a_batch):
    monkeypatch.setattr(simm_plans, "_SETS", sets_a_batch)
    tree = tree_of(tmp_path, under_simm(BOOK), "6M")
    block, ((rule, sets),) = paths_of(tree, 300), tree.rules.of_group(group := tree.groups[0])
    for index in tree.timeline.grid[:-1].tolist():
        factors, amounts = rule.sensitivities(block, MarginCall(sets, index))
        plan = plan_simm(invented(), Factors.of(factors), portfolios=4, calculation_currency="EUR", usd=0.86)
        received, posted = plan.margins(Backend(), amounts).reshape(2, 4, -1)
        assert tree.im.margins(block, group, index) == pytest.approx(np.array([posted, received]), rel=1e-9, abs=1e-6)
        assert not received[1].any() and received[2].all()
        assert index or (posted[0] != received[0]).all()  # by their curvatures
    assert not tree.im.margins(block, group, int(tree.timeline.grid[-1])).any()


def test_trades_in_one_set_add_their_sensitivities(tmp_path):
    trades = [*BOOK["A"], *BOOK["D"]]
    tree = tree_of(tmp_path, under_simm({"ALL": trades} | {f"T{n}": [each] for n, each in enumerate(trades)}), "6M")
    ((rule, sets),), left = tree.rules.of_group(tree.groups[0]), {}
    factors, amounts = rule.sensitivities(paths_of(tree, 16), MarginCall(sets, int(tree.timeline.grid[2])))
    for (row, factor), own in zip(factors, amounts, strict=True):
        left[factor] = left.get(factor, 0.0) + (own if row else -own)
    assert np.abs([*left.values()]).max() < 1e-9 * np.abs(amounts).max()
    assert {factor.product_class for factor in left} == {"RatesFX", "Credit"}


@pytest.mark.slow
def test_continuous_time_agrees_with_a_weekly_grid_and_with_a_device(tmp_path, monkeypatch):
    tables = under_simm({name: BOOK[name] for name in "AD"})
    weekly = run(tmp_path, tables, **FEW | {"simulation__grid": "1W", "metrics": "mva"})
    usual = run(tmp_path, tables, **(settings := FEW | {"simulation__time_integration": "continuous"}))
    (bias,) = (row["effect"] for row in weekly.errors.to_pylist() if row["metric"] == "mva")
    for name in "AD":  # a sum over weeks leaves out half a week of today's margin
        own = bias * figure(weekly, "simm_posted", "netting_set", name)[0] / figure(weekly, "simm_posted")[0]
        expected = figure(weekly, "mva", "netting_set", name)[0] - own
        assert figure(usual, "mva", "netting_set", name)[0] == pytest.approx(expected, rel=0.015)
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "other"))
    monkeypatch.setattr(disk, "SMALL_CUBES", 0)
    monkeypatch.setattr(disk, "LARGE_CUBES", 0)
    with standing_in(StandIn(backward=True)):
        other = run(tmp_path, tables, simulation__backend="cuda", **settings)
    for table in ("xva", "profiles"):
        ours, theirs = (getattr(each, table)["value"].to_numpy() for each in (usual, other))
        assert theirs == pytest.approx(ours, rel=1e-8, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("time", ["grid", "continuous"])
def test_a_trades_share_of_mva_is_the_derivative_to_its_size(tmp_path, time):
    tables, step = under_simm({"NS": [*BOOK["A"][:4], BERMUDAN], "C": [HUGE]}), 1e-5
    settings = FEW | {"metrics": "mva", "simulation__time_integration": time, "simulation__paths": 32}
    shared = run(tmp_path, tables, outputs__allocate="mva", **settings)
    whole = figure(shared, "mva", "netting_set", "NS")[0]
    for trade in (each for each in tables["trades"] if each["id"] in ("NSFXO", "NSSWO")):
        trades = [
            each | {"notional": each["notional"] * (1 + step)} if each is trade else each for each in tables["trades"]
        ]
        change = figure(run(tmp_path, tables | {"trades": trades}, **settings), "mva", "netting_set", "NS")[0] - whole
        assert figure(shared, "mva", "trade", trade["id"])[0] == pytest.approx(change / step, rel=1e-3)
    assert figure(shared, "mva", "trade", "CSWP")[0] == pytest.approx(figure(shared, "mva", "netting_set", "C")[0])


def test_todays_margin_is_that_of_the_runs_own_crif(tmp_path):
    import flows
    from tests.inputs.run_folder import write_run

    tables = under_simm(BOOK)
    tables["netting_sets"] = [row | {"im_threshold": 1e3} for row in tables["netting_sets"][:3]]
    tables["netting_sets"].append({"netting_set": "D", "counterparty": "ALPHA", "im_model": "simm"})  # not exchanged
    overrides = {"metrics": ["exposure"], "simulation.paths": 16, "simulation.grid": "1Y"}
    results = flows.run(write_run(tmp_path, **tables), overrides=overrides, out=tmp_path / "out")
    calibration = tmp_path / "simm_calibration.csv"
    in_dollars = flows.simm(tmp_path / "out" / "crif.csv", calibration=calibration, calculation_currency="EUR")
    assert not in_dollars.notices
    (doubt,) = flows.simm(tmp_path / "out" / "crif.csv", calibration=calibration).notices
    assert "Is it --calculation-currency EUR?" in doubt
    for metric in ("simm", "simm_posted"):
        assert figure(results, metric, "netting_set", "B") == (0, 0)
        for scope in (("bank", "total"), *(("netting_set", name) for name in "ACD")):
            assert figure(results, metric, *scope)[0] == pytest.approx(
                0.86 * figure(in_dollars, metric, *scope)[0], 1e-9
            )
    exchanged = profile(results, "posted_im", "netting_set", "A")[1, 0]
    assert exchanged == pytest.approx(figure(results, "simm_posted", "netting_set", "A")[0] - 1e3)


def test_what_is_missing_is_named(tmp_path):
    def fault(trades, without=None, **tables):
        whole = {name: rows for name, rows in under_simm({"NS": trades}, **tables).items() if name != without}
        return str(only_problem(tmp_path, **whole))

    assert "inputs.simm_calibration" in fault([SWAP], "simm_calibration")
    assert "USDEUR" in fault([SWAP], spots=TABLES["spots"][1:2], model=TABLES["model"][:3])
    assert 'no row for "STOCK"' in fault([AMERICAN], entities=[{"name": "BETA", "simm_bucket": 1}])
    assert all(word in fault([CDS], entities=[{"name": "BETA", "rating": "A"}]) for word in ("BETA", "simm_bucket"))
    assert '"13" is not one of' in fault([CDS], entities=[{"name": "BETA", "simm_bucket": 13}])
    bond = SWAP | {"type": "bond", "direction": "buy", "index": "", "underlying": "BETA"}
    assert 'no row for "BETA"' in fault([bond], entities=[{"name": "STOCK"}])
    # Another set's trades need none of this.
    tables = under_simm({"NS": [SWAP], "OTHER": [bond, CDS]}, entities=[{"name": "ALPHA"}])
    sets = [{"netting_set": "NS", **SIMM}, {"netting_set": "OTHER", "counterparty": "ALPHA"}]
    assert load(tmp_path, **tables | {"netting_sets": sets}).regulatory.simm.buckets == {}
