"""The pathwise route against revaluation, on the same random numbers."""

from datetime import date
from itertools import product

import pytest

import flows
from tests.inputs.run_folder import AMERICAN, CAP, CDS, SWAP, TABLES, write_run
from tests.layers.books import CSA, MARKET, MIXED, figure, share_book
from tests.risk.ladders import SETTINGS, ladder, own_counterparties, risk_of
from xvalib import examples
from xvalib.studies.risk import bumps
from xvalib.studies.risk.choices import DEFAULT_RISKS

CONTINUOUS = {"simulation.time_integration": "continuous"}
STEPPED = [
    {"factor": "EUR", "tenor": tenor, "volatility": volatility, "mean_reversion": 0.03}
    for tenor, volatility in (("1Y", 0.009), ("5Y", 0.013))
]


@pytest.fixture
def tiny_bumps(monkeypatch):
    """Shrink the bumps, so that a revaluation is a derivative too. Quotes hold their old values: use a new store."""
    for name in ("_BASIS_POINT", "_LOGNORMAL", "_SPOT"):
        monkeypatch.setattr(bumps, name, getattr(bumps, name) / 100)


@pytest.fixture(autouse=True)
def own_store(monkeypatch, tmp_path):
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "store"))


def assert_agree(run_file, settings=None, noise=0.0, **choices):
    """Assert agreement within a share of the largest sensitivity of its kind, and a share of the standard error."""
    results = risk_of(run_file, settings, **choices)
    ours, theirs = ladder(results), ladder(risk_of(run_file, settings, method="bump", **choices))
    assert "along the paths" in results.stages[-2].method
    assert ours.keys() >= {key for key, (value, _) in theirs.items() if abs(value) > 1e-9}
    for key, (value, error) in ours.items():
        scale = max(abs(each) for other, (each, _) in theirs.items() if other[:3] == key[:3])
        assert (value, error) == pytest.approx(theirs.get(key, (0, 0)), abs=2e-3 * scale + noise * error + 1e-9), key
    return results


@pytest.mark.slow
def test_every_linear_product_and_option_under_thresholds_and_initial_margin(tmp_path, tiny_bumps):
    agreements = {
        "OPEN": {},
        "SLOW": CSA | {"mpor_days": 100, "threshold_receive": 2e4, "threshold_post": 5e4, "independent_amount": -3e3},
        "GIVEN": CSA | {"csa": "receive", "mpor_days": 200, "initial_collateral": 1e4},
        "IM": CSA | {"im": "both", "im_confidence": 0.8, "im_threshold": 2e4},
        "RECEIVED": CSA | {"im": "receive", "im_confidence": 0.7, "mpor_days": 200},
    }
    trades = MIXED | {"CAP": CAP | {"maturity": date(2028, 3, 16), "notional": 2e7}}
    market = MARKET | {"model": [*STEPPED, *MARKET["model"][1:]]}
    run_file = own_counterparties(tmp_path / "run", trades, agreements, **market)
    settings = {"simulation.paths": 256, "simulation.grid": "1Y", "layers.im.method": "analytic"}
    found = ladder(assert_agree(run_file, settings, buckets="parallel"))
    of_this_book = {risk for risk in DEFAULT_RISKS if not risk.startswith(("inflation", "commodity"))}
    assert {key[2] for key, (value, _) in found.items() if value} == of_this_book


@pytest.mark.slow
def test_a_set_whose_margin_revalues_its_options_is_revalued(tmp_path):
    book = share_book(volatility=0.25, **CSA, im="both", im_confidence=0.8)
    book["trades"][0] |= {"type": "equity_option", "option_type": "call", "strike": 108, "maturity": "2026-03-10"}
    settings = {"simulation.paths": 512, "simulation.grid": "3W"}
    results = assert_agree(write_run(tmp_path / "run", **book), settings, buckets="parallel")
    assert "1 of the netting sets by revaluation" in results.stages[-2].method


def test_breaks_resets_and_steps_under_a_margin_scaled_to_todays(tmp_path, tiny_bumps):
    swap = SWAP | {"maturity": date(2029, 3, 16)}
    trades = {
        "BREAK": swap | {"break_date": date(2027, 9, 16), "notional_steps": "2027-03-16=600000"},
        "RESET": MIXED["XCCY"] | {"resetting_leg": 2},
        "FRA": SWAP | {"type": "fra", "start": date(2027, 3, 16), "maturity": date(2027, 9, 16)},
        "FLOOR": CAP | {"type": "floor", "maturity": date(2028, 3, 16)},
    }
    scaled = {"im": "both", "im_threshold": 500, "im_posted_today": 3000, "im_received_today": 5000}
    run_file = own_counterparties(tmp_path / "run", trades, {"OPEN": {}, "SCALED": CSA | scaled}, **MARKET)
    settings = {"simulation.paths": 256, "simulation.grid": "1Y", "conventions.par_coupons": "true"}
    assert_agree(run_file, settings, buckets="parallel", risks=("ir_delta", "ir_vega", "fx_delta", "fx_vega"))


