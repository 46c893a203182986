from math import exp

import numpy as np
import pytest

from tests.inputs.run_folder import EQUITY_FORWARD, FX_FORWARD, SWAP, TABLES, load, noticed, only_problem
from xvalib.products.agreements import NettingSet

CORRELATIONS = "factor1,factor2,correlation\n"


def test_curves_are_log_linear_then_flat_forward_and_may_be_negative(tmp_path):
    curves = "curve,date,tenor,discount_factor,zero_rate\nEUR-ESTR,2026-01-15,,1,\nEUR-ESTR,,1Y,,-0.5%\n"
    curves += "EUR-ESTR,2028-01-15,,0.99,\nEUR-ESTER,,3Y,0.97,"
    inputs = load(tmp_path, curves=curves, trades=[SWAP | {"index": "EUR-ESTR"}])
    expected = [exp(0.001), exp(0.005), 0.99, 0.99**2 / exp(0.005)]
    assert inputs.market.curves["EUR-ESTR"].at([73, 365, 730, 1095]) == pytest.approx(expected, rel=1e-14)
    assert noticed(inputs, "EUR-ESTR ends on 2028-01-15")
    assert noticed(inputs, "no live trade uses EUR-ESTER")


def test_spots_may_be_inverted_or_crossed(tmp_path):
    spots = "name,value\nGBPUSD,1.5\nEURUSD,1.25"
    inputs = load(tmp_path, spots=spots, model=TABLES["model"][:5], trades=[FX_FORWARD | {"underlying": "GBPUSD"}])
    assert inputs.market.fx == pytest.approx({"EUR": 1.0, "GBP": 1.2, "USD": 0.8})


def test_only_the_factors_that_the_book_needs_in_canonical_order(tmp_path):
    inputs = load(
        tmp_path, "base_currency=USD", trades=[EQUITY_FORWARD, SWAP], model=[*TABLES["model"][:4], TABLES["model"][5]]
    )
    assert [(factor.name, factor.kind.value, factor.currency) for factor in inputs.dynamics.factors] == [
        ("USD", "rate", "USD"),
        ("EUR", "rate", "EUR"),
        ("EURUSD", "fx", "EUR"),
        ("STOCK", "equity", "USD"),
    ]
    assert list(inputs.market.curves) == ["EUR-ESTR", "EUR-EURIBOR-6M", "USD-SOFR"]


def test_a_pair_the_other_way_round_flips_its_correlations(tmp_path):
    correlations = CORRELATIONS + "EURUSD,EUR,0.3\nEURUSD,EURGBP,0.4\nUSD,USDEUR,0.2"
    inputs = load(tmp_path, correlations=correlations, trades=[FX_FORWARD | {"underlying": "GBPUSD"}])
    assert [factor.name for factor in inputs.dynamics.factors] == ["EUR", "GBP", "USD", "GBPEUR", "USDEUR"]
    expected = np.eye(5)
    expected[4, :4] = expected[:4, 4] = [-0.3, 0, 0.2, 0.4]
    np.testing.assert_array_equal(inputs.dynamics.correlation, expected)


def test_a_correlation_given_twice_must_agree(tmp_path):
    assert (
        "contradicts row 2" in only_problem(tmp_path, correlations=CORRELATIONS + "EUR,USDEUR,.3\nEURUSD,EUR,.3").cause
    )


def test_impossible_correlations_name_their_factors_and_no_others(tmp_path):
    correlations = CORRELATIONS + "STOCK,EUR,0.1\nEUR,USD,0.9\nEUR,GBP,0.9\nUSD,GBP,-0.9"
    cause = only_problem(tmp_path, correlations=correlations).cause
    assert "of EUR, GBP, USD (rows 3, 4, 5" in cause
    assert "eigenvalue of -0.8" in cause


def test_perfect_correlation_is_valid(tmp_path):
    correlations = CORRELATIONS + "EUR,USD,1\nEUR,USDEUR,1\nUSD,USDEUR,1"
    assert np.all(load(tmp_path, correlations=correlations, trades=[FX_FORWARD]).dynamics.correlation == 1)


def test_piecewise_volatility(tmp_path):
    model = "factor,tenor,volatility,mean_reversion\nEUR,5Y,70bp,\nEUR,1Y,90bp,0.02\nEUR,2Y,0,"
    (factor,) = load(tmp_path, model=model).dynamics.factors
    assert (factor.days.tolist(), factor.volatilities.tolist()) == ([365, 730], [0.009, 0, 0.007])
    assert factor.mean_reversion == 0.02


