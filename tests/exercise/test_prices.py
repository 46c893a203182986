"""Today's value by every method, against QuantLib, closed forms and naive twins."""

from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest

from benchmarks.american_put import by_points, quantlib_option
from tests.exercise import twins
from tests.exercise.problems import METHODS, SIMULATED, basket, closeouts, evenly, option, swaption, using
from xvalib.market.curves import Curve
from xvalib.pricing.stopping.methods import method_for, solve
from xvalib.pricing.stopping.problem import UnfitMethod

twins_put = cache(twins.risky_put)
quantlib_swaption = cache(twins.quantlib_swaption)


@cache
def finite_differences(*terms):
    """Return the finite-difference price, extrapolated from two grids."""
    value = quantlib_option(*terms)
    return (4 * value(1600, 1601) - value(800, 801)) / 3


def assert_holds(problem, method, truth, costs=None, exact=2e-5, widest=3e-3, **settings):
    """Assert a price within `exact`, relative, and three stated errors, which must themselves be narrow."""
    price = solve(problem, using(method, **{"paths": 4096} | settings), 1, costs).price()
    if method not in SIMULATED:
        assert price.direct == pytest.approx(truth, rel=exact)
        assert np.isnan(price[1:]).all()
        return
    for estimate, error in (price[:2], price[2:]):
        assert abs(estimate - truth) <= 3 * error + exact * truth
        assert 0 < error < widest * truth


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("spot", "sign", "dividend", "years", "dates"), [(15, -1, -0.02, 1, 25), (17, 1, 0.07, 4, 8)])
def test_a_bermudan_agrees_with_quantlib(method, spot, sign, dividend, years, dates):
    truth = finite_differences(spot, sign, 0.04, dividend, 0.25, years, dates)
    assert_holds(option(evenly(years, dates), spots=(spot,), sign=sign, dividend=dividend), method, truth)


def test_the_american_put_is_within_a_basis_point_by_regress_later_on_4096_paths():
    problem, truth = option(evenly(1, 200)), finite_differences(15, -1, 0.04, -0.02, 0.25, 1, 200)
    for method in ("grid", "cos"):
        assert_holds(problem, method, truth, exact=2e-6)
    for seed in (1, 2, 3):
        assert solve(problem, using("sgbm_later", paths=2**12), seed).value == pytest.approx(truth, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("years", "sign", "reversion"), [((1, 2, 3, 4, 5), 1.0, 0.03), ((2, 4), -1.0, 0.2)])
def test_a_bermudan_swaption_agrees_with_quantlib(method, years, sign, reversion):
    truth = quantlib_swaption(years, 6, 0.032, sign, 0.03, 0.01, reversion)
    assert_holds(swaption(years, 6, strike=0.032, sign=sign, reversion=reversion), method, truth)


@pytest.mark.parametrize("method", ["grid", "cos"])
@pytest.mark.parametrize(("vol", "years"), [(0.2, 1), (0.8, 20), (1.5, 30)])
def test_a_call_without_dividends_is_worth_the_european(method, vol, years):
    truth = np.exp(-0.04 * years) * twins.black(15 * np.exp(0.04 * years), 15, vol**2 * years, 1)
    assert_holds(option(evenly(years, 3), vols=(vol,), sign=1.0, dividend=0.0), method, truth)


@pytest.mark.parametrize("method", ["grid", *SIMULATED])
def test_so_it_is_with_a_rate_that_stays_positive(method):
    """Merton's variance of the forward, for a rate without mean reversion."""
    variance = 0.25**2 * 3 + 0.5 * 0.25 * 0.01 * 3**2 + 0.01**2 * 3**3 / 3
    truth = np.exp(-0.3) * twins.black(15 * np.exp(0.3), 20, variance, 1)
    terms = {"strike": 20.0, "sign": 1.0, "rate": 0.1, "dividend": 0.0}
    assert_holds(option(evenly(3, 4), **terms, rate_vol=0.01, with_rate=0.5, reversion=0.0), method, truth)


@pytest.mark.parametrize(("rate", "rate_vol", "with_rate"), [(0.02, 0.015, 0.0), (0.01, 0.01, -0.8)])
def test_a_put_with_a_rate_near_zero_agrees_with_finite_differences(rate, rate_vol, with_rate):
    """There the exercise boundary runs along the index. Interpolating the rate across it was wrong by 8e-4."""
    coarse, fine = (twins.put_with_a_rate(5, rate, 0.0, rate_vol, with_rate, fine) for fine in (1, 2))
    problem = option(evenly(5, 5), rate=rate, dividend=0.0, rate_vol=rate_vol, with_rate=with_rate)
    for method in ("grid", *SIMULATED):
        assert_holds(problem, method, (4 * fine - coarse) / 3, exact=1e-4)


@pytest.mark.parametrize("method", SIMULATED)
def test_a_put_on_an_average_agrees_with_a_dense_lattice(method):
    terms = {"spots": (80.0, 120.0), "vols": (0.35, 0.15), "between": 0.2, "rate": 0.06}
    assert_holds(basket(evenly(1, 6), **terms), method, twins.put_on_two(6, **terms))


@pytest.mark.parametrize("method", SIMULATED)
def test_an_average_of_copies_with_a_rate_is_one_equity(method):
    terms = {"rate_vol": 0.015, "with_rate": 0.4}
    truth = solve(option(evenly(2, 4), **terms), using("grid"), 1).value
    assert_holds(option(evenly(2, 4), spots=(10.0, 15.0, 20.0), vols=(0.25,) * 3, between=1.0, **terms), method, truth)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("at_risky", [False, True])
