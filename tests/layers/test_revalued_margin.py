"""The margin that `auto` gives a set of options, and the regression that is fitted to it."""

from datetime import timedelta

import numpy as np
import pytest
from scipy.stats import norm

import flows
from benchmarks import option_margin
from benchmarks.option_margin import AS_OF, LATER
from tests.inputs.run_folder import SWAPTION
from tests.layers.books import CSA, figure, one_set_each, paths_of, profile, run, share_book
from tests.layers.paths.books import CALL, DIGITAL
from xvalib.layers.revaluation.margin import RevaluedMargin
from xvalib.sampling.streams import Stream

VOLATILITY, RATE, PERIOD = 0.25, 0.02, 14 / 365


def option_book(*options, **terms):
    """Return a set of options on 10,000 shares at 100, each given as its sign, strike and days to run."""
    book = share_book(volatility=VOLATILITY, rate=RATE, **CSA, **{"im": "both"} | terms)
    book["trades"] = [
        book["trades"][0]
        | {"id": f"O{n}", "type": "equity_option", "option_type": "call" if sign > 0 else "put", "strike": strike}
        | {"maturity": AS_OF + timedelta(days)}
        for n, (sign, strike, days) in enumerate(options)
    ]
    return book


def black(spot, sign, strike, years):
    deviation, discounted = VOLATILITY * np.sqrt(max(years, 1e-16)), strike * np.exp(-RATE * years)
    high = np.log(spot / discounted) / deviation + deviation / 2
    return 1e4 * sign * (spot * norm.cdf(sign * high) - discounted * norm.cdf(sign * (high - deviation)))


def gains(spot, shock, options, day=0):
    """Return the gain of options that are all open for the same part of the margin period."""
    years = min(PERIOD, (options[0][2] - day) / 365)
    later = spot * np.exp((RATE - VOLATILITY**2 / 2) * years + VOLATILITY * np.sqrt(years) * shock)
    left = [(sign, strike, (days - day) / 365) for sign, strike, days in options]
    return sum(np.exp(-RATE * years) * black(later, s, k, t - years) - black(spot, s, k, t) for s, k, t in left)


def expected_margins(option, day):
    """Return the mean discounted margins of one option on a day, posted and received. Its gain is monotone."""
    years, levels = day / 365, norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    spots = 100 * np.exp((RATE - VOLATILITY**2 / 2) * years + VOLATILITY * np.sqrt(years) * levels)
    sides = (side * gains(spots, side * option[0] * norm.ppf(0.99), [option], day) for side in (-1, 1))
    return np.exp(-RATE * years) * np.array([np.maximum(each, 0).mean() for each in sides])


@pytest.mark.parametrize(
    "options", [[(1, 109, 25)], [(-1, 91, 20)], [(1, 105, 7)], [(1, 130, 183)], [(1, 100, 7), (-1, 100, 7)]]
)
def test_todays_margin_is_the_quantile_of_blacks_formula(tmp_path, options):
    results = run(tmp_path, option_book(*options), metrics=["exposure"], simulation__paths=4)
    outcomes = gains(100, norm.ppf((np.arange(400_000) + 0.5) / 400_000), options)
    found = [profile(results, side)[1, 0] for side in ("posted_im", "received_im")]
    np.testing.assert_allclose(found, np.quantile([-outcomes, outcomes], 0.99, axis=1), rtol=1e-3)
    assert "options revalued" in next(stage.method for stage in results.stages if stage.name == "im")
    assert not any("is by delta and gamma" in notice for notice in results.notices)


def test_a_counterpartys_moving_intensity_leaves_an_options_margin_alone(tmp_path):
    book = option_book(option := (1, 109, 25))
    book["model"].append({"factor": "ALPHA", "volatility": 0.08, "mean_reversion": 0.5})
    results = run(tmp_path, book, metrics=["exposure"], simulation__paths=4)
    assert profile(results, "received_im")[1, 0] == pytest.approx(gains(100, norm.ppf(0.99), [option]), rel=1e-3)


def test_analytic_keeps_delta_and_gamma_and_warns(tmp_path):
    settings = {"metrics": ["exposure"], "simulation__paths": 4, "layers__im__method": "analytic"}
    results = run(tmp_path, option_book((1, 109, 25)), **settings)
    assert profile(results, "posted_im")[1, 0] > 1.5 * expected_margins((1, 109, 25), 0)[0]
    assert any("is by delta and gamma" in notice for notice in results.notices)


def test_a_set_that_is_scaled_to_its_actual_margin_keeps_that_and_warns(tmp_path):
    results = run(tmp_path, option_book((1, 109, 25), im_posted_today=5e3), metrics=["exposure"], simulation__paths=4)
    assert profile(results, "posted_im")[1, 0] == pytest.approx(5e3)
    assert any("is by delta and gamma" in notice for notice in results.notices)


@pytest.mark.parametrize("factors", [1, 2])
def test_a_swaption_in_two_factors_keeps_delta_and_gamma_and_warns(tmp_path, factors):
    book = one_set_each({"NS": SWAPTION}, **CSA, im="both")
    book["model"] = book["model"] + [{"factor": "EUR-2", "volatility": 0.005, "mean_reversion": 0.6}] * (factors - 1)
    results = run(tmp_path, book, metrics=["exposure"], simulation__paths=4, simulation__grid="2Y")
    assert any("is by delta and gamma" in notice for notice in results.notices) == (factors == 2)


