from datetime import date

import numpy as np
import pytest

from tests.inputs.run_folder import SWAP
from tests.layers.books import CSA, MARKET, MIXED, NOTIONAL, figure, one_set_each, paths_of, run, share_book, tree_of
from tests.layers.textbook import Textbook
from xvalib.estimators.means import mean_of
from xvalib.simulation.block import Block


@pytest.fixture(scope="module")
def daily(tmp_path_factory):
    tree = tree_of(tmp_path_factory.mktemp("daily"), one_set_each(**CSA), "1D")
    block = paths_of(tree, 2000)
    return tree, block, Textbook(tree, block)


@pytest.mark.parametrize("day", [0, 1, 83, 84, 217, 266, 268, 365, 450, 455, 630, 640, 721, 814, 818])
def test_values_are_the_textbooks_where_every_fixing_is_simulated(daily, day):
    tree, block, textbook = daily
    (group,) = tree.groups
    value, unpaid = textbook.values(day, 14)
    # The textbook's forward coupons have no convexity on any date, and the engine's have none today.
    np.testing.assert_allclose(tree.mtm.value(block, group, day), value, atol=5e-6 * NOTIONAL, rtol=0)
    np.testing.assert_allclose(tree.analytic.unpaid(block, group, day), unpaid, atol=5e-6 * NOTIONAL, rtol=0)
    priced = ["swap" not in MIXED[name]["type"] for name in tree.inputs.book.ids]
    np.testing.assert_allclose(tree.mtm.value(block, group, day)[priced], value[priced], atol=1e-9 * NOTIONAL, rtol=0)
    np.testing.assert_allclose(tree.scenarios.discount(block, day), 1 / textbook.account("EUR", day), rtol=1e-12)


def test_npv_is_the_textbooks(daily):
    tree, _, textbook = daily
    np.testing.assert_allclose(tree.analytic.npv(), textbook.values(0)[0][:, 0], atol=1e-11 * NOTIONAL)


@pytest.mark.parametrize("grid", ["1M", "3M", "1Y"])
def test_a_fixing_between_two_dates_is_its_expectation(daily, tmp_path, grid):
    """On the same paths, what a coarse grid misses has mean zero and is not explained by what it sees."""
    _, fine, textbook = daily
    tree = tree_of(tmp_path, one_set_each(**CSA), grid)
    (group,), days = tree.groups, tree.timeline.days
    states = fine.states.reshape(-1, fine.width, fine.size)
    block = Block(fine.ids, 0, fine.width, states[days[days < len(states)]].reshape(-1, fine.size))
    for index in tree.timeline.grid[1:-1][:: 5 if grid == "1M" else 1]:
        seen = tree.mtm.value(block, group, index) + tree.analytic.unpaid(block, group, index)
        missed = sum(textbook.values(days[index], 14)) - seen
        scaled = (seen - seen.mean(axis=1, keepdims=True)) / (seen.std(axis=1, keepdims=True) + 1)
        for weighted in (missed, missed * scaled):
            mean, error = mean_of(weighted)
            assert (np.abs(mean) < 4.5 * error + 5e-6 * NOTIONAL).all()


@pytest.mark.parametrize(("volatility", "reversion"), [(0.0075, 0.03), (0.015, 1e-3), (0.01, 2.0)])
def test_the_series_holds_for_a_long_swap_on_extreme_paths(tmp_path, volatility, reversion):
    swap = SWAP | {"index": "EUR-ESTR", "payment_lag": 0, "start": date(2047, 3, 15), "maturity": date(2086, 3, 15)}
    model = {"model": [{"factor": "EUR", "volatility": volatility, "mean_reversion": reversion}], "correlations": None}
    tree = tree_of(tmp_path, {k: v for k, v in (one_set_each({"LONG": swap}) | model).items() if v}, "10Y")
    index = tree.timeline.grid[2]
    day, block = tree.timeline.days[index], paths_of(tree, 13)
    block.states[2 * index] = np.linspace(-4, 4, 13) * np.sqrt(tree.scenarios.path_covariance.covariances[index, 0, 0])
    textbook = Textbook(tree, block)
    textbook.state = lambda name, _, part=0: block.states[2 * index + part]
    expected = textbook.values(day)[0]
    np.testing.assert_allclose(tree.mtm.value(block, tree.groups[0], index), expected, rtol=1e-7, atol=1e-7 * NOTIONAL)


def test_discounted_values_are_martingales_under_stepped_volatilities(tmp_path):
    stepped = [
        row | {"tenor": tenor, "volatility": row["volatility"] * scale}
        for row in MARKET["model"]
        for tenor, scale in (("4M", 2.0), ("10M", 0.0), ("2Y", 1.5))
    ]
    trades = {name: trade for name, trade in MIXED.items() if "swap" not in trade["type"]}
    trades["FORWARD_START"] = MIXED["XCCY"] | {"start": date(2027, 1, 20)}
    tree = tree_of(tmp_path, one_set_each(trades) | {"model": stepped})
    block, today = paths_of(tree, 200_000), tree.analytic.npv()
    for index in tree.timeline.grid[1:4]:  # before anything is paid
        mean, error = mean_of(tree.scenarios.discount(block, index) * tree.mtm.value(block, tree.groups[0], index))
        assert (np.abs(mean - today) < 4 * error).all()


@pytest.mark.parametrize("hedged", [True, False])
def test_options_far_from_the_money_do_not_blow_up_a_regressed_value(tmp_path, hedged):
    book = share_book(volatility=0.25)
    forward = book["trades"][0] | {"maturity": date(2026, 7, 20)}
    call = forward | {"type": "equity_option", "option_type": "call", "maturity": date(2026, 3, 13)}
    book["trades"] = [forward] * hedged + [call | {"id": f"K{k}", "strike": k} for k in (110, 130, 150, 200)]
    settings = {"metrics": ["cva"], "simulation__seed": 2, "simulation__paths": 20_000, "simulation__grid": "2W"}
    fitted = settings | {"layers__mtm__method": "regression", "layers__mtm__outer_paths": 1000}
    exact, found = (figure(run(tmp_path, book, **each), "cva")[0] for each in (settings, fitted))
    assert found == pytest.approx(exact, rel=0.1 if hedged else 0.4)  # the noise of 1,000 training paths