def test_a_needed_factor_must_have_a_row(tmp_path):
    assert 'no row for "STOCK"' in only_problem(tmp_path, trades=[EQUITY_FORWARD], model=TABLES["model"][:5]).cause


@pytest.mark.parametrize(
    ("column", "first", "second"), [("hazard_rate", 0.01, 1.5), ("survival_probability", exp(-0.01), exp(-1.51))]
)
def test_credit_curves(tmp_path, column, first, second):
    credit = f"name,tenor,recovery,{column}\nALPHA,2Y,35%,{second}\nALPHA,1Y,35%,{first}"
    alpha = load(tmp_path, credit=credit).credit.counterparties["ALPHA"]
    assert alpha.recovery == 0.35
    assert alpha.survival.log_at([73, 730, 1095]) == pytest.approx([-0.002, -1.51, -3.01], rel=1e-12)


def test_a_flat_cds_spread_gives_about_the_credit_triangle(tmp_path):
    credit = "name,tenor,recovery,cds_spread\nALPHA,1Y,0.4,120bp\nALPHA,5Y,0.4,120bp"
    survival = load(tmp_path, credit=credit).credit.counterparties["ALPHA"].survival
    assert -survival.log_at([365, 1460]) == pytest.approx(np.array([1, 4]) * 0.02 * 365 / 360, rel=5e-3)


@pytest.mark.parametrize(
    ("column", "first", "second", "cause"),
    [("cds_spread", "500bp", "50bp", "at 2Y cannot be repriced"), ("survival_probability", 0.9, 0.95, "rises")],
)
def test_credit_that_needs_a_negative_hazard_rate(tmp_path, column, first, second, cause):
    problem = only_problem(
        tmp_path, credit=f"name,tenor,recovery,{column}\nALPHA,1Y,0.4,{first}\nALPHA,2Y,0.4,{second}"
    )
    assert problem.row == 3
    assert cause in problem.cause


def test_shocks_keep_only_names_that_matter_and_may_use_up_a_names_intensity(tmp_path):
    shocks = "shock,names,hazard_rate\nWIDE,BETA|ALPHA,0.0200001\nOTHERS,BANK|BETA,0.001"
    credit = load(tmp_path, "bank.name=BANK", shocks=shocks).credit
    assert [(shock.name, shock.members) for shock in credit.shocks] == [("OTHERS", ("BANK",)), ("WIDE", ("ALPHA",))]
    assert credit.shocks[1].survival.log_at(730) == pytest.approx(-0.0400002)
    assert list(credit.counterparties) == ["ALPHA"]
    assert credit.bank.survival.log_at(365) == pytest.approx(-0.01)


def test_shocks_may_not_exceed_a_names_intensity_at_any_time(tmp_path):
    shocks = "shock,names,tenor,hazard_rate\nA,ALPHA|BETA,,0.012\nB,ALPHA,7Y,0.001\nB,ALPHA,9Y,0.009"
    assert "ALPHA (A, B) add up to 0.021 from 2033-01-15" in only_problem(tmp_path, shocks=shocks).cause


def test_margin_terms(tmp_path):
    terms = {"csa": "bilateral", "threshold_receive": 1, "threshold_post": 2, "mta_receive": 3, "mta_post": 4}
    terms |= {"independent_amount": -5, "initial_collateral": 0, "mpor_days": 14}
    terms |= {"im": "post", "im_confidence": 0.9, "im_threshold": 6}
    inputs = load(tmp_path, netting_sets=[TABLES["netting_sets"][0] | terms])
    assert inputs.netting_sets == (NettingSet("NS", "ALPHA", **terms),)


def test_margin_terms_without_a_csa_are_dropped_with_a_notice(tmp_path):
    terms = {"threshold_post": 5, "mpor_days": 14, "independent_amount": 10}
    inputs = load(tmp_path, netting_sets=[TABLES["netting_sets"][0] | terms])
    assert inputs.netting_sets == (NettingSet("NS", "ALPHA", independent_amount=10),)
    assert noticed(inputs, "threshold_post has no effect", "NS")
    assert noticed(inputs, "mpor_days has no effect", "NS")
