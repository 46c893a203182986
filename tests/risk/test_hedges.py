"""The hedges of `xva risk`, booked as trades, against the ladder that they are to cancel."""

import csv
from collections import defaultdict
from datetime import date

import numpy as np
import pytest

from flows.cli import main
from tests.calibration.test_money_market import FITTED, NAME
from tests.inputs.run_folder import AS_OF, EQUITY_FORWARD, FX_FORWARD, SWAP, TABLES, load, write_run
from tests.layers.books import share_book
from tests.risk.ladders import ladder, risk_of
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.tree import Tree
from xvalib.studies.risk.bumps import list_bumps

SMALL = {"simulation.paths": 128, "simulation.grid": "1Y"}
DELTAS = ("ir_delta", "fx_delta", "equity_delta", "credit_delta", "inflation_delta", "commodity_delta")
LATER = {"maturity": date(2028, 6, 15)}
FORWARD = FX_FORWARD | LATER
TERMS = {
    "swap": ("currency", "notional", "start", "maturity", "fixed_rate", "index"),
    "fra": ("currency", "notional", "start", "maturity", "fixed_rate", "index"),
    "cds": ("currency", "notional", "start", "maturity", "fixed_rate", "underlying"),
    "fx_forward": ("notional", "maturity", "strike", "underlying"),
    "equity_forward": ("quantity", "maturity", "strike", "underlying"),
    "commodity_forward": ("quantity", "maturity", "strike", "underlying"),
    "inflation_swap": ("currency", "notional", "start", "maturity", "fixed_rate", "index", "index_lag"),
    "xccy_swap": ("currency", "notional", "start", "maturity", "index", "spread", "currency2", "notional2", "index2"),
}


def booked(row, number):
    """Return a hedge as a row of the trades table."""
    head = {"id": f"H{number}", "netting_set": "NS", "type": row["type"], "direction": row["direction"]}
    if row["type"] == "cashflow":
        return head | {"currency": row["currency"], "notional": row["notional"], "payment_date": row["maturity"]}
    return (
        head | {column: row[column] for column in TERMS[row["type"]]} | {"roll": "unadjusted" * (row["type"] == "cds")}
    )


def assert_flat(folder, tables, results, metric, overrides=(), unhedged=()):
    """Assert that the hedges are at par, and that their value moves as the bank's cost does, bump by bump."""
    rows = [row for row in results.tables["hedges"].to_pylist() if row["metric"] == metric]
    trades = [booked(row, n) for n, row in enumerate(rows) if row["notional"]]
    inputs = load(folder, "bank.name=BANK", "simulation.grid=30Y", *overrides, **tables | {"trades": trades})
    today, scale, sign = npv(inputs), defaultdict(float), -1 if metric == "dva" else 1
    assert np.abs(today).max() < 1e-7 * max(row["notional"] or 0 for row in rows) or "cashflow" in str(trades)
    costs = {key[2:]: sign * value for key, (value, _) in ladder(results).items() if key[:2] == ("total", metric)}
    for (risk, _, _), value in costs.items():
        scale[risk] = max(scale[risk], abs(value))
    checked = set()
    for bump in list_bumps(inputs, DELTAS, ())[0]:
        if bump.factor not in unhedged:
            gain = (npv(bump.applied(inputs)[0]) - today).sum()
            cost = costs.get(key := (bump.risk, bump.factor, bump.bucket), 0.0)
            # A parallel bump is the sum of its buckets only to first order.
            assert gain == pytest.approx(
                cost, abs=(3e-3 if bump.bucket == "all" else 2e-5) * scale[bump.risk] + 1e-9
            ), key
            checked.add(key)
    assert checked >= {
        key for key, value in costs.items() if key[0] in DELTAS and key[1] not in unhedged and abs(value) > 1e-6
    }
    assert {row["factor"] for row in rows if row["residual"] and row["risk"] in DELTAS} == set(unhedged)
    assert all(row["note"] for row in rows if row["residual"])
    return rows


def npv(inputs):
    return Tree(inputs, 1, Backend()).analytic.npv()


