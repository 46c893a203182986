from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from tests.inputs.run_folder import AS_OF
from tests.layers.books import (
    CSA,
    MATURITY,
    certain_reserves,
    figure,
    fitted,
    mixed_bank,
    paths_of,
    profile,
    quiet,
    run,
    share_book,
    tree_of,
)
from xvalib.layers.capital.kva import CapitalNodes
from xvalib.layers.checks.martingale import martingale_test
from xvalib.layers.collateral.interfaces import Balances
from xvalib.layers.fva.clients import Clients
from xvalib.layers.fva.loss import TradingLoss
from xvalib.layers.fva.reserve import Funding, RegressedFva
from xvalib.layers.revaluation import margin
from xvalib.market.dates import add_months
from xvalib.sampling.streams import Stream
from xvalib.settings import Bank


def test_fva_of_a_receivable_and_of_its_mirror(tmp_path):
    settings = {"metrics": ["exposure", "cva", "fva"], "bank__funding_spread": 0.2, "simulation__paths": 40_000}
    results = run(tmp_path, share_book(volatility=0.2, strike=1e-6, hazard=0.1), **settings)
    # Everything is in proportion to the share, which is a martingale once discounted.
    cva, fva = certain_reserves(profile(results, "epe")[0], 1e6, 0.1, 0.2)
    assert figure(results, "fva")[0] == pytest.approx(fva[0], abs=4 * figure(results, "fva")[1])
    assert figure(results, "ca")[0] == pytest.approx(cva[0] + fva[0], abs=4 * figure(results, "ca")[1])
    assert figure(run(tmp_path, share_book(volatility=0.2, strike=1e-6, quantity=-1e4), **settings), "fva") == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("grid", ["3M", "5M"])
def test_capital_of_a_certain_receivable(tmp_path, grid):
    """The tail is a default in the first step. With steps of 5M, no window ends on the grid."""
    hazard, tail = 0.02, 0.06
    results = run(
        tmp_path, share_book(volatility=0, strike=50, hazard=hazard), metrics=["exposure", "ec", "kva"],
        bank__funding_spread=0, bank__ec_confidence=1 - tail, simulation__grid=grid, simulation__paths=4000,
        layers__ec__outer_paths=400, layers__ec__inner_paths=4000,
    )  # fmt: skip
    years, ec, errors = profile(results, "expected_ec")
    value, expected = 1e4 * (100 - 50 * np.exp(-0.02 * MATURITY)), np.zeros(len(years))
    last_owing = years[years < MATURITY][-1]
    for k, start in enumerate(years[years < last_owing]):
        end = (add_months(AS_OF + timedelta(round(365 * start)), 12) - AS_OF).days / 365
        exposed = end if end < MATURITY else last_owing
        probability = 1 - np.exp(-hazard * (exposed - start))
        before, after = (0.6 * value * (1 - np.exp(-hazard * max(last_owing - t, 0))) for t in (start, end))
        shortfall = (probability * 0.6 * value + (tail - probability) * after) / tail - before
        expected[k] = np.exp(-hazard * start) * shortfall * np.exp(0.02 * start)
    assert (np.abs(ec - expected) <= 4 * errors + 1e-6).all()
    kva = 0.1 * (np.diff(years) * (np.exp(-0.12 * years) * expected)[1:]).sum()
    assert figure(results, "kva")[0] == pytest.approx(kva, abs=4 * figure(results, "kva")[1])
    assert figure(results, "ec")[1] < 0.01 * figure(results, "ec")[0]


def test_kva_error_allows_for_shared_paths():
    rng, found = np.random.default_rng(1), []
    first_paths, days = np.array([0, 50, 0, 50]), 90 * np.arange(6)
    for _ in range(2000):
        at_nodes = rng.exponential(size=100)[first_paths[:, None] + np.arange(50)] + rng.random((4, 50))
        found.append(CapitalNodes(0, days, first_paths, *[at_nodes] * 3, np.ones((4, 50)), 1, np.zeros(0)).kva(0.1))
    values, errors = np.transpose(found)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.05)


