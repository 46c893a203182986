from datetime import date

import numpy as np
import pytest
from scipy.stats import norm

from tests.inputs.run_folder import FX_FORWARD
from tests.layers.books import CSA, MIXED, one_set_each, paths_of, profile, run, share_book, tree_of
from xvalib.sampling.streams import Stream


@pytest.mark.parametrize(("csa", "opening"), [("bilateral", None), ("receive", 2e4), ("post", -4e4)])
@pytest.mark.parametrize("grid", ["3M", "10D"])
def test_variation_margin_follows_its_rule(tmp_path, csa, grid, opening):
    terms = {"threshold_receive": 5e4, "threshold_post": 2e4, "mta_receive": 3e4, "mta_post": 6e4}
    tree = tree_of(
        tmp_path, share_book(volatility=0.3, **CSA | terms | {"csa": csa, "initial_collateral": opening}), grid
    )
    (group,), block, days = tree.groups, paths_of(tree, 40), tree.timeline.days
    grid_days, balance = days[tree.timeline.grid], None
    for index in np.flatnonzero(np.isin(days, grid_days) | np.isin(days + 14, grid_days)):
        value = tree.mtm.value(block, group, index)[0]
        target = np.maximum(value - 5e4, 0) * (csa != "post") - np.maximum(-value - 2e4, 0) * (csa != "receive")
        if balance is None:
            balance = target if opening is None else np.full(40, opening)
        else:
            balance = np.where((target - balance >= 3e4) | (balance - target >= 6e4), target, balance)
        assert np.array_equal(tree.vm.balance(block, group, index)[0], balance)


def test_a_balance_may_be_asked_for_after_hundreds_of_calls(tmp_path):
    tree = tree_of(tmp_path, share_book(volatility=0.3, mta_receive=3e4, mta_post=3e4, **CSA), "1D")
    (group,), block, balance = tree.groups, paths_of(tree, 8), 0.0
    for index in range(301):
        value = tree.mtm.value(block, group, index)[0]
        balance = np.where((np.abs(value - balance) >= 3e4) | (index == 0), value, balance)
    assert (balance != value).any()
    assert np.array_equal(tree.vm.balance(block, group, 300)[0], balance)


@pytest.mark.parametrize(("amount", "epe", "ene"), [(10, 20, 0), (-10, 30, 0), (50, 0, 0)])
def test_threshold_and_independent_amount(tmp_path, amount, epe, ene):
    book = share_book(volatility=0, rate=0, quantity=20, threshold_receive=30, independent_amount=amount, **CSA)
    results = run(tmp_path, book, metrics=["exposure"], simulation__paths=4)
    np.testing.assert_allclose(profile(results, "epe")[1, :-1], epe, atol=1e-9)
    np.testing.assert_allclose(profile(results, "ene")[1, :-1], ene, atol=1e-9)


def test_a_payment_inside_the_margin_period_makes_no_spike(tmp_path):
    book = share_book(volatility=0, rate=0, strike=1, **CSA)
    book["trades"][0]["maturity"] = date(2027, 1, 10)
    results = run(tmp_path, book, metrics=["exposure"], simulation__paths=4)
    for metric in ("epe", "ene"):
        np.testing.assert_allclose(profile(results, metric)[1], 0, atol=1e-6)


@pytest.mark.parametrize(("side", "threshold"), [("both", 0), ("post", 2e4), ("receive", 0)])
def test_initial_margin_of_a_forward_is_the_lognormal_quantile(tmp_path, side, threshold):
    book = share_book(volatility=0.25, im=side, im_confidence=0.99, im_threshold=threshold, **CSA)
    results = run(tmp_path, book, metrics=["exposure"], simulation__paths=4)
    deviation = 0.25 * np.sqrt(14 / 365)
    loss, gain = 1e6 * np.abs(np.expm1(norm.ppf([0.01, 0.99]) * deviation - deviation**2 / 2))
    assert profile(results, "posted_im")[1, 0] == pytest.approx((loss - threshold) * (side != "receive"), rel=2e-3)
    assert profile(results, "received_im")[1, 0] == pytest.approx(gain * (side != "post"), rel=2e-3)


def brute_force_margins(tree, nodes, node, closeout):
    """Return quantiles of the gain over the margin period that ends at a closeout, by full revaluation."""
    (group,), start, inner = tree.groups, tree.timeline.lagged(closeout, 14), 200_000
    block = tree.branch(nodes, start, closeout, (np.full(inner, node), np.arange(inner)), Stream.MARGIN)
    after = tree.mtm.value(block, group, closeout) + tree.analytic.unpaid(block, group, closeout)
    discount = tree.scenarios.discount(block, closeout) / tree.scenarios.discount(block, start)
    gain = discount * after - tree.mtm.value(block, group, start)
    return np.maximum(np.quantile([-gain, gain], 0.99, axis=-1), 0), tree.im.margins(nodes, group, start)[..., node]


@pytest.mark.parametrize("step", [1, 2])
def test_initial_margin_is_that_of_full_revaluation(tmp_path, step):
    tables = one_set_each(**CSA, im="both")
    straddle = {"type": "fx_option", "netting_set": "STRADDLE", "strike": 0.84, "maturity": date(2027, 6, 1)}
    tables["trades"] += [FX_FORWARD | straddle | {"id": kind, "option_type": kind} for kind in ("call", "put")]
    tables["trades"] += [trade | {"id": f"ALL-{name}", "netting_set": "ALL"} for name, trade in MIXED.items()]
    tables["netting_sets"] += [tables["netting_sets"][0] | {"netting_set": name} for name in ("STRADDLE", "ALL")]
    tree = tree_of(tmp_path, tables)
    expected, found = brute_force_margins(tree, paths_of(tree, 3), step, tree.timeline.grid[step])
    hedged = np.array([each.name == "STRADDLE" for each in tree.groups[0].sets])
    np.testing.assert_allclose(found[:, ~hedged], expected[:, ~hedged], rtol=0.03)
    assert (np.abs(found - expected)[:, hedged] < 0.06 * expected[:, hedged].max()).all()


def test_a_trade_that_ends_inside_the_margin_period_counts_until_then(tmp_path):
    trades = {"ENDING": FX_FORWARD | {"maturity": date(2026, 4, 5), "payment_date": date(2026, 4, 7)}}
    tree = tree_of(tmp_path, one_set_each(trades, **CSA, im="both"), "[2026-04-05, 2026-04-15]")
    expected, found = brute_force_margins(tree, paths_of(tree, 1), 0, tree.timeline.grid[2])
    np.testing.assert_allclose(found, expected, rtol=0.02)


@pytest.mark.parametrize("rule", ["applies", "waived"])
def test_a_balance_below_the_minimum_transfer_after_the_last_trade(tmp_path, rule):
    book = share_book(volatility=0, rate=0, quantity=-100, mta_receive=1e3, mta_at_end=rule, **CSA)
    book["trades"].append(book["trades"][0] | {"id": "LONG", "netting_set": "OTHER", "maturity": date(2035, 1, 1)})
    book["netting_sets"].append({"netting_set": "OTHER", "counterparty": "BETA"})
    years, epe, _ = profile(run(tmp_path, book, metrics=["exposure"], simulation__paths=2), "epe", "netting_set", "NS")
    np.testing.assert_allclose(epe, 500 * (years > 3.1) * (rule == "applies"), atol=1e-9)
