"""Each scenario against a whole run on tables that were edited by hand."""

import numpy as np
import pytest

from tests.stress.stressed_book import append, assert_equals_run, column, drop, figures_of_run, put, stress, write_book
from xvalib.layers.engine import disk

pytestmark = pytest.mark.slow

FUNDING = {"bank.funding_spread": 0.012, "bank.im_funding_spread": 0.009, "bank.lending_spread": 0.006}
# Its one pillar would miss the shape, so it gains 16 from 1Y to 3Y.
TREASURY = "\n".join(f"TREASURY,{(d := round(365 + 731 * n / 16))}D,{0.02 + 0.02 * (d - 365) / 731}" for n in range(17))
CASES = {  # each with its rows, its edits of the tables, and any keys of the run file
    "curve": ("rates,EUR-EURIBOR-6M,50bp", [put("curves", "EUR-EURIBOR-6M", "zero_rate", 0.027, 0.03)]),
    "currency": (
        "rates,EUR,-0.01,1Y;rates,EUR,0.01,3Y;rates,EUR-ESTR,10bp",
        [
            put("curves", "EUR-ESTR", "zero_rate", 0.011, 0.013 + 0.02 * 365 / 731, 0.034),
            put("curves", "EUR-EURIBOR-6M", "zero_rate", 0.012, 0.035),
            drop("curves", "TREASURY"),
            append("curves", "curve,tenor,zero_rate\n" + TREASURY),
        ],
    ),
    "pair": ("spot,USDEUR,-0.2", [put("spots", "EURUSD", "value", 1.25 / 0.8)]),
    "cross and equity": (
        "spot,GBP/USD,10%;spot,ACME,-0.3", [put("spots", "GBPUSD", "value", 1.54), put("spots", "ACME", "value", 70)]
    ),
    "all spots": (
        "spot,all,0.25;spot,GBPEUR,0.1",
        [put("spots", name, "value", value) for name, value in {"EURUSD": 1, "GBPUSD": 1.54, "ACME": 125}.items()],
    ),
    "volatility": (
        "volatility,EURUSD,0.5;volatility,Fund,-0.2;volatility,ACME,1,1Y",
        [
            put("model", "USDEUR", "volatility", 0.12), put("model", "Fund", "volatility", 0.08),
            put("model", "ACME", "volatility", 0.5),
        ],
    ),
    "correlation": (
        "correlation,EUR|EURUSD,0.3;correlation,ACME|GBP,-0.25;correlation,ACME|Fund,0.4",
        [
            put("correlations", "EURUSD", "correlation", 0.5), put("correlations", "Fund", "correlation", 0),
            append("correlations", "factor1,factor2,correlation\nGBP,ACME,-0.25"),
        ],
    ),
    "quoted spreads": (
        "credit,Dealer,20bp,1Y;credit,Dealer,50bp,3Y;recovery,Dealer,-0.1",
        [put("credit", "Dealer", "cds_spread", 0.012, 0.02), put("credit", "Dealer", "recovery", 0.2, 0.2)],
    ),
    "intensity and bank": (
        "credit,Fund,0.01;credit,BANK,60bp;credit,SYSTEM,13bp;recovery,Insurer,0.2",
        [
            put("credit", "Fund", "hazard_rate", 0.08), put("credit", "BANK", "hazard_rate", 0.025),
            put("shocks", "SYSTEM", "hazard_rate", 0.005),
            put("credit", "Insurer", "hazard_rate", 0.045), put("credit", "Insurer", "recovery", 0.6),
        ],
    ),
    "reference name": ("credit,Corp,0.06", [put("credit", "Corp", "hazard_rate", 0.13, 0.15)]),
    "its shock": ("credit,INDUSTRY,90bp", [put("shocks", "INDUSTRY", "hazard_rate", 0.025)]),
    "issuer": ("credit,Mill,130bp", [put("credit", "Mill", "hazard_rate", 0.06)]),
    "proxy with default levels": ("credit,Sector,80bp", [put("credit", "Sector", "hazard_rate", 0.03)]),
    "user of a proxy": (
        "credit,Shop,80bp",
        [
            put("netting_sets", "PROXIED", "credit_curve", ""),
            append("credit", "name,tenor,recovery,hazard_rate,factor\nShop,5Y,0.2,0.03,Sector"),
        ],
    ),
    "funding": ("funding,all,40bp", [put("curves", "TREASURY", "zero_rate", 0.034)], FUNDING),
    "default": (
        "default,Corp,;spot,ACME,0.1",
        [drop("trades", "SWAP", "CDS"), drop("netting_sets", "OPEN"), put("spots", "ACME", "value", 110)],
    ),
}  # fmt: skip
OF_CREDIT = ["quoted spreads", "intensity and bank", "reference name", "proxy with default levels", "funding"]