@pytest.mark.slow
def test_defaults_follow_the_common_shock_model(tmp_path):
    tree = tree_of(tmp_path, mixed_bank())
    block, origin, last = paths_of(tree, 200_000), int(tree.timeline.grid[3]), tree.timeline.last
    paths = np.arange(block.size)
    inner = tree.branch(block, origin, last, (paths, 0 * paths), Stream.CAPITAL)
    assert np.array_equal(np.minimum(inner.default_dates, origin + 1), np.minimum(block.default_dates, origin + 1))
    for alive in (block.default_dates > last, inner.default_dates > last):
        found = np.append(alive.mean(axis=1), alive.all(axis=0).mean())
        expected = np.exp(-np.array([0.02, 0.03, 0.05 - 0.005]) * tree.timeline.years(0, last))
        assert (np.abs(found - expected) < 4 * np.sqrt(expected * (1 - expected) / block.size)).all()


@pytest.mark.parametrize("grid", ["3M", "4x1W,5M"])
def test_a_window_is_the_sum_of_its_steps_on_the_whole_paths(tmp_path, monkeypatch, grid):
    """Inner paths inherit their past. Here the same paths are valued from today, with no shortcut and no parent."""
    monkeypatch.setattr(margin, "OUTER", margin.INNER)  # or the whole paths would revalue options on finer rays
    bank, book = Bank(0.02, 0.01), mixed_bank()
    book["credit"] = [{"name": name, "tenor": "5Y", "recovery": 0.3, "hazard_rate": 0.4} for name in ("ALPHA", "BETA")]
    engine = fitted(tmp_path, book, bank, grid, 1500)
    outer, loss = engine.outer(), engine.loss()
    cva, fva = loss.clients.cva, RegressedFva(loss.clients, engine.fits.fva)
    tree, timeline = outer.tree, outer.tree.timeline
    paths = np.divmod(np.arange(600), 30)
    for origin in timeline.grid[[0, 1, 3, 5]].tolist():
        window = timeline.window(origin)
        inner, whole = (
            tree.branch(
                outer.block(slice(0, 20), first, origin, defaults=True), origin, window[-1], paths, Stream.CAPITAL,
            )
            for first in (tree.earliest(origin), 0)
        )  # fmt: skip
        whole, expected = replace(whole, parent=None, survivors={}), 0
        for start, end in zip([origin, *window], window, strict=False):
            cost, unsecured, reserves = np.zeros((3, 600))
            for group in tree.groups:
                default_dates = whole.default_dates[tree.defaults.names_of(group)]
                cost += (
                    0.7 * tree.closeout.exposure(whole, group, end) * (default_dates > start) * (default_dates <= end)
                ).sum(axis=0)
                balance = tree.vm.balance(whole, group, end) if group.has_vm else 0
                unsecured += ((tree.mtm.value(whole, group, end) - balance) * (default_dates > end)).sum(axis=0)
                reserves += (cva.parts(whole, group, end).sum(axis=0) * (default_dates > end)).sum(axis=0)
                if group.has_im:
                    posted = (tree.im.margins(whole, group, end)[0] * (default_dates > end)).sum(axis=0)
                    cost += timeline.years(start, end) * 0.01 * posted
            reserves += fva.reserve(whole, end, Balances(unsecured - reserves, reserves))
            cost += timeline.years(start, end) * 0.02 * np.maximum(unsecured - reserves, 0)
            expected += tree.scenarios.discount(whole, end) * (cost + reserves * (end == window[-1]))
        np.testing.assert_allclose(loss.to_window_end(inner, origin)[0], expected, rtol=1e-9, atol=1e-6)


@pytest.fixture(scope="module")
def forward(tmp_path_factory):
    return fitted(tmp_path_factory.mktemp("forward"), share_book(volatility=0.25, hazard=0.05), Bank(0.005, 0.01))


class Tilted:
    """Reserves with an error in their slope on the set's value, and none in their mean."""

    def __init__(self, tree, correct, slope, dates):
        self.tree, self.correct, self.slope, self.dates = tree, correct, slope, dates

    def parts(self, block, group, index):
        reserves = self.correct.parts(block, group, index)
        return reserves + (index in self.dates) * self.slope * (reserves - reserves.mean())


