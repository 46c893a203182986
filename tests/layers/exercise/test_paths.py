"""Exercise as a state of the path."""

from datetime import date

import numpy as np
import pytest

from tests.inputs.run_folder import AS_OF
from tests.layers.books import CSA, NOTIONAL, paths_of
from tests.layers.exercise.contracts import (
    BERMUDAN,
    EUR_SWAP,
    EXERCISABLES,
    ONE_FACTOR,
    SWAPTIONS,
    USD_SWAP,
    assert_no_drift,
    book_of,
    by_name,
    discounted_gains,
    exercise_tree,
)
from xvalib.kernels.exercise import UNEXERCISED
from xvalib.sampling.streams import Stream

PHYSICAL = ("EUROPEAN", "BERMUDAN", "USD")


def exercise_days(tree, block):
    ids = [tree.inputs.book.ids[trade] for trade in tree.exercisables.surfaces.trades]
    return dict(zip(ids, tree.exercisables.exercises.days(block), strict=True))


def test_options_that_pay_cash_are_martingales_however_coarse_the_grid(tmp_path):
    """Strong correlations, so that a draw between two dates that lacked one would show."""
    book = book_of({name: trade for name, trade in EXERCISABLES.items() if name not in PHYSICAL})
    pairs = {("USD", "USDEUR"): 0.7, ("USD", "STOCK"): 0.7, ("STOCK", "USDEUR"): 0.3, ("STOCK", "OTHER"): 0.4}
    book["correlations"] = [{"factor1": a, "factor2": b, "correlation": rho} for (a, b), rho in pairs.items()]
    assert_no_drift(exercise_tree(tmp_path, book, "1Y", paths=4096), 80_000)


@pytest.mark.parametrize(("grid", "paths"), [("1M", 20_000), ("1Y", 100_000)])
def test_physical_swaptions_are_martingales(tmp_path, grid, paths):
    assert_no_drift(exercise_tree(tmp_path, book_of({name: EXERCISABLES[name] for name in PHYSICAL}), grid), paths)


@pytest.mark.parametrize("swap", [EUR_SWAP, USD_SWAP | {"payment_lag": 2}], ids=["term", "overnight"])
def test_an_exercised_swaption_is_the_swap_that_it_entered(tmp_path, swap):
    swap = swap | {"start": date(2026, 10, 8), "maturity": date(2028, 4, 8)}  # it pays within a margin period
    starts = {date(2026, 10, 5): date(2026, 10, 8), date(2027, 4, 6): date(2027, 4, 8)}
    trades = {str((day - AS_OF).days): swap | {"start": start} for day, start in starts.items()}
    trades["OPTION"] = swap | BERMUDAN | {"exercise_dates": "|".join(map(str, starts))}
    tree = exercise_tree(tmp_path, book_of(trades, **CSA, im="both"))
    block, (group,), grid = paths_of(tree, 300), tree.groups, tree.timeline.grid.tolist()
    days = exercise_days(tree, block)["OPTION"]
    assert set(days) == {263, 446, UNEXERCISED}
    layers = {
        "value": lambda n: tree.mtm.value(block, group, grid[n]),
        "unpaid": lambda n: tree.analytic.unpaid(block, group, grid[n]),
        "flows": lambda n: tree.analytic.cash_flows(block, group, grid[n - 1], grid[n]),
        "margin": lambda n: tree.im.margins(block, group, tree.lagged(grid[n]))[0],
    }
    for name, layer in layers.items():
        seen = 0.0
        for n in range(4, len(grid)):
            if (rows := layer(n)) is None:
                continue
            found, today = by_name(tree, rows), tree.timeline.days[tree.lagged(grid[n])]
            for day in (day for day in (263, 446) if day <= today):
                entered = days == day
                np.testing.assert_allclose(found["OPTION"][entered], found[str(day)][entered], atol=1e-9 * NOTIONAL)
                seen += np.abs(found["OPTION"][entered]).sum()
            assert today < 446 or not found["OPTION"][days == UNEXERCISED].any()
        assert seen > 0, name


def test_an_option_bought_and_the_same_sold_net_to_nothing(tmp_path):
    book = book_of({"NET": EXERCISABLES["PUT"]}, **CSA, im="both")
    book["trades"] = [
        trade | {"id": f"{name}-{side}", "netting_set": "NET", "direction": side}
        for name, trade in EXERCISABLES.items()
        for side in ("buy", "sell")
    ]
    tree = exercise_tree(tmp_path, book, "6M", paths=1024)
    block, (group,) = paths_of(tree, 200), tree.groups
    assert np.abs(tree.analytic.npv()).min() > 1000
    assert np.abs(discounted_gains(tree, block)[1]).max() < 1e-8
    for index in tree.timeline.grid.tolist():
        assert np.abs(tree.analytic.unpaid(block, group, index)).max() < 1e-8
        assert np.abs(tree.im.margins(block, group, index)).max() < 1e-6