@pytest.mark.slow
@pytest.mark.parametrize("trade", [CALL, DIGITAL], ids=["plain", "digital"])
def test_a_regression_warns_of_the_options_that_it_does_not_revalue(tmp_path, trade):
    settings = {"layers__im__method": "regression", "layers__im__outer_paths": 256, "simulation__grid": "2Y"}
    book = one_set_each({"NS": trade}, **CSA, im="both")
    results = run(tmp_path, book, metrics=["exposure"], simulation__paths=4, **settings)
    assert any("is a fit on delta and gamma" in notice for notice in results.notices) == (trade is DIGITAL)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "option"), [("auto", (1, 109, 60)), ("regression", (1, 115, 90))])
def test_the_profiles_and_mva_of_one_option_are_the_closed_forms(tmp_path, method, option):
    settings = {"simulation__grid": "2W", "simulation__paths": 131_072, "simulation__sampler": "rqmc"}
    settings |= {"layers__im__method": method, "bank__im_funding_spread": 0.01, "metrics": ["exposure", "mva"]}
    results = run(tmp_path, option_book(option), **settings)
    days = np.rint(365 * profile(results, "posted_im")[0])
    days = days[days < option[2]]
    expected = np.array([expected_margins(option, day) for day in days]).T
    found = np.array([profile(results, side)[1, : len(days)] for side in ("posted_im", "received_im")])
    np.testing.assert_allclose(found, expected, rtol=0.01)
    mva = 0.01 * (np.diff(days) / 365 * np.exp(-0.02 * days[1:] / 365)) @ expected[0, 1:]
    assert figure(results, "mva")[0] == pytest.approx(mva, rel=0.005)


@pytest.mark.slow
def test_continuous_mva_of_an_option_in_its_last_days_is_the_integral(tmp_path):
    option, days = (1, 105, 10), np.arange(0.125, 10, 0.25)
    settings = {
        "simulation__time_integration": "continuous",
        "simulation__sampler": "rqmc",
        "simulation__paths": 8192,
    }
    results = run(tmp_path, option_book(option), metrics=["mva"], bank__im_funding_spread=0.01, **settings)
    integral = sum(np.exp(-0.02 * day / 365) * expected_margins(option, day)[0] for day in days) * 0.25 / 365
    assert figure(results, "mva")[0] == pytest.approx(0.01 * integral, rel=0.03)  # half a day is 5 % of its life


@pytest.mark.slow
def test_margin_at_later_nodes_is_the_nested_one(tmp_path):
    names = [
        "call on a foreign share, 9 % out, 25 days", "calendar spread, 7 and 40 days", "hedged call, 1 month",
        "call 9 % out, 25 days, and a swap", "cap, 3 years", "calls on two shares, 25 days",
        "sold cash Bermudan swaption, 6 days", "physical Bermudan swaption, 6 days", "American put 8 % out, 25 days",
    ]  # fmt: skip
    tree = option_margin.tree_of(tmp_path, names, LATER)
    by_formula, auto, nested = option_margin.margins(tree, LATER, 6, 100_000).mean(axis=-1)
    np.testing.assert_allclose(auto, nested, rtol=0.02)  # a nested quantile of an option has an error near 0.5 %
    assert (np.abs(by_formula / nested - 1).max(axis=0) > 0.02).all()


def test_inner_nodes_have_nearly_the_margin_of_outer_ones(tmp_path):
    tree = option_margin.tree_of(tmp_path, ["call 9 % out, 25 days, and a swap", "call spread, 20 days"], LATER)
    (group,), index, margin = tree.groups, int(tree.timeline.grid[1]), tree.layer(RevaluedMargin)
    inner = tree.branch(paths_of(tree, 1), 0, index, (np.zeros(200, dtype=int), np.arange(200)), Stream.CAPITAL)
    outer = paths_of(tree, 200)
    outer.states[: len(inner.states)] = inner.states
    coarse, fine = (margin.margins(block, group, index) for block in (inner, outer))
    assert (coarse != fine).any()
    np.testing.assert_allclose(coarse.mean(axis=-1), fine.mean(axis=-1), rtol=0.02)


def test_only_the_sets_that_their_options_move_are_revalued(tmp_path):
    sets = option_margin.netting_sets(AS_OF)
    call, swap = sets["call 9 % out, 25 days, and a swap"]
    book = {"ALONE": [call], "SWAMPED": [call | {"quantity": 10}, swap], "SWAP": [swap]}
    path = option_margin.write_run(tmp_path, book, [AS_OF + timedelta(days) for days in (14, 1200)])
    auto, analytic = (
        flows.run(path, overrides={"metrics": ["exposure"], "simulation.paths": 64, "layers.im.method": method})
        for method in ("auto", "analytic")
    )
    assert any(notice.endswith("would miss: ALONE.") for notice in auto.notices)
    for name in book:
        ours, theirs = (profile(each, "posted_im", "netting_set", name) for each in (auto, analytic))
        assert np.array_equal(ours, theirs) == (name != "ALONE")