@pytest.mark.parametrize(
    ("slope", "dates", "passed"), [(0, (), True), (0.2, range(99), False), (-0.2, range(99), False), (0.2, (5,), False)]
)
def test_the_martingale_test_finds_a_planted_slope(forward, slope, dates, passed):
    correct = forward.loss()
    clients = Clients(correct.tree, Tilted(correct.tree, correct.clients.cva, slope, dates))
    loss = TradingLoss(clients, RegressedFva(clients, forward.fits.fva), correct.funding, 0.01)
    assert martingale_test(loss, forward.resources, forward.paths, None, quiet).passed == passed


def test_the_martingale_test_finds_reserves_for_another_spread(forward):
    clients = forward.loss().clients
    loss = TradingLoss(clients, RegressedFva(clients, forward.fits.fva), Funding(0.02), 0.01)
    assert not martingale_test(loss, forward.resources, forward.paths, None, quiet).passed


def test_margin_alone_leaves_no_funding_need(tmp_path):
    results = run(tmp_path, share_book(volatility=0.25, **CSA), metrics=["cva", "fva"], simulation__paths=2000)
    assert figure(results, "fva") == (0, 0)
    assert results.martingale.passed


def test_reserves_a_week_on_are_not_drowned_in_noise(tmp_path):
    """A receivable's CVA is in proportion to the share, which has moved by 5 % where the sums spread by 40 %."""
    book = share_book(volatility=0.35, strike=1e-6)
    clients = fitted(tmp_path, book, Bank(), "4x1W,3M", 2000).loss().clients
    tree, block = clients.tree, paths_of(clients.tree, 5000)
    ratios = clients.cva.parts(block, tree.groups[0], 1) / tree.mtm.value(block, tree.groups[0], 1)
    assert ratios.std() < 0.01 * ratios.mean()


def test_kva_where_the_probability_of_default_is_that_of_the_tail(tmp_path):
    """Noise in the number of defaults costs most there. Capital is the loss given default, less the reserve."""
    book = share_book(volatility=0, rate=0, hazard=0.0253, strike=50)
    results = run(tmp_path, book, metrics=["ec", "kva"], bank__funding_spread=0, layers__ec__outer_paths=256)
    years, ec, _ = profile(results, "expected_ec")
    exact = 3e5 * np.exp(-0.0253 * years[-2])
    assert ec[years < 1.9].mean() == pytest.approx(exact, rel=0.02)  # independent draws leave it 8 % low


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 4, 9])
def test_rare_default_losses_are_not_missed(tmp_path, seed):
    """They are less likely than the tail, so it holds them all, and they are nearly all of it."""
    book = share_book(volatility=0.25, hazard=0.003, **CSA, im="receive")
    book["trades"][0]["maturity"] = AS_OF + timedelta(364)
    results = run(tmp_path, book, metrics=["cva", "ec"], simulation__grid="1Y", simulation__seed=seed,
                  simulation__paths=100_000)  # fmt: skip
    (cva, cva_error), (ec, error) = figure(results, "cva"), figure(results, "ec")
    assert error < 0.2 * ec
    assert ec == pytest.approx(cva / 0.025 - cva, abs=4 * np.hypot(error, cva_error / 0.025))
    assert any("stopped at" in notice for notice in results.notices)


@pytest.mark.slow
def test_the_error_of_todays_capital_covers_the_fits(tmp_path):
    """With hardly a default, capital is the move in the fitted reserves, whose noise outweighs the inner paths'."""
    settings = {"metrics": ["ec"], "simulation__grid": "1Y", "simulation__paths": 3000, "layers__ec__outer_paths": 2}
    book = share_book(volatility=0.25, hazard=1e-6)
    values, errors = np.transpose(
        [figure(run(tmp_path, book, simulation__seed=seed, layers__ec__today_paths=2**16, **settings), "ec")
         for seed in range(25)]
    )  # fmt: skip
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(ddof=1), rel=0.4)
