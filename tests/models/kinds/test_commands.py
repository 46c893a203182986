"""Inflation, commodities and two rate factors through the layers and the commands."""

import math

import numpy as np
import pytest

import flows
from tests.cases.test_seams import FEW, TINY, figures, method, values
from tests.inputs.run_folder import AMERICAN, only_problem, write_run
from tests.layers.books import CSA, FUNDED
from tests.models.kinds.book import (
    BERMUDAN,
    COMMODITY,
    CPI,
    INFLATION,
    LINEAR_AND_EUROPEAN,
    ONE_FACTOR,
    RATES,
    book,
    market,
)
from tests.risk.ladders import ladder, own_counterparties, risk_of
from tests.risk.test_hedges import assert_flat
from tests.risk.test_pathwise import assert_agree, tiny_bumps  # noqa: F401
from xvalib.inputs.run_file.reader import read_settings
from xvalib.inputs.tables.reader import read_snapshot
from xvalib.store.keys import fingerprint
from xvalib.studies.attribution import attribution_steps

AGREEMENTS = {"OPEN": {}, "MARGINED": CSA | {"im": "both", "im_confidence": 0.8}}
KEYS = FUNDED | {"simulation.grid": "6M"}
FLOWS = KEYS | TINY | {"metrics": ["cva", "dva", "mva"]}


def run_file(folder, trades=LINEAR_AND_EUROPEAN, **tables):
    return own_counterparties(folder, trades, AGREEMENTS, **market() | tables)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run_file(tmp_path_factory.mktemp("whole"), LINEAR_AND_EUROPEAN | BERMUDAN)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        method("mtm", "nested") | {"simulation.sampler": "antithetic"},
        method("mtm", "regression") | method("cva", "nested"),
        method("im", "nested") | {"simulation.sampler": "rqmc"},
        method("im", "regression") | method("fva", "nested"),
    ],
    ids=lambda keys: "{}={}".format(*next(iter(keys.items()))),
)
def test_the_methods_agree_within_the_stated_errors(whole, keys):
    few = KEYS | FEW | {"layers.ec.outer_paths": 8, "layers.ec.inner_paths": 64}
    base, other = flows.run(whole, overrides=few), flows.run(whole, overrides=few | keys)
    assert base.martingale.passed
    effects = [row for each in (base, other) for row in each.errors.to_pylist() if row["source"] != "grid"]
    for key, (value, error) in figures(base).items():
        stated = sum(abs(row["effect"] or 0.0) for row in effects if row["metric"] == key[1])
        found, own = figures(other)[key]
        assert found == pytest.approx(value, abs=stated + 3.5 * math.hypot(error, own or error)), key


@pytest.mark.slow
@pytest.mark.usefixtures("tiny_bumps")
@pytest.mark.parametrize(("model", "integration"), [(ONE_FACTOR, "continuous"), ({}, "grid")], ids=["one", "two"])
def test_the_pathwise_sensitivities_are_those_of_revaluation(tmp_path, monkeypatch, model, integration):
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "store"))
    keys = {"simulation.paths": 128, "simulation.grid": "1Y", "simulation.time_integration": integration}
    risks = ("ir_delta", "inflation_delta", "commodity_delta", "inflation_vega", "commodity_vega")
    run, keys = run_file(tmp_path / "run", **model), keys | {"layers.im.method": "analytic"}
    factors = ("USD-SOFR", "OIL", CPI, f"{CPI}-REAL")
    found = ladder(assert_agree(run, keys, buckets="parallel", risks=risks, factors=factors))
    assert {risk for (_, _, risk, _, _), (value, _) in found.items() if value} == {*risks}


@pytest.mark.slow
def test_the_hedges_cancel_the_ladders_of_inflation_and_commodities(tmp_path):
    tables = market() | ONE_FACTOR
    trades = [each | {"id": name, "netting_set": "NS"} for name, each in (INFLATION | COMMODITY).items()]
    results = risk_of(write_run(tmp_path / "run", trades=trades, **tables), {"simulation.paths": 128}, metrics=("cva",))
    rows = assert_flat(tmp_path / "hedges", tables, results, "cva")
    assert {row["type"] for row in rows if row["notional"]} >= {"commodity_forward", "inflation_swap"}