def test_the_hedges_of_a_forward_that_is_always_owed(tmp_path, capsys):
    """With no strike the exposure is the shares, so CVA is a share of their value."""
    run_file = write_run(tmp_path, **share_book(volatility=0.2, strike=0))
    options = ["--set=metrics=cva", "--set=simulation.paths=256", "--set=simulation.grid=1Y"]
    assert main(["risk", str(run_file), *options, f"--out={tmp_path / 'out'}"]) == 0
    with (tmp_path / "out" / "hedges.csv").open(encoding="utf-8-sig") as stream:
        rows = {row["risk"]: row for row in csv.DictReader(stream)}
    shares, cds, vega = rows["equity_delta"], rows["credit_delta"], rows["equity_vega"]
    error = float(shares["std_error"])
    assert (shares["direction"], cds["direction"], cds["underlying"]) == ("buy", "buy", "ALPHA")
    assert 0 < error < 0.03 * float(shares["notional"])
    assert float(shares["notional"]) == pytest.approx(0.6 * 1e6 * -np.expm1(-0.02 * 3), abs=4 * error)
    assert float(shares["quantity"]) == pytest.approx(float(shares["notional"]) / 100)
    # A rise in the hazard rate adds `t exp(-ht)` to the default probability, and its annuity to a five-year CDS.
    expected = 1e6 * 3 * np.exp(-0.06) / (-np.expm1(-0.04 * 5) / 0.04)
    assert float(cds["notional"]) == pytest.approx(expected, abs=4 * float(cds["std_error"]))
    assert (vega["type"], vega["residual"]) == ("", vega["sensitivity"]) and "vega" in vega["note"]
    assert "STOCK equity_vega" in capsys.readouterr().out


def test_zero_rates_hazard_rates_and_spots_are_flat_once_hedged(tmp_path):
    tenors = ("1D", "1M", "3M", "6M", "1Y", "3Y", "10Y")
    curves = [
        {"curve": name, "tenor": each, "zero_rate": 0.025} for name in ("EUR-ESTR", "EUR-EURIBOR-6M") for each in tenors
    ]
    curves += [{"curve": "DOLLARS", "tenor": each, "zero_rate": 0.04} for each in ("6M", "2Y")]
    credit = [TABLES["credit"][0] | {"tenor": tenor} for tenor in ("1Y", "3Y")] + TABLES["credit"][1:]
    tables = {"trades": [SWAP, FORWARD, EQUITY_FORWARD | LATER], "curves": curves, "credit": credit}
    tables["shocks"] = [{"shock": "CRISIS", "names": "ALPHA|BANK", "hazard_rate": 0.001}]
    results = risk_of(write_run(tmp_path, **tables), SMALL | {"discounting.USD": "DOLLARS"}, risks=DELTAS)
    rows = assert_flat(tmp_path, tables, results, "cva", ["discounting.USD=DOLLARS"])
    assert {row["type"] for row in rows} == {"swap", "fra", "cashflow", "cds", "fx_forward", "equity_forward"}
    rows = [row for row in results.tables["hedges"].to_pylist() if row["metric"] == "dva"]
    assert [row["note"] for row in rows if row["residual"]] == ["the bank cannot trade protection on itself"]


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["ca", "dva"])
def test_deposits_futures_basis_swaps_and_cds_spreads_are_flat_once_hedged(tmp_path, metric):
    def par(curve, rate, **cells):
        return [{"curve": curve, "tenor": each, **(cells or {"par_rate": rate})} for each in ("1Y", "2Y", "5Y")]

    basis = par("USD-IN-EUR", 0, basis_spread=-0.001, index="EUR-ESTR", index2="USD-SOFR")
    own = [row for row in FITTED["curves"] if row["curve"] == NAME]
    spreads = [{"name": "ALPHA", "tenor": each, "recovery": 0.4, "cds_spread": 0.01} for each in ("1Y", "5Y")]
    tables = {
        "trades": [*FITTED["trades"], FORWARD],
        "curves": [*own, *par("EUR-ESTR", 0.02), *par("USD-SOFR", 0.04), *basis],
        "credit": [*spreads, *TABLES["credit"][1:]],
        "spots": [{"name": "USDEUR", "value": 0.86, "value_date": date(2026, 1, 20)}],
        "model": [row for row in TABLES["model"] if row["factor"] in ("EUR", "USD", "USDEUR")],
        "fixings": [{"index": NAME, "date": AS_OF, "rate": 0.02}],
    }
    settings = SMALL | {"discounting.USD": "USD-IN-EUR", "metrics": "cva,dva,fva", "bank.funding_spread": 0.01}
    results = risk_of(write_run(tmp_path, **tables), settings, risks=DELTAS, metrics=(metric,))
    rows = assert_flat(tmp_path, tables, results, metric, ["discounting.USD=USD-IN-EUR"], ["BANK"] * (metric == "dva"))
    assert {row["type"] for row in rows} >= {"swap", "fra", "xccy_swap", "fx_forward"}
    assert any(row["factor"] == "USD-SOFR" and row["notional"] and not row["sensitivity"] for row in rows)


def test_a_ladder_with_no_buckets_is_named_and_its_spot_is_hedged(tmp_path):
    results = risk_of(
        write_run(tmp_path, trades=[FORWARD]), SMALL | {"metrics": "cva"}, buckets="parallel", risks=DELTAS
    )
    rows = {row["factor"]: row for row in results.tables["hedges"].to_pylist()}
    assert rows["USD-SOFR"]["notional"] is None and "--buckets all" in rows["USD-SOFR"]["note"]
    assert rows["USDEUR"]["notional"] == pytest.approx(rows["USDEUR"]["sensitivity"] / 0.86e-3, rel=1e-3)
