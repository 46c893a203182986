"""CVA and its kin, where defaults depend on the market and on each other."""

from datetime import date
from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import norm

from tests.layers.books import CSA, NOTIONAL, figure, fitted, paths_of, profile, run, share_book, tree_of
from tests.layers.credit.books import (
    agree,
    cds,
    certain_market,
    cir,
    cir_survival,
    credit_bank,
    is_about,
    name,
    one_client,
    receivable,
    shock,
)
from xvalib.layers.cva.joint_defaults import JointDefaults
from xvalib.layers.cva.reserves import RegressedReserves
from xvalib.settings import Bank

CLIENT = cir("ALPHA", 0.4, 0.08, 0.35, 0.06)
CDS_YEARS = 1070 / 365


def naive_wrong_way(correlation, years, paths=40_000):
    """Simulate a forward on 10,000 shares at 95 by Euler steps, with a zero rate and a hazard rate of 10 %."""
    rng, (log_share, integral, cva), alive = np.random.default_rng(1), np.zeros((3, paths)), 1.0
    level = np.full(paths, CLIENT["initial_value"])
    for start, end in pairwise(years[:-1]):
        steps = round(75 * (end - start))
        step = (end - start) / steps
        for _ in range(steps):
            first, other = rng.normal(scale=np.sqrt(step), size=(2, paths))
            second, before = correlation * first + np.sqrt(1 - correlation**2) * other, np.maximum(level, 0)
            log_share += 0.3 * first - 0.045 * step
            level += 0.4 * (0.08 - before) * step + 0.35 * np.sqrt(before) * second
            integral += (before + np.maximum(level, 0)) * step / 2
        alive, was_alive = np.exp(-0.1 * end - integral) / cir_survival(CLIENT, end), alive
        cva += 0.6 * (was_alive - alive) * 1e4 * np.maximum(100 * np.exp(log_share) - 95, 0)
    return cva.mean(), cva.std() / np.sqrt(paths)


@pytest.mark.parametrize(("correlation", "grid"), [(0.8, "1Y"), (-0.8, "3M")])
def test_wrong_way_and_right_way_cva_are_the_naive_twins(tmp_path, correlation, grid):
    book = share_book(volatility=0.3, rate=0, hazard=0.1)
    book["model"].append(CLIENT)
    book["correlations"] = [{"factor1": "STOCK", "factor2": "ALPHA", "correlation": correlation}]
    results = run(tmp_path, book, metrics=["exposure", "cva"], simulation__grid=grid, simulation__paths=40_000)
    years = profile(results, "epe")[0]
    assert agree(figure(results, "cva"), naive_wrong_way(correlation, years))

    deviations = 0.3 * np.sqrt(years[1:-1])
    above = np.log(100 / 95) / deviations + deviations / 2
    calls = 1e4 * (100 * norm.cdf(above) - 95 * norm.cdf(above - deviations))
    independent = 0.6 * -np.diff(np.exp(-0.1 * years[:-1])) @ calls
    assert agree(figure(results, "cva_independent"), (independent, 0))
    assert np.sign(correlation) * (figure(results, "cva")[0] / independent - 1) > 0.3


def loss_on_protection(years, seller, reference, joint, mpor_days=None):
    """Return the CVA of a free CDS at a zero rate, from the hazard rates of the two own shocks and the common one."""

    def probability(step, after, until):
        """Return the probability that the seller defaults in the step, and the name between the two times."""
        first, second = np.meshgrid(step, [after, until])
        return np.diff(
            np.diff(np.exp(-seller * first - reference * second - joint * np.maximum(first, second))).T
        ).item()

    def value(time):
        return -np.expm1(-(reference + joint) * max(CDS_YEARS - time, 0))

    total = 0.0
    for step in pairwise(years):
        start, end = step
        call = end - (mpor_days or 0)
        held = 0.0 if mpor_days is None else value(call)
        total += probability(step, start, call) + probability(step, call, end) * (1 - held)
        total += probability(step, end, 1e9) * max(value(end) - held, 0)
    return 0.6 * 0.6 * NOTIONAL * total