@pytest.mark.slow
def test_a_scenario_and_a_what_if_are_runs_on_edited_files(tmp_path):
    portfolio = flows.Portfolio.read(run_file(tmp_path / "run"), FLOWS)
    shifts = {"both": [flows.Shift("OIL", relative=-0.2), flows.Shift(CPI, bp=50)]}
    rows = [row for row in portfolio.stress(shifts).tables["stress"].to_pylist() if row["scenario"] == "both"]
    edited = values(flows.run(run_file(tmp_path / "edited", **market(0.8, 0.005)), overrides=FLOWS))
    found = {("total", row["metric"]): row["value"] for row in rows if row["scope"] == "bank"}
    assert {key: found[key] for key in edited} == pytest.approx(edited)

    new = RATES["IBOR"] | {"id": "NEW", "netting_set": "OPEN"}
    before, after = values(portfolio.run()), values(portfolio.add([new]).run())
    for change in (portfolio.whatif([new]), portfolio.load().quote([new], metrics=["cva", "dva"])):
        assert before["total", "cva"] + values(change)["total", "cva"] == pytest.approx(after["total", "cva"])


@pytest.mark.slow
def test_an_inflation_swap_has_a_break_even_rate(tmp_path):
    portfolio = flows.Portfolio.read(run_file(tmp_path, INFLATION), FLOWS | {"metrics": ["cva"]})
    new = INFLATION["ZERO_COUPON"] | {"id": "NEW", "netting_set": "OPEN"}
    (quote,) = portfolio.whatif([new], overrides={"whatif.break_even": True}).tables["quote"].to_pylist()
    priced = portfolio.whatif([new | {"fixed_rate": quote["break_even_rate"]}])
    assert priced.npv["npv"].to_pylist() == pytest.approx([values(priced)["total", "cva"]], rel=1e-3)


@pytest.mark.parametrize("as_of", ["2026-01-15", "2026-01-14"])
def test_an_explain_moves_inflation_with_rates_and_commodities_with_the_rest(tmp_path, as_of):
    def read(*keys, **moves):
        tables = book(INFLATION | COMMODITY) | market(**moves)
        return read_snapshot(read_settings(write_run(tmp_path, **tables), keys).sources)[0]

    steps = dict(attribution_steps(read(f"as_of={as_of}"), read(oil=1.1, inflation=0.001)))
    expected = {"time": read(), "rates": read(inflation=0.001), "other_market": read(oil=1.1, inflation=0.001)}
    assert steps.keys() >= {"rates", "other_market"}
    for step in expected.keys() & steps.keys():
        found, wanted = (each.market.forwards.values for each in (steps[step], expected[step]))
        assert fingerprint(found[CPI]) == fingerprint(wanted[CPI])
        assert np.array_equal(found["OIL"].quotes, wanted["OIL"].quotes)


@pytest.mark.slow
def test_local_models_keep_the_second_factors_and_the_real_rate(tmp_path):
    run, keys = run_file(tmp_path, INFLATION), FLOWS | {"simulation.paths": 2048}
    one, local = (flows.run(run, overrides=keys | {"simulation.local_models": each}) for each in (False, True))
    assert local.npv["npv"].to_pylist() == pytest.approx(one.npv["npv"].to_pylist())
    for key, (value, error) in figures(one).items():
        assert figures(local)[key][0] == pytest.approx(value, abs=5 * error)


def test_what_two_factors_cannot_be_combined_with_is_refused_by_name(tmp_path):
    assert "two rate factors in USD" in only_problem(tmp_path, **book({"AMERICAN": AMERICAN})).cause
    assert "lsm cannot price BERMUDAN" in only_problem(tmp_path, "early_exercise.method=lsm", **book(BERMUDAN)).cause
    with pytest.raises(flows.InputError, match="xva compress cannot be combined with two rate factors, as in EUR-2"):
        flows.Portfolio.read(run_file(tmp_path, RATES), FLOWS).compress("OPEN")
