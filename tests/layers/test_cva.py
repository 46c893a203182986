from datetime import date, timedelta

import numpy as np
import pytest
from scipy.stats import norm

from tests.inputs.run_folder import AS_OF
from tests.layers.books import CSA, MARKET, MIXED, figure, mixed_bank, paths_of, profile, run, share_book, tree_of
from tests.layers.textbook import Textbook

CREDIT = {"metrics": ["exposure", "cva", "dva", "mva"], "simulation__seed": 5}
MATURITY = 1101 / 365


def within(found, expected, errors, deviations=4):
    return (np.abs(found - expected) <= deviations * errors + 1e-7 * np.abs(expected)).all()


@pytest.mark.parametrize("rate", [0.02, -0.005])
def test_a_forward_is_a_strip_of_black_options(tmp_path, rate):
    results = run(tmp_path, share_book(volatility=0.25, rate=rate), simulation__paths=50_000, **CREDIT)
    years, epe, errors = profile(results, "epe")
    live, strike, deviation = years < MATURITY, 95 * np.exp(-rate * MATURITY), 0.25 * np.sqrt(years + 1e-30)
    d = np.log(100 / strike) / deviation + deviation / 2
    calls = 1e4 * live * (100 * norm.cdf(d) - strike * norm.cdf(d - deviation))
    puts = calls - 1e4 * live * (100 - strike)
    assert within(epe, calls, errors)
    assert within(profile(results, "ene")[1], puts, profile(results, "ene")[2] + 1e-9)
    tail = 1e4 * live * np.exp(rate * years) * (100 * np.exp(norm.ppf(0.95) * deviation - deviation**2 / 2) - strike)
    assert within(profile(results, "pfe")[1], tail, profile(results, "pfe")[2])
    for metric, hazard, options in (("cva", 0.02, calls), ("dva", 0.01, puts)):
        value, error = figure(results, metric)
        assert within(value, 0.6 * options[1:] @ -np.diff(np.exp(-hazard * years)), error)


def test_mva_is_the_spread_on_the_expected_margin(tmp_path):
    book = share_book(volatility=0.25, im="post", **CSA)
    results = run(tmp_path, book, simulation__paths=20_000, bank__im_funding_spread=0.03, **CREDIT)
    years, posted, _ = profile(results, "posted_im")  # in proportion to the share, so a martingale once discounted
    days_at_risk = np.clip(365 * (MATURITY - years[1:]), 0, 14)
    expected = 0.03 * posted[0] * (np.diff(years) * np.exp(-0.02 * years[1:]) * np.sqrt(days_at_risk / 14)).sum()
    assert within(figure(results, "mva")[0], expected, figure(results, "mva")[1])


@pytest.mark.slow
@pytest.mark.parametrize("terms", [{"independent_amount": 3e4}, CSA])
def test_trade_shares_are_those_of_a_trade_by_trade_sum(tmp_path, terms):
    """With no threshold, each trade's margin is its own value at the last call."""
    names = ("IBOR", "FORWARD", "FX_CALL", "SHARE")
    trades = [MIXED[name] | {"id": name, "maturity": date(2026, 4, 8 + 5 * n)} for n, name in enumerate(names)]
    book = MARKET | {"trades": trades, "netting_sets": [{"netting_set": "NS", "counterparty": "ALPHA", **terms}]}
    results = run(tmp_path, book, simulation__paths=300, simulation__grid="1D", **CREDIT)
    tree = tree_of(tmp_path, book, "1D")
    textbook, mpor_days = Textbook(tree, paths_of(tree, 300)), terms.get("mpor_days", 0)
    values = [textbook.values(day, mpor_days) for day in tree.timeline.days]
    expected = np.zeros(len(names))
    for day in tree.timeline.days[1:]:
        own = sum(values[day]) - (values[max(day - mpor_days, 0)][0] if mpor_days else 0)
        exposure = np.maximum(own.sum(axis=0) - terms.get("independent_amount", 0), 0)
        weight = 0.6 * (np.exp(-0.02 * (day - 1) / 365) - np.exp(-0.02 * day / 365)) / textbook.account("EUR", day)
        expected += (weight * own * exposure / np.where(exposure > 0, own.sum(axis=0), 1)).mean(axis=1)
    found = [figure(results, "cva", "trade", name)[0] for name in tree.inputs.book.ids]
    np.testing.assert_allclose(found, expected, atol=2e-4 * expected.sum())


def test_every_scope_adds_up(tmp_path):
    results = run(tmp_path, mixed_bank(), simulation__paths=1003, **CREDIT)
    rows = results.xva.to_pylist()
    for metric in ("cva", "dva", "mva"):
        for scope in ("counterparty", "netting_set"):
            total = sum(row["value"] for row in rows if (row["scope"], row["metric"]) == (scope, metric))
            assert total == pytest.approx(figure(results, metric)[0], rel=1e-12)
            assert total > 0
    for name in ("OPEN", "SLOW", "MARGINED"):
        total = sum(row["value"] for row in rows if row["scope"] == "trade" and row["name"].startswith(name))
        assert total == pytest.approx(figure(results, "cva", "netting_set", name)[0], rel=1e-12)


def test_a_netting_set_is_untouched_by_the_others_margin_calls(tmp_path):
    """With no volatility, the dates that another set adds must not become this one's call dates."""
    terms = CSA | {"mta_receive": 9e3, "mta_post": 9e3}
    alone = share_book(volatility=0, rate=0.05, strike=10, **terms)
    other = {"netting_set": "OTHER", "counterparty": "BETA", **terms, "mpor_days": 45}
    both = alone | {"netting_sets": [*alone["netting_sets"], other]}
    first, second = (run(tmp_path, book, simulation__paths=2, **CREDIT) for book in (alone, both))
    assert figure(first, "cva")[0] > 0
    assert figure(first, "cva")[0] == pytest.approx(figure(second, "cva")[0], rel=1e-12)


@pytest.mark.parametrize(("terms", "fixes", "paid", "days"), [({}, 10, 380, 10), (CSA, 83, 83, 7)])
def test_a_price_that_fixes_between_grid_dates_keeps_its_variance(tmp_path, terms, fixes, paid, days):
    book = share_book(volatility=0.25, rate=0, strike=100, **terms)
    book["trades"][0] |= {"maturity": AS_OF + timedelta(fixes), "payment_date": AS_OF + timedelta(paid)}
    _, epe, errors = profile(run(tmp_path, book, simulation__paths=20_000, **CREDIT), "epe")
    assert within(epe[1], 1e6 * (2 * norm.cdf(0.125 * np.sqrt(days / 365)) - 1), errors[1])
