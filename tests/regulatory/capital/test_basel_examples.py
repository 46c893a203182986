"""The Basel Committee's five examples (BCBS 279, annex 4a): by the rule's own functions, and as runs."""

from datetime import timedelta
from math import sqrt

import numpy as np
import pytest

from tests.inputs.run_folder import AS_OF, CDS
from tests.regulatory.capital.books import OIS, OPEN, book, figures, portfolio
from xvalib.kernels.backend import Backend
from xvalib.kernels.positions import supervisory_delta
from xvalib.kernels.regulatory import EAD, Agreements, HedgingSets, add_hedging_sets, exposures_at_default
from xvalib.regulatory import saccr

# Each hedging set is a list of cells: a subclass, a bucket, and trades of a delta times a notional, a start and an end.
PUT = supervisory_delta(-1.0, 0.06, 0.05, saccr.subclass("rates").volatility, 0.0)
RATES = [("rates", 2, [(1e4, 0, 10)]), ("rates", 1, [(-1e4, 0, 4)])], [("rates", 2, [(5e3 * PUT, 1, 11)])]
CREDIT = ([("AA", -1, [(1e4, 0, 3)]), ("BBB", -1, [(-1e4, 0, 6)]), ("investment_grade_index", -1, [(1e4, 0, 5)])],)
COMMODITIES = [("commodity", -1, [(1e4, None, 0.75), (-2e4, None, 2)])], [("commodity", -1, [(1e4, None, 5)])]


def add_on(hedging_sets, factor):
    subclasses, buckets, trades = zip(*(cell for each in hedging_sets for cell in each), strict=True)
    amounts = [
        sum(n * factor(end) * (1 if start is None else saccr.supervisory_duration(start, end)) for n, start, end in own)
        for own in trades
    ]
    cells, out = np.arange(len(amounts)), np.zeros((1, 1))
    loadings = saccr.cell_loadings(subclasses, cells, np.array(buckets), cells < 0)
    sets = HedgingSets(np.cumsum([0, *map(len, hedging_sets)]), np.zeros(len(hedging_sets), np.int64), loadings)
    Backend().launch(add_hedging_sets, 1, sets, np.array(amounts)[:, None].copy(), np.zeros((4, 1)), out)
    return out[0, 0]


def ead(value, add_ons, balance=0.0, nica=0.0, uncalled=0.0):
    """Return a set's EAD. It is margined if it has a second add-on."""
    zero, out, ones = np.zeros(1, np.int64), np.zeros((2, 1, 1)), np.ones((2, 1))
    terms = Agreements(zero, zero + (1 if add_ons[1:] else -1), zero, np.array([nica]), np.array([uncalled]), zero + 1)
    amounts = (np.array(each, dtype=float).reshape(-1, 1) for each in (add_ons, value, balance, 0))
    Backend().launch(exposures_at_default, 1, saccr.exposure_rule(), terms, zero, ones, ones, *amounts, out)
    return out[EAD, 0, 0]


@pytest.mark.parametrize(
    ("sets", "value", "expected"),
    [(RATES, 60, 569.47), (CREDIT, -20, 381.24), (COMMODITIES, 20, 5405.62), (RATES + CREDIT, 40, 936.45)],
)
def test_an_example_with_no_margin(sets, value, expected):
    assert ead(value, [add_on(sets, saccr.maturity_factor)]) == pytest.approx(expected, abs=0.005)


def test_the_margined_example():
    factors = saccr.maturity_factor, lambda years: saccr.margined_factor(14 * 7 / 5, 6)
    add_ons = [add_on(RATES + COMMODITIES, factor) for factor in factors]
    assert ead(80, add_ons, balance=50.0, nica=150.0, uncalled=5.0) == pytest.approx(1879.21, abs=0.005)


def test_the_cap_on_a_margined_set_keeps_its_variation_margin():
    """The EU's cap drops it, which gives 109 here."""
    assert ead(-50, [100, 400], balance=-150.0) == pytest.approx(280)


def test_no_add_on_leaves_the_replacement_cost():
    assert [ead(value, [0.0]) for value in (-1e12, 0, 10)] == [0, 0, 14]