@pytest.mark.parametrize(
    ("settings", "risks"),
    [
        ({"simulation.sampler": "mc"}, ()),
        ({"simulation.sampler": "rqmc"}, ()),
        pytest.param(CONTINUOUS, ("credit_delta", "ir_vega"), marks=pytest.mark.slow),
    ],
)
def test_buckets_of_rates_volatilities_and_stochastic_credit(tmp_path, tiny_bumps, settings, risks):
    factor = {
        "factor": "CREDIT",
        "volatility": 0.1,
        "mean_reversion": 0.5,
        "long_run_mean": 0.01,
        "initial_value": 0.01,
    }
    run_file = write_run(
        tmp_path / "run",
        trades=[SWAP | {"maturity": date(2029, 3, 16)}],
        model=[*STEPPED, factor],
        credit=[row | {"factor": "CREDIT" * (row["name"] == "ALPHA")} for row in TABLES["credit"]],
        correlations=[{"factor1": "EUR", "factor2": "CREDIT", "correlation": 0.6}],
    )
    results = assert_agree(run_file, settings | {"simulation.grid": "1Y"}, risks=risks)
    assert risks or "These CIR factors keep their parameters, and so have no vega: CREDIT." in results.notices


@pytest.mark.slow
def test_quotes_with_their_calibration(tiny_bumps):
    settings = {"simulation.paths": 256, "simulation.grid": "1Y"}
    run_file = examples.folder("quotes") / "run.toml"
    # A volatility that changes within a step also changes the interpolation of fixings, which the route holds.
    # That adds noise of mean zero.
    assert_agree(run_file, settings, 0.1, buckets="parallel")
    assert_agree(run_file, settings, 0.1, factors=("USD",))


@pytest.mark.slow
def test_sets_with_early_exercise_or_a_cds_are_revalued(tmp_path, tiny_bumps):
    book = share_book(volatility=0.25)
    book["trades"] += [
        AMERICAN | {"netting_set": "OPTION", "exercise": "bermudan", "exercise_dates": "2026-07-15|2027-01-15"},
        CDS | {"netting_set": "PROTECTED", "maturity": date(2028, 12, 20)},
    ]
    book["netting_sets"] += [{"netting_set": name, "counterparty": name} for name in ("OPTION", "PROTECTED")]
    book["credit"] += [TABLES["credit"][0] | {"name": name} for name in ("OPTION", "PROTECTED")]
    settings = {"simulation.grid": "9M", "metrics": "cva,dva,risky_value_clean_closeout"}
    results = assert_agree(write_run(tmp_path / "run", **book), settings, buckets="parallel")
    assert "These metrics have no sensitivities: risky_value_clean_closeout." in results.notices
    assert "2 of the netting sets by revaluation" in results.stages[-2].method
    assert ladder(results)["OPTION", "cva", "equity_delta", "STOCK", "all"][0] < 0
    assert ladder(results)["PROTECTED", "cva", "credit_delta", "BETA", "all"][0] > 0


# A large minimum may leave today's balance in place past maturity. The figures then have a kink where that balance is
# zero, which a wide difference would straddle. So one set fixes today's balance, and one returns all at the end.
MARGINED = {
    "SMALL": CSA | {"mta_receive": 2e4, "mta_post": 2e4},
    "LARGE": CSA | {"mta_receive": 1.5e5, "mta_post": 1e5, "initial_collateral": 0},
    "THRESHOLD": CSA | {"mta_receive": 8e4, "mta_post": 8e4, "threshold_receive": 1e5, "threshold_post": 1e5},
    "BOTH": CSA | {"im": "both", "im_confidence": 0.95, "mta_receive": 8e4, "mta_post": 8e4, "mta_at_end": "waived"},
}