def free_cds(underlying="BETA", direction="buy", **terms):
    trades = [cds("A", underlying, fixed_rate=0, direction=direction, roll="unadjusted")]
    credit = [name("ALPHA", 0.1), name("BETA", 0.15), name("BANK", 0.08)]
    shocks = [shock("PAIR", "ALPHA|BETA", 0.04), shock("OURS", "BANK|BETA", 0.03)]
    return certain_market(trades, credit, shocks, sets=[{"netting_set": "NS", "counterparty": "ALPHA", **terms}])


def run_to_maturity(folder, book, *metrics):
    grid = [date(2026, 7, 1), date(2027, 1, 1), date(2028, 1, 1), date(2028, 12, 20)]
    results = run(folder, book, metrics=["exposure", *metrics], simulation__grid=grid, simulation__paths=40_000)
    years = profile(results, "epe")[0]
    return results, years[years <= CDS_YEARS]


def test_protection_that_falls_due_with_the_sellers_default_is_lost(tmp_path):
    results, years = run_to_maturity(tmp_path, free_cds(), "cva")
    assert agree(figure(results, "cva"), (loss_on_protection(years, 0.06, 0.11, 0.04), 0))
    assert figure(results, "cva", "trade", "A")[0] == pytest.approx(figure(results, "cva")[0])


def test_variation_margin_does_not_cover_that_jump(tmp_path):
    results, years = run_to_maturity(tmp_path, free_cds(**CSA | {"mpor_days": 60}), "cva")
    assert agree(figure(results, "cva"), (loss_on_protection(years, 0.06, 0.11, 0.04, 60 / 365), 0))


@pytest.mark.parametrize(
    ("metric", "terms", "mpor_days"), [("cva", {}, 0), ("cva", CSA | {"mpor_days": 60}, 60), ("dva", {}, 0)]
)
def test_the_grids_effect_holds_the_protection_that_a_long_step_finds_unpaid(tmp_path, metric, terms, mpor_days):
    """With no common shock, both defaults fall in one step by chance alone."""
    credit = [name(each, 0.1) for each in ("ALPHA", "BETA", "BANK")]
    trade = cds("A", "BETA", fixed_rate=0.06 * 360 / 365, direction="buy" if metric == "cva" else "sell")
    book = certain_market([trade], credit, sets=[{"netting_set": "NS", "counterparty": "ALPHA", **terms}])
    results = run(tmp_path, book, metrics=[metric], simulation__grid="6M", simulation__paths=20_000)
    (row,) = (r for r in results.errors.to_pylist() if (r["source"], r["metric"]) == ("grid", metric))
    value, continuous = figure(results, metric)[0], 0.36 * NOTIONAL * np.expm1(0.1 * mpor_days / 365) / 2
    assert value - row["effect"] == pytest.approx(continuous * -np.expm1(-0.2 * CDS_YEARS), abs=0.1 * value)
    assert any("on the grid" in notice and metric.upper() in notice for notice in results.notices)


def test_a_joint_default_is_no_effect_of_the_grid(tmp_path):
    results, _ = run_to_maturity(tmp_path, free_cds("ALPHA"), "cva")
    (row,) = (r for r in results.errors.to_pylist() if (r["source"], r["metric"]) == ("grid", "cva"))
    assert abs(row["effect"]) < 0.1 * figure(results, "cva")[0]


def test_protection_on_the_seller_itself_is_lost_whole(tmp_path):
    results, _ = run_to_maturity(tmp_path, free_cds("ALPHA"), "cva", "reduced_cva")
    expected = 0.36 * NOTIONAL * -np.expm1(-0.1 * CDS_YEARS)
    assert agree(figure(results, "cva"), (expected, 0))
    assert figure(results, "reduced_cva")[0] == pytest.approx(expected)


def test_protection_that_the_bank_sold_may_fall_due_with_its_own_default(tmp_path):
    results, years = run_to_maturity(tmp_path, free_cds(direction="sell"), "cva", "dva")
    assert agree(figure(results, "dva"), (loss_on_protection(years, 0.05, 0.12, 0.03), 0))
    assert figure(results, "cva") == (0, 0)


