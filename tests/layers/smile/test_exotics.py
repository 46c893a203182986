"""Payoffs that depend on the path, and options on a cross, under a smile."""

from contextlib import nullcontext
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import solve_banded

from tests.inputs.run_folder import AS_OF
from tests.layers.books import MARKET, VOLATILITIES, one_set_each, paths_of
from tests.layers.paths.books import CALL, DATES, DIGITAL, END, OUT, PUT, SCRIPT, TARF, TOUCH, load, write
from tests.layers.smile.surfaces import FX, LOGNORMAL, STOCK, forward_and_bond, smiling
from xvalib.errors import InputError
from xvalib.inputs.run_file.reader import read_settings
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.tree import Tree
from xvalib.snapshot.support import require_support

pytestmark = pytest.mark.slow

CERTAIN = [row | {"volatility": 0} if len(row["factor"]) == 3 else row for row in MARKET["model"]]
EXPIRY = (END - AS_OF).days
CROSS = CALL | {"underlying": "GBPUSD", "strike": 1.36}
KNOCK_OUT = PUT | {"barrier": 75, "barrier_type": "down_out"}


def tree_of(folder, trades, tables, grid="6M"):
    return Tree(load(folder, f"simulation.grid={grid}", **one_set_each(trades) | tables), 5, Backend())


def by_finite_differences(inputs, name, payoff, low=None, high=None, nodes=1201, parts=8):
    """Return today's value under certain rates, by implicit steps in the log price. A barrier ends the nodes."""
    (factor,) = (each for each in inputs.dynamics.factors if each.name == name)
    forwards, bonds = forward_and_bond(inputs.market, name, np.arange(EXPIRY + 1))
    logs = np.linspace(np.log(low or forwards[0] / 12), np.log(high or forwards[0] * 4), nodes)
    width, years = logs[1] - logs[0], 1 / 365 / parts
    values = payoff(np.exp(logs[:, None] + width * np.linspace(-0.495, 0.495, 100))).mean(axis=1)
    values[[0, -1]] *= [not low, not high]
    for day in reversed(range(EXPIRY)):
        variance = factor.smile.at(np.array([day]), logs[None] - np.log(forwards[day]))[0] ** 2
        drift = (np.log(forwards[day + 1] / forwards[day]) / parts - years * variance / 2) / (2 * width)
        up, down = (years * variance / (2 * width**2) + side * drift for side in (1, -1))
        up[[0, -1]] = down[[0, -1]] = 0.0
        bands = np.array([np.roll(-up, 1), 1 + up + down, np.roll(-down, -1)])
        for _ in range(parts):
            values = solve_banded((1, 1), bands, values)
    return bonds[-1] * np.interp(np.log(forwards[0]), logs, values)


def test_digitals_and_barriers_have_the_values_of_finite_differences_today_and_on_the_paths(tmp_path):
    inverse = DIGITAL | {"underlying": "EURUSD", "strike": 1.2, "option_type": "put"}
    trades = {"A": DIGITAL, "B": inverse, "C": OUT, "D": TOUCH | {"barrier_type": "down_out"}, "E": KNOCK_OUT}
    tree = tree_of(tmp_path, trades, smiling(model=CERTAIN))
    wanted = np.array([
        by_finite_differences(tree.inputs, "USDEUR", lambda price: 1e5 * (price > 0.84)),
        by_finite_differences(tree.inputs, "USDEUR", lambda price: 1e5 * price * (1 / price < 1.2)),
        by_finite_differences(tree.inputs, "USDEUR", lambda price: 1e6 * np.maximum(price - 0.84, 0), high=0.97),
        by_finite_differences(tree.inputs, "USDEUR", lambda price: 1e5 + 0 * price, low=0.78),
        by_finite_differences(tree.inputs, "STOCK", lambda price: 1e4 * np.maximum(102 - price, 0), low=75),
    ])  # fmt: skip
    found = tree.analytic.npv()
    assert found[:2] == pytest.approx(wanted[:2], rel=1e-3)
    assert found[2:] == pytest.approx(wanted[2:], rel=0.012)  # three standard errors of their own paths
    paid = tree.analytic.cash_flows(block := paths_of(tree, 200_000), tree.groups[0], 0, tree.timeline.last)
    assert (np.abs(paid.mean(axis=1) - wanted) < 3.5 * paid.std(axis=1) / np.sqrt(block.size)).all()


def test_their_discounted_values_and_paid_flows_are_martingales(tmp_path):
    trades = {"CROSS": CROSS, "TARF": TARF, "IN": KNOCK_OUT | {"barrier_type": "down_in", "rebate": 1e4}}
    tree = tree_of(tmp_path, trades, smiling())
    (group,), block = tree.groups, paths_of(tree, 50_000)
    today, paid = tree.analytic.value(block, group, 0), 0.0
    for start, end in pairwise(tree.timeline.grid.tolist()):
        flows = tree.analytic.cash_flows(block, group, start, end)
        paid += 0.0 if flows is None else flows
        gains = tree.scenarios.discount(block, end) * tree.analytic.value(block, group, end) + paid - today
        assert (np.abs(gains.mean(axis=1)) < 4 * gains.std(axis=1) / np.sqrt(block.size)).all()


def test_a_flat_smile_leaves_each_nodes_value_as_it_was(tmp_path):
    """The script has two regressors that move as one, as its rates are certain."""
    trades = {"CROSS": CROSS, "SCRIPT": SCRIPT | {"script": "two_legs", "fixing_dates": DATES}, "TOUCH": TOUCH}
    flat = smiling([row | {LOGNORMAL: VOLATILITIES[row["factor"]]} for row in (*FX, *STOCK)], CERTAIN)
    ours, lognormal = (
        np.array(
            [tree.analytic.value(paths_of(tree, 2000), tree.groups[0], n) for n in tree.timeline.grid[:3].tolist()]
        )
        for tree in (tree_of(tmp_path, trades, tables) for tables in (flat, {"model": CERTAIN}))
    )
    assert (np.linalg.norm(ours - lognormal, axis=2) < 0.015 * np.linalg.norm(lognormal, axis=2)).all()


@pytest.mark.parametrize(("trade", "refused"), [(TARF, True), (CROSS, True), (CALL, False)])
def test_simm_is_refused_for_what_has_no_implied_volatility(tmp_path, trade, refused):
    inputs = load(tmp_path, **(tables := one_set_each({"T": trade}) | smiling(FX[:5])))
    inputs = replace(inputs, netting_sets=tuple(replace(each, im_model="simm") for each in inputs.netting_sets))
    with pytest.raises(InputError, match=r"simm cannot be combined .* smile, as in T\.") if refused else nullcontext():
        require_support(read_settings(write(tmp_path, **tables)), inputs)
