"""Barriers under sloping curves, and the errors that a run reports of its exotics."""

import math
from datetime import timedelta

import numpy as np
import pytest

import flows
from tests.inputs.run_folder import AS_OF
from tests.layers.books import one_set_each, paths_of
from tests.layers.paths.books import ASIAN, DATES, OUT, PAYOFFS, SCRIPT, TOUCH, load, write
from tests.products.test_exotics import EUR, FLAT, SPOT
from xvalib.kernels.backend import Backend
from xvalib.layers.mtm import NestedMtm
from xvalib.layers.tree.branching import Branching
from xvalib.layers.tree.tree import Tree
from xvalib.pricing.paths.accuracy import PRICE_ERROR, SCRIPT_ERROR
from xvalib.sampling.streams import Stream
from xvalib.simulation.resources import ComputeResources

pytestmark = pytest.mark.slow

DAYS, GRID = 730, "simulation.grid=3M"
FORGETFUL = """
def forgetful(market, trade):
    prices = [market.price(trade.underlying, date) for date in trade.fixing_dates]
    market.remember(trade.fixing_dates[0], prices[0])
    yield trade.maturity, trade.currency, trade.notional * np.maximum(np.mean(prices, axis=0) - trade.strike, 0)


def late(market, trade):
    price = market.price(trade.underlying, trade.fixing_dates[0])
    market.remember(trade.fixing_dates[1], price)
    yield trade.maturity, trade.currency, price * market.price(trade.underlying, trade.maturity)
"""
MEAN = SCRIPT | {"fixing_dates": DATES, "notional": 1e6, "strike": 0.84}


def by_quadrature(trade, rates, variances):
    """Return a knock-out's value, from the density of the untouched paths over steps of a constant carry."""
    side, level = 1 if trade["barrier_type"] == "up_out" else -1, trade["barrier"]
    nodes = (np.arange(300) + 0.5) * (width := math.sqrt(variances.sum()) / 40)
    before, weights = np.array([[side * math.log(level / SPOT)]]), np.ones(1)
    for rate, variance in zip(rates, variances, strict=True):
        moves = nodes - before + side * ((EUR - rate) * 2 / len(rates) - variance / 2)
        density = np.exp(-(moves**2) / 2 / variance) / math.sqrt(2 * math.pi * variance) * width
        weights, before = weights @ (density * -np.expm1(-2 * nodes * before / variance)), nodes[:, None]
    prices = level * np.exp(-side * nodes)
    paid = np.full(len(nodes), 1e5) if "payout" in trade else 1e6 * np.maximum(prices - trade["strike"], 0)
    return math.exp(-2 * EUR) * weights @ paid


@pytest.mark.parametrize(
    ("rates", "volatilities", "is_steep"),
    [((0.045, 0.035), (0.08, 0.08), False), ((0.06, 0.06), (0.1, 0.06), True)],
)
def test_a_continuous_barrier_allows_for_sloping_carry_and_volatility(tmp_path, rates, volatilities, is_steep):
    """Each is constant within a year. Plain images would give the value under their means over both years."""
    trades = [OUT | {"barrier": 0.92, "strike": 0.8}, OUT | {"barrier": 0.8, "barrier_type": "down_out"}]
    trades += [TOUCH | {"barrier": 0.75, "barrier_type": "down_out"}]
    curve, quotes = [], []
    for years in (1, 2):
        end, volatility = AS_OF + timedelta(365 * years), math.sqrt(np.square(volatilities[:years]).mean())
        curve.append({"curve": "USD-SOFR", "date": end, "zero_rate": np.mean(rates[:years])})
        quotes.append({"factor": "USDEUR", "expiry": end, "lognormal_volatility": volatility})
    market = FLAT | {"curves": [FLAT["curves"][0], *curve], "model": FLAT["model"][:2], "volatilities": quotes}
    book = one_set_each({f"T{n}": each | {"maturity": AS_OF + timedelta(DAYS)} for n, each in enumerate(trades)})
    tree = Tree(load(tmp_path, **book | market), 1, Backend())
    variances, values = np.square(volatilities), tree.analytic.npv()
    true = np.array([by_quadrature(each, rates, variances) for each in trades])
    flat = np.array([by_quadrature(each, [np.mean(rates)], variances.sum(keepdims=True)) for each in trades])
    np.testing.assert_array_less(np.abs(values - true), np.abs(flat - true) / 4)
    assert is_steep or values == pytest.approx(true, rel=0.01)
    assert ["changes steeply" in each for each in tree.pricers[0].accuracy(values)[1]] == [True] * is_steep


def test_a_run_names_a_remote_knock_in_and_a_script_that_forgets_but_no_other(tmp_path):
    remote = OUT | {"barrier": 1.05, "barrier_type": "up_in", "barrier_dates": DATES, "option_type": "put", "strike": 1}
    trades = {"FORGETS": MEAN | {"script": "forgetful"}, "KEEPS": MEAN | {"script": "asian"}}
    run_file = write(tmp_path, PAYOFFS + FORGETFUL, **one_set_each(trades | {"MEAN": ASIAN, "REMOTE": remote}))
    results = flows.run(run_file, overrides=[GRID, "simulation.paths=64"])
    named = [[name for name in (*trades, "MEAN", "REMOTE") if f"{name} (" in each] for each in results.notices]
    assert [*filter(None, named)] == [["REMOTE"], ["FORGETS"]]
    sizes = {row["measure"]: row["size"] for row in results.errors.to_pylist()}
    assert 0.01 < sizes[PRICE_ERROR] < 0.1 and sizes[SCRIPT_ERROR] > 0.05


def test_a_scripts_reported_error_is_that_against_the_trees_own_inner_paths(tmp_path):
    trade = MEAN | {"script": "forgetful", "fixing_dates": "2026-02-10|2026-03-10|2026-06-10", "maturity": "2026-06-10"}
    tree = Tree(load(tmp_path, GRID, code=PAYOFFS + FORGETFUL, trades=[trade]), 1, Backend())
    block, (group,), index = paths_of(tree, 256), tree.groups, int(tree.timeline.grid[1])
    inner = Branching(tree, ComputeResources(tree.backend, 1, 10**9), range(512))
    true, fitted = NestedMtm(inner).value(block.blank(), group, index), tree.mtm.value(block, group, index)
    (_, row), _ = tree.pricers[0].accuracy(tree.analytic.npv())
    assert row.size == pytest.approx(np.sqrt(np.mean((fitted - true) ** 2) / np.mean(true**2)), rel=0.25)


def test_a_memory_dated_after_its_read_reaches_the_inner_paths_of_inner_paths(tmp_path):
    trade = MEAN | {"script": "late", "fixing_dates": "2026-03-10|2026-06-10"}
    tree = Tree(load(tmp_path, GRID, code=PAYOFFS + FORGETFUL, trades=[trade]), 1, Backend())
    block, history, paths = paths_of(tree, 8), tree.pricers[0].history, (np.arange(8), np.zeros(8, np.int64))
    for step in (0, 1):
        block = tree.branch(block, *tree.timeline.grid[step : step + 2].tolist(), paths, Stream.MARGIN)
    assert np.array_equal(history.part("memories", block)[0], history.part("observed", block)[0])
