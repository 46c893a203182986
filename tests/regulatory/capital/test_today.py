"""Today's workings: each type of trade, the reference case's, and the faults of other implementations."""

import csv
from collections import defaultdict
from datetime import date
from math import exp, log, sqrt
from pathlib import Path
from statistics import NormalDist

import pytest

import flows
from tests.inputs.run_folder import AMERICAN, AS_OF, EQUITY_FORWARD, FX_FORWARD, SWAP, TWO_STOCKS, XCCY
from tests.regulatory.capital.books import MARGINED, OIS, OPEN, TRADES, book, figures, portfolio
from xvalib.products.trade import Trade

pytestmark = pytest.mark.slow

TODAY = {"metrics": ["saccr_ead", "ba_cva"], "simulation.paths": 2, "simulation.grid": "10Y"}
END, SOON = date(2029, 3, 16), date(2027, 1, 15)
_FIXED = {key: OIS[key] for key in ("currency", "notional", "start", "maturity", "fixed_rate")}
_FLOATING = {key: OIS[key] for key in ("notional", "start", "maturity")} | {"currency": "USD", "index": "USD-SOFR"}
# Each trade that the twin lacks, and its positions: hedging set or entity, sign of delta, notional in EUR, last day.
MAPPINGS = {
    "basis": (
        SWAP | {"type": "basis_swap", "fixed_rate": None, "index2": "EUR-ESTR", "maturity": END},
        [("EUR-ESTR|EUR-EURIBOR-6M", 1, 1e6, END)],
    ),
    "geared": (OIS | {"gearing": 2}, [("EUR", 1, 2e6, END)]),
    "broken": (OIS | {"break_date": SOON}, [("EUR", 1, 1e6, SOON)]),
    "floored": (
        OIS | {"maturity": date(2027, 3, 16), "floor_rate": 0.01},
        [("EUR", 1, 1e6, date(2027, 3, 16)), ("EUR", -1, 1e6, date(2027, 3, 16))],
    ),
    "collar": (
        TRADES["CAP"] | {"type": "collar", "strike2": 0.015, "maturity": date(2027, 3, 16)},
        [("EUR", sign, 1e6, date(2027, 3, 16)) for sign in (0, 1, 1)],
    ),
    "callable": (
        OIS | {"callable": "bank", "exercise_dates": "2027-03-12"}, [("EUR", 1, 1e6, END), ("EUR", -1, 1e6, END)]
    ),
    "american_swaption": (
        TRADES["BERMUDAN"] | {"exercise": "american", "direction": "sell"}, [("EUR", -1, 2e6, END)]
    ),
    "leg": (_FLOATING | {"type": "leg", "direction": "receiver"}, [("USD", 1, 8.6e5, END)]),
    "loan": (
        _FLOATING | {"type": "leg", "direction": "payer", "exchange": "end"},
        [("USD", 0, 8.6e5, END), ("USDEUR", -1, 8.6e5, END)],
    ),
    "bond": (_FIXED | {"type": "bond", "direction": "buy"}, [("EUR", -1, 1e6, END)]),
    "cashflow": (
        {"type": "cashflow", "direction": "receiver", "currency": "GBP", "notional": 1e6, "payment_date": END},
        [("GBP", -1, 1.15e6, END), ("GBPEUR", 1, 1.15e6, END)],
    ),
    "resetting": (XCCY | {"resetting_leg": 2}, [("USDEUR", 1, 1e6, END)]),
    "fx_swap": (
        FX_FORWARD | {"type": "fx_swap", "start": SOON, "maturity": END, "near_strike": 0.85},
        [("USDEUR", 1, 8.6e5, END), ("USDEUR", -1, 8.6e5, SOON)],
    ),
    "ndf": (FX_FORWARD | {"type": "ndf", "payment_date": END}, [("USDEUR", 1, 8.6e5, END)]),
    "equity_swap": (
        {key: _FLOATING[key] for key in ("start", "maturity", "index")}
        | {"type": "equity_swap", "direction": "payer", "underlying": "STOCK", "quantity": 100},
        [("STOCK", -1, 8600, END)],
    ),
    "american": (AMERICAN, [("STOCK", -1, 8600, SOON)]),
    "average": (
        EQUITY_FORWARD | {"type": "equity_option", "option_type": "call", "underlying": "STOCK|OTHER"},
        [("OTHER|STOCK", 1, 90 * 86, SOON)],
    ),
}  # fmt: skip