@pytest.fixture(scope="module")
def margined(tmp_path_factory):
    return exercise_tree(tmp_path_factory.mktemp("margined"), book_of(ONE_FACTOR, **CSA | {"mpor_days": 50}))


def test_another_option_changes_no_exercise(margined, tmp_path):
    fewer = {name: EXERCISABLES[name] for name in ("BERMUDAN", "USD", "PUT")}
    tree = margined.with_inputs(exercise_tree(tmp_path, book_of(fewer, **CSA | {"mpor_days": 50})).inputs)
    among = exercise_days(margined, paths_of(margined, 500))
    for name, days in exercise_days(tree, paths_of(tree, 500)).items():
        assert len(set(days)) > 2
        np.testing.assert_array_equal(days, among[name])


def test_inner_paths_keep_an_earlier_exercise_and_forget_a_later_one(margined):
    tree, nodes, inner, origin = margined, 30, 1500, int(margined.timeline.grid[3])
    outer, (group,), day = paths_of(tree, nodes), tree.groups, tree.timeline.days[origin]
    paths = tree.branch(outer, origin, tree.timeline.last, np.divmod(np.arange(nodes * inner), inner), Stream.CVA)
    before = tree.exercisables.exercises.days(outer)
    after = tree.exercisables.exercises.days(paths).reshape(-1, nodes, inner)
    done = before <= day
    assert done.any(axis=1).all()
    assert (after[done] == before[done][:, None]).all()
    assert (after[~done] > day).all()
    later = ~done & (before < UNEXERCISED)
    assert (after[later] != before[later][:, None]).mean() > 0.2

    # So a node's value is the mean of what its inner paths then pay.
    paid = tree.analytic.cash_flows(paths, group, origin, tree.timeline.last).reshape(-1, nodes, inner)
    expected = tree.mtm.value(outer, group, origin) * tree.scenarios.discount(outer, origin)
    gaps, variances = paid.mean(axis=2) - expected, paid.var(axis=2) / inner
    assert (np.abs(gaps.sum(axis=1)) <= 4 * np.sqrt(variances.sum(axis=1)) + 1e-9).all()
    assert (np.abs(gaps) <= 5 * np.sqrt(variances) + 2e-5 * NOTIONAL).all()


def test_a_payoff_stays_unpaid_for_just_the_margin_period(margined):
    tree, (group,) = margined, margined.groups
    block = paths_of(tree, 4000)
    days = exercise_days(tree, block)
    for index in tree.timeline.grid[1:].tolist():
        today, unpaid = tree.timeline.days[index], by_name(tree, tree.analytic.unpaid(block, group, index))
        for name in set(ONE_FACTOR) - set(PHYSICAL):
            due = (days[name] > today - 50) & (days[name] <= today)
            sign = 1 if EXERCISABLES[name]["direction"] == "buy" else -1
            np.testing.assert_array_equal(np.sign(unpaid[name]), sign * due)


def test_an_unpaid_payoff_is_the_forward_that_it_replaces(tmp_path):
    """Both are owed in dollars at the close-out's FX rate. The forward's fixing puts the day on the timeline."""
    put = EXERCISABLES["PUT"] | {"exercise_dates": "2026-07-06|2027-03-03"}
    forward = put | {"type": "equity_forward", "direction": "sell", "maturity": date(2026, 7, 6)}
    forward |= {"option_type": "", "exercise": "", "exercise_dates": ""}
    tree = exercise_tree(tmp_path, book_of({"PUT": put, "FORWARD": forward}, **CSA))
    block, (group,), (start, end) = paths_of(tree, 300), tree.groups, tree.timeline.grid[1:3].tolist()
    exercised = exercise_days(tree, block)["PUT"] == 172
    assert 10 < exercised.sum() < 290
    unpaid = by_name(tree, tree.analytic.unpaid(block, group, end))
    np.testing.assert_allclose(unpaid["PUT"], unpaid["FORWARD"] * exercised, atol=1e-2)
    flows = by_name(tree, tree.analytic.cash_flows(block, group, start, end))
    np.testing.assert_allclose(flows["PUT"], flows["FORWARD"] * exercised, atol=1e-2)


def test_cash_and_physical_settlement_are_worth_the_same_and_exercised_alike(tmp_path):
    trades = {"CASH": SWAPTIONS["USD"] | {"settlement": "cash"}, "PHYSICAL": SWAPTIONS["USD"]}
    tree = exercise_tree(tmp_path, book_of(trades))
    cash, physical = tree.analytic.npv()
    assert cash == pytest.approx(physical, rel=1e-12)
    np.testing.assert_array_equal(*tree.exercisables.exercises.days(paths_of(tree, 500)))
