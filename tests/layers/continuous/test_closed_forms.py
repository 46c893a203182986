"""Continuous time against integrals in closed form, on a grid that would ruin the sums."""

from datetime import date

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from tests.inputs.run_folder import AS_OF
from tests.layers.books import CSA, MATURITY, figure, run, share_book
from tests.layers.credit.books import cds, certain_market, name, receivable, shock

CONTINUOUS = {"simulation__time_integration": "continuous", "simulation__grid": "2Y"}
HAZARD, LGD, SHARES = 0.02, 0.6, 1e4


def assert_holds(found, expected, slack=0.0):
    value, error = found
    assert abs(value - expected) <= 4 * error + slack * expected
    assert error < 0.02 * expected


def call(strike, deviation):
    d = np.log(100 / strike) / deviation + deviation / 2
    return 100 * norm.cdf(d) - strike * norm.cdf(d - deviation)


def over_defaults(exposure, end, points=()):
    return LGD * quad(lambda t: HAZARD * np.exp(-HAZARD * t) * exposure(t), 0, end, points=points, limit=200)[0]


@pytest.mark.parametrize(("sampler", "days"), [("rqmc", 1101), ("rqmc", 45), ("mc", 200)])
def test_an_unsecured_forward_has_the_integral_of_blacks_formula(tmp_path, sampler, days):
    book = share_book(volatility=0.3)
    book["trades"][0]["maturity"] = date.fromordinal(AS_OF.toordinal() + days)
    results = run(tmp_path, book, **CONTINUOUS, metrics=["cva"], simulation__sampler=sampler, simulation__paths=8192)
    strike = 95 * np.exp(-0.02 * days / 365)
    assert_holds(figure(results, "cva"), over_defaults(lambda t: SHARES * call(strike, 0.3 * t**0.5), days / 365))
    assert not any("grid" in notice for notice in results.notices)


def test_a_margin_period_stays_what_it_is(tmp_path):
    """The gain is over 14 days, but for the first fortnight and that after the fixing. Margin is its quantile."""
    book, mpor = share_book(volatility=0.3, rate=0.0, **CSA, im="post", im_confidence=0.9), 14 / 365
    settings = {"metrics": ["cva", "mva"], "simulation__sampler": "rqmc", "simulation__paths": 8192}
    results = run(tmp_path, book, **CONTINUOUS, **settings)

    def deviation(start, end):
        return 0.3 * max(min(end, MATURITY) - max(start, 0), 1e-12) ** 0.5

    kinks = mpor, MATURITY - mpor, MATURITY
    cva = over_defaults(lambda t: SHARES * call(100, deviation(t - mpor, t)), MATURITY + mpor, kinks)
    assert_holds(figure(results, "cva"), cva, 1e-3)

    def posted(t):
        return SHARES * 100 * -np.expm1(-deviation(t, t + mpor) * norm.ppf(0.9) - deviation(t, t + mpor) ** 2 / 2)

    mva = 0.01 * quad(lambda t: np.exp(-HAZARD * t) * posted(t), 0, MATURITY, points=kinks[:2])[0]
    assert_holds(figure(results, "mva"), mva, 3e-3)  # delta and gamma are that far from the quantile


@pytest.mark.slow
@pytest.mark.parametrize("terms", [{}, CSA | {"mpor_days": 0}])
def test_only_a_joint_default_leaves_protection_unpaid(tmp_path, terms):
    """Free protection on a name that shares a quarter of its hazard with the seller. Any margin covers its value."""
    joint, own, years = 0.075, 0.2, (date(2028, 12, 20) - AS_OF).days / 365
    credit = [name("ALPHA", joint + own), name("BETA", 0.3), name("BANK", 0.01)]
    sets = [{"netting_set": "NS", "counterparty": "ALPHA", **terms}]
    book = certain_market([cds("C", "BETA", fixed_rate=0)], credit, [shock("BOTH", "ALPHA|BETA", joint)], sets=sets)
    results = run(tmp_path, book, **CONTINUOUS, metrics=["cva"], simulation__paths=40_000)

    def loss(t):
        value = 0.0 if terms else -np.expm1(-0.3 * (years - t))
        return np.exp(-(own + 0.3) * t) * LGD * 6e5 * (joint + own * value)

    assert_holds(figure(results, "cva"), quad(loss, 0, years)[0])
    assert figure(results, "cva", "trade", "C")[0] == pytest.approx(figure(results, "cva")[0])


@pytest.mark.slow
@pytest.mark.parametrize("end", [date(2026, 11, 3), date(2029, 5, 9)])
def test_a_certain_receivable_has_the_integrals_of_funding_and_capital(tmp_path, end):
    hazard, spread, hurdle, beyond, owed, years = 0.1, 0.01, 0.1, 0.2, 1e6, (end - AS_OF).days / 365
    book = certain_market([receivable("NS", owed, end)], [name("ALPHA", hazard), name("BANK", 0.01)])
    settings = {"bank__funding_spread": spread, "bank__ec_confidence": 1 - beyond, "simulation__paths": 20_000}
    settings |= {"layers__ec__outer_paths": 1024, "layers__ec__inner_paths": 256, "layers__ec__today_paths": 32_768}
    results = run(tmp_path, book, **CONTINUOUS, **settings, metrics=["cva", "fva", "ec", "kva"])

    def reserves(t):
        """Return CVA + FVA given survival, which solves `-CA' = hazard (LGD V - CA) + spread (V - CA)`."""
        return owed * (hazard * LGD + spread) / (hazard + spread) * -np.expm1(-(hazard + spread) * max(years - t, 0))

    def capital(t):
        """Return the shortfall, whose tail holds every default and some survivals."""

        def funded(until):
            return quad(lambda u: spread * (owed - reserves(u)), t, until)[0]

        last = min(t + 1, years)
        lost = quad(lambda u: hazard * np.exp(-hazard * (u - t)) * (LGD * owed + funded(u)), t, last)[0]
        survivals = beyond + np.expm1(-hazard * (last - t))
        return (lost + survivals * (funded(last) + reserves(last))) / beyond - reserves(t)

    cva = LGD * owed * -np.expm1(-hazard * years)
    assert_holds(figure(results, "cva"), cva, 1e-3)
    assert_holds(figure(results, "fva"), reserves(0) - cva, 1e-3)
    assert_holds(figure(results, "ec"), capital(0), 3e-3)
    kva = quad(lambda t: hurdle * np.exp(-(hurdle + hazard) * t) * capital(t), 0, years, points=[max(years - 1, 0)])[0]
    assert_holds(figure(results, "kva"), kva, 3e-3)
    assert results.martingale.passed