def test_a_risky_value_agrees_with_the_papers_equations(method, at_risky):
    """The two close-outs differ by 1 % here."""
    parties = (0.3, 0.6), (0.2, 0.25), 0.05
    truth = twins_put(10, *parties, at_risky)
    assert_holds(option(evenly(1, 10)), method, truth, closeouts(*parties)[at_risky], widest=1.5e-3)


@pytest.mark.parametrize("source", ["grid", "cos", "own"])
def test_any_clean_value_can_be_closed_out_at(source):
    parties = (0.3, 0.6), (0.2, 0.25), 0.05
    truth, costs = twins_put(10, *parties, False), closeouts(*parties)[0]
    assert_holds(option(evenly(1, 10)), "sgbm_later", truth, costs, clean_value=source)
    copies = option(evenly(1, 10), spots=(15.0, 15.0), vols=(0.25, 0.25), between=1.0)
    if source == "own":
        assert_holds(copies, "sgbm_later", truth, costs)
    else:
        with pytest.raises(UnfitMethod, match=f'clean_value: "{source}" cannot price'):
            solve(copies, using("lsm", clean_value=source), 1, costs)


@pytest.mark.parametrize("method", ["grid", "cos"])
def test_costs_follow_the_hazard_curve_within_a_step(method):
    """A European's holder, who cannot default or pay for funding, loses the writer's expected loss."""
    problem, (costs, _) = option([1000.0]), closeouts(holder=(0.0, 0.4), spread=0.0)
    writer = replace(costs.writer, survival=Curve(np.array([100, 700]), np.array([-0.1, -0.16])))
    loss = (1 - writer.recovery) * -np.expm1(-0.19)
    clean, risky = (solve(problem, using(method), 1, each).value for each in (None, replace(costs, writer=writer)))
    assert risky == pytest.approx(clean * (1 - loss), rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_without_volatility_the_best_date_is_chosen(method):
    years = np.arange(1, 11)
    best = (30 * np.exp(-0.1 * years) - 50 * np.exp(-0.3 * years)).max()
    problem = option(365.0 * years, spots=(50.0,), vols=(0.0,), strike=30.0, rate=0.1, dividend=0.3)
    assert solve(problem, using(method, paths=512), 1).value == pytest.approx(best, rel=1e-7)


def test_grid_and_cos_agree_on_random_problems():
    random = np.random.default_rng(5)
    for _ in range(20):
        sign, vol, rate = random.choice([-1.0, 1.0]), random.uniform(0.1, 0.6), random.uniform(-0.01, 0.08)
        days = np.sort(random.choice(np.arange(1, 2000), random.integers(1, 12), replace=False))
        years = np.sort(random.choice(np.arange(1, 15), 4, replace=False))
        for problem in (
            option(days, vols=(vol,), strike=random.uniform(12, 18), sign=sign, rate=rate, dividend=0.03),
            swaption(years, 15, strike=rate, rate=rate, sign=sign, vol=vol / 40, reversion=random.uniform(-0.02, 0.3)),
        ):
            for costs in (None, *closeouts()):
                grid, cos = (solve(problem, using(method), 1, costs).value for method in ("grid", "cos"))
                assert grid == pytest.approx(cos, rel=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", SIMULATED)
def test_stated_errors_match_the_actual_ones_over_seeds(method):
    problem = option(evenly(1, 4))
    truth = solve(problem, using("cos"), 1).value
    prices = np.array([solve(problem, using(method, paths=1024), seed).price() for seed in range(16)])
    scores = np.sqrt((((prices[:, ::2] - truth) / prices[:, 1::2]) ** 2).mean(axis=0))
    assert ((scores > 0.5) & (scores < 1.6)).all()


@pytest.mark.parametrize("method", SIMULATED)
def test_the_seed_alone_picks_the_paths(method):
    def value(seed, scale=1.0):
        problem = basket(evenly(1, 3), spots=(100.0 * scale, 100.0, 100.0))
        return solve(problem, using(method, paths=1000), seed).value

    assert value(1) == value(1) != value(2)
    assert abs(value(1, 1 + 1e-9) - value(1)) < 1e-6


def test_a_coarse_clean_value_has_the_papers_published_errors():
    (row,) = islice(by_points(), 1)
    assert row[1:4] == pytest.approx(row[4:], abs=2e-4)  # the paper's own simulation errs by 1e-4


def test_cos_refuses_steps_that_it_would_have_to_widen():
    problem = option(np.arange(1.0, 366))
    still = replace(problem, daily_covariances=np.minimum(problem.daily_covariances, problem.covariances(30)))
    with pytest.raises(UnfitMethod, match="almost no variance"):
        solve(still, using("cos"), 1)


def test_auto_is_deterministic_where_it_can_be():
    problems = swaption([1], 2), option([365], rate_vol=0.01), basket(evenly(1, 4)), basket([3650.0])
    assert [method_for(each, using("auto")) for each in problems] == ["grid", "grid", "sgbm_later", "sgbm_now"]


@pytest.mark.parametrize(
    ("problem", "settings", "message"),
    [
        (basket([365]), using("grid"), 'method: "grid" cannot price an average'),
        (option([365], rate_vol=0.01), using("cos"), 'method: "cos" cannot price an option with more than one driver'),
        (option([365]), using("lsm", paths=10), "paths: 10 are too few"),
        (option([365]), using("sgbm_later", paths=1024, bundles=512), "bundles: 512 bundles of 1024 paths"),
        (option([365]), using("sgbm_later", paths=1024, bundles=64), "fewer than the 30 paths"),
        (swaption(range(1, 50), 50, sign=-1.0, vol=0.04, reversion=0.0), using("cos"), "would lose its digits"),
    ],
)
def test_unfit_settings_are_refused(problem, settings, message):
    with pytest.raises(UnfitMethod, match=message):
        solve(problem, settings, 1)
