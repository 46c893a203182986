"""Inflation, commodities and two rate factors against closed forms, QuantLib and martingales."""

from datetime import date
from itertools import product

import numpy as np
import pytest
import QuantLib as ql

from tests.inputs.run_folder import AS_OF, CDS, SWAP, load
from tests.layers.books import CSA, figure, paths_of, run, tree_of
from tests.layers.exercise.contracts import assert_no_drift
from tests.models.kinds.book import (
    BERMUDAN,
    COMMODITY,
    CORRELATIONS,
    FACTORS,
    INFLATION_RATES,
    LINEAR_AND_EUROPEAN,
    ONE_FACTOR,
    RATES,
    ZERO_COUPON,
    book,
    model,
)


def npvs(folder, tables):
    tree = tree_of(folder, tables, "5Y")
    return dict(zip(tree.inputs.book.ids, tree.analytic.npv().tolist(), strict=True))


@pytest.mark.slow
def test_each_discounted_value_plus_its_paid_flows_is_a_martingale(tmp_path):
    assert_no_drift(tree_of(tmp_path, book(LINEAR_AND_EUROPEAN | BERMUDAN), "6M"), 60_000)


def test_the_quoted_inflation_swaps_are_worth_nothing_whatever_the_convexity(tmp_path):
    trades = {
        tenor: ZERO_COUPON | {"start": AS_OF, "maturity": date(2026 + int(tenor[0]), 1, 15), "fixed_rate": rate}
        | {"roll": "unadjusted"}
        for tenor, rate in INFLATION_RATES.items()
    }  # fmt: skip
    assert npvs(tmp_path, book(trades)) == pytest.approx(dict.fromkeys(trades, 0.0), abs=1e-6)


def test_a_commodity_option_is_blacks_on_the_forward_under_certain_rates(tmp_path):
    certain = model(FACTORS | dict.fromkeys(("EUR", "EUR-2", "USD", "USD-2"), (0.0, 0.1)))
    tree = tree_of(tmp_path, book({"PUT": COMMODITY["OIL_PUT"]}) | certain, "5Y")
    expiry, delivery = ((day - AS_OF).days for day in (date(2027, 9, 15), date(2027, 12, 15)))
    forward = 69.0 * (66.0 / 69.0) ** ((delivery - 365) / 365)
    variance = 0.4**2 * np.exp(-(delivery - expiry) / 365) * -np.expm1(-expiry / 365)  # twice the reversion is 1
    discount = float(tree.inputs.market.discount_curve("USD").at(expiry))
    expected = 0.86 * 1e4 * ql.blackFormula(ql.Option.Put, 70.0, forward, np.sqrt(variance), discount)
    assert tree.analytic.npv() == pytest.approx([expected], rel=1e-10)


def test_a_bond_on_each_path_is_that_of_quantlibs_g2(tmp_path):
    loan = {"type": "cashflow", "direction": "buy", "currency": "EUR", "notional": 1, "payment_date": date(2056, 1, 14)}
    flat = [{"curve": "EUR-ESTR", "tenor": "1Y", "zero_rate": 0.02}]
    tree = tree_of(tmp_path, book({"LOAN": loan}) | {"curves": flat + book({})["curves"][4:]}, "10Y")
    index, block = tree.timeline.grid[1], paths_of(tree, 50)
    day, today = int(tree.timeline.days[index]), ql.Date(15, 1, 2026)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.02, ql.Actual365Fixed()))
    g2, ends = ql.G2(curve, 0.03, 0.012, 0.6, 0.014, -0.5), (day / 365, (loan["payment_date"] - AS_OF).days / 365)
    states = block.states[index * block.width :][[0, 2]].T.tolist()
    expected = [g2.discountBond(*ends, ql.Array(each)) for each in states]
    np.testing.assert_allclose(tree.mtm.value(block, tree.groups[0], index)[0], expected, rtol=2e-7)


def test_two_factors_reprice_their_swaptions_on_the_value_grid(tmp_path):
    """The fit integrates Jamshidian's formula, and the trade is valued by backward induction."""
    quotes = [
        {"factor": "EUR", "expiry": f"{n}Y", "swap_tenor": f"{6 - n}Y", "index": "EUR-EURIBOR-6M"} for n in (1, 3)
    ]
    quotes = [row | {"normal_volatility": v, "strike": 0.03} for row, v in zip(quotes, (0.009, 0.0085), strict=True)]
    swap = SWAP | {"start": date(2029, 1, 17), "maturity": date(2032, 1, 17), "fixed_rate": 0.03}
    option = swap | {"type": "swaption", "direction": "buy", "option_type": "payer", "exercise_dates": "2029-01-15"}
    tables = book({"OPTION": option, "SWAP": swap, "OTHER": swap | {"fixed_rate": 0.04}})
    found = npvs(tmp_path, tables | model(FACTORS | {"EUR": (None, 0.03)}) | {"volatilities": quotes})
    annuity = (found["SWAP"] - found["OTHER"]) / 0.01
    forward, deviation = 0.03 + found["SWAP"] / annuity, 0.0085 * np.sqrt(1096 / 365)
    expected = ql.bachelierBlackFormula(ql.Option.Call, 0.03, forward, deviation, annuity)
    assert found["OPTION"] == pytest.approx(expected, rel=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("integration", ["grid", "continuous"])
def test_two_factors_with_one_mean_reversion_are_one_factor(tmp_path, integration):
    (first, speed), second, rho = FACTORS["EUR"], 0.009, CORRELATIONS["EUR", "EUR-2"]
    whole = np.sqrt(first**2 + second**2 + 2 * rho * first * second)
    others = {name: FACTORS[name] for name in ("USD", "USDEUR", "STOCK")}
    pairs = {("EUR", "EUR-2"): rho, ("EUR", "USDEUR"): 0.3, ("EUR-2", "USDEUR"): 0.4}
    two = model({"EUR": (first, speed), "EUR-2": (second, speed)} | others, pairs)
    one = model({"EUR": (whole, speed)} | others, {("EUR", "USDEUR"): (0.3 * first + 0.4 * second) / whole})
    trades = RATES | BERMUDAN | {"CDS": CDS | {"maturity": date(2028, 12, 20)}}
    tables = book(trades, **CSA, threshold_receive=1e9, im="post")
    keys = {
        "metrics": ["exposure", "cva", "mva"],
        "simulation__paths": 4096,
        "simulation__time_integration": integration,
    }
    keys |= {"layers__im__method": "analytic", "simulation__grid": "6M"}
    found, expected = (run(tmp_path / name, tables | each, **keys) for name, each in (("two", two), ("one", one)))
    np.testing.assert_allclose(found.npv["npv"], expected.npv["npv"], rtol=2e-5)
    for name, metric in product(trades, ("cva", "mva", "peak_pfe")):
        (value, error), (wanted, other) = (figure(each, metric, "netting_set", name) for each in (found, expected))
        assert value == pytest.approx(wanted, abs=4 * np.hypot(error, other) + 1e-3 * wanted), (name, metric)


def test_a_second_factor_that_the_book_does_not_need_changes_no_value(tmp_path):
    tables = book({"SWAP": RATES["IBOR"]})
    only_usd = model({name: each for name, each in FACTORS.items() if name != "EUR-2"})
    assert [each.name for each in load(tmp_path, **tables | only_usd).dynamics.factors] == ["EUR"]
    assert npvs(tmp_path, tables | only_usd) == npvs(tmp_path, tables | ONE_FACTOR)
