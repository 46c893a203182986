"""SIMM and the schedule for inflation, commodities and currencies with two rate factors."""

from datetime import date

import numpy as np
import pytest
from scipy.stats import norm

import flows
from benchmarks.simm_bumps import Nodes, by_trade
from tests.inputs.run_folder import AS_OF, CAP, CDS, SWAP, SWAPTION, TABLES, XCCY, load, only_problem, write_run
from tests.layers.books import figure, run
from tests.layers.simm.simm_books import SIMM, crif_of, under_simm
from tests.layers.simm.test_sensitivities import curves_of, errors, rate_errors, total
from xvalib.regulatory.simm.calibration import CREDIT_TENORS, TENORS

INDEX = "EUR-HICPXT"
ZERO = SWAP | {"id": "ZC", "type": "inflation_swap", "index": INDEX, "start": AS_OF, "maturity": date(2031, 1, 15)}
ZERO["fixed_rate"] = 0.02
YEARLY = ZERO | {"id": "YOY", "inflation_type": "year_on_year", "interpolation": "linear", "direction": "receiver"}
YEARLY |= {"start": date(2026, 4, 10), "maturity": date(2030, 4, 10)}  # its first months are past, and not published
FORWARD = {"id": "OIL", "type": "commodity_forward", "direction": "buy", "underlying": "BRENT", "quantity": 1e4}
FORWARD |= {"strike": 72, "maturity": date(2027, 7, 16), "contract_date": date(2028, 1, 15)}
FORWARD["payment_date"] = date(2027, 10, 15)
CALL = FORWARD | {"id": "CALL", "type": "commodity_option", "option_type": "call"}
AVERAGE = FORWARD | {"id": "AVG", "type": "commodity_swap", "start": AS_OF, "contract_date": "", "payment_date": ""}
AVERAGE["maturity"] = date(2027, 1, 25)
ON_CURVES = [ZERO, YEARLY, FORWARD, CALL, AVERAGE]


def market(*more, reversion=0.0):
    quotes = [{"curve": INDEX, "tenor": f"{years}Y", "inflation_rate": 0.0195 + 1e-4 * years} for years in (1, 5, 10)]
    prices = [{"curve": "BRENT", "tenor": f"{years}Y", "price": price} for years, price in ((1, 73), (2, 71))]
    model = [{"factor": INDEX, "volatility": 0.01}, {"factor": "BRENT", "volatility": 0.3, "mean_reversion": reversion}]
    model.append({"factor": INDEX + "-REAL", "volatility": 0.006, "mean_reversion": 0.05})
    return {
        "curves": [*TABLES["curves"], *quotes, *prices],
        "spots": [*TABLES["spots"], {"name": "BRENT", "value": 78, "currency": "USD"}],
        "model": [*TABLES["model"], *model, *more],
        "fixings": [{"index": INDEX, "date": date(2025, month, 1), "rate": 127 + month / 5} for month in (9, 10, 11)],
        "entities": [{"name": "BRENT", "simm_bucket": 2}, {"name": "BETA", "simm_bucket": 3}],
    }


def nodes_of(folder, trades, step, **tables):
    inputs = load(folder, "simulation.grid=3M", **under_simm({"N": trades}, **tables))
    return Nodes(by_trade(inputs, bool), step, 8)


@pytest.mark.parametrize("step", [0, pytest.param(3, marks=pytest.mark.slow), pytest.param(7, marks=pytest.mark.slow)])
def test_inflation_and_commodities_against_bumps(tmp_path, step):
    nodes = nodes_of(tmp_path, ON_CURVES, step, **market())
    shifts = {name: np.random.default_rng(step).normal(size=len(TENORS)) for name in curves_of(nodes)}
    assert max(rate_errors(nodes, shifts).values()) < 2e-4
    inflation = nodes.inflation(INDEX)
    assert max(errors(nodes, total(nodes, "EUR", "Risk_Inflation"), inflation).values()) < 1e-4
    assert (np.abs(inflation).min(axis=1) > 100).sum() == 2
    for name in ("USD", "BRENT"):
        assert max(errors(nodes, total(nodes, name, "Risk_FX", "Risk_Commodity"), nodes.spot(name)).values()) < 1e-4
    assert errors(nodes, total(nodes, "BRENT", "Risk_CommodityVol"), nodes.volatility("BRENT"))["NCALL"] < 1e-3


