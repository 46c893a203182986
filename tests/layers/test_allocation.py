"""Euler shares against small changes in each trade's size, and the sums of every level."""

from collections import defaultdict
from datetime import date

import numpy as np
import pytest

from tests.inputs.run_folder import CAP, FX_FORWARD, SWAP, SWAPTION
from tests.layers.books import CSA, MARKET, MIXED, computed, figure, fitted, quiet, run
from tests.layers.credit.books import certain_market, name, one_client, receivable
from xvalib.errors import InputError
from xvalib.estimators.shares import completed, systematic_counts
from xvalib.layers.allocation.outer import trade_sums
from xvalib.layers.engine import disk
from xvalib.layers.evaluation.cva import value_sets
from xvalib.settings import Bank

SOON = {"maturity": date(2028, 3, 16)}
CALL = FX_FORWARD | {"type": "fx_option", "option_type": "call", "maturity": date(2027, 10, 7)}
TRADES = {
    "PAYER": SWAP | {"netting_set": "OPEN", "maturity": date(2029, 3, 16), "notional": 2e7},
    "FORWARD": FX_FORWARD | SOON | {"netting_set": "OPEN", "notional": 2e6},
    "OFFSET": SWAP | {"netting_set": "GROSS", "maturity": date(2029, 3, 16), "direction": "receiver", "notional": 8e6},
    "CAP": CAP | SOON | {"netting_set": "GROSS", "notional": 1e7},
    "CLEARED": SWAP | SOON | {"netting_set": "SECURED", "notional": 5e7},
    "CALL": CALL | {"netting_set": "SECURED", "notional": 5e6},
}
SETS = {
    "OPEN": {"counterparty": "ALPHA"},
    "GROSS": {"counterparty": "BETA", "netting_enforceable": "false"},
    "SECURED": {"counterparty": "BETA", **CSA, "csa_currency": "USD", "collateral_spread_receive": "10bp"},
}
OF_SETS = ["cva", "dva", "mva", "fca", "fba", "colva", "ftd_cva"]
FEW = {
    "simulation__paths": 400,
    "simulation__grid": "1Y",
    "bank__funding_spread": 0.03,
    "layers__im__method": "analytic",
}
FEW |= {"layers__ec": {"outer_paths": 8, "inner_paths": 200, "today_paths": 400}}


def book(trades=TRADES, scaled=None, by=1.0, **terms):
    sizes = {key: trade["notional"] * (by if key == scaled else 1) for key, trade in trades.items()}
    used = {trade["netting_set"] for trade in trades.values()}
    return {
        "trades": [trade | {"id": key, "notional": sizes[key]} for key, trade in trades.items()],
        "netting_sets": [{"netting_set": key} | SETS[key] | terms.get(key, {}) for key in SETS if key in used],
        "credit": [name("ALPHA", 0.004), name("BETA", 0.02), name("BANK", 0.01)],
    }


def slopes(folder, trades, key, step, settings, **terms):
    """Return the derivative of each of the bank's figures to a trade's size, on the same random numbers."""
    up, down = (run(folder, book(trades, key, 1 + side * step, **terms), **settings) for side in (1, -1))
    return {each: (figure(up, each)[0] - figure(down, each)[0]) / (2 * step) for each in settings["metrics"]}


def totals(results):
    found = defaultdict(lambda: defaultdict(float))
    for row in results.xva.to_pylist():
        found[row["metric"]][row["scope"]] += row["value"]
    return found


@pytest.mark.slow
@pytest.mark.parametrize("time", ["grid", "continuous"])
def test_a_share_is_the_derivative_to_the_trades_size(tmp_path, time):
    settings = FEW | {"metrics": OF_SETS, "simulation__time_integration": time}
    results = run(tmp_path, book(), outputs__allocate=OF_SETS, **settings)
    for key in TRADES if time == "grid" else ("OFFSET", "CALL"):
        for metric, slope in slopes(tmp_path, TRADES, key, 1e-6, settings).items():
            assert figure(results, metric, "trade", key)[0] == pytest.approx(slope, rel=1e-4, abs=1e-4), (key, metric)


@pytest.mark.slow
@pytest.mark.parametrize("time", ["grid", "continuous"])
def test_a_share_of_mva_is_the_derivative_for_options_too(tmp_path, time):
    bermudan = SWAPTION | SOON | {"netting_set": "SECURED", "direction": "sell", "notional": 3e7}
    trades = {key: TRADES[key] for key in ("CLEARED", "CALL")}
    trades["BERMUDAN"] = bermudan | {"exercise_dates": "2026-09-14|2027-03-12"}
    settings, terms = FEW | {"metrics": ["mva"], "simulation__time_integration": time}, {"SECURED": {"im": "both"}}
    results = run(tmp_path, book(trades, **terms), outputs__allocate=["mva"], **settings)
    for key in ("CALL", "BERMUDAN"):
        slope = slopes(tmp_path, trades, key, 1e-5, settings, **terms)["mva"]
        assert figure(results, "mva", "trade", key)[0] == pytest.approx(slope, rel=1e-3)