def years(day):
    return (day - AS_OF).days / 365


def rows(results, table):
    return results.tables[table].to_pylist()


def test_every_class_of_trade_has_a_mapping():
    import xvalib.inputs.trades.types  # noqa: F401, which imports them all

    def kinds(parent):
        return [kind for child in parent.__subclasses__() for kind in (child, *kinds(child))]

    booked = [each for each in kinds(Trade) if hasattr(each, "type") and each.__module__.startswith("xvalib")]
    assert len(booked) > 20 and not [each.type for each in booked if each.positions is Trade.positions]


def test_the_positions_of_each_further_type(tmp_path):
    tables = book(NS=(OPEN, *(trade | {"id": name} for name, (trade, _) in MAPPINGS.items()))) | TWO_STOCKS
    del tables["correlations"]
    results, found = portfolio(tmp_path, tables, TODAY | {"early_exercise.american_steps": 4}).run(), defaultdict(list)
    for row in rows(results, "saccr_trades"):
        sign = (row["delta"] > 0) - (row["delta"] < 0)
        found[row["id"]].append((row["entity"] or row["hedging_set"], sign, row["notional"], row["maturity"]))
    for name, (_, expected) in MAPPINGS.items():
        assert found[name] == [(*each[:2], pytest.approx(each[2]), years(each[3])) for each in expected], name
    (basis,) = (row for row in rows(results, "saccr_hedging_sets") if "|" in (row["hedging_set"] or ""))
    assert basis["supervisory_factor"] == 0.0025


def test_the_workings_of_the_reference_case_lead_by_hand_to_its_figures():
    folder = Path(__file__).parents[2] / "cases" / "saccr"
    results = flows.run(folder / "run.toml")
    trades, cells, sets = (rows(results, f"saccr_{name}") for name in ("trades", "hedging_sets", "sets"))
    with (folder / "workings.csv").open(newline="") as stream:
        expected = {row["id"]: row for row in csv.DictReader(stream)}
    assert {row["id"] for row in trades} == expected.keys()
    for row in trades:
        for name in ("notional", "duration", "delta", "maturity"):
            assert row[name] == pytest.approx(float(expected[row["id"]][name]), abs=2e-6), (row["id"], name)
    keys, add_ons = ("netting_set", "asset_class", "hedging_set", "entity", "bucket"), defaultdict(dict)
    for cell in cells:
        kind = "margined_" * (cell["treatment"] == "margined")
        own = [row for row in trades if all(row[key] == cell[key] for key in keys)]
        by_hand = sum(row["delta"] * row["notional"] * row["duration"] * row[f"{kind}maturity_factor"] for row in own)
        assert cell["effective_notional"] == pytest.approx(by_hand)
        assert sum(row[f"{kind}effective_notional"] for row in own) == pytest.approx(by_hand)
        add_ons[cell["netting_set"], cell["treatment"]][cell["asset_class"], cell["hedging_set"]] = cell
    for row in sets:
        own = add_ons[row["netting_set"], row["treatment"]].values()
        assert row["addon"] == pytest.approx(sum(cell["hedging_set_addon"] for cell in own))
        lowest = min(each["ead"] for each in sets if each["netting_set"] == row["netting_set"])
        assert figures(results)[row["netting_set"], "saccr_ead"] == row["reported_ead"] == pytest.approx(lowest)


