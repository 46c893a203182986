"""The loss on a default today, against the close-out rule worked by hand."""

import math

import pytest

import flows
from tests.stress.stressed_book import append, column, figures_of_run, put, stress, write_book

pytestmark = pytest.mark.slow
KEYS = {"metrics": ["cva"]}


def losses(results, scenario, metric):
    return {name: value for (_, name, own), value in column(results, scenario, "value").items() if own == metric}


def test_the_claim_is_net_of_collateral_and_the_names_cds_and_bonds_jump(tmp_path):
    more_trades = """
        id,netting_set,type,direction,currency,notional,start,maturity,fixed_rate,underlying,premium,premium_date
        SOLD,OPEN,cds,sell,USD,1e5,2025-12-20,2027-12-20,0.02,Corp,,
        ISSUED,SECOND,bond,buy,EUR,1e6,2025-06-16,2027-06-16,0.05,Corp,5e4,2026-01-20"""
    balances = [
        put("netting_sets", "MARGINED", *cell) for cell in (("initial_collateral", 2e4), ("im_received_today", 3e4))
    ]
    book = write_book(tmp_path, append("trades", more_trades), *balances)
    npv = {row["id"]: row["npv"] for row in flows.run(book, overrides=KEYS).npv.to_pylist()}
    results = stress(book, {"Dealer": "default,Dealer,", "Corp": "default,Corp,", "all": "default,all,"}, KEYS)

    margined, second = 0.7 * (npv["DOLLARS"] - 2e4 - 3e4 - 1e4), 0.7 * (npv["BOND"] + npv["ISSUED"])
    both = dict.fromkeys(("total", "Dealer"), margined + second)
    assert losses(results, "Dealer", "default_loss") == pytest.approx(both | {"MARGINED": margined, "SECOND": second})
    assert margined > 0 and not losses(results, "Dealer", "issuer_loss")

    bought, sold = 3e6 * (0.6 - 0.01 * 26 / 360), -1e5 * 0.8 * (0.6 - 0.02 * 26 / 360)
    premium = -5e4 * math.exp(-0.02 * 5 / 365)  # which is owed all the same
    jumps = {"PROTECTION": npv["CDS"] - bought, "OPEN": npv["SOLD"] - sold, "SECOND": npv["ISSUED"] - premium - 4e5}
    found = losses(results, "Corp", "issuer_loss")
    assert {name: found[name] for name in (*jumps, "total")} == pytest.approx(jumps | {"total": sum(jumps.values())})
    assert losses(results, "Corp", "default_loss")["total"] == pytest.approx(0.6 * (npv["SWAP"] + sold))
    assert npv["SWAP"] + sold > 0

    assert losses(results, "all", "default_loss")["PROTECTION"] == pytest.approx(0.6 * bought)
    assert column(results, "all", "value")["bank", "total", "cva"] == 0


def test_a_set_that_does_not_net_loses_on_each_asset_in_the_shifted_market(tmp_path):
    short = """id,netting_set,type,direction,underlying,strike,quantity,maturity
        SHORT,DRIVEN,equity_forward,sell,ACME,95,1e4,2027-06-15"""
    gross = put("netting_sets", "DRIVEN", "netting_enforceable", "false")
    results = stress(write_book(tmp_path, append("trades", short), gross), {"up": "default,Fund,;spot,ACME,0.5"}, KEYS)
    alone = figures_of_run(write_book(tmp_path / "alone", put("spots", "ACME", "value", 150)), KEYS)
    assert losses(results, "up", "default_loss")["total"] == pytest.approx(0.5 * alone["netting_set", "DRIVEN", "npv"])