@pytest.mark.slow
def test_shares_of_fva_and_kva_are_the_derivatives_through_the_whole_tree(tmp_path):
    """The offsetting swap lowers the bank's borrowing, and its tail is another's."""
    trades = {key: TRADES[key] for key in ("PAYER", "FORWARD", "OFFSET")}
    settings = FEW | {"metrics": ["fva", "kva"], "simulation__paths": 8000, "simulation__grid": "6M"}
    settings["layers__ec"] = {"outer_paths": 200, "inner_paths": 800, "today_paths": 400}
    results = run(tmp_path, book(trades), outputs__allocate=["fva", "kva"], **settings)
    for key in trades:
        found = slopes(tmp_path, trades, key, 0.02, settings)
        assert figure(results, "fva", "trade", key)[0] == pytest.approx(found["fva"], rel=0.01)
        share, error = figure(results, "kva", "trade", key)
        assert abs(share - found["kva"]) < 2 * error < 0.15 * figure(results, "kva")[0]
    assert figure(results, "fva", "netting_set", "GROSS")[0] < 0
    assert figure(results, "kva", "netting_set", "GROSS")[0] == pytest.approx(figure(results, "kva", "trade", key)[0])


def test_a_payable_saves_the_funding_of_a_larger_receivable(tmp_path):
    """With nothing random, a unit that is owed for three years costs the same whoever owes it."""
    trades = [receivable("LENT", 3e6), receivable("BORROWED", 1e6) | {"direction": "sell"}]
    sets = [{"netting_set": "LENT", "counterparty": "ALPHA"}, {"netting_set": "BORROWED", "counterparty": "BETA"}]
    tables = certain_market(trades, [name(each, 0.0) for each in ("ALPHA", "BETA", "BANK")], sets=sets)
    results = run(tmp_path, tables, metrics=["fva"], simulation__paths=64, simulation__grid="1Y")
    unit = 1 - 0.99**2  # the first year's cost, and the second's less what the reserve for it saves in the first
    for scope, key, owed in (("netting_set", "LENT", 3e6), ("counterparty", "BETA", -1e6), ("bank", "total", 2e6)):
        assert figure(results, "fva", scope, key)[0] == pytest.approx(unit * owed, rel=1e-6)


@pytest.mark.parametrize("terms", [{}, CSA | {"threshold_receive": 1e4, "mta_post": 1e4, "im": "both"}])
def test_the_shares_of_the_cva_pass_are_those_of_the_general_rule(tmp_path, terms):
    trades = [MIXED[key] | {"id": key, "netting_set": "NS"} for key in ("IBOR", "FORWARD", "FX_CALL")]
    tables = MARKET | {"trades": trades, "netting_sets": [{"netting_set": "NS", "counterparty": "ALPHA"} | terms]}
    engine = fitted(tmp_path, tables, Bank(), "1Y", 500)
    fused = value_sets(engine, ["cva"], False, lambda _: quiet, shares=True)[0].shares
    assert np.abs(fused).max() > 0
    assert trade_sums(engine, ["cva"], quiet)[:, 0] == pytest.approx(fused, rel=1e-9, abs=1e-7)


def awkward_book():
    """Return a book with each kind of term that no trade's size moves, and CDS that default with their seller."""
    tables, slow = one_client(), CSA | {"threshold_receive": 2e4, "mta_receive": 1e4, "mta_post": 3e4}
    own = book(SECURED=slow | {"im": "both", "im_threshold": 1e4, "independent_amount": 1e4})
    trades = [each | SOON | {"desk": "Credit"} for each in tables["trades"][:1]] + own["trades"]
    sets = [*own["netting_sets"], {"netting_set": "NS", "counterparty": "ALPHA"}]
    return tables | {"trades": trades, "netting_sets": sets}


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"simulation__time_integration": "continuous"},
        {"layers__ec": {"method": "regression", "today_paths": 400}, "bank__capital_funds_margin": True},
        {"layers__fva__method": "symmetric", "simulation__sampler": "rqmc", "simulation__grid": "7M"},
    ],
)
def test_every_level_adds_up_to_the_bank(tmp_path, settings):
    metrics = ["cva", "dva", "mva", "fva", "kva", "fca", "colva"]
    found = totals(run(tmp_path, awkward_book(), metrics=metrics, outputs__group_by=["desk", "csa"], **FEW | settings))
    for metric in (*metrics, "ca"):
        scopes = dict.fromkeys(("bank", "counterparty", "netting_set", "trade", "desk", "csa"), found[metric]["bank"])
        assert scopes["bank"] and found[metric] == pytest.approx(scopes, rel=1e-9), metric


