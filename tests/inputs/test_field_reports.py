"""Kinds of fault that users have reported of other engines."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import numpy as np
import pytest

from tests.inputs.run_folder import (
    AS_OF,
    CAP,
    CDS,
    EQUITY_FORWARD,
    FIXED_XCCY,
    FX_FORWARD,
    SWAP,
    TABLES,
    daily_fixings,
    load,
    noticed,
    only_problem,
)  # fmt: skip
from tests.layers.books import CSA, MIXED, figure, one_set_each, paths_of, profile, run, share_book, tree_of
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.tree import Tree

SMALL = {"simulation__paths": 256, "simulation__threads": 1}


def npv(inputs):
    return Tree(inputs, 1, Backend()).analytic.npv()


def test_a_coupon_that_fixes_between_grid_dates_takes_the_paths_rate(tmp_path):
    """Once fixed, the coupon is the same amount on each later date of a path, and another on each path."""
    trade = SWAP | {"start": date(2026, 9, 16), "maturity": date(2027, 3, 16), "fixed_rate": 0}
    unit = FX_FORWARD | {"maturity": trade["maturity"], "underlying": "EURUSD", "notional": 1, "strike": 1e-12}
    tree = tree_of(tmp_path, one_set_each({"A": trade, "B": unit}))
    block = paths_of(tree, 200)
    amounts = [np.divide(*tree.analytic.value(block, tree.groups[0], int(index))) for index in tree.timeline.grid[3:5]]
    np.testing.assert_allclose(*amounts, atol=0.5)
    assert 0.7 < amounts[0].std() / (1e6 * 0.5 * 0.012 * (8 / 12) ** 0.5) < 1.2


def test_an_fx_reset_between_grid_dates_takes_the_paths_rate(tmp_path):
    trade = FIXED_XCCY | {"maturity": date(2027, 3, 16), "resetting_leg": 2, "index": "", "fixed_rate": 0}
    sizes = {"maturity": trade["maturity"], "strike": 1e-12, "notional": 1}
    units = {"B": FX_FORWARD | sizes, "C": FX_FORWARD | sizes | {"underlying": "EURUSD"}}
    tree = tree_of(tmp_path, one_set_each({"A": trade, **units}))
    block, notionals = paths_of(tree, 2000), []
    for index in tree.timeline.grid[3:5]:
        swap, dollar, euro = tree.analytic.value(block, tree.groups[0], int(index))
        notionals.append((swap + 1e6 * euro) / dollar)
    np.testing.assert_allclose(*notionals, rtol=1e-6)
    assert np.log(notionals[0]).std() == pytest.approx(0.12 * (8 / 12) ** 0.5, rel=0.1)


@pytest.mark.parametrize(("index", "day"), [("EUR-ESTR", "2026-01-14"), ("EUR-EURIBOR-6M", "2026-01-12")])
def test_a_swap_that_started_yesterday_needs_its_fixing(tmp_path, index, day):
    trade = SWAP | {"index": index, "start": AS_OF - timedelta(1), "maturity": date(2031, 1, 14)}
    fixings = [row for row in daily_fixings(index, days=10) if str(row["date"]) != day]
    assert f"no fixing of {index} on {day}" in only_problem(tmp_path, trades=[trade], fixings=fixings).cause


def test_a_forward_that_has_fixed_has_exposure_and_no_delta(tmp_path):
    book = share_book(volatility=0.3, rate=0)
    book["trades"] = [book["trades"][0] | {"maturity": date(2026, 1, 9), "payment_date": date(2026, 8, 3)}]
    book["fixings"] = [{"index": "STOCK", "date": "2026-01-09", "rate": 103}]
    for spot in (100, 150):
        book["spots"] = [book["spots"][0] | {"value": spot}]
        results = run(tmp_path, book, metrics=["exposure"], **SMALL)
        np.testing.assert_allclose(profile(results, "epe")[1], [8e4, 8e4, 8e4, 0])


def test_what_is_due_today_is_left_out_by_every_product(tmp_path):
    ended = {"start": date(2025, 1, 15), "maturity": AS_OF}
    trades = [
        SWAP | ended,
        CAP | ended,
        CDS | ended,
        FIXED_XCCY | ended,
        SWAP | ended | {"index": "EUR-ESTR", "payment_lag": 0},
    ]
    trades += [each | {"maturity": AS_OF} for each in (FX_FORWARD, EQUITY_FORWARD, MIXED["FX_CALL"])]
    trades += [SWAP | {"type": "fra", "start": AS_OF, "maturity": date(2026, 7, 15)}]
    assert not npv(load(tmp_path, trades=[each | {"id": n} for n, each in enumerate(trades)])).any()
    for trade in (SWAP, CAP, CDS):
        trade = trade | {"maturity": date(2028, 1, 15)}
        pair = [trade | {"id": "OLD", "start": date(2025, 1, 15)}, trade | {"id": "NEW", "start": AS_OF}]
        new, old = npv(load(tmp_path, trades=pair, fixings=daily_fixings("EUR-EURIBOR-6M", days=5)))
        assert old == pytest.approx(new, rel=1e-12)
        assert new


@pytest.mark.parametrize("trades", [[SWAP | {"start": "2020-01-15", "maturity": "2025-01-15"}], "id,netting_set\n"])
def test_a_book_with_nothing_live_is_zero_with_a_notice(tmp_path, trades):
    results = run(tmp_path, {"trades": trades}, **SMALL)
    assert set(results.xva["value"].to_pylist()) == {0.0}
    assert noticed(results, "no live trade, so every result is zero")
    assert noticed(results, "Netting sets with no live trade: NS")
    assert noticed(results, "Matured trades are worth zero: SWP") == isinstance(trades, list)


def test_a_short_list_of_grid_dates_is_extended(tmp_path):
    inputs = load(tmp_path, "simulation.grid=[2026-06-30, 2026-12-31]")
    assert inputs.grid[-2] < inputs.book.flows.payment.max() <= inputs.grid[-1]
    assert noticed(inputs, "ends on 2026-12-31", "extended")


def test_negative_rates(tmp_path):
    book = one_set_each({"A": SWAP | {"maturity": date(2027, 9, 16), "fixed_rate": -0.006}}, **CSA, im="both")
    book["curves"] = [row | {"zero_rate": "-0.5%"} for row in TABLES["curves"]]
    assert load(tmp_path, **book).market.discount_curve("EUR").at(730) == pytest.approx(np.exp(0.01))
    counts = {"layers__ec__today_paths": 2000, "layers__ec__inner_paths": 64, "layers__ec__outer_paths": 32}
    results = run(tmp_path, book, **SMALL, **counts)
    assert np.isfinite([figure(results, metric) for metric in ("cva", "dva", "mva", "fva", "ec", "kva")]).all()
    assert figure(results, "mva")[0] > 0


def test_impossible_correlations_are_repaired_only_on_request(tmp_path):
    pairs = (("EUR", "USD", 0.9), ("EUR", "USDEUR", 0.9), ("USD", "USDEUR", -0.9))
    tables = {
        "correlations": [{"factor1": a, "factor2": b, "correlation": c} for a, b, c in pairs],
        "trades": [FX_FORWARD],
    }
    cause = only_problem(tmp_path, **tables).cause
    assert "EUR, USD, USDEUR" in cause
    assert "checks.repair_correlations" in cause
    inputs = load(tmp_path, "checks.repair_correlations=true", **tables)
    # By symmetry all three have one size, and the lowest eigenvalue, 1 - 2 size, must reach 0.
    np.testing.assert_allclose(inputs.dynamics.correlation, [[1, 0.5, 0.5], [0.5, 1, -0.5], [0.5, -0.5, 1]], atol=1e-9)
    assert noticed(inputs, "largest change", "0.9 to", "0.5.")


def test_a_threshold_and_an_independent_amount(tmp_path):
    terms = {"csa": "bilateral", "threshold_receive": 30, "independent_amount": 10}
    results = run(
        tmp_path, share_book(volatility=0, rate=0, quantity=1, strike=0, **terms), metrics=["exposure"], **SMALL
    )
    np.testing.assert_allclose(profile(results, "epe")[1][:-1], 20)


@pytest.mark.parametrize("last", [2816, 6000])
def test_a_distressed_credit_curve_reprices_or_names_its_pillar(tmp_path, last):
    quotes = {"6M": 1214, "1Y": 1769, "2Y": 2471, "3Y": last}
    credit = [{"name": "ALPHA", "tenor": t, "recovery": "60%", "cds_spread": f"{q}bp"} for t, q in quotes.items()]
    if last == 6000:
        assert "the spread at 3Y cannot be repriced" in only_problem(tmp_path, credit=credit).cause
        return
    ends = [date(2026, 7, 15), *(AS_OF.replace(year=year) for year in (2027, 2028, 2029))]
    par = CDS | {"underlying": "ALPHA", "start": AS_OF, "roll": "unadjusted"}
    trades = [
        par | {"id": t, "maturity": end, "fixed_rate": f"{q}bp"}
        for (t, q), end in zip(quotes.items(), ends, strict=True)
    ]
    inputs = load(tmp_path, credit=credit, trades=trades)
    survival = inputs.credit.counterparties["ALPHA"].survival
    assert -365 * (np.diff(survival.logs) / np.diff(survival.days))[-1] > 1
    np.testing.assert_allclose(npv(inputs), 0, atol=1e6 * 1e-6)


def test_an_overnight_leg_is_worth_two_discount_factors(tmp_path):
    inputs = load(tmp_path, trades=[SWAP | {"index": "EUR-ESTR", "fixed_rate": 0, "payment_lag": 0}])
    first, last = inputs.market.discount_curve("EUR").at(
        [(day - AS_OF).days for day in (SWAP["start"], date(2031, 3, 17))]
    )
    assert npv(inputs)[0] == pytest.approx(1e6 * (first - last), rel=1e-12)


def test_two_dates_in_two_threads(tmp_path, monkeypatch):
    """Par rates, so that QuantLib's process-wide date is used."""
    curves = [{"curve": row["curve"], "tenor": row["tenor"], "par_rate": row["zero_rate"]} for row in TABLES["curves"]]

    def figures(as_of):
        return run(tmp_path / as_of, {"curves": curves}, as_of=as_of, metrics=["cva"], **SMALL).xva.to_pylist()

    days = ["2026-01-15", "2026-02-20"]
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "in_turn"))
    in_turn = list(map(figures, days))
    monkeypatch.setenv("XVA_HOME", str(tmp_path / "at_once"))
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(figures, days)) == in_turn
    assert in_turn[0] != in_turn[1]


@pytest.mark.parametrize(
    ("trades", "overrides", "words"),
    [
        ([SWAP, SWAP], (), 'row 3 (SWP), column id: "SWP" is already on row 2. Rename or remove'),
        ([SWAP | {"netting_set": "NS1"}], (), '"NS1" in netting_sets.csv. Did you mean "NS"?'),
        ([SWAP], ("simulation.pahts=5",), 'Did you mean "simulation.paths"?'),
    ],
)
def test_slips_get_a_row_and_a_suggestion(tmp_path, trades, overrides, words):
    assert words in str(only_problem(tmp_path, *overrides, trades=trades))