def test_a_swap_at_its_quote_and_a_commodity_option_by_black(tmp_path):
    tables = market(reversion=0.4)
    tables["model"] = [row | {"volatility": 0.0} if row["factor"] == "USD" else row for row in tables["model"]]
    crif = crif_of(tmp_path, tables := under_simm({"NS": [ZERO, CALL]}, **tables))
    curves = load(tmp_path, **tables).market.curves
    years, bond = 547 / 365, 0.86 * 1e4 * curves["USD-SOFR"].at(638)
    deviation = 0.3 * np.exp(-0.4 * 183 / 365) * np.sqrt(-np.expm1(-0.8 * years) / 0.8)
    d = np.log(71 / 72) / deviation + deviation / 2
    vega = 0.01 * bond * 71 * norm.pdf(d) * np.sqrt(years)
    expected = {
        ("RatesFX", "Risk_Inflation", "EUR", "", ""): 100 * 5 * 1.02**4 * curves["EUR-ESTR"].at(1826),
        ("Commodity", "Risk_Commodity", "BRENT", "", ""): 0.01 * bond * 71 * norm.cdf(d),
        ("Commodity", "Risk_FX", "USD", "", ""): 0.01 * bond * (71 * norm.cdf(d) - 72 * norm.cdf(d - deviation)),
        ("Commodity", "Risk_CommodityVol", "BRENT", "1y", ""): vega * (2 - years),
        ("Commodity", "Risk_CommodityVol", "BRENT", "2y", ""): vega * (years - 1),
    }
    assert {key: crif.pop(key) for key in expected} == pytest.approx(expected, rel=1e-6)
    assert {key[:3] for key, amount in crif.items() if abs(amount) > 1e-6} == {("Commodity", "Risk_IRCurve", "USD")}


@pytest.mark.slow
@pytest.mark.parametrize("step", [0, 3, 6])
def test_two_rate_factors_against_bumps(tmp_path, step):
    european = SWAPTION | {"id": "EUROPEAN", "exercise": "european", "exercise_dates": "2028-03-14"}
    trades, early = [SWAP, CAP, XCCY | {"id": "X"}, CDS, SWAPTION, european], ("NSWO", "NEUROPEAN")
    tables = market({"factor": "EUR-2", "volatility": 0.009, "mean_reversion": 0.6})
    correlations = [{"factor1": "EUR", "factor2": "EUR-2", "correlation": -0.6}]
    nodes = nodes_of(tmp_path, trades, step, correlations=correlations, **tables)
    level, sloped = (
        rate_errors(nodes, dict.fromkeys(curves_of(nodes), each))
        for each in (np.ones(len(TENORS)), np.linspace(-1, 2, len(TENORS)))
    )
    if step == 3:  # with two dates left, a Bermudan's tenors are shared by today's odds of each, and not the path's
        assert sloped.pop("NSWO") < 0.1
    assert max(*level.values(), *sloped.values()) < 0.005
    ours = total(nodes, "BETA", "Risk_CreditQ")
    assert max(errors(nodes, ours, nodes.spreads("BETA", np.ones(len(CREDIT_TENORS)))).values()) < 1e-3
    vegas = errors(nodes, total(nodes, "EUR", "Risk_IRVol"), nodes.volatility("EUR"), ("NCAP", *early))
    assert max(vegas.values()) < 0.01


@pytest.mark.slow
def test_continuous_time_follows_an_average_as_it_fixes(tmp_path):
    """With no volatility, the margin of each day is certain."""
    tables = market()
    tables["model"] = [row | {"volatility": 0.0} for row in tables["model"]]
    short = {"start": AS_OF, "maturity": date(2027, 1, 15)}
    tables = under_simm({"OIL": [AVERAGE], "INDEX": [ZERO | short]}, **tables)
    daily = run(tmp_path, tables, metrics="mva", simulation__paths=2, simulation__grid="1D")
    usual = run(tmp_path, tables, metrics="mva", simulation__paths=2048, simulation__time_integration="continuous")
    for name in ("OIL", "INDEX"):
        assert figure(usual, "mva", "netting_set", name)[0] == pytest.approx(
            figure(daily, "mva", "netting_set", name)[0], rel=0.01
        )


def test_todays_margins_are_those_of_the_crif_and_of_the_schedule(tmp_path):
    tables = under_simm({"A": ON_CURVES, "B": [ZERO], "C": [FORWARD]}, **market())
    tables["netting_sets"][1:] = [{"netting_set": name, **SIMM, "im_model": "schedule"} for name in "BC"]
    overrides = {"metrics": ["exposure"], "simulation.paths": 16, "simulation.grid": "2Y"}
    results = flows.run(write_run(tmp_path, **tables), overrides=overrides, out=tmp_path / "out")
    calibration = tmp_path / "simm_calibration.csv"
    in_dollars = flows.simm(tmp_path / "out" / "crif.csv", calibration=calibration, calculation_currency="EUR")
    assert figure(results, "simm")[0] == pytest.approx(0.86 * figure(in_dollars, "simm")[0], rel=1e-9)
    assert figure(results, "schedule_im", "netting_set", "B")[0] == pytest.approx(0.04 * 1e6)
    assert figure(results, "schedule_im", "netting_set", "C")[0] == pytest.approx(0.15 * 1e4 * 78 * 0.86)


def test_a_commodity_needs_its_bucket(tmp_path):
    problem = only_problem(tmp_path, **under_simm({"NS": [FORWARD]}, **market() | {"entities": [{"name": "BRENT"}]}))
    assert (problem.label, problem.column) == ("BRENT", "simm_bucket")