@pytest.mark.parametrize("joint", [0, 0.03])
def test_first_to_default_is_the_integral(tmp_path, joint):
    """A shock that strikes both makes neither the first."""
    sets = [{"netting_set": each, "counterparty": "ALPHA"} for each in ("OWED", "OWING")]
    trades, shocks = [receivable("OWED", 1e6), receivable("OWING", -2e6)], [shock("BOTH", "ALPHA|BANK", joint)]
    book = certain_market(trades, [name("ALPHA", 0.1), name("BANK", 0.08, recovery=0.3)], shocks, sets=sets)
    results = run(tmp_path, book, metrics=["exposure", "cva", "dva", "ftd_cva", "ftd_dva"], simulation__paths=10)
    owed, either = profile(results, "epe")[0][-2], 0.18 - joint
    first = -np.expm1(-either * owed) / either
    assert figure(results, "ftd_cva")[0] == pytest.approx(0.6e6 * (0.1 - joint) * first, rel=2e-4)
    assert figure(results, "ftd_dva")[0] == pytest.approx(1.4e6 * (0.08 - joint) * first, rel=2e-4)
    assert figure(results, "dva")[0] == pytest.approx(1.4e6 * -np.expm1(-0.08 * owed))


def test_first_to_default_with_a_factor_in_common(tmp_path):
    """Both intensities are multiples of the factor, so the client is first with a fixed share of the probability."""
    factor, days = CLIENT | {"factor": "SECTOR"}, np.arange(1, 160) * 7
    credit = [
        {"name": each, "tenor": f"{day}D", "recovery": 0.4, "survival_probability": alive, "factor": "SECTOR"}
        for each in ("ALPHA", "BANK")
        for day, alive in zip(days, cir_survival(factor, days / 365), strict=True)
    ]
    book = certain_market([receivable("NS", 1e6)], credit)
    book["model"].append(factor)
    results = run(tmp_path, book, metrics=["exposure", "ftd_cva"], simulation__paths=20_000)
    either = 1 - cir_survival(factor, profile(results, "epe")[0][-2], loading=2)
    assert agree(figure(results, "ftd_cva"), (0.6e6 * either / 2, 0))


def test_the_reduced_equation_gives_the_simulated_cva_and_fva(tmp_path):
    metrics = ["cva", "fva", "reduced_cva", "reduced_fva"]
    results = run(tmp_path, one_client(), metrics=metrics, bank__funding_spread=0.1, simulation__paths=30_000)
    for metric in ("cva", "fva"):
        simulated, reduced = figure(results, metric), figure(results, f"reduced_{metric}")
        assert agree(simulated, reduced)
        assert reduced[1] < simulated[1] < 0.02 * simulated[0]
    assert results.martingale.passed


def test_the_control_of_joint_defaults_has_mean_zero_and_most_of_their_noise(tmp_path):
    tree = tree_of(tmp_path, credit_bank(), "6M")
    block, (start, end) = paths_of(tree, 30_000), tree.timeline.grid[1:3].tolist()
    for group in tree.groups:
        survival = tree.survivals.of(group)
        surviving = block.default_dates[tree.defaults.names_of(group)] > start
        control = surviving * JointDefaults(tree, group).control(block, start)
        losses = (
            0.6 * (1 - survival.survival_probability(block, start, end)) * tree.closeout.exposure(block, group, end)
        )
        losses *= surviving * tree.scenarios.discount(block, end)
        assert is_about(control, 0)
        assert (losses + control)[0].std() < 0.5 * losses[0].std()


def test_regressed_reserves_are_the_nested_ones(tmp_path):
    """On fresh nodes. Two independent nested values give the fit's mean square error without their own noise."""
    engine = fitted(tmp_path, credit_bank(), Bank(0.01, 0.01), "6M", 20_000)
    tree, index = engine.tree(), int(engine.analytic_tree.timeline.grid[2])
    block, fit = paths_of(tree, 300), RegressedReserves(tree, 0.01, engine.fits.cva)
    halves = [engine.branching("cva", each).nested_reserves(tree) for each in (range(32), range(1024, 1056))]
    for group in tree.groups:
        surviving = block.default_dates[tree.defaults.names_of(group)] > index
        found, first, second = (each.parts(block.blank(), group, index) * surviving for each in (fit, *halves))
        errors, sizes = ((found - first) * (found - second)).mean(axis=2), (first * second).mean(axis=2)
        assert (errors < 0.1**2 * sizes).all()
        np.testing.assert_allclose(found.mean(axis=2), (first + second).mean(axis=2) / 2, rtol=0.03)