@pytest.mark.slow
def test_minimum_transfers_against_wide_central_differences(tmp_path):
    """A small bump would move few calls across the minimum, and be mostly noise."""
    settings = {"simulation.paths": 2**16, "simulation.sampler": "rqmc", "simulation.grid": "6M"}

    def book(spot=100.0, volatility=0.25):
        tables = share_book(volatility=volatility, strike=106)
        tables["spots"][0]["value"] = spot
        market = {name: tables[name] for name in ("curves", "model", "spots")}
        return own_counterparties(tmp_path / "run", {"F": tables["trades"][0]}, MARGINED, **market)

    results = risk_of(book(), settings, factors=("STOCK",))
    for risk, up, down, steps in (
        ("equity_delta", {"spot": 105}, {"spot": 95}, 100),
        ("equity_vega", {"volatility": 0.265}, {"volatility": 0.235}, 30),
    ):
        above, below = (flows.run(book(**moved), overrides=SETTINGS | settings) for moved in (up, down))
        for name, metric in product(MARGINED, ("cva", "dva")):
            (high, _), (low, _) = (figure(each, metric, "counterparty", name) for each in (above, below))
            value, error = ladder(results)[name, metric, risk, "STOCK", "all"]
            assert value == pytest.approx((high - low) / steps, abs=4 * error + 0.01 * abs(value)), (name, metric, risk)


@pytest.mark.slow
def test_continuous_time_with_options_unpaid_flows_and_margins(tmp_path, tiny_bumps, monkeypatch):
    monkeypatch.setattr(bumps, "_BASIS_POINT", bumps._BASIS_POINT / 20)  # the first days' exposures are nearly a kink
    book, soon = share_book(volatility=0.25), {"maturity": date(2026, 9, 16)}
    share = book["trades"][0] | {"maturity": date(2026, 7, 20)}
    trades = {
        "SWAP": SWAP | soon | {"notional": 5e7},
        "CAP": CAP | {"maturity": date(2027, 3, 16), "notional": 1e8},
        "PUT": share | {"type": "equity_option", "option_type": "put", "strike": 101},
    }
    agreements = {
        "OPEN": {},
        "SLOW": CSA | {"mpor_days": 40, "threshold_receive": 2e4, "independent_amount": -3e3},
        "GIVEN": CSA | {"csa": "receive", "initial_collateral": 1e4},
        "IM": CSA | {"im": "both", "im_confidence": 0.7, "im_threshold": 1e3},
    }
    market = {"model": [*STEPPED, *(row for row in book["model"] if row["factor"] == "STOCK")], "spots": book["spots"]}
    run_file = own_counterparties(tmp_path / "run", trades, agreements, **market)
    settings = CONTINUOUS | {"simulation.paths": 512, "simulation.grid": "1Y", "layers.im.method": "analytic"}
    results = assert_agree(run_file, settings, buckets="parallel")
    assert results.stages[-2].method == "cva, dva along the paths"
    risks = {"ir_delta", "ir_vega", "equity_delta", "equity_vega", "credit_delta"}
    of_credit = {"credit_gamma", "recovery", "jump_to_default"}
    assert {key[2] for key, (value, _) in ladder(results).items() if value and key[0] == "IM"} == risks | of_credit


@pytest.mark.slow
def test_daily_calls_hold_small_minimums_and_revalue_large_ones(tmp_path):
    """A day's move is about 16,000. The reference is a wide central difference."""
    settings = CONTINUOUS | {"simulation.paths": 2**13, "simulation.sampler": "rqmc", "simulation.grid": "1Y"}
    small, large = (CSA | {"mta_receive": each, "mta_post": each, "mta_at_end": "waived"} for each in (3e4, 1.2e5))
    agreements = {"SMALL": small, "LARGE": large, "GIVEN": small | {"initial_collateral": 0}}

    def book(volatility=0.25):
        tables = share_book(volatility=volatility, strike=101)
        market = {name: tables[name] for name in ("curves", "model", "spots")}
        forward = tables["trades"][0] | {"maturity": date(2026, 7, 20)}
        return own_counterparties(tmp_path / "run", {"F": forward}, agreements, **market)

    results = risk_of(book(), settings, risks=("equity_vega",), buckets="parallel")
    assert "2 of the netting sets by revaluation" in results.stages[-2].method
    assert any("In 1 of the netting sets" in each and "in SMALL" in each for each in results.notices)
    assert any(each.endswith("slow and noisy: GIVEN, LARGE.") for each in results.notices)
    above, below = (flows.run(book(each), overrides=SETTINGS | settings) for each in (0.275, 0.225))
    for metric in ("cva", "dva"):
        (high, _), (low, _) = (figure(each, metric, "counterparty", "SMALL") for each in (above, below))
        value, _ = ladder(results)["SMALL", metric, "equity_vega", "STOCK", "all"]
        assert value == pytest.approx((high - low) / 50, rel=0.04)  # what the minimum adds to the figure