def test_the_faults_of_other_implementations(tmp_path):
    def duration(start, end):
        return (exp(-0.05 * years(start)) - exp(-0.05 * years(end))) / 0.05

    long, seasoned = date(2046, 3, 16), date(2025, 10, 8)
    sets = {
        "BUCKETS": (OPEN, OIS | {"id": "P"}, OIS | {"id": "R", "direction": "receiver", "maturity": long}),
        "START": (OPEN, SWAP | {"id": "OLD", "start": seasoned}),
        "DELTA": (OPEN, "CALL"),
        "SHIFT": (OPEN, "CASH"),
        "CAPPED": (MARGINED | {"threshold_receive": 1e7}, "LONG"),
        "UNCALLED": (MARGINED | {"threshold_receive": "unlimited"}, "LONG"),
        "OPEN": (OPEN, "LONG"),
        "CREDIT": (OPEN, "CDS"),
    }
    results = portfolio(tmp_path, book(**sets), TODAY).run()
    found, trades = figures(results), {row["netting_set"]: row for row in rows(results, "saccr_trades")}
    near, far = (1e6 * duration(OIS["start"], end) for end in (END, long))
    assert found["BUCKETS", "saccr_addon"] == pytest.approx(0.005 * sqrt(near**2 + far**2 - 1.4 * near * far))
    assert found["START", "saccr_addon"] == pytest.approx(5000 * duration(AS_OF, SWAP["maturity"]))
    call, option = trades["DELTA"], trades["SHIFT"]
    d = (log(call["forward"] / 95) + 1.2**2 * call["expiry"] / 2) / (1.2 * sqrt(call["expiry"]))
    assert call["delta"] == pytest.approx(NormalDist().cdf(d))
    d = (log((option["forward"] + 0.003) / 0.001) + 0.5**2 * option["expiry"] / 2) / (0.5 * sqrt(option["expiry"]))
    assert (option["shift"], option["delta"]) == pytest.approx((0.003, -NormalDist().cdf(d)))
    assert found["CAPPED", "saccr_rc"] == 1e7
    assert found["CAPPED", "saccr_ead"] == found["UNCALLED", "saccr_ead"] == found["OPEN", "saccr_ead"]
    assert found["UNCALLED", "saccr_addon"] == found["OPEN", "saccr_addon"]
    assert found["CREDIT", "saccr_addon"] == pytest.approx(5400 * duration(AS_OF, TRADES["CDS"]["maturity"]))
    # The maturity of BA-CVA is weighted by notional, not by cash flows, and has no cap.
    discounted = (1 - exp(-0.05 * (years(END) + years(long)) / 2)) / 0.05
    assert found["BUCKETS", "scva"] == pytest.approx(0.05 / 1.4 * found["BUCKETS", "saccr_ead"] * discounted)


def test_the_mismatch_of_a_hedge_is_squared(tmp_path):
    hedge = {"counterparty": "ALPHA", "name": "BETA", "relation": "sector", "notional": 1e4, "maturity": END}
    found = figures(portfolio(tmp_path, book(NS=(OPEN, "LONG")) | {"cva_hedges": [hedge]}, TODAY).run())
    alone, size = found["NS", "scva"], 0.085 * 1e4 * (1 - exp(-0.05 * years(END))) / 0.05
    assert found["total", "ba_cva_reduced"] == pytest.approx(0.65 * alone)
    hedged = sqrt((alone - 0.5 * size) ** 2 + 0.75 * size**2)
    assert found["total", "ba_cva"] == pytest.approx(0.65 * (0.25 * alone + 0.75 * hedged))


def test_trades_that_do_not_net_stand_alone_with_no_independent_amount(tmp_path):
    gross = OPEN | {"netting_enforceable": "false", "independent_amount": 1e5}
    tables = book(GROSS=(gross, "LONG", "STEPS"), ONE=(OPEN, "LONG"), TWO=(OPEN, "STEPS"))
    results = portfolio(tmp_path, tables, TODAY).run()
    for metric in ("saccr_ead", "saccr_rc", "saccr_addon", "scva"):
        found = figures(results)
        assert found["GROSS", metric] == pytest.approx(found["ONE", metric] + found["TWO", metric])
    assert any("GROSS" in each and "independent amount" in each for each in results.notices)