@pytest.mark.slow
def test_threads_memory_and_factored_cubes_change_no_share(tmp_path, monkeypatch):
    settings = FEW | {"metrics": ["mva", "fva", "kva"], "outputs__allocate": True}
    one = run(tmp_path, awkward_book(), simulation__threads=1, **settings)
    monkeypatch.setattr(disk, "SMALL_CUBES", 0)
    monkeypatch.setattr(disk, "LARGE_CUBES", 0)
    monkeypatch.setattr("xvalib.kernels.backend.Backend.best_block", lambda self, rows: 130)
    assert run(tmp_path, awkward_book(), rerun="scenarios", simulation__threads=2, **settings).xva == one.xva


@pytest.mark.parametrize("settings", [{"simulation__sampler": "direct"}, {"simulation__local_models": True}])
def test_groups_add_up_without_joint_or_whole_paths(tmp_path, settings):
    tables = book({key: TRADES[key] for key in ("PAYER", "FORWARD", "OFFSET")})
    found = totals(run(tmp_path, tables, metrics=["dva"], outputs__group_by=["type"], **FEW | settings))["dva"]
    assert (found["type"], found["trade"]) == pytest.approx((found["bank"],) * 2)


def labelled(*desks, of_set="Flow"):
    trades = [TRADES["PAYER"] | SOON | {"id": f"T{n}", "Trading Desk": desk} for n, desk in enumerate(desks)]
    trades.append(TRADES["OFFSET"] | SOON | {"id": "LAST"})
    sets = [{"netting_set": "OPEN", "counterparty": "ALPHA", "trading_desk": of_set}]
    sets.append({"netting_set": "GROSS", "counterparty": "BETA"})
    sets.append({"netting_set": "IDLE", "counterparty": "BETA", **CSA, "initial_collateral": 1e5, "mta_post": 1e6})
    return {"trades": trades, "netting_sets": sets}


def test_a_trade_is_in_its_own_group_or_else_its_sets_and_new_groups_value_nothing(tmp_path, monkeypatch):
    settings = FEW | {"metrics": ["dva"], "outputs__group_by": ["Trading desk"]}
    results = run(tmp_path, labelled("=1+1", None, "=1+1"), **settings)
    groups = {row["name"]: row["value"] for row in results.xva.to_pylist() if row["scope"] == "Trading desk"}
    one, last = (figure(results, "dva", "trade", key) for key in ("T0", "LAST"))
    idle = figure(results, "dva", "netting_set", "IDLE")[0]
    assert idle > 0 and groups == pytest.approx({"=1+1": 2 * one[0], "Flow": one[0], "(none)": last[0] + idle})
    assert figure(results, "dva", "Trading desk", "=1+1")[1] == pytest.approx(2 * one[1])
    assert not [notice for notice in results.notices if "not known" in notice]
    monkeypatch.setattr("xvalib.layers.allocation.outer.trade_sums", None)
    again = run(tmp_path, labelled("A", "A", "B"), **settings)
    assert not computed(again) and figure(again, "dva", "Trading desk", "B") == pytest.approx(one)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("group_by", ["book"], 'neither the trades nor the netting sets have a column "book"'),
        ("group_by", ["Counterparty"], "is a scope of every run already"),
        ("group_by", ["type", "Type"], "listed twice"),
        ("allocate", ["ec"], "is not one of"),
    ],
)
def test_what_cannot_be_grouped_or_allocated_is_refused(tmp_path, key, value, cause):
    with pytest.raises(InputError, match=f"outputs.{key}.*{cause}"):
        run(tmp_path, labelled("A"), **{f"outputs__{key}": value})


def test_completed_shares_add_up_and_samples_are_unbiased():
    rng = np.random.default_rng(2)
    shares, whole, owners = rng.normal(size=(9, 4)), rng.normal(size=(3, 4)), np.arange(9) % 3
    shares[owners == 2] = 0
    found = completed(shares, whole, owners)
    assert [found[owners == n].sum(axis=0) for n in range(3)] == pytest.approx(whole)
    assert found[2] == pytest.approx(whole[2] / 3)
    expected = rng.uniform(0, 3, 20)
    counts = [systematic_counts(expected, offset) for offset in np.arange(0.0005, 1, 0.001)]
    assert np.mean(counts, axis=0) == pytest.approx(expected, abs=1e-3)