def by_hand(tmp_path, name, keys=()):
    _, edits, *own = CASES[name]
    return figures_of_run(write_book(tmp_path / name, *edits), dict(keys) | dict(*own))


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    return write_book(tmp_path_factory.mktemp("book"))


@pytest.fixture(scope="module")
def results(book):
    return stress(book, {name: case[0] for name, case in CASES.items()})


def test_the_base_is_the_run(book, results):
    assert_equals_run(column(results, "pair", "base"), figures_of_run(book))
    assert not [notice for notice in results.notices if "does not depend" in notice]


@pytest.mark.parametrize("name", CASES)
def test_a_scenario_is_a_run_on_edited_tables(tmp_path, results, name):
    ended = ("Corp", "OPEN") if name == "default" else ()
    assert_equals_run(column(results, name, "value"), by_hand(tmp_path, name), ended)
    assert any(column(results, name, "change").values())


def test_what_a_scenario_does_not_reach_has_no_change_and_no_error(results):
    changes, errors = (column(results, "quoted spreads", each) for each in ("change", "std_error"))
    for figures in (changes, errors):
        assert {name for (scope, name, _), each in figures.items() if each and scope == "counterparty"} == {"Dealer"}


SETTINGS = {
    "continuous": ({"simulation.time_integration": "continuous", "simulation.paths": 32}, OF_CREDIT[:3]),
    "left out, in blocks": ({"simulation.threads": 2, "simulation.sampler": "rqmc"}, OF_CREDIT),
    "fitted": ({"layers.mtm.method": "regression", "layers.mtm.outer_paths": 256}, OF_CREDIT[1:4:2]),
    "capital": (
        {"metrics": ["cva", "fva", "ec", "kva"], "bank.hurdle_rate": 0.1, "layers.ec.today_paths": 512}
        | {"layers.ec.outer_paths": 4, "layers.ec.inner_paths": 64},
        ["intensity and bank", "funding"],
    ),
}


@pytest.mark.parametrize("setting", SETTINGS)
def test_so_it_is_with_other_methods(tmp_path, monkeypatch, book, setting):
    keys, names = SETTINGS[setting]
    if setting.startswith("left out"):
        monkeypatch.setattr(disk, "SMALL_CUBES", 0)
        monkeypatch.setattr(disk, "LARGE_CUBES", 0)
        monkeypatch.setattr("xvalib.simulation.resources.ComputeResources.takes_whole", lambda *_: False)
    results = stress(book, {name: CASES[name][0] for name in names}, keys)
    for name in names:
        assert_equals_run(column(results, name, "value"), by_hand(tmp_path, name, keys))


def test_direct_draws_depend_on_the_whole_book_so_no_set_is_valued_apart(tmp_path):
    no_memory, keys = (
        [drop("trades", "CDS"), drop("model", "Fund", "Sector"), drop("correlations", "Fund")],
        {"simulation.sampler": "direct"},
    )
    results = stress(write_book(tmp_path / "book", *no_memory), {"issuer": CASES["issuer"][0]}, keys)
    edited = write_book(tmp_path / "edited", *no_memory, *CASES["issuer"][1])
    assert_equals_run(column(results, "issuer", "value"), figures_of_run(edited, keys))


def test_the_error_is_the_spread_of_the_change_over_seeds(tmp_path):
    others = drop("trades", "SWAP", "DOLLARS", "POUNDS", "CDS", "BOND"), drop("netting_sets", "MARGINED")
    book, found = write_book(tmp_path, *others), []
    for seed in range(12):
        results = stress(book, {"up": "credit,Fund,10bp"}, {"metrics": ["cva"], "simulation.seed": seed})
        found.append([column(results, "up", each)["bank", "total", "cva"] for each in ("change", "std_error")])
    changes, errors = np.transpose(found)
    assert 0.52 < changes.std(ddof=1) / errors.mean() < 1.5  # the 1 % and 99 % points of chi with 11 degrees of freedom


def test_cir_levels_that_follow_the_curves_share_one_pass(tmp_path, monkeypatch):
    edits = drop("trades", "CDS"), put("model", "Fund", "long_run_mean", ""), put("model", "Fund", "initial_value", "")
    names, keys = ["intensity and bank", "proxy with default levels", "funding"], {"simulation.threads": 2}
    monkeypatch.setattr("xvalib.studies.stress.outcomes.StressTest._whole", None)
    results = stress(write_book(tmp_path / "book", *edits), {name: CASES[name][0] for name in names}, keys)
    for name in names:
        _, by_hand, *own = CASES[name]
        run = figures_of_run(write_book(tmp_path / name, *edits, *by_hand), dict(*own))
        assert_equals_run(column(results, name, "value"), run)