def test_the_margin_period_has_a_floor_that_doubles_in_a_large_set():
    days = saccr.margined_factor([0, 14, 21, 14, 35], [1, 5000, 5000, 5001, 5001]) ** 2 / 1.5**2 * 250
    assert days == pytest.approx([10, 10, 15, 20, 25])


@pytest.mark.slow
def test_the_unmargined_examples_as_runs(tmp_path):
    """A year has 365 days. The strike is 5/6 of the forward, and a premium that is due tomorrow sets the value."""

    def at(years):
        return AS_OF + timedelta(round(365 * years))

    dollars = OIS | {"currency": "USD", "index": "USD-SOFR", "notional": 1e4, "start": AS_OF}
    option = OIS | {"type": "swaption", "direction": "buy", "option_type": "receiver", "notional": 5e3}
    option |= {"start": at(1), "maturity": at(11), "exercise_dates": at(1)}
    protection, forward = CDS | {"notional": 1e4, "start": AS_OF}, {"type": "commodity_forward", "strike": 1}
    trades = {
        1: [dollars | {"maturity": at(10)}, dollars | {"direction": "receiver", "maturity": at(4)}, option],
        2: [
            protection | {"underlying": name, "direction": side, "maturity": at(years)}
            for name, side, years in (("BETA", "buy", 3), ("GAMMA", "sell", 6), ("INDEX", "buy", 5))
        ],
        3: [  # 0.75 years are no whole number of days, for which the quantity makes up
            forward | {"underlying": name, "direction": side, "quantity": quantity, "maturity": at(years)}
            for name, side, quantity, years in (
                ("WTI", "buy", 1e4 * sqrt(0.75 * 365 / 274), 0.75), ("BRENT", "sell", 2e4, 2), ("SILVER", "buy", 1e4, 5)
            )
        ],
    }  # fmt: skip
    trades[4], groups = trades[1] + trades[2], {"WTI": "energy", "BRENT": "energy", "SILVER": "metals"}
    market = book() | {"spots": [{"name": "USDEUR", "value": 1}]}
    market["spots"] += [{"name": name, "value": 1, "currency": "EUR"} for name in groups]
    market["curves"] = [{"curve": name, "tenor": "1Y", "price": 1} for name in groups]
    market["curves"] += [{"curve": name, "tenor": "1Y", "zero_rate": 0.06} for name in ("USD-SOFR", "GBP-SONIA")]
    market["curves"] += [{"curve": "EUR-ESTR", "tenor": f"{n}Y", "zero_rate": 0.06 * (n > 1)} for n in (1, 11)]
    market["model"] = [*market["model"][:2], {"factor": "USDEUR", "volatility": 0.1}]
    market["model"] += [{"factor": name, "volatility": 0.3, "mean_reversion": 0.1} for name in groups]
    market["entities"] = [{"name": "BETA", "rating": "AA"}, {"name": "GAMMA", "rating": "BBB"}]
    market["entities"] += [{"name": "INDEX", "rating": "A", "is_index": "true"}]
    market["entities"] += [
        {"name": name, "commodity_group": group, "commodity_type": "crude oil" * (group == "energy")}
        for name, group in groups.items()
    ]
    del market["correlations"], market["fixings"]

    def run(premiums):
        sets = {f"E{n}": (OPEN, *(t | {"id": f"{n}-{m}"} for m, t in enumerate(own))) for n, own in trades.items()}
        tables = market | {name: book(**sets)[name] for name in ("trades", "netting_sets")}
        for trade in (each for each in tables["trades"] if each["id"].endswith("-0") and premiums):
            trade |= {"premium": premiums[trade["netting_set"]], "premium_date": at(1 / 365), "premium_currency": "EUR"}
        return portfolio(
            tmp_path, tables, {"metrics": ["saccr_ead"], "simulation.paths": 2, "simulation.grid": "5Y"}
        ).run()

    option["fixed_rate"] = 5 / 6 * run({}).tables["saccr_trades"]["forward"].drop_null()[0].as_py()
    values = {row["netting_set"]: row["value"] for row in run({}).tables["saccr_sets"].to_pylist()}
    found = figures(run({f"E{n}": values[f"E{n}"] - value for n, value in zip(trades, (60, -20, 20, 40), strict=True)}))
    expected = [569.47, 381.24, 5405.62, 936.45]
    assert [found[f"E{n}", "saccr_ead"] for n in trades] == pytest.approx(expected, abs=0.005)
